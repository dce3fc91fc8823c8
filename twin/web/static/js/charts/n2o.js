// N₂O as measured, beside what the IPCC default factor would give.

import { resource } from "../api.js";
import { now, revision } from "../app.js";
import { h } from "../dom.js";
import { count, day, isoDate, number, quantity } from "../format.js";
import { empty, legend, table, waiting } from "../parts/layout.js";
import { bars } from "./bars.js";

const REST_MS = 20_000;
const SHORT = {
  day: { day: "numeric", month: "short" },
  month: { month: "short", year: "numeric" },
  year: { year: "numeric" },
};

/** Totals by "day", "month" or "year", over the last `days` if given. */
export function n2oTotals(reactor, period, days) {
  const since = days && now() != null ? isoDate(now() - (days - 1) * 86_400) : null;
  const options = { version: revision("cycles"), slot: `${period} ${days}`, restMs: REST_MS };
  return resource("n2o", { reactor, period, since }, options);
}

const periodName = (period, text) =>
  new Date(text).toLocaleDateString("en-GB", { ...SHORT[period], timeZone: "UTC" });

/** Why some cycles with N₂O readings have no kilograms; null if there are none. */
function withheld(totals) {
  const cycles = totals.reduce((sum, total) => sum + total.withheld_cycles, 0);
  if (!cycles) return null;
  const { withheld_reason: reason } = totals.findLast((total) => total.withheld_cycles);
  return `No kilograms are given for ${count(cycles, "cycle")}. ${reason}`;
}

const SOURCES = { offgas: "off-gas", liquid: "liquid probe" };

function sourceText({ sources }) {
  const all = Object.entries(sources);
  const named = ([key, cycles]) =>
    SOURCES[key] + (all.length > 1 ? ` (${count(cycles, "cycle")})` : "");
  return all.map(named).join(", ") || "–";
}

function periodText(period, { period: text, partial, from_s, to_s }) {
  const until = isoDate(to_s).startsWith(text) ? day(to_s) : "its end"; // a cycle may run past it
  const part = period === "day" ? "partial" : `partial: ${day(from_s)} to ${until}`;
  return [periodName(period, text), partial && h("small", part)];
}

const isEstimated = (total) => total.emitted_low_kg_n != null;

const range = (total) =>
  `${number(total.emitted_low_kg_n, 2)} to ${number(total.emitted_high_kg_n, 2)}`;

export function n2oBars(totals, period) {
  if (!totals.data) return waiting(totals);
  if (totals.data.every((total) => total.emitted_kg_n == null)) {
    return empty(withheld(totals.data) ?? "No N₂O was measured in this period.");
  }
  const bar = (total) => {
    const { period: text, emitted_kg_n: value, ipcc_kg_n: mark, coverage_pct } = total;
    const name = periodName(period, text);
    const title = [
      `${name}: ${quantity(value, "kg N")}`,
      ...(isEstimated(total) ? [`90 % interval: ${range(total)} kg N`] : []),
      `IPCC default: ${quantity(mark, "kg N")}`,
      `Source: ${sourceText(total)}`,
      `Coverage: ${quantity(coverage_pct, "%", 0)}`,
    ];
    return { name, title: title.join("\n"), value, mark };
  };
  return [
    bars(`N₂O by ${period}`, { bars: totals.data.map(bar), unit: "kg N", markShape: "dash" }),
    legend(["bar", "emitted"], ["solid", "IPCC default for the same load"]),
    totals.data.some(isEstimated) && h("p.note", "The airflow is estimated from DO, not measured."),
    withheld(totals.data) && h("p.note", withheld(totals.data)),
  ];
}

export function n2oTable(totals, period, brief = false) {
  if (!totals.data) return waiting(totals);
  const columns = [
    [
      period === "year" ? "Year" : period === "month" ? "Month" : "Day",
      (t) => periodText(period, t),
    ],
    ["Emitted", (t) => quantity(t.emitted_kg_n, "kg N"), "number"],
    ["Source", sourceText],
    ["Coverage", (t) => quantity(t.coverage_pct, "%", 0), "number"],
    ["IPCC default", (t) => quantity(t.ipcc_kg_n, "kg N"), "number"],
    ["Of N load", (t) => quantity(t.emission_factor_pct, "%"), "number"],
    ["CO₂-eq.", (t) => quantity(t.co2e_kg == null ? null : t.co2e_kg / 1000, "t"), "number"],
    ["Cycles", (t) => number(t.cycles), "number"],
  ];
  const shown = brief ? columns.slice(0, 5) : columns;
  if (totals.data.some(isEstimated)) {
    shown.splice(2, 0, ["90 % interval", (t) => (isEstimated(t) ? range(t) : "–"), "number"]);
  }
  return table(shown, [...totals.data].reverse());
}
