// What can be moved in each kind of advice, and how its answer is shown.

import { settingsOf } from "../app.js";
import { nitrogenProfiles } from "../charts/nitrogen.js";
import { deficitCurve, RISK_TITLE, riskCurve } from "../charts/stripping.js";
import { h } from "../dom.js";
import { clock, interval, quantity, reading, riskReading } from "../format.js";
import { facts, figure, legend, panel, tag } from "../parts/layout.js";
import { granulationCost, outcomes } from "../parts/plan.js";
import { timeline } from "../parts/timeline.js";

const stripLever = (name) => {
  return { key: "strip_min", label: "Stripping time", min: 0, max: settingsOf(name).strip_max_min };
};

function answerPanel(name, risk_pct, ...content) {
  const limit = settingsOf(name).accepted_risk_pct;
  const verdict =
    risk_pct > limit
      ? tag(`Risk above the limit of ${limit} %`, "notable")
      : tag("Risk within the limit");
  return panel("answer", "What it gives", verdict, content);
}

export const STRIPPING = {
  name: "stripping",
  path: "what-if",
  note: "The deficit is how much more N₂ the water in the bed could hold. At zero, bubbles form and lift sludge into the effluent.",
  levers: (name) => [stripLever(name)],
  values: (result) => result,
  held: ({ strip_min }) => ({ strip_min }), // else it would follow the advice
  answer(name, result, base) {
    const was = (content) => base && ["was ", content(base)];
    const spread = interval(result.deficit_low_mg_l, result.deficit_high_mg_l, "mg/L", 1);
    const marks = [
      ["tried", result.strip_min],
      ["advised", result.advice_min],
    ];
    const { nitrogen } = result;
    const figures = h(
      ".figures",
      figure("Smallest N₂ deficit in the bed", reading(result.deficit_mg_l, "mg/L", 1), [
        `90 % interval ${spread}`,
        base && "; ",
        was((b) => quantity(b.deficit_mg_l, "mg/L", 1)),
      ]),
      figure(
        "Risk of degassing",
        riskReading(result.risk_pct),
        was((b) => riskReading(b.risk_pct)),
      ),
      figure(
        "Stripping advised",
        reading(result.advice_min, "min", 0),
        was((b) => quantity(b.advice_min, "min", 0)),
      ),
    );
    return [
      answerPanel(name, result.risk_pct, figures, whyNeeded(name, result)),
      panel(
        "deficit",
        "N₂ deficit (mg/L) by stripping time",
        legend(["solid", "estimate"], ["area", "90 % interval"]),
        deficitCurve(result.risk, marks),
      ),
      panel("curve", RISK_TITLE, null, riskCurve(result.risk, marks)),
      panel(
        "nitrogen",
        "N₂ over depth",
        null,
        nitrogenProfiles(
          nitrogen,
          settingsOf(name).depth_m,
          "Next feed starts",
          nitrogen?.next_feed_s,
        ),
      ),
    ];
  },
};

/** Said only where the advised time is not the one at which the risk falls under its limit. */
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

export const PLAN = {
  name: "plan",
  path: "plan/what-if",
  note: "On a clock, the time without air gives way so that the feed keeps its time, until you set it.",
  /** Only what the twin can answer for this cycle is offered. */
  levers(name, { planned, own, least_aeration_min, most_aeration_min, least_anoxic_min }) {
    const { anoxic_min, strip_min } = planned.ending;
    const reaction_min = Math.min(Math.ceil(planned.aeration_min + anoxic_min + strip_min), 1440);
    const lever = (key, label, min, max) => ({
      key,
      label,
      min: Math.ceil(min),
      max: Math.floor(max),
    });
    return [
      lever(
        "aeration_min",
        "Aeration",
        least_aeration_min,
        Math.min(most_aeration_min, reaction_min),
      ),
      lever("anoxic_min", "Time without air", least_anoxic_min, reaction_min),
      stripLever(name),
      lever("wait_min", "Wait after settling", 0, Math.min(Math.max(60, own.wait_min), 300)),
      lever("feed_min", "Next feed", 5, Math.min(1.5 * own.feed_min, 300)),
    ];
  },
  values: (result) => ({ ...result, ...result.tried, ...result.tried.ending }),
  held: () => ({}),
  answer(name, { tried, planned, own, first_air_s, from_s }) {
    const shift = tried.feed_shift_min;
    const moved = `${quantity(Math.abs(shift), "min", 0)} ${shift > 0 ? "later" : "earlier"}`;
    const rows = [
      ["Tried", tried.ending, tried.air_pct],
      ["Plan", planned.ending, planned.air_pct],
    ];
    return answerPanel(
      name,
      tried.ending.risk_pct,
      timeline([...rows, ["Own", own]], first_air_s, NaN),
      outcomes(name, rows),
      facts([
        ["Next feed", Math.abs(shift) < 0.5 ? "as planned" : moved],
        granulationCost(tried.granulation_delay_pct),
      ]),
      h(
        "p.note",
        `The plan is as it was issued. The change is forecast from what was known at ${clock(from_s)}. `,
        "The effluent is that at the start of settling.",
      ),
    );
  },
};
