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

  /** An SVG path that stops `trim` pixels short of the end. */
  path(trim = 0) {
    const t = this.#before(trim);
    const [first, middle, last] = [this.at(0), this.at(t / 2), this.at(t)];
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
