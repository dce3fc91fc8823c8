// Whether the twin has been right: its forecasts as they were issued, against what came.

import { resource } from "../api.js";
import { link, revision } from "../app.js";
import { h } from "../dom.js";
import { capital, count, number, quantity } from "../format.js";
import { empty, panel, table, tabs, tag, waiting } from "../parts/layout.js";

const PERIODS = ["28", "120", "1500"];
const FAILED = ["worse", "overconfident", "overstated", "understated"];

export function backtestView({ reactor: { name }, cycles }) {
  const limit = PERIODS.includes(cycles) ? cycles : "120";
  const version = revision("cycles") + revision("findings");
  const found = resource("backtest", { reactor: name, limit }, { version });
  const options = PERIODS.map((each) => [
    link("backtest", { reactor: name, cycles: each }),
    `Last ${count(Number(each), "cycle")}`,
    each === limit,
  ]);
  return [
    h(".chooser", tabs("Period", options)),
    found.data ? h(".grid", panels(found.data)) : waiting(found),
  ];
}

const panels = (tested) => [
  panel(
    "right",
    "Was the twin right?",
    null,
    h("p", h("b", tested.sentence)),
    tested.problems.filter((text) => !isIn(tested.sentence, text)).map((text) => h("p", text)),
  ),
  panel(
    "scores",
    "Forecasts against the later readings",
    null,
    forecastTable(tested.forecasts, tested.verdicts),
    h(
      "p.note",
      "Each forecast is for the reading as settling starts. Errors are mean absolute errors. ",
      "“No change” keeps the reading at the time of the forecast. Nine in ten intervals should ",
      "hold. A forecast is left out if the plant then stripped for another time than it assumed.",
    ),
  ),
  panel(
    "witnesses",
    "Expected degassing against what was seen",
    null,
    h(
      "p",
      `The twin expected ${number(tested.expected_degassed, 1)} of ${count(tested.feeds, "feed")} to degas.`,
    ),
    degassingTable(tested),
  ),
  panel(
    "latest",
    "The latest forecasts, by which the advice goes",
    null,
    tested.failing.map((text) => h("p", h("b", text), " Advice that leans on it is not OK.")),
    forecastTable(tested.latest, tested.verdicts),
  ),
];

const isIn = (sentence, text) => sentence.toLowerCase().includes(text.toLowerCase().slice(0, -1));

const verdictColumn = (words) => [
  "Verdict",
  ({ verdict }) => (FAILED.includes(verdict) ? tag(words[verdict], "notable") : words[verdict]),
];

function forecastTable(rows, words) {
  if (!rows.length) return empty("No forecast has met its reading yet.");
  const leftOut = (row) => (row.left_out ? ` (${number(row.left_out)} left out)` : "");
  const columns = [
    ["Reading", (row) => capital(row.quantity)],
    ["Lead", (row) => quantity(row.lead_min, "min", 0), "number"],
    ["Forecasts", (row) => number(row.count) + leftOut(row), "number"],
    ["Error", (row) => h("b", quantity(row.error, row.unit, 2)), "number"],
    ["“No change”", (row) => quantity(row.no_change_error, row.unit, 2), "number"],
    ["Interval held", (row) => quantity(row.interval_held_pct, "%", 0), "number"],
    verdictColumn(words),
  ];
  return table(columns, rows);
}

function degassingTable({ degassing, verdicts }) {
  if (!degassing.length) return empty("Nothing shows whether any did. Look for scum in a feed.");
  const columns = [
    ["Seen by", (row) => capital(row.witness)],
    ["Feeds", (row) => number(row.count), "number"],
    ["Expected", (row) => number(row.expected, 1), "number"],
    ["Seen", (row) => h("b", number(row.seen)), "number"],
    verdictColumn(verdicts),
  ];
  return table(columns, degassing);
}
