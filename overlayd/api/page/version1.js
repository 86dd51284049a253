// Version 1 of the analysers, which older networks still use.

import { UNSPACED, baseLetters, cut, foldCase, runTokens } from "./tokens.js";

const IGNORED = /[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\u0591-\u05bd\u05c1\u05c2\u0640\u064b-\u0652\u00ad\u200c\u200d\u2060\ufe00-\ufe0f\ufeff]/g;
const LETTER = "[\\p{L}\\p{N}\\p{M}\\u00ad\\u200c\\u200d\\u2060]";
const PIECE = new RegExp(`((?:(?=${LETTER})${UNSPACED})+)|(?:(?!${UNSPACED})${LETTER})+`, "gu");

const fold = (text) => baseLetters(foldCase(text.normalize("NFKD")).normalize("NFKD").replace(IGNORED, "").normalize("NFC"));

export const version1 = (english) => function* (text) {
  for (const { 0: piece, 1: unspaced, index: start } of text.matchAll(PIECE)) {
    const end = start + piece.length;
    const possessive = english && /^s$/i.test(piece) && /[\p{L}\p{N}]['’]$/u.test(text.slice(Math.max(0, start - 3), start));
    if (unspaced) yield* runTokens(piece, start, fold);
    else if (!possessive) yield { start, end, words: [{ start, end, word: cut(fold(piece)) }], others: [] };
  }
};
