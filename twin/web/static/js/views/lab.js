// Entering lab results, beside the estimate that they correct.

import { remove } from "../api.js";
import { app } from "../app.js";
import { className, sizeDistribution } from "../charts/sludge.js";
import { labResults, snapshotOf } from "../data.js";
import { askChange, changeButton } from "../dialogs.js";
import { h } from "../dom.js";
import { dateTime, number, quantity, reading } from "../format.js";
import { empty, figure, panel, table, waiting } from "../parts/layout.js";
import { edit, entryPanel } from "./lab-form.js";
import { outlookPanel } from "./reactor.js";

const MOST_ROWS = 200;

export function labView({ reactor }) {
  const results = labResults(reactor);
  const sizes = snapshotOf(reactor)?.sizes;
  const mlss = reactor.card.sludge.mlss_g_l;
  const total = mlss && figure("estimated MLSS", reading(mlss.value, "g/L", 2));
  return h(
    ".grid",
    { class: !app.plant.live && "read-only" },
    app.plant.live && entryPanel(reactor, results.data ?? []),
    panel("sizes", "Granule sizes", total, [sizeDistribution(sizes), sizeNotes(sizes)]),
    outlookPanel(reactor),
    panel("results", "Results", null, results.data ? resultTable(results.data) : waiting(results)),
  );
}

/** How well the estimate has foreseen the lab, and what else it rests on. */
function sizeNotes(sizes) {
  if (!sizes) return null;
  const skill = sizes.skill;
  const record = skill
    ? `Sieve analyses forecast lately: ${skill.forecasts}. The twin was off by ` +
      `${quantity(skill.error_g_l, "g/L", 2)} a class, and “same as last time” by ` +
      `${quantity(skill.last_time_g_l, "g/L", 2)}. It now believes ` +
      `${quantity(skill.trust_pct, "%", 0)} of the changes that its model gives.`
    : "Enter more sieve analyses to see how well the twin forecasts them. It needs two that were " +
      "sampled after its first cycle. An earlier one only gives the twin its starting values.";
  return [h("p.note", record), sizes.curve && h("p.note", sizes.curve)];
}

function resultTable(results) {
  if (!results.length) return empty("No lab results yet.");
  const withdraw = ({ reactor, sampled_s }) =>
    askChange({
      title: `Withdraw the result of ${dateTime(sampled_s)}`,
      text: "The estimate is made again without it. The audit trail keeps its values.",
      confirm: "Withdraw",
      send: () => remove("lab", { reactor, sampled_s }),
      done: "Result withdrawn.",
    });
  const classes = ({ sieves_um, g_l }) =>
    g_l.map((mass, n) =>
      h("span.class", h("small", className(sieves_um[n - 1], sieves_um[n])), number(mass, 2)),
    );
  const sampled = ({ sampled_s, too_old }) => [
    dateTime(sampled_s),
    too_old && h("small", "Too old to change the estimate"),
  ];
  const actions = (result) =>
    app.plant.live && [
      changeButton("Edit", () => edit(result)),
      changeButton("Withdraw", () => withdraw(result)),
    ];
  const columns = [
    ["Sampled", sampled, "time"],
    ["MLSS", (result) => quantity(result.mlss_g_l, "g/L", 2), "number"],
    ["SVI₅", (result) => quantity(result.svi5_ml_g, "mL/g", 0), "number"],
    ["SVI₃₀", (result) => quantity(result.svi30_ml_g, "mL/g", 0), "number"],
    ["Sieve classes in µm, and their g/L", classes, "wide"],
    ["", actions, "actions"],
  ];
  return table(columns, results.slice(-MOST_ROWS).reverse());
}
