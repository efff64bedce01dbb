// Holds the latest status and what the operator has picked, and redraws when either changes.

import { ApiError, fetchArcs, fetchStatus } from "./api.js";
import { showEvents } from "./events.js";
import { TopologyMap } from "./map.js";
import { buildModel } from "./model.js";
import { showLinks, showPorts, showTableUse } from "./network-tables.js";
import { showHealth, showOverview } from "./overview.js";
import { showRates, showTrees } from "./plan-tables.js";
import { automaticSource, showSourcePicker, sourcesOf } from "./sources.js";
import { showGroups, showStreams } from "./stream-tables.js";
import { unreachableVerdict } from "./verdicts.js";

export class Page {
  #picked = { source: "", tree: null, link: null };
  #latest = null;
  #failure = null;
  #refreshing = Promise.resolve();
  #map;

  constructor() {
    this.#map = new TopologyMap({
      pickRoot: (id) => this.#pickSource(id),
      toggleLink: (id) => this.#toggle("link", id),
    });
    d3.select("#source").on("change", () => this.#pickSource(d3.event.target.value));
    d3.select(document).on("keydown", () => {
      if (d3.event.key !== "Escape") return;
      Object.assign(this.#picked, { tree: null, link: null });
      this.#draw();
    });
  }

  /** One at a time, so that a slow answer cannot overwrite a newer one. */
  refresh() {
    this.#refreshing = this.#refreshing
      .then(() => this.#read())
      .then(() => this.#draw())
      .catch((error) => {
        // Figures that have silently stopped would pass for a healthy network.
        console.error(error);
        showHealth({ tone: "bad", headline: "This page has failed", detail: String(error) });
      });
    return this.#refreshing;
  }

  async #read() {
    try {
      const status = await fetchStatus();
      const heardAt = Date.now();
      const sources = sourcesOf(status);
      const automatic = automaticSource(sources, this.#latest?.automatic?.id);
      const source = sources.find(({ id }) => id === this.#picked.source) ?? automatic;
      const arcsByTag = source ? await fetchArcs(status, source) : new Map();
      if (source?.id !== this.#latest?.source?.id) this.#picked.tree = null;
      this.#latest = { status, heardAt, sources, automatic, source, arcsByTag };
      this.#failure = null;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      this.#failure = error.message;
    }
  }

  #pickSource(id) {
    this.#picked.source = id;
    this.refresh();
  }

  #toggle(kind, value) {
    this.#picked[kind] = this.#picked[kind] === value ? null : value;
    this.#draw();
    if (this.#picked[kind] !== null) d3.select("#map").node().scrollIntoView({ block: "nearest" });
  }

  #draw() {
    d3.select("body").classed({
      unreachable: this.#failure !== null,
      "has-status": this.#latest !== null,
      "has-switches": this.#latest?.status.switches.length > 0,
      "has-source": Boolean(this.#latest?.source),
    });
    if (this.#failure) showHealth(unreachableVerdict(this.#failure, this.#latest?.heardAt));
    if (!this.#latest) return;

    const { status, heardAt, automatic, source } = this.#latest;
    const model = buildModel(this.#latest, this.#picked.tree);
    if (!this.#failure) showOverview(model);
    showSourcePicker(model, automatic, this.#picked.source);
    if (source) {
      showRates(model);
      showTrees(model, (index) => this.#toggle("tree", index));
    }
    showEvents(status, heardAt);
    showLinks(model, this.#picked.link, (id) => this.#toggle("link", id));
    showStreams(model, (id) => this.#pickSource(id));
    showGroups(model);
    showPorts(model);
    showTableUse(model);
    this.#map.show(model, this.#picked.link);
  }
}
