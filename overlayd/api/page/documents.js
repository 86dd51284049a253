// Reading hits straight from their pods, as the reader. Their text never passes through a node.

import { decode } from "./decode.js";
import { extract } from "./extract.js";
import { mayHoldText } from "./kinds.js";
import { Problem, readUpTo } from "./net.js";

// About 40,000 words: the whole of nearly any record, and quick to search on a phone.
const MAX_TEXT_BYTES = 256 << 10;
// A copy to save is held in memory first.
const MAX_SAVED_BYTES = 64 << 20;
const SAVE_SECONDS = 300;
const AT_ONCE = 3;

/** The documents of one page of hits. Each is fetched once, and all stop when `signal` does. */
export class Documents {
  #session;
  #types = new Map();
  #texts = new Map();
  #lanes = Array.from({ length: AT_ONCE }, () => Promise.resolve());

  /** `finder(hit)` gives the function that finds the query's terms in that hit. */
  constructor(session, finder, signal) {
    this.#session = session;
    this.finder = finder;
    this.signal = signal;
  }

  /** Its media type, as far as that is known yet. */
  typeOf(hit) {
    return hit.type ?? this.#types.get(hit.url) ?? (/\.pdf$/i.test(hit.url) ? "application/pdf" : "");
  }

  /** `{items, type, whole}`. The items are as `extract` gives them, and null for a PDF, an image and the like. */
  text(hit) {
    if (!this.#texts.has(hit.url)) {
      const reading = this.#lanes.shift().then(() => this.#read(hit));
      this.#texts.set(hit.url, reading);
      this.#lanes.push(reading.catch(() => this.#texts.delete(hit.url)));
    }
    return this.#texts.get(hit.url);
  }

  /** Typed as plain bytes, so that a browser saves it and never shows it as part of this site. */
  async copy(hit) {
    const { bytes, whole } = await readUpTo(await this.#open(hit, SAVE_SECONDS), MAX_SAVED_BYTES);
    if (!whole) throw new Problem(`It is over ${MAX_SAVED_BYTES >> 20} MB. Open it with a Solid app.`);
    return new Blob([bytes], { type: "application/octet-stream" });
  }

  /** The type is ours and not the pod's, so that whatever the bytes are, only the PDF viewer gets them. */
  async pdf(hit) {
    const copy = await this.copy(hit);
    if (!(await copy.slice(0, 1024).text()).includes("%PDF-")) throw new Problem("This file is not a PDF, so it was not opened.");
    return copy.slice(0, copy.size, "application/pdf");
  }

  async #open({ url }, seconds) {
    this.signal.throwIfAborted();
    const response = await this.#session.fetch(url, { signal: this.signal, seconds });
    if (response.ok) return response;
    if ([401, 403].includes(response.status)) throw new Problem("Its pod does not let you read it now.");
    if ([404, 410].includes(response.status)) throw new Problem("It has been moved or deleted since it was indexed.");
    throw new Problem(`Its pod could not send it (HTTP ${response.status}).`);
  }

  async #read(hit) {
    if (hit.type && !mayHoldText(hit.type)) return { items: null, type: hit.type, whole: true };
    const response = await this.#open(hit);
    const header = (response.headers.get("content-type") ?? "").toLowerCase();
    const type = hit.type ?? header.split(";")[0].trim();
    this.#types.set(hit.url, type);
    if (!mayHoldText(type)) {
      await response.body?.cancel();
      return { items: null, type, whole: true };
    }
    const start = await readUpTo(response, MAX_TEXT_BYTES);
    // The node has read this document too, so the right encoding gives its title and its terms.
    const score = (text) => 1000 * text.includes(hit.title) + new Set(this.finder(hit)(text).map(({ term }) => term)).size;
    const decoded = decode(start, /charset="?([\w-]+)/.exec(header)?.[1], score);
    return { items: extract(decoded, type, hit.url), type, whole: start.whole };
  }
}
