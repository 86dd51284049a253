// What a person would read in a document, without its markup, ids and encodings.

import { html, withoutMarkup, xml } from "./markup.js";
import { cards, mail } from "./mime.js";
import { statements } from "./turtle.js";
import { readable } from "./words.js";

const UNSAFE = /[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;
const BINARY = /^(%PDF-|PK\x03\x04|\{\\rtf)|\0/;
// Base64, in one run or in lines. No word is so long.
const ENCODED = /(?:data:[\w/+.-]{1,80};base64,)?(?:[A-Za-z\d+/]{60,}={0,2}\n?)+(?:[A-Za-z\d+/]+={1,2})?/g;
const FOR_MACHINES = /^(\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-][\d:]+)?|(urn:uuid:)?[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}|1\d{9}(\d{3})?)$/i;
const ID_PROPERTY = /(^|[#/:@])(id|uid|identifier|created|modified|sequence|proofValue)$|^(@type|@language|resourceType|contentType|data)$/i;
// Properties whose value is an address that a person saved, and those that lead to part of a contact.
const ADDRESS = /[#/](recalls|bookmarks|url|hasurl|homepage|weblog|website|href|link|value|workplacehomepage|page)$/i;
const DETAIL = /[#/](has(Email|Telephone|Address|URL|Name)|url|address)$/i;
// Only the end of a property's name is looked at, so that a huge one cannot slow every value.
const NAME_LENGTH = 40;

const markdown = (text) =>
  text.replace(/!?\[([^[\]\n]*)\]\([^()\n]*\)/g, "$1").replace(/^(#{1,6}|>) +|\*\*|`/gm, "");

const shown = (property, value) => (ID_PROPERTY.test(property) || FOR_MACHINES.test(value) ? "" : withoutMarkup(value));

/** An item for each subject, such as a contact with its numbers, a message or a bookmark. */
function turtle(text, url) {
  const all = statements(text, url).map((one) => ({ ...one, predicate: one.predicate.slice(-NAME_LENGTH) }));
  const owners = new Map(all.filter(({ predicate, literal }) => !literal && DETAIL.test(predicate)).map((one) => [one.object, one.subject]));
  const value = ({ predicate, object, literal }) => {
    if (literal) return shown(predicate, object);
    if (/^(mailto|tel|sms):/i.test(object)) return readable(object.replace(/^\w+:/, ""));
    return ADDRESS.test(predicate) && /^https?:/.test(object) && !object.startsWith(`${url}#`) ? readable(object) : "";
  };
  return [...Map.groupBy(all, ({ subject }) => owners.get(subject) ?? subject).values()].map((own) => own.map(value));
}

/** By tokens, since the end of a long document is missing. Keys are not its text. An object in a list is an item. */
function json(text) {
  const items = [[]];
  const within = [{ values: items[0] }];
  let key = "";
  for (const [token, string, isKey, digits] of text.matchAll(/("(?:\\[^]|[^"\\])*"?)(\s*:)?|(-?\d[\d.eE+-]*)|[{}[\]]|\/\/.*/g)) {
    const { values, list } = within.at(-1);
    if (token === "[") within.push({ values, list: true });
    else if (token === "{") within.push({ values: list === false ? values : items[items.push([]) - 1], list: false });
    else if ("]}".includes(token)) within.length = Math.max(1, within.length - 1);
    else if (isKey) key = string.slice(1, -1).slice(-NAME_LENGTH);
    else if (string || digits) {
      let value = digits ?? string.slice(1);
      try {
        value = digits ?? JSON.parse(string);
      } catch {
        // It was cut short, and is shown as it stands.
      }
      if (!/^https?:\/\/\S*$/.test(value) || ADDRESS.test(`/${key.split(":").at(-1)}`)) values.push(shown(key, value));
    }
  }
  return items;
}

const whole = (read) => (text) => [[read(text)]];
// By media type or, where a server has no telling one, by extension or first line.
const READERS = [
  [/html/, /^\s*<(!doctype html|html)/i, whole(html)],
  [/xml/, /^\s*<\?xml/, whole(xml)],
  [/json|\.ipynb$/, /^\s*(\[\s*)?\{\s*"/, json],
  [/turtle|\bn3$|n-triples|n-quads|trig$|\.ttl$/, /^\s*@prefix /, turtle],
  [/calendar$|vcard$/, /^\s*BEGIN:V(CARD|CALENDAR)/i, cards],
  [/rfc822$|mbox$|\.(emlx?|mht(ml)?)$/, /^(From \S+ .*\d\d:\d\d|(Received|Return-Path|MIME-Version|Delivered-To|Message-ID): )/i, mail],
  [/markdown|\.md$/, /(?!)/, whole(markdown)],
];

/**
 * A document's items, each a list of values. Prose is one item with one value, and an address book
 * has an item for each contact. Null for what turns out not to be text.
 */
export function extract(text, type, url) {
  if (BINARY.test(text)) return null;
  const vague = /^(text\/plain|application\/octet-stream|)$/.test(type);
  const extension = /\.\w+$/.exec(url)?.[0].toLowerCase() ?? "";
  const [, , read = whole((same) => same)] =
    READERS.find(([named, start]) => (vague ? named.test(extension) || start.test(text.slice(0, 200)) : named.test(type))) ?? [];
  const clean = (value) => value.replace(UNSAFE, "").replace(ENCODED, " ").trim();
  return read(text.replace(/\r\n?/g, "\n"), url).map((item) => [...new Set(item.map(clean))].filter(Boolean)).filter((item) => item.length);
}
