// The link from an owner's profile to this node, for one pod. overlayd/solid/profile_link.py describes it.

import { SEARCH, canFollow, profileDocuments } from "./discovery.js";
import { Problem, readText, request } from "./net.js";
import { readable } from "./words.js";

// The server did not understand the patch, and may understand the other kind.
const MISUNDERSTOOD = [400, 415, 422];

export class ProfileLink {
  #session;
  #pod;
  #node;

  constructor(session, pod, node) {
    this.#session = session;
    this.#pod = pod;
    this.#node = node;
  }

  get possible() {
    return canFollow(this.#session.webid, this.#node);
  }

  /** The address of the document that holds the link, or null. */
  async holder() {
    const { link, documents } = await this.#read();
    return documents.find(({ links }) => links.includes(link))?.url ?? null;
  }

  async add() {
    const { tag, link, documents } = await this.#read();
    if (!documents.some(({ links }) => links.includes(link))) await this.#insert(documents, link);
    // The node may have had another address.
    await this.#delete(documents, (old) => old.endsWith(tag) && old !== link);
  }

  /** Whether there was one. */
  async remove() {
    const { tag, documents } = await this.#read();
    return this.#delete(documents, (link) => link.endsWith(tag));
  }

  async #read() {
    const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(readable(this.#pod))), 0, 4);
    const tag = `#overlayd-${Array.from(hash, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
    const documents = await profileDocuments(this.#session.webid, async (url, extended) => {
      // A WebID is public, and may redirect, which a signed request cannot.
      const options = { headers: { accept: "text/turtle" } };
      const response = await (extended ? this.#session.fetch(url, options) : request(url, options));
      if (!response.ok) throw new Problem(`Your profile could not be read (HTTP ${response.status}).`);
      return { response, text: await readText(response) };
    });
    return { tag, link: new URL(tag, this.#node).href, documents };
  }

  async #insert(documents, link) {
    for (const one of documents) if (await this.#patch(one, "insert", link)) return;
    throw new Problem(`${documents[0].url} could not be changed. Add this line to it by hand: ${this.#statement(link)}`);
  }

  async #delete(documents, unwanted) {
    const held = documents.flatMap((one) => [...new Set(one.links)].filter(unwanted).map((link) => [one, link]));
    for (const [one, link] of held) {
      if (await this.#patch(one, "delete", link)) continue;
      throw new Problem(`${one.url} could not be changed. Remove this from it by hand: ${this.#statement(link)}`);
    }
    return held.length > 0;
  }

  /** Whether it worked. A server that lists neither kind of patch is offered both. */
  async #patch({ url, accepts }, verb, link) {
    const patches = [
      ["text/n3", `@prefix solid: <http://www.w3.org/ns/solid/terms#>.\n<#patch> a solid:InsertDeletePatch; solid:${verb}s { ${this.#statement(link)} }.\n`],
      ["application/sparql-update", `${verb.toUpperCase()} DATA { ${this.#statement(link)} }`],
    ];
    const listed = patches.filter(([type]) => accepts.toLowerCase().includes(type));
    for (const [type, body] of listed.length ? listed : patches) {
      // A host that serves only files fails the browser's preflight, and so gives no status.
      const response = await this.#session.fetch(url, { method: "PATCH", headers: { "content-type": type }, body }).catch(() => null);
      if (!MISUNDERSTOOD.includes(response?.status)) return Boolean(response?.ok);
    }
    return false;
  }

  #statement(link) {
    const { webid } = this.#session;
    if (/[\0- <>"{}|^`\\]/.test(webid + link)) throw new Problem("Your WebID or the node’s address holds a character that RDF forbids.");
    return `<${webid}> <${SEARCH}> <${link}> .`;
  }
}
