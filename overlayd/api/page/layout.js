// Placing a graph's nodes in a box, the same way each time, with room for every label.

// What a node and its two lines of text need.
const CELL = { x: 60, y: 58 };
const MARGIN = { x: 36, top: 20, bottom: 42 };
const AREA_PER_NODE = 10_500;
const PASSES = 120;

function hopCounts(names, links) {
  const index = new Map(names.map((name, at) => [name, at]));
  const hops = names.map((_, from) => names.map((_, to) => (from === to ? 0 : Infinity)));
  for (const [a, b] of links.map((link) => link.map((name) => index.get(name)))) hops[a][b] = hops[b][a] = 1;
  for (const via of hops.keys()) {
    for (const row of hops) for (const to of row.keys()) row[to] = Math.min(row[to], row[via] + hops[via][to]);
  }
  // Capped, so that a long chain curls up, and a node with no links stays near.
  const far = Math.min(1 + Math.max(...hops.flat().filter(Number.isFinite)), 2 + 1.5 * Math.sqrt(names.length));
  return hops.map((row) => row.map((value) => Math.min(value, far)));
}

function eachPair(points, visit) {
  points.forEach((a, i) => points.slice(0, i).forEach((b, j) => visit(a, b, i, j)));
}

function push(a, b, x, y) {
  [a.x, a.y, b.x, b.y] = [a.x + x, a.y + y, b.x - x, b.y - y];
}

/** Each pair is pulled towards its distance in hops, less firmly at each pass. */
function settle(hops) {
  const turn = (2 * Math.PI) / hops.length;
  const points = hops.map((_, at) => ({ x: -Math.cos(at * turn), y: -Math.sin(at * turn) }));
  for (let pass = 0; pass < PASSES; pass++) {
    const rate = 20 * 0.94 ** pass;
    eachPair(points, (a, b, i, j) => {
      const length = Math.hypot(a.x - b.x, a.y - b.y) || 1e-6;
      const share = (Math.min(1, rate / hops[i][j] ** 2) * (hops[i][j] - length)) / length / 2;
      push(a, b, share * (a.x - b.x), share * (a.y - b.y));
    });
  }
  return points;
}

function stretch(points, axis, from, to) {
  const values = points.map((point) => point[axis]);
  const [low, span] = [Math.min(...values), Math.max(...values) - Math.min(...values)];
  for (const point of points) point[axis] = from + (to - from) * (span < 0.2 ? 0.5 : (point[axis] - low) / span);
}

/** The query's path, and just enough other links to hang the rest of the network close to it. */
export function backbone(path, others) {
  const visited = new Set(path.flat());
  const links = [...path, ...others.filter((link) => link.some((name) => visited.has(name))), ...others];
  const joinedTo = new Map();
  const root = (name) => (joinedTo.has(name) ? root(joinedTo.get(name)) : name);
  return links.filter(([a, b]) => root(a) !== root(b) && joinedTo.set(root(b), root(a)));
}

/** `places` maps each name to `{x, y}`. A big network on a phone comes out wider than its `room`. */
export function layout(names, links, room) {
  const width = Math.max(room, Math.round(0.85 * Math.sqrt(names.length * AREA_PER_NODE)));
  const least = names.length < 3 ? 90 : 230;
  const height = Math.round(Math.max(least, (names.length * AREA_PER_NODE) / width, names.length > 12 ? 0.55 * width : 0));
  const inset = Math.max(MARGIN.x, (width - 150 * names.length) / 2);
  const limits = { x: [inset, width - inset], y: [MARGIN.top, height - MARGIN.bottom] };
  const points = settle(hopCounts(names, links));
  for (const axis of ["x", "y"]) stretch(points, axis, ...limits[axis]);
  for (let pass = 0; pass < 3 * PASSES; pass++) {
    eachPair(points, (a, b, i, j) => {
      // The nudge parts nodes that lie on one spot, or in one line along the box's edge.
      const [x, y] = [(a.x - b.x) / CELL.x + 0.01 * Math.cos(i + j), (a.y - b.y) / CELL.y + 0.01 * Math.sin(i + j)];
      const gap = Math.max(Math.abs(x), Math.abs(y));
      if (gap < 1) push(a, b, (CELL.x * x * (1 - gap)) / gap / 2, (CELL.y * y * (1 - gap)) / gap / 2);
    });
    for (const point of points) {
      for (const [axis, [low, high]] of Object.entries(limits)) point[axis] = Math.min(high, Math.max(low, point[axis]));
    }
  }
  return { width, height, places: new Map(names.map((name, at) => [name, points[at]])) };
}
