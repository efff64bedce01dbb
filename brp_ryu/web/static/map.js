// The drawing of the topology.

import { join, setText } from "./dom.js";
import { rate } from "./format.js";
import { Layout } from "./layout.js";
import { describeLink, drawLinks } from "./map-links.js";
import { Viewport } from "./viewport.js";

const RADIUS_RANGE = [6, 21];
const SMALLEST_FONT = 8;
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
      this.#layout.forget();
      this.#layout.update(this.#model.switches, this.#model.links);
      this.#fit();
    });
  }

  show(model, pickedLink) {
    this.#model = model;
    this.#pickedLink = pickedLink;
    if (this.#layout.update(model.switches, model.links)) this.#enclose();
    setText(d3.select("#map-caption"), caption(model, pickedLink));
    this.#draw();
  }

  #enclose() {
    this.#viewport.enclose(this.#model.switches.map(({ id }) => this.#layout.at(id)));
  }

  #fit() {
    this.#enclose();
    this.#viewport.reset();
  }

  #draw() {
    if (!this.#model) return;
    const { hopPixels } = this.#viewport;
    const scene = {
      hopPixels,
      radius: Math.min(Math.max(hopPixels * 0.2, RADIUS_RANGE[0]), RADIUS_RANGE[1]),
      place: (id) => this.#viewport.toScreen(this.#layout.at(id)),
    };
    this.#svg.classed("showing-tree", this.#model.tree !== null);
    drawLinks(this.#svg, this.#model.links, scene, this.#pickedLink, this.#actions.toggleLink);
    this.#drawSwitches(scene);
  }

  #drawSwitches({ place, radius }) {
    const layer = this.#svg.select(".switches");
    const groups = join(layer, "g.switch", this.#model.switches, ({ id }) => id, (added) => {
      added.attr("data-switch", ({ id }) => id).call(this.#dragging(place));
      for (const tag of ["title", "rect", "text"]) added.append(tag);
    });
    groups
      .classed({ root: ({ isRoot }) => isRoot, absent: ({ absent }) => absent })
      .attr("transform", ({ id }) => `translate(${place(id).x},${place(id).y})`)
      .on("click", ({ id, canBeRoot }) => {
        // D3 marks the click that ends a drag.
        if (canBeRoot && !d3.event.defaultPrevented) this.#actions.pickRoot(id);
      });
    setText(groups.select("title"), ({ id, name, absent }) =>
      absent ? `switch ${id} is not connected` : `${name} (switch ${id})`,
    );
    groups
      .select("rect")
      .attr({ x: -radius, y: -radius, width: 2 * radius, height: 2 * radius })
      .attr("rx", ({ isRoot }) => (isRoot ? radius / 3 : radius));
    const fontSize = Math.min(radius * 0.8, 14);
    const outside = ({ name }) => name.length > NAME_INSIDE;
    groups
      .select("text")
      .classed("outside", outside)
      .attr("y", (item) => (outside(item) ? radius + fontSize * 0.8 : 0))
      .attr("font-size", fontSize)
      .call(setText, ({ name }) => (fontSize < SMALLEST_FONT ? "" : shorten(name)));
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

function caption({ root, tree, treeIndex, links, nameOf }, pickedLink) {
  const link = links.find(({ id }) => id === pickedLink);
  if (link) return describeLink(link);
  if (tree) return `tree ${treeIndex + 1}: λ = ${rate(tree.weight)} Mbit/s, VLAN tag ${tree.tag}`;
  return `${root ? `all trees from ${nameOf(root.root)}; ` : ""}load / capacity in Mbit/s`;
}
