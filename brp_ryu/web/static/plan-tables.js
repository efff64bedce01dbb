// The chosen root's rates and trees.

import { buttonColumn, fillTable, gaugeColumn, numberColumn, textColumn } from "./dom.js";
import { percent, rate } from "./format.js";

export function showRates({ root }) {
  const rows = [
    { name: "Optimum", value: root.optimum, meaning: "The most that this mode allows" },
    { name: "Installed", value: root.installed_rate, meaning: "What the switches' trees carry" },
    { name: "One tree", value: root.single_tree_rate, meaning: "The best single spanning tree" },
    { name: "Measured", value: root.measured_rate, meaning: "What enters the trees now" },
  ];
  const most = d3.max(rows, ({ value }) => value) || 1;
  fillTable("#rates", rows, ({ name }) => name, [
    textColumn(({ name }) => name),
    gaugeColumn(({ value }) => value / most),
    numberColumn(({ value }) => rate(value)),
  ]).attr("title", ({ meaning }) => meaning);
}

export function showTrees({ root, treeIndex }, toggleTree) {
  // By position, as a replan changes every tag and would drop the selection and the focus.
  const trees = root.trees.map((tree, index) => ({ ...tree, index }));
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
