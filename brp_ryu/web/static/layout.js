// Where switches stand. Positions change only when the network grows or someone moves them.

import { arrange, HOP } from "./arrange.js";

// During discovery each new link is worth a fresh arrangement; later, only growth by this factor.
const GROWTH = 1.1;
const STUB = 0.85 * HOP;

const pairOf = ({ from, to }) => `${from} ${to}`;

export class Layout {
  #places = new Map();
  #movedByHand = new Set();
  #seenPairs = new Set();
  #cutPairs = new Set();
  #arrangedSize = 0;
  #discovered = false;

  at(id) {
    return this.#places.get(id);
  }

  /** For a link that is cut open, where its two stubs end: each points away from the other. */
  stubEnds(link) {
    if (!this.#cutPairs.has(pairOf(link))) return [];
    const [a, b] = [this.at(link.from), this.at(link.to)];
    const reach = STUB / (Math.hypot(a.x - b.x, a.y - b.y) || 1);
    const beyond = (p, q) => ({ x: p.x + reach * (p.x - q.x), y: p.y + reach * (p.y - q.y) });
    return [beyond(a, b), beyond(b, a)];
  }

  moveByHand(id, place) {
    this.#places.set(id, place);
    this.#movedByHand.add(id);
  }

  /** Places what is new. Returns whether any switch was placed or moved. */
  update({ status, switches, links }) {
    for (const link of links) this.#seenPairs.add(pairOf(link));
    const afresh = this.#seenPairs.size > this.#arrangedSize * (this.#discovered ? GROWTH : 1);
    this.#discovered = status.health.settled || (this.#discovered && !afresh);
    if (afresh) {
      this.#arrangedSize = this.#seenPairs.size;
      this.#cutPairs.clear();
      this.#places = new Map([...this.#places].filter(([id]) => this.#movedByHand.has(id)));
    }
    if (switches.every(({ id }) => this.#places.has(id))) return false;

    const numbers = new Map(switches.map(({ id }, n) => [id, n]));
    const whole = links.filter((link) => !this.#cutPairs.has(pairOf(link)));
    const edges = whole.map(({ from, to }) => [numbers.get(from), numbers.get(to)]);
    const { places, cut } = arrange(switches.map(({ id }) => this.at(id)), edges, afresh);
    switches.forEach(({ id }, n) => this.#places.set(id, places[n]));
    whole.forEach((link, n) => cut.has(edges[n]) && this.#cutPairs.add(pairOf(link)));
    return true;
  }
}
