// Numbers, times and addresses, as people read them.

export const number = (value) => value.toLocaleString("en");

export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

export function duration(ms) {
  if (ms >= 1000) return `${(ms / 1000).toFixed(1)} s`;
  return `${ms < 10 ? ms.toFixed(1) : Math.round(ms)} ms`;
}

/** In UTC, as the filters and the years are. */
export const day = (time) => new Date(time).toLocaleDateString("en-GB", { dateStyle: "medium", timeZone: "UTC" });

export const size = (bytes) => (bytes < 1000 ? `${bytes} bytes` : `${number(Math.round(bytes / 100) / 10)} kB`);

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** A path without its escapes, unless they hide controls or marks that would reorder it. */
export function readable(path) {
  try {
    return decodeURIComponent(path).replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, encodeURIComponent);
  } catch {
    return path;
  }
}

export const shortWebid = (webid) =>
  readable(webid.replace(/^https?:\/\//, "").replace(/(\/profile)?(\/card)?#me$/, ""));
