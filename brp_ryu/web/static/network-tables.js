// Links, streams and switches as tables.

import { buttonColumn, fillTable, numberColumn, setText, textColumn } from "./dom.js";
import { count, rate } from "./format.js";

// In the order of the table.
const TONES = { down: "bad", flapping: "warning", limiting: "limit", up: null };

export function showLinks({ links }, pickedId, toggleLink) {
  const rank = (link) => Object.keys(TONES).indexOf(link.condition);
  const ordered = [...links].sort((a, b) => rank(a) - rank(b));
  fillTable("#links", ordered, ({ id }) => id, [
    buttonColumn(({ name }) => name, ({ id }) => id === pickedId, ({ id }) => toggleLink(id)),
    textColumn((link) => link.condition, "state"),
    numberColumn((link) => rate(link.directions[0].load)),
    numberColumn((link) => rate(link.directions[1].load)),
    numberColumn((link) => rate(link.capacity)),
    textColumn((link) => link.capacity_source ?? "–"),
  ]).attr("data-tone", (link) => TONES[link.condition]);
}

export function showStreams({ status, nameOf }) {
  fillTable("#streams", status.streams, ({ name }) => name, [
    textColumn(({ name }) => name),
    textColumn(({ group, port }) => `${group}:${port}`),
    textColumn(({ spray }) => spray),
    textColumn(({ source }) => (source === null ? "any" : nameOf(source))),
  ]);
}

export function showTableUse({ status, nameOf }) {
  const { used, limit } = status.tags;
  setText(d3.select("#tags"), `${used.toLocaleString("en")} of ${count(limit, "VLAN tag")} in use`);
  const hosts = new Map();
  for (const host of status.hosts) hosts.set(host.switch, (hosts.get(host.switch) ?? 0) + 1);
  fillTable("#switches", status.switches, ({ id }) => id, [
    textColumn(({ id }) => nameOf(id)),
    numberColumn(({ id }) => id),
    numberColumn(({ id }) => hosts.get(id) ?? 0),
    numberColumn(({ flows }) => flows),
    numberColumn(({ groups }) => groups),
  ]);
}
