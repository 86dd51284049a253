// Finding a query's terms in a text, by the rules of the nodes' analyser (protocols/analyzer.md).

import { stem } from "./stem.js";
import { STOP_WORDS, remembering } from "./tokens.js";
import { version1 } from "./version1.js";
import { version2 } from "./version2.js";

// From this many letters on, a near spelling may be two edits away.
const LONG_WORD = 9;

/** Whether few enough edits turn one into the other. A swap of neighbours is one edit. */
function isNear(wanted, word) {
  const [a, b] = [[...wanted], [...word]];
  function within(i, j, edits) {
    while (i < a.length && a[i] === b[j]) [i, j] = [i + 1, j + 1];
    if (i >= a.length || j >= b.length) return Math.max(a.length - i, b.length - j) <= edits;
    if (!edits--) return false;
    const swapped = a[i] === b[j + 1] && a[i + 1] === b[j];
    return within(i + 1, j + 1, edits) || within(i + 1, j, edits) || within(i, j + 1, edits) || (swapped && within(i + 2, j + 2, edits));
  }
  return within(0, 0, a.length >= LONG_WORD ? 2 : 1);
}

/**
 * A function from a text to its matches, in order, as `{start, end, term}`.
 *
 * `terms` are an answer's `explain.terms`, so they hold no excluded word and no filter. `written` is
 * the query's words, from which come the spellings that stand for a term: `email` for `e-mail`.
 * Pods that keep no word order match `loosely`, taking a phrase as its words.
 */
export function matcher(analyzer, terms, { written = "", loosely = false } = {}) {
  const [english, old] = [analyzer.startsWith("english"), analyzer.endsWith("/1")];
  const tokens = (old ? version1 : version2)(english);
  const stemOf = remembering((word) => (english ? stem(word) : word));
  const isStop = (word) => english && STOP_WORDS.has(word);
  const wanted = new Set(terms.filter((term) => !/^"|[*~]$/.test(term)));
  const phrases = terms.filter((term) => term[0] === '"').map((term) => [term, term.slice(1, -1).split(" ")]);
  const expanded = terms.filter((term) => /[*~]$/.test(term));
  const expansions = remembering((word) =>
    expanded.filter((term) => (term.endsWith("*") ? word.startsWith(term.slice(0, -1)) : isNear(term.slice(0, -1), word))));
  for (const { words, synonyms } of tokens(written)) {
    if (words.every(({ word }) => wanted.has(stemOf(word)))) synonyms?.forEach((word) => wanted.add(stemOf(word)));
  }
  if (loosely) phrases.flatMap(([, words]) => words).forEach((word) => isStop(word) || wanted.add(stemOf(word)));

  return (text) => {
    const [found, all, stems] = [[], [], []];
    const mark = ({ start, end }, term) => found.push({ start, end, term });
    for (const token of tokens(text)) {
      const own = token.words.map(({ word }) => stemOf(word));
      token.words.forEach((one, at) => {
        if (wanted.has(own[at]) && !(old && isStop(one.word))) mark(one, own[at]);
        expansions(one.word).forEach((term) => mark(one, term));
        all.push(one);
        stems.push(own[at]);
      });
      for (const term of [...token.others.map(stemOf), token.name]) if (wanted.has(term) && !own.includes(term)) mark(token, term);
    }
    for (const [term, words] of phrases) {
      const sought = words.map(stemOf);
      for (let at = stems.indexOf(sought[0]); at >= 0; at = stems.indexOf(sought[0], at + 1)) {
        const here = sought.every((one, next) => one === stems[at + next]);
        if (here) mark({ start: all[at].start, end: all[at + words.length - 1].end }, term);
      }
    }
    return found.sort((a, b) => a.start - b.start || a.end - b.end);
  };
}
