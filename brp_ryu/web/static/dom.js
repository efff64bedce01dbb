// Updates that keep existing elements, and with them focus, scrolling and selected text.

/** One `tag.name` child for each item; `create` fills the new ones. */
export function join(parent, selector, items, key, create = () => {}) {
  const [tag, name] = selector.split(".");
  const children = parent.selectAll(selector).data(items, key);
  children.exit().remove();
  children.enter().append(tag).attr("class", name).call(create);
  return children.order();
}

export function setText(selection, text) {
  selection.each(function (item) {
    const wanted = String(d3.functor(text)(item));
    if (this.textContent !== wanted) this.textContent = wanted;
  });
}

/** Fills a table's body. Each column has `create(cells)`, `update(cells)` and a class `name`. */
export function fillTable(selector, items, key, columns) {
  const rows = join(d3.select(`${selector} tbody`), "tr", items, key, (added) => {
    for (const { name, create } of columns) {
      const cells = added.append("td").attr("class", name);
      create?.(cells);
    }
  });
  columns.forEach(({ update }, n) => update(rows.select(`td:nth-child(${n + 1})`)));
  return rows;
}

export const textColumn = (text, name) => ({ name, update: (cells) => setText(cells, text) });

export const numberColumn = (text) => textColumn(text, "number");

export const buttonColumn = (text, isPressed, onPress) => ({
  create: (cells) => cells.append("button"),
  update: (cells) =>
    cells.select("button").attr("aria-pressed", isPressed).on("click", onPress).call(setText, text),
});

/** A bar, and optionally a mark to compare it with. Both are fractions of the full width. */
export const gaugeColumn = (fill, mark) => ({
  name: "gauge-column",
  create(cells) {
    const gauges = cells.append("div").attr("class", "gauge");
    gauges.append("div").attr("class", "fill");
    if (mark) gauges.append("div").attr("class", "mark");
  },
  update(cells) {
    cells.select(".fill").style("width", (item) => `${100 * fill(item)}%`);
    cells.select(".mark").style("left", (item) => `${100 * mark(item)}%`);
  },
});
