// Links, ports and switches as tables.

import { buttonColumn, fillTable, numberColumn, setText, textColumn } from "./dom.js";
import { count, portName, rate } from "./format.js";

// In the order of the table.
const TONES = { down: "bad", flapping: "warning", limiting: "limit", up: null };

export function showLinks({ links }, pickedId, toggleLink) {
  const rank = (link) => Object.keys(TONES).indexOf(link.condition);
  const ordered = [...links].sort((a, b) => rank(a) - rank(b) || b.unprotected - a.unprotected);
  fillTable("#links", ordered, ({ id }) => id, [
    buttonColumn(({ name }) => name, ({ id }) => id === pickedId, ({ id }) => toggleLink(id)),
    textColumn((link) => link.condition, "state"),
    numberColumn((link) => rate(link.directions[0].load)),
    numberColumn((link) => rate(link.directions[1].load)),
    numberColumn((link) => rate(link.capacity)),
    textColumn((link) => link.capacity_source ?? "–"),
    textColumn(protection),
  ]).attr("data-tone", (link) => TONES[link.condition]);
}

function protection(link) {
  if (link.state !== "up") return "–";
  return (link.protected ? "detour" : "unprotected") + (link.bridged ? ", bridged" : "");
}

/** Only those that are blocked or faulty. */
export function showPorts({ status, nameOf }) {
  const rows = status.switches.flatMap(({ id, ports }) =>
    ports
      .filter(({ role, fault }) => role === "blocked" || fault)
      .map(({ number, fault }) => ({
        name: portName({ switch: id, port: number }, nameOf),
        key: `${id}:${number}`,
        why: fault ?? "is blocked, to end a loop",
      })),
  );
  d3.select("#ports-card").property("hidden", !rows.length);
  fillTable("#ports", rows, ({ key }) => key, [
    textColumn(({ name }) => name),
    textColumn(({ why }) => why),
  ]);
}

export function showTableUse({ status, nameOf }) {
  const { used, limit } = status.tags;
  setText(d3.select("#tags"), `${used.toLocaleString("en")} of ${count(limit, "VLAN tag")} in use`);
  const hosts = new Map();
  for (const host of status.hosts) hosts.set(host.switch, (hosts.get(host.switch) ?? 0) + 1);
  const unmanagedFirst = [...status.switches].sort((a, b) => a.connected - b.connected);
  fillTable("#switches", unmanagedFirst, ({ id }) => id, [
    textColumn(({ id, connected }) => nameOf(id) + (connected ? "" : " (unmanaged)"), "state"),
    numberColumn(({ id }) => id),
    numberColumn(({ id }) => hosts.get(id) ?? 0),
    numberColumn(({ flows }) => flows),
    numberColumn(({ groups }) => groups),
  ]).attr("data-tone", ({ connected }) => (connected ? null : "warning"));
}
