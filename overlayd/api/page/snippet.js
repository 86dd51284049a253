// Choosing the passage of a text that best shows a match, and marking its words.

import { h } from "./dom.js";

// Two lines on a desktop, and five on a phone.
const LENGTH = 190;
const LEAD = 60;

/** Text nodes and <mark> elements. Neighbouring matches share one mark. */
export function marked(text, find) {
  const parts = [];
  let at = 0;
  for (const { start, end } of find(text)) {
    if (end <= at) continue;
    const between = text.slice(at, start);
    if (at && ["", " "].includes(between)) parts.at(-1).append(text.slice(at, end));
    else parts.push(between, h("mark", {}, text.slice(start, end)));
    at = end;
  }
  return [...parts, text.slice(at)];
}

/** The earliest passage with the most different terms. The title is on show already. */
export function passage(whole, title, find) {
  let text = whole.replace(/\s+/g, " ").trim();
  if (text.startsWith(`${title} `)) text = text.slice(title.length + 1);
  const matches = find(text);
  let best = { start: 0, end: 0, terms: 0 };
  matches.forEach(({ start }, first) => {
    const terms = new Set();
    let at = first;
    for (; matches[at]?.end <= start + LENGTH - LEAD; at++) terms.add(matches[at].term);
    if (terms.size > best.terms) best = { start, end: matches[at - 1].end, terms: terms.size };
  });

  let start = best.end <= LENGTH - LEAD / 2 ? 0 : Math.max(0, best.start - LEAD);
  const lead = text.slice(start, best.start);
  const sentence = lead.lastIndexOf(". ");
  if (start) start += sentence < 0 ? lead.indexOf(" ") + 1 : sentence + 2;
  let end = start + LENGTH;
  const space = text.lastIndexOf(" ", end);
  if (end < text.length && space >= Math.max(best.end, end - LEAD)) end = space;
  return `${start ? "… " : ""}${text.slice(start, end).toWellFormed()}${end < text.length ? " …" : ""}`;
}
