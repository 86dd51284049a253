// Drawing the network, with one round of a query on it.

import { svg } from "./dom.js";
import { duration } from "./words.js";

const RADIUS = 8;
// What fits between two nodes. The table has whole names.
const MAX_LABEL = 9;

export const arrived = (hop) => ["answered", "relayed"].includes(hop.outcome);

/** States differ in shape as well as colour. */
export function symbol(state, entry, { x, y }, ...more) {
  return svg("g", { class: `server ${state}`, transform: `translate(${x} ${y})` },
    entry && svg("circle", { class: "ring", r: RADIUS + 1.5 }),
    svg("circle", { r: entry ? RADIUS - 2.5 : RADIUS - 1 }),
    state === "failed" && svg("path", { d: "M-3-3 3 3M3-3-3 3" }),
    more);
}

function arrow(from, to, kind) {
  const length = Math.hypot(to.x - from.x, to.y - from.y);
  const angle = (Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI;
  const end = length - RADIUS - 2;
  return svg("g", { transform: `translate(${from.x} ${from.y}) rotate(${angle})` },
    svg("path", { class: `hop ${kind}`, d: `M0 0H${end - 6}` }),
    kind !== "duplicate" && svg("path", { class: `tip ${kind}`, d: `M${end} 0l-9 4.5v-9z` }));
}

export function drawGraph({ width, height, places }, { links, hops, states, entry, label }) {
  const line = ([a, b]) => svg("line", { class: "link", x1: a.x, y1: a.y, x2: b.x, y2: b.y });
  const kind = (hop) => (arrived(hop) ? "" : hop.outcome === "duplicate" ? "duplicate" : "lost");
  const drawn = hops.filter((hop) => hop.sender !== hop.node && places.has(hop.sender) && places.has(hop.node));
  const servers = [...places].map(([name, place]) => {
    const hop = drawn.findLast((one) => one.node === name && arrived(one));
    const short = name.length > MAX_LABEL ? `${name.slice(0, 4)}…${name.slice(5 - MAX_LABEL)}` : name;
    return symbol(states.get(name), name === entry, place,
      svg("title", {}, `${name}: ${states.get(name)}`),
      svg("text", { y: RADIUS + 15 }, short),
      hop && svg("text", { class: "time", y: RADIUS + 28 }, duration(hop.ms)));
  });
  return svg("svg", { width, height, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    links.map((link) => line(link.map((name) => places.get(name)))),
    drawn.map((hop) => arrow(places.get(hop.sender), places.get(hop.node), kind(hop))),
    servers);
}
