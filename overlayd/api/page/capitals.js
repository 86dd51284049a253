// Telling `vitamin A`, `IT` and `Will` from stop words, as overlayd/ranking/tokenizers/capitals.py does in a document.

import { STOP_WORDS } from "./tokens.js";

const set = (words) => new Set(words.split(" "));
const ALWAYS_LETTERED = "vitamin vit hepatitis hep haemophilia hemophilia";
const LETTERED = set(`${ALWAYS_LETTERED} annex appendix block category class exhibit figure flu grade group influenza option part plan section stage strep type ward`);
const AFTER_SUBJECT = set("and or is was has had will would can could should said came went got took told saw did made gave left");
const SUBJECTS = set("i you he she we my your dr mr mrs ms");
const CAPITALS = [...STOP_WORDS].filter((word) => !/^not?$/.test(word)).join("|").toUpperCase();
const CANDIDATE = new RegExp(`(?<![\\p{L}\\p{N}]'?)(?:a|Will|${CAPITALS})(?![\\p{L}\\p{N}])`, "gu");
const LETTER_FOLLOWS = new RegExp(`\\b(?:${ALWAYS_LETTERED.replaceAll(" ", "|")}) $`, "i");
const BEFORE = /([\p{L}\p{N}]+)(?:[-_]|[,&/]?[ \t]*)$/u;
const AFTER = /[ \t]+["'(]?([\p{L}\p{N}]+)/uy;
const REACH = 24;

const isUpper = (word) => /\p{Lu}/u.test(word) && !/\p{Ll}/u.test(word);
const isLower = (word) => /\p{Ll}/u.test(word) && !/\p{Lu}/u.test(word);
const isTitle = (word) => /\p{Lu}/u.test(word) && !/(?<![\p{Lu}\p{Ll}])\p{Ll}|[\p{Lu}\p{Ll}]\p{Lu}/u.test(word);
const isVerb = (word) => isLower(word) && /(ed|s)$/.test(word) && !/(eed|ss|^this|^his|^its)$/.test(word);

function isName(word, before, after) {
  const next = after.toLowerCase();
  if (word === "A") {
    if (LETTERED.has(before.toLowerCase()) || !after || AFTER_SUBJECT.has(after)) return true;
    return Boolean(before) && !(isUpper(before[0]) && !isLower(after[0]));
  }
  if (word === "Will") {
    if (before || !after || AFTER_SUBJECT.has(after) || isVerb(after)) return true;
    return isTitle(after) && !SUBJECTS.has(next) && !STOP_WORDS.has(next);
  }
  const neighbours = [before, after].filter((one) => /\D/.test(one));
  if (!neighbours.length || !neighbours.every(isUpper)) return true;
  const pronoun = !after || AFTER_SUBJECT.has(next) || STOP_WORDS.has(next) || isVerb(next);
  return word === "IT" && !before && !pronoun;
}

/** Each as `{start, end, name}`. The name, which is the word in capitals, is its term. */
export function* namesIn(text) {
  for (const { 0: word, index: start } of text.matchAll(CANDIDATE)) {
    const end = (AFTER.lastIndex = start + word.length);
    const lead = text.slice(Math.max(0, start - REACH), start);
    const named = word === "a" ? LETTER_FOLLOWS.test(lead) : isName(word, BEFORE.exec(lead)?.[1] ?? "", AFTER.exec(text)?.[1] ?? "");
    if (named) yield { start, end, name: word.toUpperCase() };
  }
}
