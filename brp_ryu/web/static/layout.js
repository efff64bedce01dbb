// Where switches stand. Positions change only when the network grows or someone moves them.

/** The ideal length of a link, in layout units. */
export const HOP = 100;
const CLEARANCE = 0.8 * HOP;
const SPREADING_ROUNDS = 60;
// Beyond this many switches, only near ones and a sample of far ones are joined by springs.
const LANDMARKS = 120;
// Growth by more than this factor, as during discovery, is worth a fresh arrangement.
const GROWTH = 1.1;

export class Layout {
  #places = new Map();
  #pairs = new Set();
  #arrangedSize = 0;

  at(id) {
    return this.#places.get(id);
  }

  moveByHand(id, { x, y }) {
    this.#places.set(id, { x, y, byHand: true });
  }

  forget() {
    this.#places.clear();
    this.#pairs.clear();
    this.#arrangedSize = 0;
  }

  /** Places what is new. Returns whether any switch was placed or moved. */
  update(switches, links) {
    for (const { from, to } of links) this.#pairs.add(`${from} ${to}`);
    const size = this.#pairs.size;
    const afresh = size > this.#arrangedSize * GROWTH;
    if (!afresh && switches.every(({ id }) => this.#places.has(id))) return false;
    if (afresh) this.#arrangedSize = size;

    const hops = hopCounts(switches, links);
    const nodes = firstGuess(hops);
    switches.forEach(({ id }, n) => {
      const place = this.#places.get(id);
      if (place && (place.byHand || !afresh)) Object.assign(nodes[n], place, { fixed: true });
    });
    relax(nodes, hops);
    spread(nodes);
    if (!nodes.some((node) => node.fixed)) layFlat(nodes);
    this.#places = new Map([
      ...(afresh ? [] : this.#places),
      ...nodes.map(({ x, y, byHand }, n) => [switches[n].id, { x, y, byHand }]),
    ]);
    return true;
  }
}

/** Distances between all switches. Separate parts count as just beyond the farthest. */
function hopCounts(switches, links) {
  const index = new Map(switches.map(({ id }, n) => [id, n]));
  const neighbours = switches.map(() => []);
  for (const { from, to } of links) {
    neighbours[index.get(from)].push(index.get(to));
    neighbours[index.get(to)].push(index.get(from));
  }
  const rows = switches.map((_, start) => {
    const reached = new Map([[start, 0]]);
    for (const [node, distance] of reached) {
      for (const next of neighbours[node]) if (!reached.has(next)) reached.set(next, distance + 1);
    }
    return switches.map((_, n) => reached.get(n));
  });
  const apart = d3.max(rows, (row) => d3.max(row)) + 1;
  return rows.map((row) => row.map((distance) => distance ?? apart));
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
function relax(nodes, hops) {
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
}

/** Pushes apart switches that stand too close, as the two sides of a torus do. */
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
