// The event log.

import { join } from "./dom.js";
import { clock } from "./format.js";

const TONES = { error: "bad", warning: "warning" };

/** `heardAt` is when the status arrived: events carry an age, as the two clocks may differ. */
export function showEvents({ events, errors }, heardAt) {
  // Errors outlive the routine events around them.
  const bySerial = new Map([...errors, ...events].map((event) => [event.serial, event]));
  const newestFirst = [...bySerial.values()].sort((a, b) => b.serial - a.serial);
  const timeOf = ({ age }) => heardAt - 1000 * age;
  const rows = join(d3.select("#events"), "li", newestFirst, keyOf, (added) => {
    added.attr("data-tone", ({ level }) => TONES[level]);
    added.append("time");
    added.append("span").attr("class", "level").text(({ level }) => (TONES[level] ? level : ""));
    added.append("span").attr("class", "text").text(({ text }) => text);
  });
  rows.select("time").each(function (event) {
    // The estimate wobbles with each request. It leaps only if a restart has repeated the event.
    if (Math.abs(Date.parse(this.dateTime) - timeOf(event)) < 2000) return;
    this.dateTime = new Date(timeOf(event)).toISOString();
    this.textContent = clock(timeOf(event));
    this.title = new Date(timeOf(event)).toLocaleString();
  });
}

const keyOf = ({ serial, text }) => `${serial} ${text}`;
