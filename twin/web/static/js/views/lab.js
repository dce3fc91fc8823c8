// Entering lab results, beside the estimate that they correct.

import { post, remove } from "../api.js";
import { app, now, redraw, settingsOf } from "../app.js";
import { className, sizeDistribution, sum } from "../charts/sludge.js";
import { labResults, snapshotOf } from "../data.js";
import { askChange, asOperator, field, notify, submitting } from "../dialogs.js";
import { h } from "../dom.js";
import { clock, dateTime, isoDate, number, quantity, reading } from "../format.js";
import { empty, figure, panel, table, waiting } from "../parts/layout.js";
import { outlookPanel } from "./reactor.js";

const USUAL_SIEVES_UM = [212, 425, 630, 1000, 1400, 2000];
const MOST_SIEVES = 30;
const MOST_ROWS = 200;

let draft = {}; // what the form needs beyond its own fields

export function labView({ reactor }) {
  const results = labResults(reactor);
  const sizes = snapshotOf(reactor)?.sizes;
  const total = sizes && figure("estimated MLSS", reading(sum(sizes.g_l.mid), "g/L", 2));
  return h(
    ".grid",
    { class: !app.plant.live && "read-only" },
    app.plant.live &&
      panel("entry", `Enter a result for ${reactor.name}`, null, form(reactor, results.data ?? [])),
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

/** A decimal comma is as good as a point. */
export function parse(text, what) {
  const typed = text.trim();
  if (!/^(\d+[.,]?\d*|[.,]\d+)$/.test(typed))
    throw new Error(`${what}: give a number, such as 1.25.`);
  return Number(typed.replace(",", "."));
}

const sievesIn = (text) =>
  text
    .split(/[\s,;]+/)
    .filter(Boolean)
    .slice(0, MOST_SIEVES + 1);

function form({ name }, results) {
  const last = results.findLast((result) => result.sieves_um.length)?.sieves_um;
  const usual = (last ?? settingsOf(name).sieves_um ?? USUAL_SIEVES_UM).join(", ");
  if (draft.name !== name || !document.querySelector("form.lab")) draft = { name };
  const sieves = sievesIn(draft.sieves ?? usual);
  const names = [0, ...sieves].map((from, n) => className(from, sieves[n]));
  const decimal = { inputmode: "decimal", autocomplete: "off" };

  const send = async (typed, element) => {
    const masses = names.map((_, n) => typed[`class${n}`]);
    const sieved = masses.some((mass) => mass.trim());
    const optional = (text, what) => (text.trim() ? parse(text, what) : null);
    const entry = {
      reactor: name,
      sampled_at: typed.sampled || null,
      mlss_g_l: optional(typed.mlss, "MLSS"),
      svi5_ml_g: optional(typed.svi5, "SVI₅"),
      svi30_ml_g: optional(typed.svi30, "SVI₃₀"),
      sieves_um: sieved ? sieves.map((sieve) => parse(sieve, "Sieves")) : [],
      g_l: sieved ? masses.map((mass, n) => parse(mass, `Class ${names[n]} µm`)) : [],
    };
    await asOperator(() => post("lab", entry));
    element.querySelectorAll("input:not([name=sieves])").forEach((input) => (input.value = ""));
    draft.total = null;
    notify("Result saved. The estimate follows in a moment.");
  };
  const show = (problem) => {
    draft.problem = problem;
    redraw();
  };
  const oninput = ({ currentTarget: { elements } }) => {
    const masses = [...elements].filter((input) => input.name.startsWith("class") && input.value);
    draft.sieves = elements.sieves.value;
    draft.total = masses.length
      ? sum(masses.map((input) => Number(input.value.replace(",", "."))))
      : null;
    redraw();
  };
  const present = now() == null ? "" : `, ${isoDate(now())} ${clock(now())}`;
  return h(
    "form.lab",
    { onsubmit: submitting(send, show), oninput },
    field(
      "Sampled at",
      h("input", { name: "sampled", type: "datetime-local" }),
      `Plant time. Empty means now${present}.`,
    ),
    field(
      "MLSS, g/L",
      h("input", { name: "mlss", ...decimal }),
      "Give whatever was measured, and leave the rest empty.",
    ),
    h(
      "fieldset",
      h("legend", "Sludge volume index, mL/g"),
      field("After 5 min", h("input", { name: "svi5", ...decimal })),
      field("After 30 min", h("input", { name: "svi30", ...decimal })),
    ),
    field(
      "Sieves, µm",
      h("input", { name: "sieves", value: draft.sieves ?? usual, autocomplete: "off" }),
    ),
    h(
      "fieldset",
      h("legend", "Sludge in each class, g/L"),
      names.map((text, n) => field(`${text} µm`, h("input", { name: `class${n}`, ...decimal }))),
    ),
    h("p.problem", { role: "alert" }, draft.problem || null),
    h(
      ".buttons",
      h("span.note", draft.total != null && `Classes add up to ${quantity(draft.total, "g/L", 2)}`),
      h("button.primary", { disabled: app.lost }, "Save result"),
    ),
  );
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
  const columns = [
    ["Sampled", (result) => dateTime(result.sampled_s), "time"],
    ["MLSS", (result) => quantity(result.mlss_g_l, "g/L", 2), "number"],
    ["SVI₅", (result) => quantity(result.svi5_ml_g, "mL/g", 0), "number"],
    ["SVI₃₀", (result) => quantity(result.svi30_ml_g, "mL/g", 0), "number"],
    ["Sieve classes in µm, and their g/L", classes, "wide"],
    [
      "",
      (result) => app.plant.live && h("button", { onclick: () => withdraw(result) }, "Withdraw"),
      "actions",
    ],
  ];
  return table(columns, results.slice(-MOST_ROWS).reverse());
}
