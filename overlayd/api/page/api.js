// The node's HTTP API, through the client that any app may use.

import { SearchError, connect } from "../v1/client.js";
import { Problem } from "./net.js";

/** Where this page was opened, with any proxy's prefix. */
export const HERE = new URL("../", import.meta.url).href;

// Registering waits for the pod to be indexed. Nothing takes longer.
const REGISTER_SECONDS = 600;

/** The client's messages about the network are for developers. */
const shown = (pending) => pending.catch((error) => {
  if (!(error instanceof SearchError)) throw error;
  if (error.cause instanceof Problem) throw error.cause;
  const lost = `${location.host} could not be reached. Check your connection, and try again.`;
  throw new Problem(error.code === "unreachable" ? lost : error.message, error.status);
});

export class Api {
  #anonymous;
  #session;

  static open = async (session) => new Api(await shown(connect({ node: HERE })), session);

  constructor(anonymous, session) {
    this.node = anonymous.about;
    this.#anonymous = anonymous;
    this.#session = session;
  }

  network = () => shown(this.#anonymous.call("GET", "v1/network"));
  search = (fields, signal) => shown(this.#reader.search(fields.query, { ...fields, signal }));
  plan = (pod, settings) => this.#call("POST", "v1/pods/plan", { pod, settings });
  status = (pod) => this.#call("POST", "v1/pods/status", { pod });
  register = (pod) => this.#call("POST", "v1/pods", { pod }, { seconds: REGISTER_SECONDS });
  click = (ticket, url) => this.#call("POST", "v1/click", { ticket, url });
  withdraw = (pod) => this.#call("DELETE", "v1/pods", { pod });

  #call(...request) {
    return shown(this.#reader.call(...request));
  }

  get #reader() {
    // The client sets each request's deadline, so the session's own is put out of the way.
    const fetch = (url, options) => this.#session.fetch(url, { ...options, seconds: REGISTER_SECONDS });
    return this.#session.webid ? this.#anonymous.withSession({ fetch }) : this.#anonymous;
  }
}
