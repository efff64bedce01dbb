// The drawing of the topology.

import { join, setText } from "./dom.js";
import { rate } from "./format.js";
import { Layout } from "./layout.js";
import { drawLabels } from "./map-labels.js";
import { describeLink, drawLinks, shapesOf } from "./map-links.js";
import { sourceName } from "./sources.js";
import { Viewport } from "./viewport.js";

const RADIUS_RANGE = [6, 21];
const SMALLEST_FONT = 8;
// More switches than this get a taller frame.
const CROWD = 50;
// Longer names go under the switch, and are cut short there.
const NAME_INSIDE = 4;
const NAME_OUTSIDE = 14;

export class TopologyMap {
  #svg = d3.select("#map");
  #layout = new Layout();
  #viewport = new Viewport(this.#svg, () => this.#draw());
  #actions;
  #model = null;
  #pickedLink = null;

  /** `actions` has `pickRoot(id)` and `toggleLink(id)`. */
  constructor(actions) {
    this.#actions = actions;
    d3.select("#zoom-fit").on("click", () => this.#fit());
    d3.select("#rearrange").on("click", () => {
      this.#layout = new Layout();
      this.#layout.update(this.#model);
      this.#fit();
    });
  }

  show(model, pickedLink) {
    this.#model = model;
    this.#pickedLink = pickedLink;
    d3.select(".map-frame").classed("crowded", model.switches.length > CROWD);
    if (this.#layout.update(model)) this.#enclose();
    setText(d3.select("#map-caption"), caption(model, pickedLink));
    this.#draw();
  }

  #enclose() {
    this.#viewport.enclose([
      ...this.#model.switches.map(({ id }) => this.#layout.at(id)),
      ...this.#model.links.flatMap((link) => this.#layout.stubEnds(link)),
    ]);
  }

  #fit() {
    this.#enclose();
    this.#viewport.reset();
  }

  #draw() {
    if (!this.#model) return;
    const { hopPixels, size } = this.#viewport;
    const radius = Math.min(Math.max(hopPixels * 0.26, RADIUS_RANGE[0]), RADIUS_RANGE[1]);
    const fontSize = Math.min(radius * 0.8, 14);
    const scene = {
      hopPixels,
      size,
      radius,
      fontSize,
      showingTree: this.#model.tree !== null,
      place: (id) => this.#viewport.toScreen(this.#layout.at(id)),
      stubEnds: (link) => this.#layout.stubEnds(link).map((end) => this.#viewport.toScreen(end)),
      shortName: (id) => (fontSize < SMALLEST_FONT ? "" : shorten(this.#model.nameOf(id))),
    };
    this.#svg.classed("showing-tree", scene.showingTree);
    const shapes = this.#model.links.flatMap((link) => shapesOf(link, scene, this.#pickedLink));
    drawLinks(this.#svg.select(".links"), shapes, scene, this.#actions.toggleLink);
    drawLabels(this.#svg.select(".labels"), shapes, scene);
    this.#drawSwitches(scene);
  }

  #drawSwitches({ place, radius, fontSize, shortName }) {
    const layer = this.#svg.select(".switches");
    const groups = join(layer, "g.switch", this.#model.switches, ({ id }) => id, (added) => {
      added.attr("data-switch", ({ id }) => id).call(this.#dragging(place));
      for (const tag of ["title", "circle", "rect", "text"]) added.append(tag);
    });
    groups
      .classed({
        root: ({ isRoot }) => isRoot,
        absent: ({ absent }) => absent,
        unmanaged: ({ unmanaged }) => unmanaged,
        listens: ({ listens }) => listens,
        "slow-host": ({ hasSlowHost }) => hasSlowHost,
      })
      .attr("transform", ({ id }) => `translate(${place(id).x},${place(id).y})`)
      .on("click", ({ id, canBeRoot }) => {
        // D3 marks the click that ends a drag.
        if (canBeRoot && !d3.event.defaultPrevented) this.#actions.pickRoot(id);
      });
    setText(groups.select("title"), describeSwitch);
    groups.select("circle").attr("r", radius * 1.5);
    groups
      .select("rect")
      .attr({ x: -radius, y: -radius, width: 2 * radius, height: 2 * radius })
      .attr("rx", ({ isRoot }) => (isRoot ? radius / 3 : radius));
    const outside = ({ name }) => name.length > NAME_INSIDE;
    groups
      .select("text")
      .classed("outside", outside)
      .attr("y", (item) => (outside(item) ? radius + fontSize * 0.8 : 0))
      .attr("font-size", fontSize)
      .call(setText, ({ id }) => shortName(id));
  }

  #dragging(place) {
    return d3.behavior
      .drag()
      .origin(({ id }) => place(id))
      .on("dragstart", () => d3.event.sourceEvent.stopPropagation())
      .on("drag", ({ id }) => {
        this.#layout.moveByHand(id, this.#viewport.toLayout(d3.event));
        this.#draw();
      });
  }
}

// Names that differ tend to differ at the end.
const shorten = (name) => (name.length > NAME_OUTSIDE ? `…${name.slice(1 - NAME_OUTSIDE)}` : name);

function describeSwitch({ id, name, absent, unmanaged, listens, hasSlowHost }) {
  if (absent) return `switch ${id} is not connected`;
  const facts = [
    `${name} (switch ${id})`,
    unmanaged && "has lost its control connection",
    listens && "has a listener",
    hasSlowHost && "a host's link here is the limit",
  ];
  return facts.filter(Boolean).join("; ");
}

function caption({ source, tree, treeIndex, links, nameOf }, pickedLink) {
  const link = links.find(({ id }) => id === pickedLink);
  if (link) return describeLink(link);
  if (tree) {
    const tag = tree.tag === null ? "" : `, VLAN tag ${tree.tag}`;
    return `tree ${treeIndex + 1}: λ = ${rate(tree.weight)} Mbit/s${tag}`;
  }
  const key = "load / capacity in Mbit/s";
  if (!source) return key;
  return `all trees ${source.stream ? "of" : "from"} ${sourceName(source, nameOf)}; ${key}`;
}
