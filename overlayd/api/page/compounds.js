// The words of `e-mail` or `2.5mg`, and its other spellings, as in overlayd/ranking/tokenizers/compounds.py.

import { cut } from "./tokens.js";

export const CHUNK = /(?:[^-'_\u200c.]|(?<=\d)\.(?=\d))+/g;
const THOUSANDS = /^[1-9]\d{0,2}(?:,\d\d)*(?:,\d{3})+(?:\.\d+)?$/;
const DECIMAL_COMMA = /^(?:\d+,\d\d?|0,\d+|\d{1,3}(?:\.\d{3})+,\d+)$/;
const UNIT = /^(?:\D*|[kcdm]?m[23])$/;
const NOT_JOINED = /^(?:ill|id|hell|shell|shed|well|wed|were)$/;
const PHONE = /^\d{7,}$/;
const MAX_JOINED_WORDS = 12;

const isLetters = (word) => /^\p{L}+$/u.test(word);

function numbers(number) {
  if (THOUSANDS.test(number)) return [number.replaceAll(",", "")];
  return DECIMAL_COMMA.test(number) ? [number.replaceAll(".", "").replace(",", ".")] : number.split(",");
}

function join(words) {
  if (words.every((word) => /^\d/.test(word))) return PHONE.exec(words.join(""))?.[0];
  return words.reduce((all, word) => all + (/\d$/.test(all) && /^\d/.test(word) ? "-" : "") + word);
}

/** `{words, joined, pieces}` of a folded compound. */
export function splitCompound(text) {
  const suffix = /(?:\+\+|#)$/.exec(text)?.[0] ?? "";
  const chunks = text.slice(0, text.length - suffix.length).match(CHUNK) ?? [];
  const [words, pieces] = [[], []];
  for (let chunk of chunks) {
    const [, number, rest] = /^(\d+(?:[.,]\d+)*)(.*)/.exec(chunk) ?? [];
    if (number && (/\D/.test(number) || UNIT.test(rest))) {
      for (const one of numbers(number)) {
        words.push(one);
        if (/\..*\./.test(one)) one.split(".").forEach((part) => pieces.push(part));
      }
      chunk = rest;
    }
    for (const word of chunk.split(",").filter(Boolean)) {
      words.push(word);
      if (word.includes(".")) pieces.push(word.split(".")[0]);
    }
  }
  const last = words.at(-1) ?? "";
  const single = [...last].length === 1;
  if (isLetters(last) && (suffix === "++" || single)) {
    words[words.length - 1] += suffix;
    if (!single) pieces.push(last);
  }
  let joined;
  if (chunks.length > 1 && words.length <= MAX_JOINED_WORDS) {
    joined = join(words);
    if (text.includes("'") && NOT_JOINED.test(joined)) joined = undefined;
    if (words.length > 2) pieces.push(...words.slice(0, -1).flatMap((word, at) => (isLetters(word) ? word + words[at + 1] : [])));
  }
  return { words: words.map(cut), joined: joined && cut(joined), pieces: pieces.map(cut) };
}
