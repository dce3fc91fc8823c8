// Move each lever of one cycle's plan. Nothing is stored.

import { resource } from "../api.js";
import { link, redraw, revision, settingsOf } from "../app.js";
import { h } from "../dom.js";
import { clock, dateTime, quantity, reading } from "../format.js";
import { facts, panel, tabs, tag, waiting } from "../parts/layout.js";
import { granulationCost, hasPlan, outcomes } from "../parts/plan.js";
import { timeline } from "../parts/timeline.js";
import { whatIfView } from "./what-if.js";

const PATH = "plan/what-if";
let trial = {}; // the cycle being tried, and what was changed in it

/** A reactor with a plan can try either that or the stripping time alone. */
export function whatIfChoice({ reactor, at, of }) {
  if (!hasPlan(reactor)) return whatIfView({ reactor, at });
  const alone = of === "stripping";
  const to = (choice) => link("what-if", { reactor: reactor.name, at, of: choice });
  return [
    h(
      ".chooser",
      tabs("What to try", [
        [to("plan"), "The whole plan", !alone],
        [to("stripping"), "Stripping alone", alone],
      ]),
    ),
    alone ? whatIfView({ reactor, at }) : planWhatIf(reactor.name, at),
  ];
}

function planWhatIf(name, at) {
  const subject = JSON.stringify([name, at]);
  if (trial.subject !== subject) trial = { subject, changes: {} };
  // The cycle is pinned by the first change, so that a new one does not slide in under the hand.
  const asked = { reactor: name, at_s: trial.pinned ?? at };
  const options = { version: revision("advice"), restMs: 2000 };
  const base = resource(PATH, asked, { ...options, slot: `base ${at}` });
  if (!base.data) return waiting(base);
  const tried = trial.pinned
    ? resource(PATH, { ...asked, ...trial.changes }, { ...options, slot: trial.pinned })
    : base;
  const result = tried.data ?? base.data;
  return h(
    ".plan-trial",
    controls(name, base.data, result.tried),
    tried.error ? panel("answer", "What it gives", null, waiting(tried)) : answer(name, result),
  );
}

const minutesOf = ({ ending, aeration_min }) => ({ ...ending, aeration_min });

function controls(name, base, tried) {
  const [planned, shown] = [base.planned, tried].map(minutesOf);
  const reaction_min = Math.ceil(planned.aeration_min + planned.anoxic_min + planned.strip_min);
  const most_aeration_min = Math.min(Math.round(base.most_aeration_min), reaction_min);
  const sliders = [
    ["aeration_min", "Aeration", Math.round(base.least_aeration_min), most_aeration_min],
    ["anoxic_min", "Time without air", 0, Math.min(reaction_min, 1440)],
    ["strip_min", "Stripping time", 0, settingsOf(name).strip_max_min],
    ["wait_min", "Wait after settling", 0, Math.max(60, Math.ceil(base.own.wait_min))],
    ["feed_min", "Next feed", 5, Math.min(Math.ceil(1.5 * base.own.feed_min), 300)],
  ];
  const slider = ([key, label, min, max]) => {
    const value = trial.changes[key] ?? shown[key];
    const oninput = ({ target }) => {
      trial.pinned ??= base.cycle_start_s;
      trial.changes[key] = target.valueAsNumber;
      redraw();
    };
    return h(
      "label.slider",
      h("span.label", label),
      h("span.value", reading(value, "min", 0)),
      h("input", { type: "range", "aria-label": label, min, max, step: 1, value, oninput }),
      h("small", `Planned: ${quantity(planned[key], "min", 0)}`),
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
    h("p.note", "Until you set the time without air, it gives way so that the feed keeps its time."),
  );
}

function answer(name, { tried, planned, own, first_air_s, from_s }) {
  const limit = settingsOf(name).accepted_risk_pct;
  const shift = tried.feed_shift_min;
  const moved = `${quantity(Math.abs(shift), "min", 0)} ${shift > 0 ? "later" : "earlier"}`;
  const rows = [
    ["Tried", tried.ending, tried.air_pct],
    ["Plan", planned.ending, planned.air_pct],
  ];
  return panel(
    "answer",
    "What it gives",
    tried.ending.risk_pct > limit
      ? tag(`Risk above the limit of ${limit} %`, "notable")
      : tag("Risk within the limit"),
    timeline([...rows, ["Own", own]], first_air_s, NaN),
    outcomes(name, rows),
    facts([
      ["Next feed", Math.abs(shift) < 0.5 ? "as planned" : moved],
      granulationCost(tried.granulation_delay_pct),
    ]),
    h(
      "p.note",
      `Both are forecast from what was known at ${clock(from_s)}. The effluent is that at the start of settling.`,
    ),
  );
}
