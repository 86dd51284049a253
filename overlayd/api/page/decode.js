// Bytes to text, whatever the encoding and whatever the server claims.

const MARKS = [["utf-32le", 255, 254, 0, 0], ["utf-32be", 0, 0, 254, 255], ["utf-8", 239, 187, 191], ["utf-16le", 255, 254], ["utf-16be", 254, 255]];
const GUESSES = [
  "windows-1252", "windows-1250", "windows-1251", "koi8-r", "windows-1253", "windows-1254", "windows-1255",
  "windows-1256", "windows-1257", "iso-8859-2", "shift_jis", "euc-jp", "gb18030", "big5", "euc-kr", "windows-874",
];
// Guesses are judged on this much, which bounds the work.
const SAMPLE_BYTES = 16 << 10;

function utf32(bytes, little) {
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  const codes = Array.from({ length: bytes.length >> 2 }, (_, at) => view.getUint32(4 * at, little));
  return codes.slice(1).map((code) => String.fromCodePoint(code > 0x10ffff ? 0xfffd : code)).join("");
}

/** Null if the bytes are not in this encoding. The last character may have been cut in half. */
function strictly(bytes, encoding, whole) {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes, { stream: !whole });
  } catch {
    return null;
  }
}

/** `score(text)` says how well a guess agrees with what the node found in the document. */
export function decode({ bytes, whole }, charset, score) {
  const [marked] = MARKS.find(([, ...mark]) => mark.every((byte, at) => bytes[at] === byte)) ?? [];
  if (marked?.startsWith("utf-32")) return utf32(bytes, marked.endsWith("le"));
  if (marked) return new TextDecoder(marked).decode(bytes);

  const sample = bytes.subarray(0, SAMPLE_BYTES);
  const zeros = (side) => sample.filter((byte, at) => !byte && at % 2 === side).length;
  const [even, odd] = [zeros(0), zeros(1)];
  if (Math.abs(odd - even) > sample.length / 20) return new TextDecoder(odd > even ? "utf-16le" : "utf-16be").decode(bytes);

  const unicode = strictly(bytes, "utf-8", whole);
  if (unicode !== null) return unicode;
  const declared = /(?:charset|encoding)\s*=\s*["']?([\w-]+)/i.exec(String.fromCharCode(...bytes.subarray(0, 1024)))?.[1];
  let best = { encoding: "utf-8", points: -1 };
  for (const encoding of [charset, declared, ...GUESSES].filter((name) => name && !/^utf-?8$/i.test(name))) {
    const text = strictly(sample, encoding, false);
    const points = text === null ? -1 : score(text);
    if (points > best.points) best = { encoding, points };
  }
  // UTF-8 with a few damaged bytes is still UTF-8.
  const damaged = score(new TextDecoder().decode(sample)) > best.points;
  return new TextDecoder(damaged ? "utf-8" : best.encoding).decode(bytes);
}
