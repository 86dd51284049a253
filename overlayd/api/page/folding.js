// Version 2's normal forms, as in overlayd/ranking/tokenizers/folding.py.

import { baseLetters } from "./tokens.js";

const APART = "[²³¹\\u2070-\\u207f\\u1d2c-\\u1d6a\\u1d9c-\\u1dbf]+|[¼-¾\\u2150-\\u215f\\u2460-\\u24ff\\u2776-\\u2793]";
const JOINING = "[\\p{M}\\uff9e\\uff9f\\u1160-\\u11ff]";
// Each stretch that may change, and that NFKC does not join to its neighbours.
const CHANGING = new RegExp(`(${APART})|[^]${JOINING}+|[^\\0-\\x7f]|\``, "gu");
const BARE_POINT = /(?<![^\s(])\.(?=\d)/g;
const UNIT_BEFORE = /(?<!\p{L})[kcdmµμ]?m$/u;
const MARKS = /[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\u0591-\u05bd\u05c1\u05c2\u0610-\u061a\u064b-\u065f\u0670\u06d6-\u06dc\u06df-\u06e4]/g;
const SPELT_OUT = { ä: "ae", ö: "oe", ü: "ue", ø: "oe", å: "aa" };

const punctuation = (text) =>
  text.replace(/[’‘ʼ´`]/g, "'").replace(/[\u2010\u2011]/g, "-").replace(/[™℠©®\u20e3\u{1f3fb}-\u{1f3ff}]/gu, " ")
    .replace(/[\u00ad\u200d\u2060\ufeff\u0640\ufe00-\ufe0f]/g, "").replaceAll("\u066b", ".").replaceAll("\u066c", ",");

/** Unicode keeps each script's digits together, from zero to nine. */
function digit(character) {
  let value = 0;
  while (/\p{Nd}/u.test(String.fromCodePoint(character.codePointAt(0) - value - 1))) value++;
  return value % 10;
}

/** Replaces each match, and keeps track of where each code unit `starts` and `ends` in the original, if any has moved. */
function replaced(before, pattern, change) {
  if (before.text.search(pattern) < 0) return before;
  const [starts, ends] = [[], []];
  const add = (first, last) => {
    starts.push(before.starts?.[first] ?? first);
    ends.push(before.ends?.[last] ?? last + 1);
  };
  let [at, text] = [0, ""];
  function keep(until) {
    text += before.text.slice(at, until);
    for (; at < until; at++) add(at, at);
  }
  for (const found of before.text.matchAll(pattern)) {
    keep(found.index);
    text += change(found);
    at += found[0].length;
    while (starts.length < text.length) add(found.index, at - 1);
  }
  keep(before.text.length);
  return { text, starts, ends };
}

function normal({ 0: found, 1: apart, index, input }) {
  const unit = /^[²³]$/.test(found) && UNIT_BEFORE.test(input.slice(Math.max(0, index - 3), index));
  return punctuation(punctuation(apart && !unit ? ` ${found} ` : found).normalize("NFKC")).replace(/(?![0-9])\p{Nd}/gu, digit);
}

export const normalise = (text) => replaced(replaced({ text }, CHANGING, normal), BARE_POINT, () => "0.");

export const fold = (word) =>
  baseLetters(word.normalize("NFD").replace(MARKS, "").normalize("NFC"))
    .replaceAll("\u0671", "\u0627").replace(/[\u0649\u06cc\u06d2]/g, "\u064a").replaceAll("\u06a9", "\u0643")
    .replace(/[\u0629\u06c3\u06d5\u06c1]/g, "\u0647");

export const speltOut = (word) => word.normalize("NFC").replace(/[äöüøå]/g, (letter) => SPELT_OUT[letter]);
