// Finds positions for the nodes of a graph, with D3's force layout.

import { hopCounts, seams } from "./graph.js";

/** The ideal length of a link, in layout units. */
export const HOP = 100;
const CLEARANCE = 0.8 * HOP;
const SPREADING_ROUNDS = 60;
// Beyond this many switches, only near ones and a sample of far ones are joined by springs.
const LANDMARKS = 120;
// A large tangle is cut open if cutting few links lays it flat.
const CUTTING = { leastNodes: 25, mostEdges: 0.25, tangled: 0.06, flat: 0.025 };

/** `pinned` has a place or undefined for each node. Returns `places`, and the edges `cut` open. */
export function arrange(pinned, edges, mayCut) {
  let drawing = relaxed(pinned, edges);
  let cut = new Set();
  if (mayCut && pinned.length >= CUTTING.leastNodes && drawing.stress > CUTTING.tangled) {
    const seam = seams(pinned.length, edges);
    if (seam.size > 0 && seam.size <= CUTTING.mostEdges * edges.length) {
      const opened = relaxed(pinned, edges.filter((edge) => !seam.has(edge)));
      if (opened.stress < CUTTING.flat) [drawing, cut] = [opened, seam];
    }
  }
  spread(drawing.nodes);
  if (!pinned.some(Boolean)) layFlat(drawing.nodes);
  return { places: drawing.nodes.map(({ x, y }) => ({ x, y })), cut };
}

/** Coordinates from the distances to four far-apart switches: untangled, and always the same. */
function firstGuess(hops) {
  const corners = [];
  while (corners.length < 4) {
    const remoteness = hops.map((row) => d3.min(corners, (corner) => row[corner]) ?? row[0]);
    corners.push(remoteness.indexOf(d3.max(remoteness)));
  }
  const [east, west, south, north] = corners;
  // The sine and cosine part switches that would start on the same spot.
  return hops.map((row, n) => ({
    x: (HOP / 2) * (row[west] - row[east] + Math.cos(2.4 * n) / 2),
    y: (HOP / 2) * (row[north] - row[south] + Math.sin(2.4 * n) / 2),
  }));
}

/** Springs between all pairs, as long as their paths. Springs on links alone leave meshes folded. */
function relaxed(pinned, edges) {
  const hops = hopCounts(pinned.length, edges);
  const nodes = firstGuess(hops).map((guess, n) =>
    pinned[n] ? { ...pinned[n], fixed: true } : guess,
  );
  const stride = Math.ceil(nodes.length / LANDMARKS);
  const springs = hops.flatMap((row, source) =>
    row
      .map((distance, target) => ({ source, target, distance }))
      .filter(({ target, distance }) => target < source && (distance <= 2 || target % stride === 0)),
  );
  const force = d3.layout
    .force()
    .nodes(nodes)
    .links(springs)
    .linkDistance(({ distance }) => HOP * distance)
    .linkStrength(({ distance }) => 1 / distance ** 2)
    .charge(0)
    .gravity(0)
    .start();
  while (force.alpha() > 0) force.tick();
  // D3 has replaced the numbers in each spring with the nodes.
  const strain = ({ source, target, distance }) =>
    Math.hypot(source.x - target.x, source.y - target.y) / (HOP * distance) - 1;
  return { nodes, stress: d3.mean(springs, (spring) => strain(spring) ** 2) };
}

/** Pushes apart switches that stand too close to be told apart. */
function spread(nodes) {
  for (let round = 0; round < SPREADING_ROUNDS; round++) {
    for (const node of nodes.filter(({ fixed }) => !fixed)) {
      for (const other of nodes) {
        const [dx, dy] = [node.x - other.x, node.y - other.y];
        const gap = Math.sqrt(dx * dx + dy * dy);
        if (gap > 0 && gap < CLEARANCE) {
          node.x += (dx * (CLEARANCE / gap - 1)) / 2;
          node.y += (dy * (CLEARANCE / gap - 1)) / 2;
        }
      }
    }
  }
}

/** Turns the drawing to where it fills a wide screen best. */
function layFlat(nodes) {
  const turned = (angle) =>
    nodes.map(({ x, y }) => ({
      x: x * Math.cos(angle) - y * Math.sin(angle),
      y: x * Math.sin(angle) + y * Math.cos(angle),
    }));
  const span = (points, axis) => d3.max(points, (p) => p[axis]) - d3.min(points, (p) => p[axis]);
  const bulk = (points) => span(points, "x") + 1.5 * span(points, "y");
  const best = d3
    .range(0, Math.PI, Math.PI / 180)
    .map(turned)
    .reduce((a, b) => (bulk(a) <= bulk(b) ? a : b));
  nodes.forEach((node, n) => Object.assign(node, best[n]));
}
