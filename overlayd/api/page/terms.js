// Finding a query's terms in a text, by the rules of the nodes' analyser (protocols/analyzer.md).

import { stem } from "./stem.js";

const MAX_TERM_LENGTH = 64;
const STOP_WORDS = new Set(
  "a an and are as at be but by for if in into is it no not of on or such that the their then there these they this to was will with".split(" "));
const IGNORED = /[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\u0591-\u05bd\u05c1\u05c2\u0640\u064b-\u0652\u00ad\u200c\u200d\u2060\ufe00-\ufe0f\ufeff]/g;
const BASE_LETTERS = { æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ð: "d", þ: "th", ı: "i", ħ: "h", ß: "ss", ς: "σ" };
const UNSPACED = `[${["Han", "Hiragana", "Katakana", "Hangul", "Thai", "Lao", "Khmer", "Myanmar"].map((script) => `\\p{sc=${script}}`).join("")}ー]`;
const LETTER = "[\\p{L}\\p{N}\\p{M}\\u00ad\\u200c\\u200d\\u2060]";
const PIECE = new RegExp(`((?:(?=${LETTER})${UNSPACED})+)|(?:(?!${UNSPACED})${LETTER})+`, "gu");

const fold = (text) =>
  text.normalize("NFKD").toLowerCase().normalize("NFKD").replace(IGNORED, "").normalize("NFC")
    .replace(/[æœøłđðþıħßς]/g, (letter) => BASE_LETTERS[letter]);

/** A function from a text to its matches, in order, as `{start, end, term}`. */
export function matcher(analyzer, terms) {
  const wanted = new Set(terms);
  const english = analyzer.startsWith("english");
  const known = new Map();

  function termOf(word) {
    if (!known.has(word)) {
      const folded = fold(word).slice(0, MAX_TERM_LENGTH);
      known.set(word, !english ? folded : STOP_WORDS.has(folded) ? null : stem(folded));
    }
    return known.get(word);
  }

  return (text) => {
    const found = [];
    const offer = (start, piece) => {
      const term = termOf(piece);
      if (wanted.has(term)) found.push({ start, end: start + piece.length, term });
    };
    for (const { 0: piece, 1: unspaced, index } of text.matchAll(PIECE)) {
      if (!unspaced) {
        offer(index, piece);
        continue;
      }
      // Scripts without spaces are indexed by single characters and by pairs.
      for (const { 0: one, 1: next, index: at } of piece.matchAll(/.(?=(.?))/gu)) {
        offer(index + at, one);
        if (next) offer(index + at, one + next);
      }
    }
    return found;
  };
}
