// Draws links: a cable, an arrow for each direction that is planned or loaded, and labels.

import { Curve } from "./curve.js";
import { join, setText } from "./dom.js";
import { rate } from "./format.js";
import { stateOf } from "./network-tables.js";

// Links shorter than this on the screen have no room for figures.
const LABELLED_PIXELS = 135;
const SIGNS = { down: "✕", damped: "≈", limiting: "◆" };

export const describeLink = ({ name, capacity, directions: [forward, back], ...link }) =>
  link.state === "up"
    ? `${name}: ${rate(forward.load)} → and ${rate(back.load)} ← of ${rate(capacity)} Mbit/s`
    : `${name}: ${stateOf(link)}`;

/** `scene` has `place(id)`, `radius` and `hopPixels`, all in screen pixels. */
export function drawLinks(svg, links, scene, pickedId, toggleLink) {
  const shapes = links.map((link) => shapeOf(link, scene));
  const groups = join(svg.select(".links"), "g.link", shapes, ({ id }) => id, (added) => {
    added.attr("data-link", ({ id }) => id).append("title");
    added.append("path").attr("class", "halo");
    added.append("path").attr("class", "cable");
  });
  groups
    .classed({
      down: ({ state }) => state === "down",
      damped: ({ state }) => state === "damped",
      limiting: ({ limiting }) => limiting,
      carrying: ({ flows }) => flows.length > 0,
      picked: ({ id }) => id === pickedId,
    })
    .on("click", ({ id }) => d3.event.defaultPrevented || toggleLink(id));
  setText(groups.select("title"), describeLink);
  groups.select(".cable").attr("d", ({ curve }) => curve.path());
  groups
    .select(".halo")
    .attr("d", ({ curve }) => curve.path())
    .attr("stroke-width", ({ flows }) => scene.radius * (flows.length > 1 ? 1.2 : 0.8));
  drawFlows(groups, scene);
  drawLabels(svg.select(".labels"), shapes, scene, pickedId);
}

function shapeOf(link, { place, radius, hopPixels }) {
  const bow = link.fan * Math.min(hopPixels / 5, 56);
  const curve = new Curve(place(link.from), place(link.to), bow);
  const shown = link.directions.filter(({ planned, loaded }) => planned || loaded);
  const flows = shown.map((direction) => ({
    ...direction,
    from: direction.reversed ? link.to : link.from,
    // Two directions keep to the right, as on a road.
    curve: (direction.reversed ? curve.reversed() : curve).shifted((shown.length - 1) * radius * 0.28),
    width: (direction.inTree ? 2 : 1.2) + direction.fullness * radius * 0.22,
  }));
  return { ...link, curve, flows };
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
    .attr("d", (flow) => flow.curve.path(radius + head(flow)))
    .attr("stroke-width", ({ width }) => width);
  arrows.select(".head").attr("d", (flow) => flow.curve.arrowhead(radius + 1, head(flow)));
}

function drawLabels(layer, shapes, { hopPixels }, pickedId) {
  const labels = shapes.flatMap((shape) => {
    const labelled = hopPixels >= LABELLED_PIXELS || shape.id === pickedId;
    const sign = signOf(shape, labelled ? 0.25 : 0.5);
    return [...sign, ...(labelled && shape.state === "up" ? figuresOf(shape) : [])];
  });
  join(layer, "text", labels, ({ id }) => id)
    .attr({ class: ({ style }) => style, x: ({ at }) => at.x, y: ({ at }) => at.y })
    .call(setText, ({ text }) => text);
}

function signOf({ id, state, limiting, curve, flows }, besideFigures) {
  const kind = limiting ? "limiting" : state;
  if (!SIGNS[kind]) return [];
  const along = flows.length === 1 ? flows[0].curve : curve;
  const at = along.at(limiting ? (flows.length > 1 ? 0.5 : besideFigures) : 0.5);
  return [{ id: `sign ${id}`, style: `sign ${kind}`, text: SIGNS[kind], at }];
}

function figuresOf({ id, capacity, curve, flows }) {
  if (!flows.length) return [{ id, style: "label", text: rate(capacity), at: curve.at(0.5) }];
  return flows.map((flow) => ({
    id: flow.id,
    style: flow.inTree ? "label in-tree" : "label",
    text: `${rate(flow.load)} / ${rate(capacity)}`,
    // With two, each sits nearer its own arrowhead.
    at: flows.length > 1 ? flow.curve.shifted(4).at(0.67) : flow.curve.at(0.5),
  }));
}
