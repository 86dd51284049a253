// Version 2 of the analysers. Its tokens may also have a `name`, and `synonyms` that a query looks for.

import { namesIn } from "./capitals.js";
import { CHUNK, splitCompound } from "./compounds.js";
import { fold, normalise, speltOut } from "./folding.js";
import { UNSPACED, foldCase, remembering, runTokens } from "./tokens.js";

const LETTER = "[\\p{L}\\p{N}\\p{M}]";
const SPACED = `[${LETTER}--${UNSPACED}]`;
const COMPOUND = `${SPACED}+(?:(?:[\\-.'_\\u200c]|(?<=\\d),(?=\\d))${SPACED}+)*(?:\\+\\+|#(?![\\p{L}\\p{N}\\p{M}_]))?`;
const TOKEN = new RegExp(`${COMPOUND}|([${LETTER}&&${UNSPACED}]+)|\\p{Regional_Indicator}{2}|\\p{Extended_Pictographic}`, "gv");
const POSSESSIVE = /(?<=[\p{L}\p{N}])'s(?![\p{L}\p{N}])/giu;

function compound(written, english) {
  const lower = foldCase(english ? written.replace(POSSESSIVE, "") : written);
  const spellings = [...new Set([fold(lower), fold(speltOut(lower))])].map(splitCompound).filter(({ words }) => words.length);
  const own = spellings[0]?.words ?? [];
  // A word that shares its chunk with another, as in `10mg`, is marked with the whole compound.
  const chunks = [...(english ? written.replace(POSSESSIVE, "--") : written).matchAll(CHUNK)];
  const words = own.map((word, at) => {
    const { 0: chunk, index } = chunks.length === own.length ? chunks[at] : { 0: written, index: 0 };
    return { start: index, end: index + chunk.length, word };
  });
  const known = new Set(own);
  const isNew = (word) => word && !known.has(word);
  const synonyms = spellings.flatMap((one) => [...one.words, one.joined]).filter(isNew);
  return { start: 0, end: written.length, words, synonyms, others: [...synonyms, ...spellings.flatMap((one) => one.pieces).filter(isNew)] };
}

export function version2(english) {
  const read = remembering((written) => compound(written, english));
  return function* (original) {
    const { text, starts, ends } = normalise(original);
    const [from, to] = [(at) => starts?.[at] ?? at, (at) => ends?.[at - 1] ?? at];
    for (const { 0: written, 1: run, index } of text.matchAll(TOKEN)) {
      for (const { start, end, words, others, synonyms } of run ? runTokens(run, 0) : [read(written)]) {
        const placed = words.map((one) => ({ start: from(index + one.start), end: to(index + one.end), word: one.word }));
        yield { start: from(index + start), end: to(index + end), words: placed, others, synonyms };
      }
    }
    if (!english) return;
    for (const { start, end, name } of namesIn(text)) yield { start: from(start), end: to(end), words: [], others: [], name };
  };
}
