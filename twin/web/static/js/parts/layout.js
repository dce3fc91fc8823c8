// The small pieces that every view is made of.

import { app } from "../app.js";
import { h } from "../dom.js";

/** `kind` is its class, and its place in the grids of grids.css. */
export const panel = (kind, title, aside, ...content) =>
  h(
    `section.panel.${kind}`,
    { "aria-label": title, style: { "--area": kind } },
    h("header", h("h2", title), aside && h(".aside", aside)),
    content,
  );

/** Panels above one another, in one place of a grid. */
export const stack = (kind, ...panels) =>
  h(`.stack.${kind}`, { style: { "--area": kind } }, panels);

export const empty = (text) => h("p.empty", text);

/** In place of a resource that has no data. */
export const waiting = (resource = {}) =>
  empty(app.lost ? "This cannot be shown until the twin is back." : (resource.error ?? "Loading…"));

export const tag = (text, tone = "") => h("span.tag", { class: tone }, text);

export const figure = (label, value, note) =>
  h(".figure", h(".label", label), h(".value", value), note && h(".note", note));

/** Columns are [heading, cell(row), class]; `attributes(row)` are optional. */
export const table = (columns, rows, attributes = () => ({})) =>
  h(
    ".scroll",
    { class: columns.length > 3 && "many" }, // on a phone, each row is then a block
    h(
      "table",
      h(
        "thead",
        h(
          "tr",
          columns.map(([heading, , kind]) => h("th", { class: kind }, heading)),
        ),
      ),
      h(
        "tbody",
        rows.map((row) =>
          h(
            "tr",
            attributes(row),
            columns.map(([heading, cell, kind]) =>
              h("td", { class: kind, "data-label": heading }, cell(row)),
            ),
          ),
        ),
      ),
    ),
  );

/** Rows of [term, description]. */
export const facts = (rows) =>
  h(
    "dl.facts",
    rows.filter(Boolean).map(([term, text]) => h("div", h("dt", term), h("dd", text))),
  );

/** Entries are [swatch, text]; the swatches are styled in charts.css. */
export const legend = (...entries) =>
  h(
    "ul.legend",
    entries.filter(Boolean).map(([swatch, text]) => h("li", h(`i.${swatch}`), text)),
  );

/** Links of which one is current. Options are [href, content, isCurrent]. */
export const tabs = (label, options) =>
  h(
    "nav.tabs",
    { "aria-label": label },
    options.map(([href, text, current]) =>
      h("a", { href, "aria-current": current && "page" }, text),
    ),
  );
