// Try another ending, batch or temperature on one cycle. Nothing is stored.

import { resource } from "../api.js";
import { followsPlan, redraw, revision, settingsOf } from "../app.js";
import { hasCycles, snapshotOf } from "../data.js";
import { h } from "../dom.js";
import { dateTime, quantity, reading, riskReading } from "../format.js";
import { empty, panel, waiting } from "../parts/layout.js";
import { PLAN, STRIPPING } from "./what-if-answers.js";

let trial = {}; // the cycle being tried, and what was changed in it

export function whatIfView({ reactor, at }) {
  const { name } = reactor;
  if (hasCycles(reactor) === false && !snapshotOf(reactor)?.risk && !reactor.plan)
    return empty("There is no cycle to try yet.");
  const subject = JSON.stringify([name, at]);
  if (trial.subject !== subject) trial = { subject, changes: {} };
  const ask = ({ path }, slot, changes) =>
    resource(
      path,
      // The cycle is pinned by the first change, so that a new one does not slide in under the hand.
      { reactor: name, at_s: trial.pinned ?? at, ...changes },
      { version: revision("advice"), restMs: 2000, slot },
    );
  // A cycle from before the reactor had a plan still has its stripping advice.
  const kind = followsPlan(name) && ask(PLAN, `base ${at}`).status !== 404 ? PLAN : STRIPPING;
  const base = ask(kind, `base ${at}`);
  if (!base.data) return waiting(base);
  const tried = trial.pinned ? ask(kind, trial.pinned, trial.changes) : base;
  const result = tried.data ?? base.data;
  return h(
    `.grid.of-${kind.name}`,
    controls(name, kind, base.data, result, !tried.error),
    tried.error
      ? panel("answer", "What it gives", null, waiting(tried))
      : kind.answer(name, result, trial.pinned && base.data),
  );
}

function conditions(name) {
  const { volume_m3 } = settingsOf(name);
  const step = 10 ** Math.floor(Math.log10(volume_m3 / 100));
  return [
    { key: "batch_m3", label: "Next batch", unit: "m3", min: step, max: 0.8 * volume_m3, step },
    { key: "temperature_c", label: "Temperature", unit: "°C", min: 4, max: 35, step: 0.5 },
  ];
}

function controls(name, kind, base, result, answered) {
  const [recorded, shown] = [base, result].map(kind.values);
  const slider = ({ key, label, unit = "min", step = 1, min, max }) => {
    const value = trial.changes[key] ?? shown[key];
    const decimals = step < 1 ? 1 : 0;
    const oninput = ({ target }) => {
      trial.pinned ??= base.cycle_start_s;
      trial.changes = { ...kind.held(base), ...trial.changes, [key]: target.valueAsNumber };
      redraw();
    };
    const range = { type: "range", min, max: Math.max(min, max), step, disabled: max <= min };
    return h(
      "label.slider",
      h("span.label", label),
      h("span.value", reading(value, unit, decimals)),
      h("input", { "aria-label": label, ...range, value, oninput }),
      h(
        "small",
        `${unit === "min" ? "Advised" : "Expected"}: `,
        quantity(recorded[key], unit, decimals),
      ),
    );
  };
  const reset = () => {
    trial = {};
    redraw();
  };
  return panel(
    "controls",
    "What if…",
    h("button", { onclick: reset, disabled: !trial.pinned }, "Reset"),
    h(
      "p.note",
      `Starting from the cycle of ${dateTime(base.cycle_start_s)}. Nothing is stored or sent to the plant.`,
    ),
    [...kind.levers(name, base), ...conditions(name)].map(slider),
    h("p.gives", "Risk of degassing: ", h("b", answered ? riskReading(shown.risk_pct) : "–")),
    h("p.note.meaning", kind.note),
  );
}
