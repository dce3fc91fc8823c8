// Stripping time: what each choice would give, and what was advised over the last cycles.

import { followsPlan, link, settingsOf } from "../app.js";
import { number } from "../format.js";
import { empty, legend } from "../parts/layout.js";
import { band, lines } from "./lines.js";

const GAP_S = 86_400;
const NO_CURVE = "Follows during the reaction phase.";

/** Marks are [text, minutes]; the first is drawn strongest. */
const rulesFor = (marks) =>
  marks
    .map(([text, x], n) => ({
      x,
      text: `${text} ${number(x)} min`,
      tone: n ? "muted" : "ink",
      dash: n > 0,
    }))
    .filter(({ x }) => x != null);

export const RISK_TITLE = "Degassing risk (%) by stripping time";

export function riskCurve(curve, marks) {
  if (!curve) return empty(NO_CURVE);
  const limit = {
    y: curve.accepted_risk_pct,
    text: `limit ${curve.accepted_risk_pct} %`,
    width: 1,
  };
  return lines("Risk of degassing against stripping time", {
    x: curve.strip_min,
    xUnit: "min",
    unit: "%",
    root: true,
    yRange: [0, 100],
    series: [{ label: "Risk", values: curve.risk_pct, width: 2.5 }],
    rules: [...rulesFor(marks), limit],
  });
}

export function deficitCurve(curve, marks) {
  return lines("N₂ deficit against stripping time", {
    x: curve.strip_min,
    xUnit: "min",
    unit: "mg/L",
    bands: 1,
    series: [
      ...band(curve.deficit_low_mg_l, curve.deficit_high_mg_l),
      { label: "Deficit", values: curve.deficit_mg_l, width: 2.5 },
    ],
    rules: [...rulesFor(marks), { y: 0, text: "bubbles below this line", width: 1 }],
  });
}

export const ADVICE_COLUMNS = "start,strip_advice_min,plan_strip_min,strip_actual_min";
export const adviceLegend = () => legend(["bar", "advised"], ["solid", "applied"]);

/** A click opens that cycle. The scale ends at the longest allowed time, so reactors compare. */
export function adviceHistory(reactor, cycles, rules) {
  if (cycles.length < 2) return empty("Follows after two cycles.");
  // An empty row breaks the line where cycles are missing.
  const rows = cycles.flatMap((cycle, n) =>
    cycles[n + 1]?.start - cycle.start > GAP_S ? [cycle, { start: cycle.start + GAP_S }] : [cycle],
  );
  const column = (name) => rows.map((row) => row[name] ?? null);
  const planned = followsPlan(reactor) ? column("plan_strip_min") : [];
  const advised = column("strip_advice_min").map((minutes, n) => planned[n] ?? minutes);
  const [first, last] = [cycles[0].start, cycles.at(-1).start];
  const margin = (0.6 * (last - first)) / cycles.length;
  const longest = Math.max(settingsOf(reactor).strip_max_min, ...column("strip_actual_min"));
  return lines("Advised and applied stripping time by cycle", {
    x: column("start"),
    unit: "min",
    xRange: [first - margin, last + margin],
    yRange: [0, longest],
    series: [
      { label: "Advised", values: advised, tone: "faint", bars: true },
      {
        label: "Applied",
        values: column("strip_actual_min"),
        width: 1.5,
        dots: cycles.length < 12 && 4,
      },
    ],
    rules,
    onpick: (at) => (location.hash = link("history", { reactor, at })),
  });
}
