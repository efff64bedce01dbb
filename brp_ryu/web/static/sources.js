// What the page can show: a root's broadcast, or one sender of a stream. Both have one shape.

import { join, setText } from "./dom.js";
import { portName, rate } from "./format.js";

// Mbit/s. Less than this is ARP and other chatter, not a broadcast.
export const CHATTER = 0.05;
// Counters are read at slightly different times, so sums may differ by this part.
const SKEW = 0.05;

export const isCarrying = (source) => source.measured_rate > CHATTER;

/** Every sender, then every root. A sender has `stream`; a root has `senders`. */
export function sourcesOf({ streams, roots }) {
  const senders = streams.flatMap((stream, position) =>
    stream.senders.map((sender) => fromSender(sender, stream, position)),
  );
  return [...senders, ...roots.map((root) => fromRoot(root, senders))];
}

function fromSender(sender, stream, position) {
  const isOwnPort = (end) => end.switch === sender.switch && end.port === sender.port;
  const links = sender.limited_by.filter(({ kind }) => kind === "link");
  return {
    ...sender,
    id: `${sender.switch}:${sender.port} ${stream.name}`,
    route: `streams/${position}`,
    root: sender.switch,
    stream,
    listeners: stream.listeners.filter((end) => !isOwnPort(end)),
    // The API's rate is for each program behind the port, but its counter is for all of them.
    installed_rate: sender.rate * sender.count,
    limiting_links: links.map(({ id }) => id),
  };
}

function fromRoot(root, allSenders) {
  const senders = allSenders.filter((sender) => sender.root === root.root);
  // A root's measured rate counts its streams too, whichever trees they ride.
  const elsewhere = root.measured_rate - d3.sum(root.trees, (tree) => tree.measured_rate);
  const hasStreamTraffic =
    elsewhere > Math.max(CHATTER, SKEW * root.measured_rate) ||
    senders.some((sender) => isCarrying(sender) && !sender.stream.flooded);
  // The shares would be those of whichever trees a stream happens to have in common with it.
  const unmeasured = (tree) => ({ ...tree, measured_share: null });
  const trees = hasStreamTraffic ? root.trees.map(unmeasured) : root.trees;
  return { ...root, id: root.root, route: `roots/${root.root}`, trees, senders, hasStreamTraffic };
}

const highest = (sources, value) =>
  sources.reduce((best, source) => (best && value(best) >= value(source) ? best : source), null);

/** What carries most traffic, else a sender, else a stream's root, else the fastest root. */
export function automaticSource(sources, previousId) {
  // A root gives way to its senders, since its counters hold their traffic.
  const candidates = sources.filter((source) => !source.senders?.length);
  const previous = candidates.find(({ id }) => id === previousId);
  const busiest = highest(candidates.filter(isCarrying), (source) => source.measured_rate);
  // New trees have no counters yet, and similar rates trade places: neither should move the view.
  if (previous && busiest && previous.measured_rate > busiest.measured_rate / 2) return previous;
  if (previous && !busiest && previous.measured_rate === null && previous.trees.length) {
    return previous;
  }
  const senders = candidates.filter((source) => source.stream);
  const streaming = candidates.filter((source) => source.has_stream);
  const likeliest = [senders, streaming].find((some) => some.length) ?? candidates;
  return busiest ?? highest(likeliest, (source) => source.installed_rate);
}

export const sourceName = (source, nameOf) =>
  source.stream ? `${source.stream.name} from ${portName(source, nameOf)}` : nameOf(source.root);

export function showSourcePicker({ sources, nameOf }, automatic, pickedId) {
  const options = sources.map((source) => ({
    id: source.id,
    text: `${sourceName(source, nameOf)} · ${rate(source.installed_rate)} Mbit/s${remark(source)}`,
  }));
  if (pickedId && !options.some(({ id }) => id === pickedId)) {
    options.unshift({ id: pickedId, text: `${nameOf(pickedId)} (gone; showing automatic)` });
  }
  const shown = automatic ? sourceName(automatic, nameOf) : "none";
  options.unshift({ id: "", text: `Automatic: ${shown}` });
  const picker = d3.select("#source");
  join(picker, "option", options, ({ id }) => id)
    .attr("value", ({ id }) => id)
    .call(setText, ({ text }) => text);
  // Setting it needlessly would disturb a list that is open.
  if (picker.property("value") !== pickedId) picker.property("value", pickedId);
}

function remark(source) {
  if (source.stream) return "";
  return isCarrying(source) && !source.hasStreamTraffic ? " · broadcasting" : " to every switch";
}
