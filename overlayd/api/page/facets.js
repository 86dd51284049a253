// Chips that count the matches by type, year and server, and narrow the search to one.

import { button, h } from "./dom.js";
import { kindName } from "./kinds.js";
import { number } from "./words.js";

// Chips in a row before "more".
const FIRST = 5;
// Nothing can be filtered on these.
const REST = new Map([["unknown", "not stated"], ["other", "other"]]);
const ROWS = [["type", "Type", kindName], ["year", "Year", String], ["server", "Server", String]];

function row(field, title, label, counts, chosen, choose) {
  const isRest = ([value]) => field !== "server" && REST.has(value);
  const buckets = chosen ? [[chosen, counts[chosen]]] : Object.entries(counts);
  const open = buckets.filter((bucket) => !isRest(bucket));
  if (!chosen && (!open.length || buckets.length < 2)) return null;
  // An object puts keys that look like numbers in rising order, whatever order the node sent.
  open.sort(field === "year" ? ([a], [b]) => b - a : ([, a], [, b]) => b - a);
  const chips = open.map(([value, count], at) =>
    button("chip", [h("bdi", {}, label(value)), count && [" ", h("small", {}, number(count))]], () => choose({ [field]: chosen ? "" : value }),
      { "aria-pressed": String(Boolean(chosen)), hidden: at >= FIRST }));
  const more = chips.length > FIRST && button("plain", `${chips.length - FIRST} more`, () => {
    for (const chip of chips) chip.hidden = false;
    chips[FIRST].focus();
    more.remove();
  });
  const rest = buckets.filter(isRest).map(([value, count]) => h("span.quiet", {}, `${number(count)} ${REST.get(value)}`));
  return h("div.facet", { role: "group", "aria-label": title }, h("span.quiet", { "aria-hidden": "true" }, title), h("div", {}, chips, more, rest));
}

/** A row is left out if it could narrow nothing. */
export function facetRows({ facets }, asked, choose) {
  // A pod's year is that of its newest document, so a filter on the year would find other pods.
  const counts = (field) => (asked.by === "pod" && field !== "server" ? {} : (facets?.[field] ?? {}));
  const rows = ROWS.map(([field, title, label]) => row(field, title, label, counts(field), asked[field], choose));
  return rows.some(Boolean) && h("div.facets", {}, rows);
}
