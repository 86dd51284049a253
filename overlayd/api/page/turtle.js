// A forgiving reader of Turtle, for profiles, listings and excerpts. It stops where the text does.

const TOKEN = new RegExp(
  [
    /#[^\n]*/,
    /<[^<>\s]*>/,
    /"""(?:\\[^]|[^\\])*?(?:"""|\\?$)|'''(?:\\[^]|[^\\])*?(?:'''|\\?$)/,
    /"(?:\\.|[^"\\\n])*"?|'(?:\\.|[^'\\\n])*'?/,
    /\^\^|[;,.[\](){}]/,
    /(?:\\.|[^\s<>"';,.[\](){}#^\\]|\.(?=[\p{L}\p{N}_%-]))+/u,
  ].map((part) => part.source).join("|"),
  "gu",
);
const ESCAPES = { t: "\t", n: "\n", r: "\r", b: " ", f: " " };

const unescape = (text) =>
  text.replace(/\\(?:u([\da-fA-F]{4})|U(00(?:0[\da-fA-F]|10)[\da-fA-F]{4})|([^]))/g, (_, short, long, other) =>
    other ? (ESCAPES[other] ?? other) : String.fromCodePoint(parseInt(short ?? long, 16)));

/** Statements as `{subject, predicate, object, literal}`. A blank node begins with "_". */
export function statements(text, base) {
  const tokens = (text.match(TOKEN) ?? []).filter((token) => token[0] !== "#");
  const prefixes = new Map();
  const found = [];
  const outer = [];
  let subject, predicate;

  function iri(token = "") {
    if (token[0] === "<") return URL.parse(unescape(token.slice(1, -1)), base)?.href ?? "_";
    const colon = token.indexOf(":") + 1;
    return (prefixes.get(token.slice(0, colon)) ?? token.slice(0, colon)) + unescape(token.slice(colon));
  }

  function take(term, literal = false) {
    if (!subject) subject = term;
    else if (!predicate) predicate = term;
    else found.push({ subject, predicate, object: term, literal });
  }

  for (let at = 0; at < tokens.length; at++) {
    const token = tokens[at];
    const quote = /^("""|'''|"|')/.exec(token)?.[0];
    if (quote) take(unescape(token.slice(quote.length, token.endsWith(quote) ? -quote.length : undefined)), true);
    else if (/^@?prefix$/i.test(token)) prefixes.set(tokens[++at], iri(tokens[++at]));
    else if (/^@?base$/i.test(token)) base = iri(tokens[++at]);
    else if (token === "^^") at++;
    else if (token === ";") predicate = undefined;
    else if (".{}".includes(token)) subject = predicate = undefined;
    else if (token === "[") {
      take(`_${at}`);
      outer.push([subject, predicate]);
      [subject, predicate] = [`_${at}`, undefined];
    } else if (token === "]") [subject, predicate] = outer.pop() ?? [];
    else if (/^[+-]?\d/.test(token)) take(token, true);
    else if (!",()@".includes(token[0])) take(iri(token));
  }
  return found;
}

export const objects = (all, subject, predicate) =>
  all.filter((one) => one.subject === subject && one.predicate === predicate).map((one) => one.object);
