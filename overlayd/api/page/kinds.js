// Media types, as people call them.

const NAMES = [
  [/pdf$/, "PDF"], [/^text\/plain$/, "Text"], [/markdown$/, "Markdown"], [/html/, "Web page"],
  [/wordprocessingml|ms-?word/, "Word"], [/spreadsheetml|ms-excel/, "Excel"], [/presentationml|ms-powerpoint/, "PowerPoint"],
  [/opendocument\.text/, "ODT"], [/opendocument\.spreadsheet/, "ODS"], [/opendocument\.presentation/, "ODP"],
  [/rfc822$/, "Mail"], [/mbox$/, "Mailbox"], [/calendar$/, "Calendar"], [/vcard$/, "Contact"],
  [/turtle$/, "Turtle"], [/\/ld\+json$/, "JSON-LD"], [/jsonl$|ndjson$/, "JSON Lines"], [/rdf\+xml$/, "RDF/XML"],
  [/tab-separated-values$/, "TSV"], [/octet-stream$/, "File"],
];

export function kindName(type) {
  const [, name] = NAMES.find(([pattern]) => pattern.test(type)) ?? [];
  const [, family, subtype] = /^([^/]*)\/(?:x-)?([a-z0-9]{1,5})(?:\+.*)?$/.exec(type) ?? [];
  if (name || !subtype) return name ?? type;
  return subtype.toUpperCase() + (["image", "audio", "video"].includes(family) ? ` ${family}` : "");
}

export const isPdf = (type) => type === "application/pdf";

/** Nodes index such a file's name alone. */
export const isMedia = (type) => /^(image|audio|video|font)\/(?!svg)/.test(type);

export const mayHoldText = (type) => !isMedia(type) && !/pdf|zip|rtf|officedocument|opendocument|msword|ms-(word|powerpoint)/.test(type);
