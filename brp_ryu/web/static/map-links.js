// Draws links: a cable, and an arrow for each direction that is planned or loaded.

import { Curve } from "./curve.js";
import { join, setText } from "./dom.js";
import { rate } from "./format.js";

export function describeLink({ name, capacity, directions: [forward, back], ...link }) {
  if (link.state !== "up") return `${name}: ${link.condition}`;
  const load = `${rate(forward.load)} → and ${rate(back.load)} ← of ${rate(capacity)} Mbit/s`;
  return `${name}: ${load}${link.unprotected ? ", unprotected" : ""}`;
}

/** A link on the screen: one shape, or two stubs if the layout has cut it open. */
export function shapesOf(link, { place, stubEnds, radius, hopPixels }, pickedId) {
  const shown = link.directions.filter(({ planned, loaded }) => planned || loaded);
  const shape = (start, end, stub) => {
    const curve = new Curve(start, end, link.fan * Math.min(hopPixels / 2.5, 64));
    const flows = shown.map((direction) => {
      const along = direction.reversed ? curve.reversed() : curve;
      return {
        ...direction,
        // Two directions keep to the right, as on a road.
        curve: along.shifted((shown.length - 1) * radius * 0.28),
        width: (direction.inTree ? 2 : 1) + direction.fullness * radius * 0.2,
      };
    });
    const key = `${link.id} ${stub?.leadsTo}`;
    return { ...link, key, curve, flows, stub, picked: link.id === pickedId };
  };
  const [near, far] = stubEnds(link);
  if (!near) return [shape(place(link.from), place(link.to))];
  return [
    shape(place(link.from), near, { at: near, leadsTo: link.to }),
    shape(far, place(link.to), { at: far, leadsTo: link.from }),
  ];
}

export function drawLinks(layer, shapes, scene, toggleLink) {
  const groups = join(layer, "g.link", shapes, ({ key }) => key, (added) => {
    added.attr("data-link", ({ id }) => id).append("title");
    added.append("path").attr("class", "halo");
    added.append("path").attr("class", "cable");
  });
  groups
    .classed({
      down: ({ condition }) => condition === "down",
      flapping: ({ condition }) => condition === "flapping",
      limiting: ({ limiting }) => limiting,
      carrying: ({ flows }) => flows.length > 0,
      picked: ({ picked }) => picked,
    })
    .on("click", ({ id }) => d3.event.defaultPrevented || toggleLink(id));
  setText(groups.select("title"), describeLink);
  groups.select(".cable").attr("d", ({ curve }) => curve.path(scene.radius, scene.radius));
  groups
    .select(".halo")
    .attr("d", ({ curve }) => curve.path(scene.radius, scene.radius))
    .attr("stroke-width", ({ flows }) => scene.radius * (flows.length > 1 ? 1.2 : 0.8));
  drawFlows(groups, scene);
}

function drawFlows(groups, { radius }) {
  const arrows = join(groups, "g.flow", ({ flows }) => flows, ({ id }) => id, (added) => {
    added.attr("data-from", ({ from }) => from);
    added.append("path").attr("class", "line");
    added.append("path").attr("class", "head");
  });
  arrows.classed({
    planned: ({ planned }) => planned,
    loaded: ({ loaded }) => loaded,
    "in-tree": ({ inTree }) => inTree,
  });
  const head = ({ width }) => 2 + radius * 0.3 + width * 1.5;
  arrows
    .select(".line")
    .attr("d", (flow) => flow.curve.path(radius, radius + head(flow)))
    .attr("stroke-width", ({ width }) => width);
  arrows.select(".head").attr("d", (flow) => flow.curve.arrowhead(radius + 1, head(flow)));
}
