// Writes on the links: load and capacity where there is room, and a sign for any special state.

import { join, setText } from "./dom.js";
import { rate } from "./format.js";

// With shorter links than this on the screen, only the picked one has figures.
const ROOMY_PIXELS = { fewLinks: 110, manyLinks: 140 };
const FEW_LINKS = 16;
const SIGNS = { down: "✕", flapping: "≈", limiting: "◆" };
// Estimated, since measuring each text would make the browser lay out the map many times over.
const CHARACTER_WIDTH = 6.4;
const HEIGHT = 18;
// Where along its link a label may stand, best first.
const SPOTS = [0.5, 0.6, 0.4, 0.67, 0.33];

export function drawLabels(layer, shapes, { hopPixels, size, fontSize, shortName, showingTree }) {
  const roomy = hopPixels >= ROOMY_PIXELS[shapes.length > FEW_LINKS ? "manyLinks" : "fewLinks"];
  const wanted = shapes.flatMap((shape) => labelsOf(shape, roomy, showingTree));
  const groups = join(layer, "g", placed(wanted, size), ({ key }) => key, (added) => {
    added.append("rect").attr({ y: -HEIGHT / 2, height: HEIGHT, rx: HEIGHT / 2 });
    added.append("text");
  });
  groups.attr("class", ({ style }) => style);
  groups.attr("transform", ({ at }) => `translate(${at.x},${at.y})`);
  groups.select("rect").attr({ x: ({ width }) => -width / 2, width: ({ width }) => width });
  setText(groups.select("text"), ({ text }) => text);

  const stubs = shapes.filter(({ stub }) => stub);
  join(layer, "text.leads-to", stubs, ({ key }) => key)
    .attr({ x: ({ stub }) => stub.at.x, y: ({ stub }) => stub.at.y, "font-size": fontSize })
    .call(setText, ({ stub }) => shortName(stub.leadsTo));
}

function labelsOf(shape, roomy, showingTree) {
  const { key, state, condition, capacity, curve, flows, picked, fan } = shape;
  const sign = SIGNS[condition];
  const label = (part, style, figures, along = curve) => {
    const text = [sign, figures].filter(Boolean).join(" ");
    const width = text.length * CHARACTER_WIDTH + 10;
    const vital = picked || Boolean(sign);
    return { key: `${key} ${part}`, style: `${style} ${condition}`, text, width, along, vital };
  };
  const shown = showingTree && !picked ? flows.filter(({ inTree }) => inTree) : flows;
  if (!picked && (!roomy || (showingTree && !shown.length))) {
    return sign ? [label("sign", "sign")] : [];
  }
  if (!shown.length) return [label("idle", "label", state === "up" ? rate(capacity) : condition)];
  const labels = shown.map((flow) =>
    label(flow.id, "label", `${rate(flow.load)} / ${rate(capacity)}`, flow.curve),
  );
  // Beside a parallel link there is its neighbour, so those labels stay on their arrows.
  return labels.length > 1 && !fan ? labels.map(besideItsArrow) : labels;
}

function besideItsArrow(label) {
  const { start, end, length } = label.along;
  const across = label.width * Math.abs(end.y - start.y) + HEIGHT * Math.abs(end.x - start.x);
  return { ...label, along: label.along.shifted(across / length / 2 - 3) };
}

/** Slides labels apart. One with no free spot is left out: it returns when the map is zoomed. */
function placed(labels, [width, height]) {
  const done = [];
  for (const label of [...labels].sort((a, b) => b.vital - a.vital)) {
    const covers = (at) => (other) =>
      Math.abs(at.y - other.at.y) < HEIGHT &&
      Math.abs(at.x - other.at.x) < (label.width + other.width) / 2;
    // A figure that the frame has cut in half would read as another figure.
    const isWhole = ({ x, y }) =>
      Math.min(x, width - x) >= label.width / 2 && Math.min(y, height - y) >= HEIGHT / 2;
    const spots = SPOTS.map((t) => label.along.at(t)).filter(isWhole);
    const at = spots.find((spot) => !done.some(covers(spot))) ?? (label.vital && spots[0]);
    if (at) done.push({ ...label, at });
  }
  return done;
}
