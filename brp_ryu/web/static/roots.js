// Which root the page shows, and the picker that changes it.

import { join, setText } from "./dom.js";
import { rate } from "./format.js";

// Mbit/s. Less than this is ARP and other chatter, not a broadcast.
export const CHATTER = 0.05;

export const isCarrying = (root) => root.measured_rate > CHATTER;

const highest = (roots, value) =>
  roots.reduce((best, root) => (best && value(best) >= value(root) ? best : root), null);

/** The root carrying most traffic, else a stream's root, else the fastest. */
export function automaticRoot(roots, previousId) {
  const previous = roots.find((root) => root.root === previousId);
  const busiest = highest(roots.filter(isCarrying), (root) => root.measured_rate);
  // New trees have no counters yet, and similar rates trade places: neither should move the view.
  if (previous && busiest && previous.measured_rate > busiest.measured_rate / 2) return previous;
  if (previous && !busiest && previous.measured_rate === null && previous.trees.length) {
    return previous;
  }
  const streaming = roots.filter((root) => root.has_stream);
  return busiest ?? highest(streaming.length ? streaming : roots, (root) => root.installed_rate);
}

export function showRootPicker({ status, nameOf }, automatic, pickedId) {
  const options = status.roots.map((root) => ({
    id: root.root,
    text: `${nameOf(root.root)} · ${rate(root.installed_rate)} Mbit/s${remark(root)}`,
  }));
  if (pickedId && !options.some(({ id }) => id === pickedId)) {
    options.unshift({ id: pickedId, text: `${nameOf(pickedId)} (gone; showing automatic)` });
  }
  options.unshift({ id: "", text: `Automatic: ${automatic ? nameOf(automatic.root) : "none"}` });
  const picker = d3.select("#root");
  join(picker, "option", options, ({ id }) => id)
    .attr("value", ({ id }) => id)
    .call(setText, ({ text }) => text);
  // Setting it needlessly would disturb a list that is open.
  if (picker.property("value") !== pickedId) picker.property("value", pickedId);
}

const remark = (root) => (isCarrying(root) ? " · sending" : root.has_stream ? " · stream" : "");
