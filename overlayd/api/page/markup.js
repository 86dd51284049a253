// The words of HTML and XML. Nothing here builds or runs any of it.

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

function entity(whole, name) {
  if (name[0] === "#") {
    const code = Number(name.replace("#", "0"));
    return code > 0 && code <= 0x10ffff ? String.fromCodePoint(code) : whole;
  }
  const accent = Object.hasOwn(ACCENTS, name.slice(1)) && (name[0] + ACCENTS[name.slice(1)]).normalize();
  return ENTITIES.get(name) ?? (accent || whole);
}

export const html = (text) =>
  text.replace(MARKUP, (_, hidden, tag) => (tag && INLINE.test(tag) ? "" : "\n"))
    .replace(/&(#?\w{1,10});/g, entity).split("\n").map((line) => line.trim()).filter(Boolean).join("\n");

/** For a value that may be plain text or HTML. */
export const withoutMarkup = (text) => (/<\/[a-z]\w*>|<br\b/i.test(text) ? html(text) : text);

/** FHIR keeps its values in attributes. */
export const xml = (text) =>
  html(text.replace(/<!\[CDATA\[|\]\]>/g, "").replace(/<(?:text|display|family|given|title|description|\w{1,20}String) value="([^"<]*)"\s*\/?>/g, "\n$1\n"));
