// The top of the page: the summary line, the three answers and the notices.

import { join, setText } from "./dom.js";
import { count } from "./format.js";
import { healthVerdict, limitVerdict, sharesVerdict } from "./verdicts.js";

// The API keeps errors for ever. Older ones are left to the event log.
const RECENT_SECONDS = 600;

export function showOverview(model) {
  const { status } = model;
  const up = status.links.filter((link) => link.state === "up").length;
  const summary = [
    `${status.mode} mode`,
    count(status.switches.length, "switch", "switches"),
    `${up} of ${count(status.links.length, "link")} up`,
    `${count(status.hosts.length, "host")} seen`,
  ];
  setText(d3.select("#summary"), summary.join(" · "));

  const notices = noticesOf(status);
  join(d3.select("#notices"), "li", notices, ({ level, text }) => level + text, (added) => {
    added.attr("data-tone", ({ level }) => (level === "warning" ? "warning" : "bad"));
    added.append("span").attr("class", "level").text(({ level }) => level);
    added.append("span").attr("class", "text").text(({ text }) => text);
  });

  showHealth(healthVerdict(status, notices));
  if (model.root) {
    showVerdict("#limit", limitVerdict(model));
    showVerdict("#shares", sharesVerdict(model));
  }
}

export function showHealth(verdict) {
  showVerdict("#health", verdict);
  document.title = `${verdict.headline} · brp-ryu`;
}

function showVerdict(selector, { tone, headline, detail }) {
  const card = d3.select(selector).attr("data-tone", tone);
  setText(card.select(".headline"), headline);
  setText(card.select(".detail"), detail);
}

function noticesOf({ health, errors, warnings }) {
  const faults = health.state === "degraded" ? health.reasons : [];
  const recent = errors.filter(({ age, text }) => age < RECENT_SECONDS && !faults.includes(text));
  const texts = (entries) => entries.map(({ text }) => text);
  const at = (level, all) => [...new Set(all)].map((text) => ({ level, text }));
  return [
    ...at("fault", faults),
    ...at("error", texts(recent).reverse()),
    ...at("warning", texts(warnings)),
  ];
}
