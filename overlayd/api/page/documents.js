// Reading hits straight from their pods, as the reader. Their text never passes through a node.

import { decode } from "./decode.js";
import { extract, mayHoldText } from "./extract.js";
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
  #find;
  #texts = new Map();
  #lanes = Array.from({ length: AT_ONCE }, () => Promise.resolve());

  constructor(session, find, signal) {
    this.#session = session;
    this.#find = find;
    this.signal = signal;
  }

  /** `{text, whole}`. The text is null for a PDF, an image and the like. */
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

  async #open({ url }, seconds) {
    this.signal.throwIfAborted();
    const response = await this.#session.fetch(url, { signal: this.signal, seconds });
    if (response.ok) return response;
    if ([401, 403].includes(response.status)) throw new Problem("Its pod does not let you read it now.");
    if ([404, 410].includes(response.status)) throw new Problem("It has been moved or deleted since it was indexed.");
    throw new Problem(`Its pod could not send it (HTTP ${response.status}).`);
  }

  async #read(hit) {
    const response = await this.#open(hit);
    const header = (response.headers.get("content-type") ?? "").toLowerCase();
    const type = header.split(";")[0];
    if (!mayHoldText(type)) {
      await response.body?.cancel();
      return { text: null, whole: true };
    }
    const start = await readUpTo(response, MAX_TEXT_BYTES);
    // The node has read this document too, so the right encoding gives its title and its terms.
    const score = (text) => 1000 * text.includes(hit.title) + new Set(this.#find(text).map(({ term }) => term)).size;
    const decoded = decode(start, /charset="?([\w-]+)/.exec(header)?.[1], score);
    return { text: extract(decoded, type, hit.url), whole: start.whole };
  }
}
