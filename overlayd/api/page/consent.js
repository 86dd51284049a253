// The reader's consent to learning from their clicks. It is off until they turn it on, in each tab.

import { byId } from "./dom.js";
import { recall, remember } from "./tab.js";

// The node samples the order of this many hits. Later ones are in BM25's order.
const SAMPLED = 100;

export class Consent {
  #api;
  #last = null;

  constructor(api) {
    this.#api = api;
  }

  get given() {
    return Boolean(this.#api.node.learning) && byId("consent").checked;
  }

  listen(changed) {
    byId("learning").hidden = !this.#api.node.learning;
    byId("consent").checked = recall("consent") === true;
    byId("consent").addEventListener("change", () => {
      remember("consent", this.given || null);
      this.#last = null;
      changed();
    });
  }

  /** One reader's consent is not the next one's. */
  clear() {
    byId("consent").checked = false;
    remember("consent", null);
    this.#last = null;
  }

  /** Each search samples a new order, so the pages of one are cut from a single answer. */
  async search({ top, ...fields }, page, signal) {
    const plainly = () => this.#api.search({ ...fields, top }, signal);
    if (!this.given || top > SAMPLED || fields.by === "pod" || fields.sort === "date") return plainly();
    const key = JSON.stringify(fields);
    if (this.#last?.key !== key || this.#last.page === page || !this.#last.answer.complete) {
      try {
        this.#last = { key, answer: await this.#api.search({ ...fields, top: SAMPLED, model: "learned", consent: true }, signal) };
      } catch (error) {
        // The model refuses some queries, such as filters alone. Nothing is learnt from those.
        if (error.status === 400) return plainly();
        throw error;
      }
    }
    this.#last.page = page;
    return { ...this.#last.answer, hits: this.#last.answer.hits.slice(0, top) };
  }

  /** A click that cannot be reported is no reason to trouble the reader. */
  report({ ticket }, hit) {
    if (ticket && this.given) this.#api.click(ticket, hit.url).catch(() => {});
  }
}
