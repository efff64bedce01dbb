// The geometry of a link on the screen.

const text = ({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`;

/** From `start` to `end`, bowed to the right by `bow` pixels and moved to the right by `shift`. */
export class Curve {
  constructor(start, end, bow, shift = 0) {
    Object.assign(this, { start, end, bow, shift });
    this.length = Math.hypot(end.x - start.x, end.y - start.y) || 1;
  }

  reversed() {
    return new Curve(this.end, this.start, -this.bow, -this.shift);
  }

  shifted(pixels) {
    return new Curve(this.start, this.end, this.bow, this.shift + pixels);
  }

  /** The point at fraction `t` of the way. */
  at(t) {
    const [dx, dy] = [this.end.x - this.start.x, this.end.y - this.start.y];
    const aside = (this.shift + 4 * t * (1 - t) * this.bow) / this.length;
    return { x: this.start.x + t * dx - aside * dy, y: this.start.y + t * dy + aside * dx };
  }

  /** An SVG path that leaves out some pixels at each end. */
  path(startTrim, endTrim) {
    const to = this.#before(endTrim);
    // A little less, so that a line beside the middle still touches a round switch.
    const from = Math.min(1 - this.#before(0.85 * startTrim), to);
    const [first, middle, last] = [from, (from + to) / 2, to].map((t) => this.at(t));
    const control = (axis) => 2 * middle[axis] - (first[axis] + last[axis]) / 2;
    return `M${text(first)}Q${text({ x: control("x"), y: control("y") })} ${text(last)}`;
  }

  /** An SVG path for an arrowhead whose tip is `trim` pixels short of the end. */
  arrowhead(trim, length) {
    const [tip, base] = [trim, trim + length].map((pixels) => this.at(this.#before(pixels)));
    const [dx, dy] = [0.5 * (tip.x - base.x), 0.5 * (tip.y - base.y)];
    const wings = [1, -1].map((side) => text({ x: base.x + side * dy, y: base.y - side * dx }));
    return `M${text(tip)}L${wings.join("L")}Z`;
  }

  #before(pixels) {
    return Math.max(1 - pixels / Math.hypot(this.length, 4 * this.bow), 0);
  }
}
