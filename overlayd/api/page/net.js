// Requests, with limits on time and size, and failures that can be shown to a person.

// A provider or pod that has not answered by now is not going to.
const SECONDS = 30;
// Far more than any profile, token or provider's description.
const MAX_SMALL_BYTES = 1 << 20;

/** A failure whose message is written for the person. */
export class Problem extends Error {
  constructor(message, status = 0) {
    super(message);
    this.status = status;
  }
}

export function explain(error) {
  if (error instanceof Problem) return error.message;
  console.error(error);
  return "The page met something that it did not expect. Reload it and try again.";
}

/** The same rule as the page's content security policy: HTTPS, or this machine. */
export const isSecure = (url) =>
  /^(https:\/\/|http:\/\/(([a-z0-9-]+\.)*localhost|127\.0\.0\.1)(:\d+)?(\/|$))/i.test(url);

/** No cookies are sent, and nothing is left in the browser's cache. */
export async function request(url, { seconds = SECONDS, signal, ...options } = {}) {
  if (!URL.canParse(url)) throw new Problem(`“${String(url).slice(0, 100)}” is not a web address.`);
  const { host, origin, href } = new URL(url);
  if (origin !== location.origin && !isSecure(href)) {
    throw new Problem(`${host || href.slice(0, 100)} does not use HTTPS, so this page will not contact it.`);
  }
  const limit = AbortSignal.timeout(seconds * 1000);
  try {
    const stop = signal ? AbortSignal.any([signal, limit]) : limit;
    return await fetch(href, { credentials: "omit", cache: "no-store", signal: stop, ...options });
  } catch (error) {
    if (signal?.aborted) throw error;
    if (limit.aborted) throw new Problem(`${host} did not answer within ${seconds} seconds.`);
    throw new Problem(`${host} could not be reached. Check your connection, and try again.`);
  }
}

/** The start of a body. Ranges are no use: some servers refuse one that ends past the file. */
export async function readUpTo(response, limit) {
  const reader = response.body?.getReader();
  const chunks = [];
  let length = 0;
  try {
    while (reader && length <= limit) {
      const { done, value } = await reader.read();
      if (done) break;
      chunks.push(value);
      length += value.length;
    }
    await reader?.cancel();
  } catch {
    throw new Problem("The reply was cut off. Try again.");
  }
  const bytes = new Uint8Array(await new Blob(chunks).slice(0, limit).arrayBuffer());
  return { bytes, whole: length <= limit };
}

export const readText = async (response, limit = MAX_SMALL_BYTES) =>
  new TextDecoder().decode((await readUpTo(response, limit)).bytes);

/** The body's JSON object, or null if it is anything else. */
export async function readJson(response, limit) {
  const text = await readText(response, limit);
  try {
    const value = JSON.parse(text);
    return typeof value === "object" ? value : null;
  } catch {
    return null;
  }
}

/** The targets of a reply's Link headers that have this relation. */
export function links(response, relation) {
  const found = [...(response.headers.get("link") ?? "").matchAll(/<([^>]*)>([^<]*)/g)];
  const relations = (rest) => /;\s*rel\s*=\s*(?:"([^"]*)"|([^\s;,]+))/i.exec(rest)?.slice(1).join("").split(" ");
  return found
    .filter(([, target, rest]) => relations(rest)?.includes(relation) && URL.canParse(target, response.url))
    .map(([, target]) => new URL(target, response.url).href);
}
