// overlayd's client, for browsers and Node. Its types are beside it, in client.d.ts.
//
//   const node = await connect({ node: "https://search.pods.example/", session });
//   const { hits, warnings } = await node.search("knee pain");

import { canFollow, profileDocuments, withoutFragment } from "../page/discovery.js";

// A server that has not answered by now is not going to.
const SECONDS = 30;
// A search's own limit, unless it is given: for the best hits, and for all of them.
const [TOP_SECONDS, ALL_SECONDS] = [10, 60];
// About a million hits.
const MAX_REPLY_BYTES = 256 << 20;
// Far more than any profile, or any node's description of itself.
const MAX_SMALL_BYTES = 1 << 20;
// One for each of an owner's servers.
const MAX_NODES = 8;

export class SearchError extends Error {
  name = "SearchError";

  constructor(code, message, { status = 0, ...options } = {}) {
    super(message, options);
    this.code = code;
    this.status = status;
  }
}

function webAddress(given, what) {
  const url = URL.parse(given);
  if (url && /^https?:$/.test(url.protocol)) return url;
  throw new SearchError("bad_input", `${what} must be an http or https address, and “${String(given).slice(0, 100)}” is not.`);
}

function nodeAddress(given) {
  const { origin, pathname } = webAddress(given, "A node");
  return origin + pathname.replace(/\/*$/, "/");
}

function checked(session) {
  if (!session || typeof session.fetch === "function") return session ?? null;
  throw new SearchError("bad_input", "A session must have a `fetch` method. If you have only the function, pass `{ fetch }`.");
}

/** One request and its whole body, within limits on time and size. */
async function exchange(session, url, { seconds = SECONDS, maxBytes = MAX_SMALL_BYTES, signal, ...options }) {
  const { host } = new URL(url);
  const limit = AbortSignal.timeout(Math.ceil(seconds * 1000));
  const init = { credentials: "omit", ...options, signal: signal ? AbortSignal.any([signal, limit]) : limit };
  try {
    // A redirect would take the reader's token to an address that the app did not choose.
    const response = await (session ? session.fetch(url, { ...init, redirect: "error" }) : fetch(url, init));
    const [reader, chunks] = [response.body?.getReader?.(), []];
    if (!reader) return { response, text: await response.text() };
    for (let part, length = 0; !(part = await reader.read()).done; chunks.push(part.value)) {
      if ((length += part.value.length) <= maxBytes) continue;
      await reader.cancel();
      throw new SearchError("malformed", `The reply from ${host} is longer than ${maxBytes >> 20} MiB.`);
    }
    return { response, text: await new Blob(chunks).text() };
  } catch (cause) {
    if (signal?.aborted) throw signal.reason;
    if (cause instanceof SearchError) throw cause;
    if (limit.aborted) throw new SearchError("unreachable", `${host} did not answer within ${seconds} seconds.`, { cause });
    const hint = globalThis.origin ? `, or does not let pages from ${globalThis.origin} call it` : "";
    throw new SearchError("unreachable", `${host} could not be reached${hint} (${cause?.cause?.message || cause?.message}).`, { cause });
  }
}

async function callNode(session, url, options) {
  const { response: { ok, status }, text } = await exchange(session, url, options);
  let reply = null;
  try {
    reply = JSON.parse(text);
  } catch {
    // It is reported below, with the status.
  }
  if (ok && reply && typeof reply === "object") return reply;
  if (typeof reply?.error?.message === "string") throw new SearchError(reply.error.code, reply.error.message, { status });
  if (status >= 500) throw new SearchError("unavailable", `The node is not answering (HTTP ${status}). Try again soon.`, { status });
  throw notANode(url, status);
}

const notANode = (url, status) =>
  new SearchError("malformed", `${url} does not answer as an overlayd node does (HTTP ${status}). Give the node’s address, not the Solid server’s.`, { status });

async function bodyDigest(body) {
  const bytes = new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(body)));
  return btoa(String.fromCharCode(...bytes)).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

function withWarnings({ approximate = false, notes = [], ignored = [], ...answer }) {
  const warnings = [
    ...answer.nodes.failed.map(({ node, reason }) => `Hits from ${node} may be missing: ${reason}.`.replace(/\.+$/, ".")),
    ...(approximate && !notes.length ? ["The answer is approximate."] : notes),
    ...ignored.map((name) => `The node ignored the option “${name}”. Check its spelling, or ask for the node to be upgraded.`),
  ];
  return { ...answer, approximate, notes, ignored, warnings };
}

class SearchNode {
  #session;

  constructor(url, about, session) {
    this.url = url;
    this.about = about;
    this.#session = session;
    if (!session) return;
    if (!canFollow(url, url)) throw new SearchError("bad_input", `${url} does not use HTTPS, so a reader’s token is not sent there.`);
    // A proof must name the node as it names itself, but a node may not send the token to another host.
    const [given, own] = [url, nodeAddress(about.url)];
    if (given.replace("//localhost:", "//127.0.0.1:") !== own.replace("//localhost:", "//127.0.0.1:")) {
      throw new SearchError("bad_input", `The node at ${given} takes signed requests only at ${own}. If you trust that address, connect to it.`);
    }
    this.url = own;
  }

  withSession(session) {
    return new SearchNode(this.url, this.about, checked(session));
  }

  async search(query, { signal, ...options } = {}) {
    const fields = { ...options, query, ...(this.#session && { entry: this.about.id }) };
    // A proof signs a request's address but not its body, so the address holds the body's digest.
    const path = this.#session ? `v1/search/${await bodyDigest(JSON.stringify(fields))}` : "v1/search";
    const allowed = fields.timeout > 0 ? Math.min(fields.timeout, 3600) : fields.top === null ? ALL_SECONDS : TOP_SECONDS;
    const answer = await this.call("POST", path, fields, { signal, seconds: allowed + SECONDS });
    if (!Array.isArray(answer.nodes?.failed)) throw notANode(this.url, 200);
    return withWarnings(answer);
  }

  async call(method, path, body, { signal, seconds } = {}) {
    const content = body && { headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
    return callNode(this.#session, this.url + path, { method, ...content, signal, seconds, maxBytes: MAX_REPLY_BYTES });
  }
}

/** `session` is the WebID's own, if any. It is used only to read an extended profile in that WebID's storage. */
async function linkedNodes(webId, session, signal) {
  const { href } = webAddress(webId, "A WebID");
  const allowed = (url) => canFollow(href, url);
  const untrusted = (url) => new SearchError("bad_input", `${url} does not use HTTPS on the web, so what it says is not trusted.`);
  const documents = await profileDocuments(href, async (url, extended) => {
    if (!allowed(url)) throw untrusted(url);
    const options = { headers: { accept: "text/turtle" }, cache: "no-store", signal };
    const read = await exchange(extended ? session : null, url, options);
    const { ok, status, url: last } = read.response;
    if (last && !allowed(last)) throw untrusted(last);
    if (!ok) throw new SearchError("no_node", `There is no public profile at ${url} (HTTP ${status}).`, { status });
    return read;
  });
  signal?.throwIfAborted();
  const addresses = documents.flatMap(({ links }) => links).map(withoutFragment).filter(allowed).map(nodeAddress);
  return [...new Set(addresses)].sort().slice(0, MAX_NODES);
}

export const findNodes = (webId, { signal } = {}) => linkedNodes(webId, null, signal);

async function open(url, session, signal) {
  const about = await callNode(null, `${url}v1/node`, { signal });
  if (typeof about.id !== "string" || typeof about.url !== "string") throw notANode(url, 200);
  return new SearchNode(url, about, session);
}

export async function connect(options = {}) {
  const { node, session: given, signal, ...others } = options;
  // A misplaced session must not quietly become a search of public documents.
  if (Object.keys(others).length || !(node || given) || ("session" in options && given === undefined)) {
    throw new SearchError("bad_input", "connect() takes { node, session }: a node’s address, a signed-in session, or both.");
  }
  const session = checked(given);
  if ("node" in options) return open(nodeAddress(node), session, signal);

  const webId = session.info?.webId ?? session.webId;
  if (!webId) throw new SearchError("bad_input", "The session has no WebID. Sign in first, or give a node’s address as `node`.");
  let failure;
  for (const url of await linkedNodes(webId, session, signal)) {
    try {
      return await open(url, session, signal);
    } catch (error) {
      failure ??= error;
    }
  }
  throw failure ?? new SearchError("no_node", `The profile of ${webId} links to no node. Its owner can add a link on a node’s page, under My pod. Or give a node’s address as \`node\`.`);
}
