// Mail, calendars and contacts, without their headers and encodings. Each gives items, as `extract` does.

import { html, withoutMarkup } from "./markup.js";

// Parts within parts. Forwarded mail has three or four.
const MAX_DEPTH = 8;
const CARD_TEXT = /^(FN|NICKNAME|ORG|TITLE|ROLE|EMAIL|TEL|ADR|LABEL|URL|NOTE|SUMMARY|DESCRIPTION|LOCATION|COMMENT|CATEGORIES|CONTACT|ORGANIZER|ATTENDEE)$/;

function fromBytes(binary, charset) {
  const bytes = Uint8Array.from(binary, (byte) => byte.charCodeAt(0));
  try {
    return new TextDecoder(charset ?? "utf-8").decode(bytes);
  } catch {
    return new TextDecoder().decode(bytes);
  }
}

function decoded(text, encoding, charset) {
  if (/^q/i.test(encoding)) {
    const binary = (run) => run.replace(/=([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
    return text.replaceAll("=\n", "").replace(/[\0-\x7f]+/g, (run) => fromBytes(binary(run), charset));
  }
  if (!/^b(ase64)?$/i.test(encoding)) return text;
  // The end of a long message is missing, and one digit alone is no byte.
  const digits = text.replace(/[^A-Za-z\d+/]/g, "");
  return fromBytes(atob(digits.length % 4 === 1 ? digits.slice(0, -1) : digits), charset);
}

const parameter = (text, name) => new RegExp(`;\\s*${name}=(?:"([^"]*)"|([^;]*))`, "i").exec(text)?.slice(1).join("").trim();

const headerText = (value) =>
  value.replace(/\?=\s+=\?/g, "?==?").replace(/=\?([\w-]+)\?([bq])\?([^?]*)\?=/gi, (_, charset, encoding, text) =>
    decoded(text.replaceAll("_", " "), encoding, charset));

function part(text, depth) {
  const gap = `\n${text}\n\n`.indexOf("\n\n");
  const [head, body] = [text.slice(0, gap).replace(/\n[ \t]+/g, " "), text.slice(gap + 1)];
  const header = (name) => new RegExp(`^${name}:(.*)`, "im").exec(head)?.[1].trim() ?? "";
  const type = header("content-type") || "text/plain";
  const boundary = /^multipart/i.test(type) && parameter(type, "boundary");
  const content = () => decoded(body, header("content-transfer-encoding"), parameter(type, "charset"));
  let texts = [];
  if (depth > MAX_DEPTH) return texts;
  if (boundary) {
    const parts = `\n${body}`.split(`\n--${boundary}`).slice(1).filter((one) => !one.startsWith("--"));
    const each = parts.map((one) => part(one.slice(one.indexOf("\n") + 1), depth + 1)).filter((own) => own.length);
    texts = (/alternative/i.test(type) ? each.slice(0, 1) : each).flat();
  } else if (/^message\/rfc822/i.test(type)) texts = part(body, depth + 1);
  else if (/^text\/html/i.test(type)) texts = [html(content())];
  else if (/^text\/(calendar|(x-)?vcard)/i.test(type)) texts = cards(content().replaceAll("\r", "")).flat();
  else if (/^text\/(?!rtf)/i.test(type)) texts = [content().trim()];
  return [...["subject", "from", "to", "cc"].map((name) => headerText(header(name))), ...texts].filter(Boolean);
}

export const mail = (text) =>
  (text.startsWith("From ") ? text.split(/^From \S+ .{0,80}\d\d:\d\d.{0,80}\n/m) : [text.replace(/^\d+ *\n/, "")]).map((message) => part(message, 0));

export function cards(text) {
  const items = [[]];
  const lines = text.replace(/\n[ \t]/g, "").split("\n");
  for (let at = 0; at < lines.length; at++) {
    let [, name = "", parameters, value] = /^(?:[\w-]+\.)?([\w-]+)((?:;(?:"[^"]*"|[^:"])*)?):(.*)/.exec(lines[at]) ?? [];
    const encoding = /quoted-printable/i.test(parameters) ? "q" : parameter(parameters, "encoding");
    while (encoding === "q" && lines[at].endsWith("=") && at + 1 < lines.length) value += `\n${lines[++at]}`;
    if (/^BEGIN:V(CARD|EVENT|TODO|JOURNAL)/i.test(lines[at])) items.push([]);
    if (!CARD_TEXT.test(name.toUpperCase())) continue;
    const plain = decoded(value, encoding, parameter(parameters, "charset")).replace(/^(mailto|tel):/i, "")
      .replace(/\\(.)|;+/g, (_, escaped) => (!escaped ? " " : /n/i.test(escaped) ? "\n" : escaped));
    items.at(-1).push(parameter(parameters, "cn") ?? "", withoutMarkup(plain));
  }
  return items;
}
