// Making new queries out of the reader's. Only the nodes say what one means (overlayd/query/lexer.py).

import { STOP_WORDS } from "./tokens.js";

const TOKEN = new RegExp([
  /(?<not>(?<![^\s(])-(?=[^\s)-]))|(?<bracket>[()])|(?<phrase>"[^"]*(?:"(?:~[0-9]*)?)?)/,
  /(?<field>(?:title|name):(?=[^\s)]))/,
  /(?<filter>(?:type|after|before|server|pod|class|link):(?:"[^"]+"?|<[^\s>]+>|(?:[^\s()"]|\([^\s()"]*\))+))/,
  /(?<word>[^\s()"]+)/,
].map((part) => part.source).join("|"), "gi");
const EXPANDED = /[^*~](\*{1,3}|~[0-9]*)[,;.]?$/;
// The most words with * or ~ that a node takes.
const MAX_EXPANDED = 16;
// A shorter word is one edit from too many others.
const MAY_BE_MISSPELT = /^([\p{L}\p{M}]{4,})[,;.?!]?$/u;

/** Tokens as `{kind, text, spaced, excluded, inField}`, with quotes and brackets closed. */
function read(query) {
  const [tokens, outer] = [[], []];
  let [group, next, end] = [{}, {}, 0];
  for (const found of query.replace(/[“”„‟＂]/g, '"').matchAll(TOKEN)) {
    let [kind, text] = Object.entries(found.groups).find(([, value]) => value);
    if (text === ")" && !outer.length) continue;
    if (next.inField && ["not", "filter", "field"].includes(kind)) kind = "word";
    else if (!next.inField && /^(AND|OR|NOT)$/.test(text)) kind = text === "NOT" ? "not" : "operator";
    if (text.split('"').length === 2) text += '"';
    if (kind === "not") next.excluded = true;
    if (kind === "field") next.inField = true;
    const role = text === ")" ? group : { ...group, ...next };
    tokens.push({ kind, text, spaced: found.index > end, ...role });
    end = found.index + found[0].length;
    if (text === "(") outer.push(group);
    if (kind === "bracket") group = text === "(" ? role : outer.pop();
    if (!["not", "field"].includes(kind)) next = {};
  }
  while (outer.length) {
    tokens.push({ kind: "bracket", text: ")", ...group });
    group = outer.pop();
  }
  return tokens;
}

const write = (tokens) => tokens.map(({ text, spaced }) => (spaced ? ` ${text}` : text)).join("").trim();
const isSought = ({ kind, excluded, inField }) => ["word", "phrase"].includes(kind) && !excluded && !inField;

/** The words and phrases that a hit is scored by. */
export const soughtWords = (query) => read(query).filter(isSought).map(({ text }) => text).join(" ");

/** Whether only a pod with the summary `full` can answer it exactly. */
export const needsFull = (query) =>
  read(query).some(({ kind, text }) =>
    (kind === "filter" ? !/^(pod|server):/i.test(text) : ["phrase", "field"].includes(kind) || EXPANDED.test(text)));

/** The query, held to the chosen chips. */
export function narrowed(query, { type, year, server }) {
  const filters = [type && `type:"${type}"`, year && `after:${year} before:${Number(year) + 1}`, server && `server:"${server}"`].filter(Boolean);
  return filters.length ? `${filters.join(" ")} (${write(read(query))})` : query;
}

/** With `match: any`, this finds the documents that made a pod a hit. */
export function withinPod(query, pod) {
  const filters = read(query).filter(({ kind, inField, excluded }) => !excluded && (inField || kind === "filter"));
  return `pod:<${pod}> ${write(filters)} ${soughtWords(query)}`.trim();
}

/** The query with a ~ after each word that may be misspelt, or null if it has none. */
export function nearSpellings(query) {
  const tokens = read(query);
  const room = MAX_EXPANDED - tokens.filter(({ text }) => EXPANDED.test(text)).length;
  const doubted = tokens.filter((token) => {
    const word = isSought(token) && MAY_BE_MISSPELT.exec(token.text)?.[1];
    return word && !STOP_WORDS.has(word.toLowerCase());
  }).slice(0, Math.max(0, room));
  for (const token of doubted) token.text = token.text.replace(MAY_BE_MISSPELT, "$1~");
  return doubted.length ? write(tokens) : null;
}
