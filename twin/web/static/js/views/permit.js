// The year so far: the whole plant's effluent against its permit.

import { resource } from "../api.js";
import { revision } from "../app.js";
import { h } from "../dom.js";
import { count, interval, number, quantity } from "../format.js";
import { empty, panel, table, tag, waiting } from "../parts/layout.js";

const STANDINGS = {
  within: () => "Within",
  unsure: () => tag("Too close to tell"),
  above: () => tag("Above", "notable"),
};

export function permitView() {
  const found = resource("permit", {}, { version: revision("cycles") + revision("findings") });
  if (!found.data) return waiting(found);
  const method = h(
    "p.note",
    "Means of all reactors, weighted by flow, over the days that the twin has followed. ",
    "A quantity that neither the probes nor the lab have seen is not checked. ",
    found.data.every((row) => row.limit_mg_l == null) && "No permit is configured.",
  );
  const content = found.data.length
    ? table(COLUMNS, found.data)
    : empty("No cycle has ended with readings of its effluent yet.");
  return panel("means", "The effluent against the permit", null, content, method);
}

const decimals = (row) => (row.quantity === "total_p" ? 2 : 1);

function basis(row) {
  const samples = count(row.samples, "lab sample");
  if (row.basis === "lab") return `${samples} alone`;
  const rest = row.samples ? `learned from ${samples}` : "assumed";
  return `Probes in ${quantity(row.probed_pct, "%", 0)} of the flow. What probes do not see is ${rest}`;
}

const COLUMNS = [
  ["Quantity", (row) => row.label],
  ["Period", (row) => row.period],
  ["Days", (row) => `${number(row.days)} of ${number(row.period_days)}`, "number"],
  ["Mean", (row) => h("b", quantity(row.mean_mg_l, "mg/L", decimals(row))), "number"],
  ["90 % interval", (row) => interval(row.low_mg_l, row.high_mg_l, "mg/L", decimals(row)), "number"],
  ["Limit", (row) => quantity(row.limit_mg_l, "mg/L", decimals(row)), "number"],
  ["So far", (row) => STANDINGS[row.standing]?.() ?? "No limit"],
  ["Rests on", basis],
];
