// The chosen source's rates and trees.

import { buttonColumn, fillTable, gaugeColumn, numberColumn, setText, textColumn } from "./dom.js";
import { count, percent, rate } from "./format.js";

const rootRates = (root) => [
  { name: "Optimum", value: root.optimum, meaning: "The most that this mode allows" },
  { name: "Installed", value: root.installed_rate, meaning: "What the switches' trees carry" },
  { name: "One tree", value: root.single_tree_rate, meaning: "The best single spanning tree" },
  { name: "Measured", value: root.measured_rate, meaning: "What it sends now, streams included" },
];

const senderRates = (sender) => [
  { name: "Bound", value: sender.bound, meaning: "The most that the links could carry it alone" },
  { name: "Fair rate", value: sender.installed_rate || null, meaning: "What it may send now" },
  { name: "Measured", value: sender.measured_rate, meaning: "What it sends now" },
];

function audience({ stream, listeners }) {
  if (!stream) return "every switch";
  return stream.flooded ? "every host" : count(listeners.length, "listener");
}

export function showRates({ source }) {
  setText(d3.select("#audience"), `Mbit/s to ${audience(source)}`);
  const rows = source.stream ? senderRates(source) : rootRates(source);
  const most = d3.max(rows, ({ value }) => value) || 1;
  fillTable("#rates", rows, ({ name }) => name, [
    textColumn(({ name }) => name),
    gaugeColumn(({ value }) => value / most),
    numberColumn(({ value }) => rate(value)),
  ]).attr("title", ({ meaning }) => meaning);
}

export function showTrees({ source, treeIndex }, toggleTree) {
  // By position, as a replan changes every tag and would drop the selection and the focus.
  const trees = source.trees.map((tree, index) => ({ ...tree, index }));
  // Room to overshoot, so that the scale holds still while traffic follows the plan.
  const most = d3.max(trees, (tree) => Math.max(1.25 * tree.planned_share, tree.measured_share));
  fillTable("#trees", trees, ({ index }) => index, [
    buttonColumn(
      ({ index }) => `Tree ${index + 1}`,
      ({ index }) => index === treeIndex,
      ({ index }) => toggleTree(index),
    ),
    numberColumn((tree) => rate(tree.weight)),
    gaugeColumn((tree) => tree.measured_share / most, (tree) => tree.planned_share / most),
    numberColumn((tree) => percent(tree.planned_share)),
    numberColumn((tree) => percent(tree.measured_share)),
  ]);
}
