// Where a hit is, and what is known of it.

import { h } from "./dom.js";
import { kindName } from "./kinds.js";
import { day, readable } from "./words.js";

export const segments = (hit) => new URL(hit.url).pathname.split("/").filter(Boolean).map(readable);
export const titleOf = (hit) => hit.title || segments(hit).at(-1) || new URL(hit.url).host;

export const facts = (hit, scored) => [
  hit.type && h("span.kind", {}, kindName(hit.type)),
  hit.modified && h("time", { datetime: hit.modified }, day(hit.modified)),
  h("span.host", {}, `Server ${hit.node}, ${new URL(hit.url).host}`),
  scored && h("span", {}, `Score ${hit.score.toFixed(2)}`),
];

/** A pod is named by its first folder or by its host, so both are shown. */
export function place(hit, scored) {
  const [first, ...rest] = segments(hit);
  const path = h("span", {}, h("b", {}, h("bdi", {}, first)), rest.map((name) => [" / ", h("bdi", {}, name)]));
  return h("p.place", {}, path, facts(hit, scored));
}
