// Choosing the passage of a text that best shows a match, and marking its words.

import { h } from "./dom.js";

// Two lines on a desktop, and five on a phone.
const LENGTH = 190;
const LEAD = 60;
// On each side of a term that the passage lacks.
const AROUND = 30;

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

/** The text of the first item with the most different terms, less the title, which is on show already. */
export function bestItem(items, title, find) {
  let best = { text: "", terms: -1 };
  for (const item of items) {
    const text = item.filter((value) => value !== title).join(" · ");
    const terms = items.length > 1 ? new Set(find(item.join("\n")).map(({ term }) => term)).size : 0;
    if (text && terms > best.terms) best = { text, terms };
  }
  return best.text;
}

/** The earliest passage with the most different terms, and a glimpse of one that it lacks. The title is on show already. */
export function passage(whole, title, find) {
  let text = whole.replace(/\s+/g, " ").trim();
  if (text.startsWith(`${title} `)) text = text.slice(title.length + 1);
  const matches = find(text);
  let best = { start: 0, end: 0, terms: 0 };
  matches.forEach(({ start }, first) => {
    const terms = new Set();
    let at = first;
    for (; at === first || matches[at]?.end <= start + LENGTH - LEAD; at++) terms.add(matches[at].term);
    if (terms.size > best.terms) best = { start, end: matches[at - 1].end, terms: terms.size };
  });

  let start = best.end <= LENGTH - LEAD / 2 ? 0 : Math.max(0, best.start - LEAD);
  const lead = text.slice(start, best.start);
  const sentence = lead.lastIndexOf(". ");
  if (start) start += sentence < 0 ? lead.indexOf(" ") + 1 : sentence + 2;
  let end = start + LENGTH;
  const space = text.lastIndexOf(" ", end);
  if (end < text.length && space >= Math.max(best.end, end - LEAD)) end = space;

  const held = new Set(matches.filter((one) => one.start >= start && one.end <= end).map(({ term }) => term));
  const lacking = matches.find(({ term }) => !held.has(term));
  const spans = [[start, end], ...(lacking ? [around(text, lacking)] : [])].sort(([a], [b]) => a - b);
  if (spans[1]?.[0] <= spans[0][1] + 1) spans[0][1] = Math.max(spans[0][1], spans.pop()[1]);
  const shown = spans.map((span) => text.slice(...span).toWellFormed()).join(" … ");
  return `${spans[0][0] ? "… " : ""}${shown}${spans.at(-1)[1] < text.length ? " …" : ""}`;
}

/** The span of a match with the whole words beside it. */
function around(text, { start, end }) {
  const [from, to] = [Math.max(0, start - AROUND), end + AROUND];
  return [
    from && from + text.slice(from, start).indexOf(" ") + 1,
    to >= text.length ? text.length : Math.max(end, text.lastIndexOf(" ", to)),
  ];
}
