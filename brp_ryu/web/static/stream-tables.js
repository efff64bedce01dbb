// Streams with their senders, and the groups that hosts have joined.

import { buttonColumn, fillTable, gaugeColumn, numberColumn, setText, textColumn } from "./dom.js";
import { count, portName, rate, some } from "./format.js";
import { hasAudience, limitsOf } from "./limits.js";

const PORTS_NAMED = 4;
const LIMITS_NAMED = 3;

const portNames = (ends, nameOf) => some(ends.map((end) => portName(end, nameOf)), PORTS_NAMED);

/** One row for each sender, and one for a stream that has none. */
export function showStreams(model, pickSource) {
  const { status, sources, source, nameOf } = model;
  const rows = status.streams.flatMap((stream) => {
    const senders = sources.filter((each) => each.stream === stream);
    return senders.length ? senders : [{ id: stream.name, stream, isIdle: true }];
  });
  const ofSender = (text) => (row) => (row.isIdle ? "" : text(row));
  const partOfBound = (value, { bound }) => (bound ? Math.min(value / bound, 1) : 0);
  fillTable("#streams", rows, ({ id }) => id, [
    textColumn(({ stream }) => stream.name),
    textColumn(({ stream }) => `${stream.group}:${stream.port}`),
    textColumn(({ stream }) => audience(stream, nameOf)),
    buttonColumn(
      (row) => (row.isIdle ? "idle" : senderName(row, nameOf)),
      (row) => row === source,
      ({ id }) => pickSource(id),
    ),
    numberColumn(ofSender(({ trees }) => trees.length)),
    gaugeColumn(
      (row) => partOfBound(row.measured_rate, row),
      (row) => partOfBound(row.installed_rate, row),
    ),
    numberColumn(ofSender((row) => rate(row.measured_rate))),
    numberColumn(ofSender((row) => rate(row.installed_rate || null))),
    numberColumn(ofSender((row) => rate(row.bound))),
    textColumn(ofSender((row) => limitText(row, model))),
  ])
    .classed("unbounded", ({ bound }) => !bound)
    .attr("title", ({ stream }) => settings(stream, nameOf))
    .select("button")
    .property("disabled", ({ isIdle }) => Boolean(isIdle));
}

const senderName = (sender, nameOf) =>
  portName(sender, nameOf) + (sender.count > 1 ? ` ×${sender.count}` : "");

const audience = ({ flooded, listeners }, nameOf) =>
  flooded ? "every host (flooded)" : portNames(listeners, nameOf) || "none";

function limitText(sender, model) {
  if (!hasAudience(sender)) return "nobody listens";
  const limits = limitsOf(sender, model, LIMITS_NAMED);
  return limits.map(({ what, where }) => (where ? `${what}: ${where}` : what)).join("; ") || "–";
}

function settings({ spray, source, weight, max_rate: most }, nameOf) {
  const parts = [`spray ${spray}`, `weight ${weight}`];
  if (source !== null) parts.push(`source ${nameOf(source)}`);
  if (most !== null) parts.push(`max_rate ${rate(most)} Mbit/s`);
  return parts.join(", ");
}

export function showGroups({ status: { groups, router_ports: routers }, nameOf }) {
  const toRouters = routers.length ? `; all go to ${portNames(routers, nameOf)}` : "";
  setText(d3.select("#groups-note"), `${count(groups.length, "group")} joined${toRouters}`);
  fillTable("#groups", groups, ({ group }) => group, [
    textColumn(({ group }) => group),
    textColumn(({ members, flooded }) => portNames(members, nameOf) + (flooded ? " (flooded)" : "")),
  ]);
}
