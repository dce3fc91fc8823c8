// The three panels of one cycle: its trends, its N₂ and its risk.

import { app, followsPlan, isCutOff, link, settingsOf } from "../app.js";
import { nitrogenProfiles } from "../charts/nitrogen.js";
import { RISK_TITLE, riskCurve } from "../charts/stripping.js";
import { trends, trendsLegend } from "../charts/trends.js";
import { lastCycle, snapshotOf } from "../data.js";
import { h } from "../dom.js";
import { dayTime } from "../format.js";
import { empty, panel } from "./layout.js";

export const NOT_KEPT = "The curves of this cycle are not kept.";
const NITROGEN_TITLE = "N₂ over depth";

const tryOut = (reactor, at) => h("a", { href: link("what-if", { reactor, at }) }, "What if…");

/** The curve belongs to the stripping advice. Beside a plan, it is shown only where they agree. */
const isFollowed = (name, stripping, plan) =>
  !followsPlan(name) || plan[0] == null || stripping.every((figure, n) => figure === plan[n]);

function nitrogenPanel(reactor, field, moment, time) {
  const profiles = nitrogenProfiles(field, settingsOf(reactor).depth_m, moment, time);
  return panel("nitrogen", NITROGEN_TITLE, null, profiles);
}

function pastRiskPanel({ values, detail }, title) {
  if (!detail) return panel("curve", title, null, empty(NOT_KEPT));
  if (!detail.risk) return panel("curve", title, null, empty("No estimate."));
  const stripping = [values.strip_advice_min, values.strip_advice_risk_pct];
  if (!isFollowed(values.reactor, stripping, [values.plan_strip_min, values.plan_risk_pct]))
    return null;
  const marks = [
    ["advised", values.strip_advice_min],
    ["applied", values.strip_actual_min],
  ];
  return panel("curve", title, tryOut(values.reactor, values.start), riskCurve(detail.risk, marks));
}

export function pastPanels(cycle, title) {
  const { values, detail } = cycle;
  const moment = values.settle_start ? "Settling starts" : "Last known";
  const time = values.settle_start ?? detail?.nitrogen?.forecast_from_s;
  return [
    panel("cycle", title, trendsLegend(false), detail ? trends(detail) : empty(NOT_KEPT)),
    detail
      ? nitrogenPanel(values.reactor, detail.nitrogen, moment, time)
      : panel("nitrogen", NITROGEN_TITLE, null, empty(NOT_KEPT)),
    pastRiskPanel(cycle, RISK_TITLE),
  ];
}

/** Where the running cycle has nothing to show yet, the last one stands in, and says so. */
export function presentPanels(reactor) {
  const { name, stripping } = reactor;
  const snapshot = snapshotOf(reactor);
  const last = snapshot && !snapshot.risk && lastCycle(reactor);
  if (last && reactor.cycle_start_s == null)
    return pastPanels(last, `Last cycle, ${dayTime(last.values.start)}`);
  const [title, moment] = reactor.current
    ? ["This cycle", "Now"]
    : ["Last known cycle", "Last known"];
  const marks = [
    ["advised", app.plant.live && stripping?.expired ? null : stripping?.value],
    ["plant setting", stripping?.plant_setting],
  ];
  const figures = (advice) => [advice?.value, advice?.risk_pct];
  const riskTitle = isCutOff(reactor) ? `${RISK_TITLE}: last known` : RISK_TITLE;
  return [
    panel(
      "cycle",
      title,
      trendsLegend(true),
      snapshot ? trends(snapshot, reactor) : empty("No data yet."),
    ),
    nitrogenPanel(name, snapshot?.nitrogen, moment, reactor.time_s),
    last?.detail?.risk
      ? pastRiskPanel(last, `${RISK_TITLE}: last cycle`)
      : isFollowed(name, figures(stripping), figures(reactor.plan)) &&
        panel("curve", riskTitle, tryOut(name), riskCurve(snapshot?.risk, marks)),
  ];
}
