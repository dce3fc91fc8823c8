// Try another stripping time, batch or temperature on one cycle. Nothing is stored.

import { resource } from "../api.js";
import { redraw, revision, settingsOf } from "../app.js";
import { nitrogenProfiles } from "../charts/nitrogen.js";
import { deficitCurve, RISK_TITLE, riskCurve } from "../charts/stripping.js";
import { hasCycles, snapshotOf } from "../data.js";
import { h } from "../dom.js";
import { dateTime, interval, quantity, reading, riskReading } from "../format.js";
import { empty, figure, legend, panel, tag, waiting } from "../parts/layout.js";

let trial = {}; // the cycle being tried, and what was changed in it

export function whatIfView({ reactor, at }) {
  const { name } = reactor;
  if (!hasCycles(reactor) && !snapshotOf(reactor)?.risk)
    return empty("There is no cycle to try yet.");
  const subject = JSON.stringify([name, at]);
  if (trial.subject !== subject) trial = { subject, changes: {} };
  // The cycle is pinned by the first change, so that a new one does not slide in under the hand.
  const at_s = trial.pinned ?? at;
  const options = { version: revision("advice"), restMs: 2000 };
  const base = resource("what-if", { reactor: name, at_s }, { ...options, slot: `base ${at}` });
  if (!base.data) return waiting(base);
  const parameters = { reactor: name, at_s, ...trial.changes };
  const tried = trial.pinned
    ? resource("what-if", parameters, { ...options, slot: trial.pinned })
    : base;
  const result = tried.data ?? base.data;
  const marks = [
    ["tried", result.strip_min],
    ["needed", result.advice_min],
  ];
  const { depth_m } = settingsOf(name);
  const curveKey = legend(["solid", "estimate"], ["area", "90 % interval"]);
  return h(
    ".grid",
    controls(name, base.data),
    tried.error
      ? panel("answer", "Over the next feed", null, waiting(tried))
      : answer(name, result, trial.pinned && base.data),
    panel(
      "deficit",
      "N₂ deficit (mg/L) by stripping time",
      curveKey,
      deficitCurve(result.risk, marks),
    ),
    panel("curve", RISK_TITLE, null, riskCurve(result.risk, marks)),
    panel(
      "nitrogen",
      "N₂ over depth",
      null,
      nitrogenProfiles(result.nitrogen, depth_m, "Next feed starts", result.nitrogen?.next_feed_s),
    ),
  );
}

function controls(name, base) {
  const { volume_m3, strip_max_min } = settingsOf(name);
  const batchStep = 10 ** Math.floor(Math.log10(volume_m3 / 100));
  const sliders = [
    { key: "strip_min", label: "Stripping time", unit: "min", min: 0, max: strip_max_min, step: 1 },
    {
      key: "batch_m3",
      label: "Batch size",
      unit: "m3",
      min: batchStep,
      max: 0.8 * volume_m3,
      step: batchStep,
    },
    { key: "temperature_c", label: "Temperature", unit: "°C", min: 4, max: 35, step: 0.5 },
  ];
  const slider = ({ key, label, unit, ...range }) => {
    const value = trial.changes[key] ?? base[key];
    const decimals = range.step < 1 ? 1 : 0;
    const oninput = ({ target }) => {
      trial.pinned ??= base.cycle_start_s;
      trial.changes.strip_min ??= base.strip_min; // else it would follow the advice
      trial.changes[key] = target.valueAsNumber;
      redraw();
    };
    return h(
      "label.slider",
      h("span.label", label),
      h("span.value", reading(value, unit, decimals)),
      h("input", { type: "range", "aria-label": label, ...range, value, oninput }),
      h(
        "small",
        `${key === "strip_min" ? "Needed" : "Expected"}: ${quantity(base[key], unit, decimals)}`,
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
    sliders.map(slider),
    h(
      "p.note.meaning",
      "The deficit is how much more N₂ the water in the bed could hold. At zero, bubbles form and lift sludge into the effluent.",
    ),
  );
}

function answer(name, result, base) {
  const limit = settingsOf(name).accepted_risk_pct;
  const was = (content) => base && ["was ", content(base)];
  const spread = `90 % interval ${interval(result.deficit_low_mg_l, result.deficit_high_mg_l, "mg/L", 1)}`;
  return panel(
    "answer",
    "Over the next feed",
    result.risk_pct > limit
      ? tag(`Risk above the limit of ${limit} %`, "notable")
      : tag("Within the limit"),
    h(
      ".figures",
      figure("Smallest N₂ deficit in the bed", reading(result.deficit_mg_l, "mg/L", 1), [
        spread,
        base && "; ",
        was((b) => quantity(b.deficit_mg_l, "mg/L", 1)),
      ]),
      figure(
        "Risk of degassing",
        riskReading(result.risk_pct),
        was((b) => riskReading(b.risk_pct)),
      ),
      figure(
        "Stripping needed",
        reading(result.advice_min, "min", 0),
        was((b) => quantity(b.advice_min, "min", 0)),
      ),
    ),
    whyNeeded(name, result),
  );
}

/** Said only where the needed time is not the one at which the risk falls under its limit. */
function whyNeeded(name, { risk, advice_min }) {
  const { accepted_risk_pct: limit, strip_min_min } = settingsOf(name);
  const safe = risk.strip_min.filter((at, n) => at >= strip_min_min && risk.risk_pct[n] <= limit);
  const [needed, enough] = [advice_min, safe[0]].map((at) => quantity(at, "min", 0));
  const say = (text) => h("p.reason", text);
  if (!safe.includes(advice_min))
    return say(`No allowed time brings the risk under ${limit} %. The best choice is ${needed}.`);
  return (
    safe[0] < advice_min &&
    say(`The effluent needs the air of ${needed} of stripping. The bed alone needs only ${enough}.`)
  );
}
