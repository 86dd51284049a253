// The node's HTTP API.

import { digest } from "./dpop.js";
import { Problem, readJson, request } from "./net.js";

/** Where this page was opened, with any proxy's prefix. */
export const HERE = new URL("../", import.meta.url).href;

// 10,000 hits with long addresses and titles.
const MAX_REPLY_BYTES = 32 << 20;
// Registering waits for the pod to be indexed.
const REGISTER_SECONDS = 600;

async function result(pending) {
  const response = await pending;
  const reply = await readJson(response, MAX_REPLY_BYTES);
  if (response.ok && reply) return reply;
  const message = reply?.error?.message ?? `The node is not answering (HTTP ${response.status}). Try again soon.`;
  throw new Problem(message, response.status);
}

export const describeNode = () => result(request(`${HERE}v1/node`));

export class Api {
  #session;

  constructor(node, session) {
    this.node = node;
    this.#session = session;
  }

  network = () => result(request(`${HERE}v1/network`));
  plan = (pod, settings) => this.#send("POST", "v1/pods/plan", { pod, settings });
  status = (pod) => this.#send("POST", "v1/pods/status", { pod });
  register = (pod) => this.#send("POST", "v1/pods", { pod }, { seconds: REGISTER_SECONDS });
  click = (ticket, url) => this.#send("POST", "v1/click", { ticket, url });
  withdraw = (pod) => this.#send("DELETE", "v1/pods", { pod });

  async search(fields, signal) {
    if (!this.#session.webid) return this.#send("POST", "v1/search", fields, { signal });
    const body = { ...fields, entry: this.node.id };
    return this.#send("POST", `v1/search/${await digest(JSON.stringify(body))}`, body, { signal });
  }

  #send(method, path, body, options) {
    const headers = { "content-type": "application/json" };
    return result(this.#session.fetch(HERE + path, { method, headers, body: JSON.stringify(body), ...options }));
  }
}
