// The top of the page: the summary line, the three answers and the notices.

import { join, setText } from "./dom.js";
import { count } from "./format.js";
import { healthVerdict, limitVerdict, sharesVerdict } from "./verdicts.js";

// The API keeps errors for ever. Older ones are left to the event log.
const RECENT_SECONDS = 600;

export function showOverview(model) {
  const { status } = model;
  setText(d3.select("#summary"), summaryOf(model).filter(Boolean).join(" · "));

  const notices = noticesOf(status);
  join(d3.select("#notices"), "li", notices, ({ level, text }) => level + text, (added) => {
    added.attr("data-tone", ({ level }) => (level === "warning" ? "warning" : "bad"));
    added.append("span").attr("class", "level").text(({ level }) => level);
    added.append("span").attr("class", "text").text(({ text }) => text);
  });

  showHealth(healthVerdict(status, notices));
  if (model.source) {
    showVerdict("#limit", limitVerdict(model));
    showVerdict("#shares", sharesVerdict(model));
  }
}

function summaryOf({ status, links }) {
  const { role, leader } = status.health;
  if (role === "standby") return ["standby", leader ? `${leader} leads` : "no leader is known"];
  const up = links.filter((link) => link.state === "up").length;
  const unprotected = links.filter((link) => link.unprotected).length;
  return [
    role && `leader: ${leader}`,
    `${status.mode} mode`,
    count(status.switches.length, "switch", "switches"),
    `${up} of ${count(links.length, "link")} up`,
    unprotected && `${unprotected.toLocaleString("en")} unprotected`,
    `${count(status.hosts.length, "host")} seen`,
  ];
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
