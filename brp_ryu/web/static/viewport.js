// Pan and zoom. Zooming moves switches apart without enlarging them, which makes room for labels.

import { HOP } from "./arrange.js";

// Across, and down. Labels stick out sideways.
const MARGINS = [52, 32];
const LONGEST_HOP = 440;
// How far one axis may be stretched beyond the other to fill the frame.
const STRETCH = 1.55;
const ZOOM_STEP = 1.5;
const ZOOM_RANGE = [0.5, 30];
const PAN_STEP = 60;

export class Viewport {
  #frame;
  #zoom;
  #onChange;
  #bounds = { x: [0, 0], y: [0, 0] };
  #scales = { x: d3.scale.linear(), y: d3.scale.linear() };

  constructor(svg, onChange) {
    this.#frame = svg.node().parentNode;
    this.#onChange = onChange;
    this.#zoom = d3.behavior.zoom().scaleExtent(ZOOM_RANGE).on("zoom", () => this.#changed());
    svg.call(this.#zoom).on("dblclick.zoom", null).on("keydown", () => this.#press(d3.event));
    // The wheel scrolls the page, unless the map has been clicked or Ctrl is held.
    const guardWheel = (event) => {
      if (!event.ctrlKey && document.activeElement !== svg.node()) event.stopPropagation();
    };
    this.#frame.addEventListener("wheel", guardWheel, { capture: true, passive: true });
    d3.select("#zoom-in").on("click", () => this.#zoomBy(ZOOM_STEP));
    d3.select("#zoom-out").on("click", () => this.#zoomBy(1 / ZOOM_STEP));
    new ResizeObserver(() => this.#changed()).observe(this.#frame);
  }

  /** The usual length of a link on the screen. */
  get hopPixels() {
    const { x, y } = this.#scales;
    return Math.sqrt((x(HOP) - x(0)) * (y(HOP) - y(0)));
  }

  toScreen({ x, y }) {
    return { x: this.#scales.x(x), y: this.#scales.y(y) };
  }

  toLayout({ x, y }) {
    return { x: this.#scales.x.invert(x), y: this.#scales.y.invert(y) };
  }

  /** Sets what the unzoomed view shows. */
  enclose(places) {
    this.#bounds = { x: d3.extent(places, ({ x }) => x), y: d3.extent(places, ({ y }) => y) };
    this.#rescale();
  }

  reset() {
    this.#zoom.scale(1).translate([0, 0]);
    this.#changed();
  }

  #press(event) {
    const action = {
      "+": () => this.#zoomBy(ZOOM_STEP),
      "=": () => this.#zoomBy(ZOOM_STEP),
      "-": () => this.#zoomBy(1 / ZOOM_STEP),
      0: () => this.reset(),
      ArrowLeft: () => this.#panBy(PAN_STEP, 0),
      ArrowRight: () => this.#panBy(-PAN_STEP, 0),
      ArrowUp: () => this.#panBy(0, PAN_STEP),
      ArrowDown: () => this.#panBy(0, -PAN_STEP),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }

  #panBy(dx, dy) {
    const [x, y] = this.#zoom.translate();
    this.#zoom.translate([x + dx, y + dy]);
    this.#changed();
  }

  #zoomBy(factor) {
    const before = this.#zoom.scale();
    const after = Math.min(Math.max(before * factor, ZOOM_RANGE[0]), ZOOM_RANGE[1]);
    const centre = this.size.map((length) => length / 2);
    const shift = this.#zoom.translate();
    this.#zoom.scale(after).translate(centre.map((c, n) => c + ((shift[n] - c) * after) / before));
    this.#changed();
  }

  get size() {
    return [this.#frame.clientWidth, this.#frame.clientHeight];
  }

  #changed() {
    this.#rescale();
    this.#onChange();
  }

  #rescale() {
    const size = this.size;
    const extents = [this.#bounds.x, this.#bounds.y];
    const room = extents.map(
      ([low, high], n) => Math.max(size[n] - 2 * MARGINS[n], 1) / (high - low),
    );
    const most = Math.min(STRETCH * Math.min(...room), LONGEST_HOP / HOP);
    const zoom = this.#zoom.scale();
    [this.#scales.x, this.#scales.y].forEach((scale, n) => {
      const middle = d3.mean(extents[n]);
      const onScreen = this.#zoom.translate()[n] + (zoom * size[n]) / 2;
      const unit = zoom * Math.min(room[n], most);
      scale.domain([middle, middle + 1]).range([onScreen, onScreen + unit]);
    });
  }
}
