// What an owner's browser does in their pod, with their own credentials. The node writes none of it.

import { Problem, links, readJson, readText, request } from "./net.js";
import { readProfile } from "./profile.js";
import { objects, statements } from "./turtle.js";
import { readable } from "./words.js";

const CONTAINER = "overlayd-index/";
const STORAGE = "http://www.w3.org/ns/pim/space#Storage";
const ACR = "http://www.w3.org/ns/solid/acp#AccessControlResource";
const CONTAINS = "http://www.w3.org/ns/ldp#contains";
// A listing of about 100,000 index files.
const MAX_LISTING_BYTES = 32 << 20;
// An indexer that was at work may add files while they are being deleted.
const ERASE_PASSES = 3;
// Exclusions whose spelling is checked, at two requests each.
const MAX_CHECKED = 20;

/** Under the server's address, or under it on a subdomain. */
export function isOnServer(pod, server) {
  const [it, base] = [URL.parse(pod), new URL(server)];
  return it?.protocol === base.protocol && `.${it.host}`.endsWith(`.${base.host}`) && it.pathname.startsWith(base.pathname);
}

/** The pod on this server that the profile names or lies in, or null. */
export async function findPod(session, server) {
  const profile = await readProfile(session.webid).catch(() => null);
  const named = profile?.storages.find((storage) => isOnServer(storage, server));
  if (named) return named;
  for (let url = new URL(".", session.webid).href; isOnServer(url, server); url = new URL("..", url).href) {
    if (links(await session.fetch(url, { method: "HEAD" }), "type").includes(STORAGE)) return url;
    if (new URL(url).pathname === "/") break;
  }
  return null;
}

function expect(response, doing, ...alsoFine) {
  if (response.ok || alsoFine.includes(response.status)) return response;
  const denied = [401, 403].includes(response.status);
  const why = denied ? "Check the pod’s address, and that you are signed in as its owner." : "Try again soon.";
  throw new Problem(`The pod’s server refused ${doing} (HTTP ${response.status}). ${why}`, response.status);
}

export class Pod {
  #session;

  constructor(session, url) {
    this.#session = session;
    this.url = url;
    this.container = url + CONTAINER;
  }

  /** Null if the pod has not opted in, and empty if the file is damaged. */
  async settings() {
    const response = expect(await this.#session.fetch(`${this.container}settings.json`), "to show the search settings", 404);
    return response.status === 404 ? null : ((await readJson(response)) ?? {});
  }

  /** Those of these paths that name nothing, and so may be misspelt. */
  async absent(paths) {
    const found = [];
    for (const path of paths.slice(-MAX_CHECKED)) {
      const names = path.replace(this.url, "").replace(/^\.?\/+|\/+$/g, "").split("/");
      const url = this.url + names.map((name) => encodeURIComponent(readable(name))).join("/");
      if ((await this.#head(`${url}/`)).status === 404 && (await this.#head(url)).status === 404) found.push(path);
    }
    return found;
  }

  /** The container is closed, and seen to be, before the settings let anything be written to it. */
  async optIn(plan) {
    const root = expect(await this.#head(this.url), "to show the pod");
    // Only one who controls the pod may opt it in. A server's welcome page has no rules to try.
    if (links(root, "acl").length) await this.#rulesOf(root);
    if ((await this.#head(this.container)).status === 404) {
      expect(await this.#put(this.container, "", "text/turtle", { "if-none-match": "*" }), "to make the index folder", 409, 412);
    }
    const { url, system } = await this.#rulesOf(await this.#head(this.container));
    expect(await this.#put(url, plan.rules[system], "text/turtle"), "the index folder’s access rules");
    if (![401, 403, 404].includes((await request(this.container)).status)) {
      throw new Problem("The index folder still answers strangers, so an index there would not be private. Tell the server’s operator.");
    }
    expect(await this.#put(plan.settings.url, plan.settings.text, "application/json"), "the search settings");
  }

  /** In this order, nothing indexes the pod again, and no manifest outlives its files. */
  async erase() {
    for (const name of ["settings.json", "manifest.gz"]) await this.#delete(this.container + name);
    for (let pass = 0; pass < ERASE_PASSES; pass++) {
      const listing = expect(await this.#session.fetch(this.container, { headers: { accept: "text/turtle" } }), "to list the index", 404);
      if (listing.status === 404) return;
      const members = objects(statements(await readText(listing, MAX_LISTING_BYTES), this.container), this.container, CONTAINS);
      for (const url of members) if (url.startsWith(this.container) && url.endsWith(".gz")) await this.#delete(url);
      // A 409 that lasts leaves a folder in which the owner has put files of their own.
      if ((await this.#delete(this.container, 409)).status !== 409) return;
    }
  }

  async #rulesOf(subject) {
    const [url] = links(expect(subject, "to show the index folder"), "acl");
    if (!url) throw new Problem(`${subject.url} has no link to its access rules. Check that it is in a Solid pod.`);
    const rules = expect(await this.#session.fetch(url, { headers: { accept: "text/turtle" } }), "to show the access rules", 404);
    return { url, system: links(rules, "type").includes(ACR) || url === `${subject.url}.acr` ? "acp" : "wac" };
  }

  #head(url) {
    return this.#session.fetch(url, { method: "HEAD" });
  }

  #put(url, body, type, headers) {
    return this.#session.fetch(url, { method: "PUT", body, headers: { "content-type": type, ...headers } });
  }

  async #delete(url, ...alsoFine) {
    const response = await this.#session.fetch(url, { method: "DELETE" });
    // Node Solid Server refuses to delete what is not there.
    if (response.status === 403 && (await this.#head(url)).status === 404) return response;
    return expect(response, "to delete the index", 404, ...alsoFine);
  }
}
