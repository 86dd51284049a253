// What the versions of the nodes' analyser have in common (protocols/analyzer.md).
//
// Each version turns a text into tokens, `{start, end, words, others}`. `words` are in order, as
// `{start, end, word}`, folded but not stemmed. `others` are further spellings that find the token.

const MAX_TERM_LENGTH = 64;
const BASE_LETTERS = { æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ð: "d", þ: "th", ı: "i", ħ: "h" };

export const STOP_WORDS = new Set(
  "a an and are as at be but by for if in into is it no not of on or such that the their then there these they this to was will with".split(" "));
export const UNSPACED = `[${["Han", "Hiragana", "Katakana", "Hangul", "Thai", "Lao", "Khmer", "Myanmar"].map((script) => `\\p{sc=${script}}`).join("")}ー]`;

export const cut = (word) => (word.length > MAX_TERM_LENGTH ? [...word].slice(0, MAX_TERM_LENGTH).join("") : word);

export const foldCase = (text) => text.toLowerCase().replaceAll("ß", "ss").replaceAll("ς", "σ");

export const baseLetters = (word) => word.replace(/[æœøłđðþıħ]/g, (letter) => BASE_LETTERS[letter]);

/** A script without spaces is indexed by single characters and by pairs. */
export function* runTokens(run, offset, fold = (same) => same) {
  for (const { 0: one, 1: next, index } of run.matchAll(/.(?=(.?))/gu)) {
    const [start, end] = [offset + index, offset + index + one.length];
    yield { start, end: end + next.length, words: [{ start, end, word: fold(one) }], others: next ? [fold(one + next)] : [] };
  }
}

/** A text repeats its words, so each is worked out only once. */
export function remembering(work) {
  const known = new Map();
  return (word) => (known.has(word) ? known : known.set(word, work(word))).get(word);
}
