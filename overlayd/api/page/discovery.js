// Which nodes a WebID's profile links to. overlayd/solid/profile_link.py follows the same rules.

import { objects, statements } from "./turtle.js";

export const SEARCH = "http://www.iana.org/assignments/relation/search";
const STORAGE = "http://www.w3.org/ns/pim/space#storage";
const EXTENDS = ["http://www.w3.org/2000/01/rdf-schema#seeAlso", "http://xmlns.com/foaf/0.1/isPrimaryTopicOf"];
// A real profile has one or two.
const MAX_EXTENDED = 8;

export const withoutFragment = (url) => url.split("#")[0];

const isLoopback = (url) => /^(([a-z0-9-]+\.)*localhost|127\.0\.0\.1|\[::1\])$/.test(new URL(url).hostname);

/** HTTPS on the web, or within one machine. A profile on the web must not be able to point a program at its own machine. */
export const canFollow = (from, to) => (isLoopback(to) ? isLoopback(from) && /^https?:/.test(to) : to.startsWith("https:"));

/**
 * The profile and then its extended profiles, each as `{url, links, accepts}`. `read(url, extended)` gives a document as
 * `{response, text}`, or throws. An extended profile counts only in the WebID's own storage: elsewhere, others wrote it.
 */
export async function profileDocuments(webid, read) {
  const me = new URL(webid).href;
  async function open(url, extended) {
    const { response, text } = await read(url, extended);
    const found = withoutFragment(response.url || url);
    const all = statements(text, found).filter(({ literal }) => !literal);
    const values = (predicate) => objects(all, me, predicate).filter((value) => URL.canParse(value));
    const links = values(SEARCH).filter((link) => /#overlayd(-[0-9a-f]+)?$/.test(link));
    return { url: found, links, accepts: response.headers.get("accept-patch") ?? "", values };
  }
  const first = await open(withoutFragment(me), false);
  const storages = first.values(STORAGE).map((storage) => storage.replace(/\/*$/, "/"));
  const named = [...new Set(EXTENDS.flatMap(first.values).map(withoutFragment))];
  const own = named.filter((url) => url !== first.url && storages.some((storage) => url.startsWith(storage)));
  // An extended profile is often private, or gone.
  const rest = await Promise.all(own.slice(0, MAX_EXTENDED).map((url) => open(url, true).catch(() => null)));
  return [first, ...rest.filter(Boolean)];
}
