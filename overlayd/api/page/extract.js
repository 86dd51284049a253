// The words of a document, without its markup. Nothing here builds or runs any of it.

import { statements } from "./turtle.js";

const ENTITIES = new Map(Object.entries({
  amp: "&", lt: "<", gt: ">", quot: '"', apos: "'", nbsp: " ", shy: "", ndash: "–", mdash: "—", hellip: "…",
  lsquo: "‘", rsquo: "’", ldquo: "“", rdquo: "”", laquo: "«", raquo: "»", copy: "©", reg: "®", deg: "°", micro: "µ",
  plusmn: "±", times: "×", le: "≤", ge: "≥", middot: "·", bull: "•", euro: "€", pound: "£",
  szlig: "ß", aelig: "æ", AElig: "Æ", oelig: "œ", OElig: "Œ", oslash: "ø", Oslash: "Ø",
}));
const ACCENTS = { grave: "\u0300", acute: "\u0301", circ: "\u0302", tilde: "\u0303", uml: "\u0308", ring: "\u030a", caron: "\u030c", cedil: "\u0327" };
const INLINE = /^(a|abbr|b|bdi|cite|code|em|font|i|mark|q|s|small|span|strong|sub|sup|time|u|wbr)$/i;
// Each branch runs to the end of the text if it must, so that no input takes quadratic time.
const MARKUP = /<!--[^]*?(?:-->|$)|<(script|style|template)\b[^]*?(?:<\/\1\s*>|$)|<\/?([a-z!?][\w:-]*)(?:=\s*"[^"]*"?|=\s*'[^']*'?|[^>])*>?/gi;
const UNSAFE = /[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

function entity(whole, name) {
  if (name[0] === "#") {
    const code = Number(name.replace("#", "0"));
    return code > 0 && code <= 0x10ffff ? String.fromCodePoint(code) : whole;
  }
  const accent = Object.hasOwn(ACCENTS, name.slice(1)) && (name[0] + ACCENTS[name.slice(1)]).normalize();
  return ENTITIES.get(name) ?? (accent || whole);
}

const html = (text) =>
  text.replace(MARKUP, (_, hidden, tag) => (tag && INLINE.test(tag) ? "" : "\n"))
    .replace(/&(#?\w{1,10});/g, entity).split("\n").map((line) => line.trim()).filter(Boolean).join("\n");

const markdown = (text) =>
  text.replace(/!?\[([^[\]\n]*)\]\([^()\n]*\)/g, "$1").replace(/^(#{1,6}|>) +|\*\*|`/gm, "");

const turtle = (text, url) =>
  statements(text, url).filter(({ literal }) => literal).map(({ object }) => object).join("\n");

/** By tokens, since the end of a long document is missing. Keys and addresses are not its text. */
function json(text) {
  const values = [];
  for (const [, string, key, digits] of text.matchAll(/("(?:\\[^]|[^"\\])*"?)(\s*:)?|(-?\d[\d.eE+-]*)/g)) {
    try {
      if (!key) values.push(digits ?? JSON.parse(string));
    } catch {
      values.push(string.slice(1));
    }
  }
  return values.filter((value) => !/^https?:\/\/\S*$/.test(value)).join("\n");
}

const READERS = [
  [/html|xml/, html],
  [/json/, json],
  [/turtle|n3|n-triples|n-quads|trig/, turtle],
  [/markdown/, markdown],
];

export const mayHoldText = (type) => !/^(image|audio|video|font)\/|pdf|zip|officedocument|opendocument/.test(type);

/** Null for what turns out not to be text. */
export function extract(text, type, url) {
  if (text.startsWith("%PDF-") || text.includes("\0")) return null;
  const [, read] = READERS.find(([pattern]) => pattern.test(type)) ?? [null, (same) => same];
  return read(text.replace(/\r\n?/g, "\n"), url).replace(UNSAFE, "");
}
