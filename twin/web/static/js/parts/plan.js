// The plan for the end of a cycle: what to set, what it is expected to give, and what came of it.

import { app, followsPlan, isCutOff, link, now, settingsOf } from "../app.js";
import { h } from "../dom.js";
import { capital, clock, quantity, riskReading } from "../format.js";
import { decision, statusTag } from "./advice.js";
import { facts, panel, table, tag } from "./layout.js";
import { endingText, leversOf } from "./levers.js";
import { wholeOf } from "./phase.js";
import { timeline } from "./timeline.js";

const isExpired = (advice) => app.plant.live && advice?.expired;
/** An expired plan is not shown at all, so that none of its times can be taken for advice. */
const validPlan = ({ plan: advice }) => (isExpired(advice) ? null : advice?.plan);
/** Between two cycles, a plan runs out in the ordinary way. */
const isFinished = (reactor) =>
  isExpired(reactor.plan) &&
  !isCutOff(reactor) &&
  reactor.cycle_start_s > reactor.plan.cycle_start_s;

function planTags(reactor) {
  const advice = reactor.plan;
  if (!advice) return h(".tags");
  if (isFinished(reactor)) return h(".tags", tag("Cycle finished"));
  if (isExpired(advice)) return h(".tags", tag("Expired", isCutOff(reactor) && "lost"));
  const earlier = !app.plant.live || advice.cycle_start_s !== reactor.cycle_start_s;
  const open = advice.plan?.final.length ? "Partly final" : "Provisional";
  const stage = earlier ? "Last cycle" : advice.final ? "Final" : open;
  return h(".tags", statusTag(advice.status), tag(stage, stage === "Final" && "solid"));
}

function planReason(reactor) {
  const advice = reactor.plan;
  const own = "Use the plant’s own settings.";
  if (isCutOff(reactor)) return h("p.reason", `${own} There is no live data.`);
  if (advice && !isExpired(advice)) return h("p.reason", advice.reason);
  if (isFinished(reactor)) {
    const wait = "Wait for the next plan, which follows once the batch is known.";
    return h("p.reason", `${wait} The last plan was for a cycle that has finished.`);
  }
  return h("p.reason", `${own} A plan follows once the batch is known.`);
}

/** By part, whether its step is over. The phase tells, because a plant may not keep the times. */
function pastParts({ plan: advice, cycle_start_s, phases }) {
  const began = (phase) => phases.some((span) => wholeOf(span.phase) === phase);
  const nextCycle = !app.plant.live || cycle_start_s > advice.cycle_start_s;
  const stripped = nextCycle || began("settle");
  const reacted = stripped || began("strip");
  return {
    setpoints: reacted,
    strip: stripped,
    wait: nextCycle,
    feed: !app.plant.live || (nextCycle && began("react")),
  };
}

function stage(reactor, part) {
  if (pastParts(reactor)[part]) return h(".stage.past", "past");
  const isFinal = reactor.plan.plan.final.includes(part);
  return isFinal ? h(".stage.final", "final") : h(".stage", "may change");
}

/**
 * Each value to set, above the plant's own. Those that differ stand out. A stored plan has no
 * `reactor`, and its times have no stage.
 */
function levers({ advised, own }, reactor) {
  const usual = Object.fromEntries(leversOf({ ...own, keep_setpoints: false }).map(({ key, digits }) => [key, digits]));
  const lever = ({ part, label, key, digits, unit }) =>
    h(
      `li.${key}`,
      { class: digits === usual[key] || unit === "setpoint" ? "same" : "moved" },
      h(".label", label),
      h(".value", h("span.digits", digits), h("span.unit", "\u00a0", unit)),
      h(".label.own", `own ${usual[key] ?? "–"}`),
      reactor && stage(reactor, part),
    );
  return h("ul.levers", leversOf(advised).map(lever));
}

function beside({ advised, own }, phases, cycle_start_s, now_s) {
  const react = phases.find(
    (span) => wholeOf(span.phase) === "react" && span.start_s < own.aeration_end_s,
  );
  const rows = [
    ["Plan", advised],
    ["Own", own],
  ];
  return timeline(rows, react?.start_s ?? cycle_start_s + 60 * own.feed_min, now_s);
}

const running = (reactor, plan) =>
  beside(plan, reactor.phases, reactor.plan.cycle_start_s, app.plant.live ? now() : NaN);

const marked = (isOver, content) => h("span", { class: isOver && "over" }, content);

/** What endings are expected to give. Columns are [heading, ending, air in %]. */
export function outcomes(name, columns) {
  const { limits, accepted_risk_pct } = settingsOf(name);
  const nutrient = (label, stem) => {
    const limit = limits[`${stem}_mg_l`];
    const level = (e) => marked(e[`${stem}_mg_l`] > limit, quantity(e[`${stem}_mg_l`], "mg/L", 1));
    if (columns[0][1][`${stem}_mg_l`] == null) return [[label, () => "not watched"]];
    return [
      [label, level],
      [h("span.under", `chance of over ${limit} mg/L`), (e) => riskReading(e[`${stem}_over_pct`])],
    ];
  };
  const rows = [
    [
      `Risk of degassing, limit ${accepted_risk_pct} %`,
      (e) => marked(e.risk_pct > accepted_risk_pct, riskReading(e.risk_pct)),
    ],
    ...nutrient("Ammonium in the water", "ammonium"),
    ...nutrient("Phosphate", "phosphate"),
    ["Nitrate", (e) => quantity(e.nitrate_mg_l, "mg/L", 1)],
    ["Air of the cycle", (_, air_pct) => quantity(air_pct, "%", 0)],
  ];
  const column = ([heading, ...values]) => [heading, ([, cell]) => cell(...values), "number"];
  return h(".outcomes", table([["Expected", ([label]) => label], ...columns.map(column)], rows));
}

export const granulationCost = (delay_pct) =>
  delay_pct > 0 && ["Granules slower, if every feed is so short", quantity(delay_pct, "%", 0)];

function runnersUp({ runners_up: others }) {
  if (!others.length) return null;
  const why = ({ lost }) => capital(app.plant.lost_words[lost.code].replace("{limit}", lost.limit));
  const columns = [
    ["Ending", ({ ending }) => endingText(ending)],
    ["Why it lost", why],
    ["Rough risk", ({ ending }) => riskReading(ending.risk_pct), "number"],
    ["Air", ({ air_pct }) => quantity(air_pct, "%", 0), "number"],
  ];
  return h(
    "section.runners-up",
    h("h3", "The next best endings"),
    table(columns, others),
    h(
      "p.note",
      "These figures are from the search, which is rough and keeps a margin on the risk.",
    ),
  );
}

function whole(name, plan, doing, besides, after) {
  const { advised, own } = plan;
  return h(
    ".whole-plan",
    h(".doing", doing),
    outcomes(name, [
      ["Plan", advised, plan.air_pct],
      ["Own settings", own, 100],
    ]),
    h(
      ".besides",
      facts([
        [
          plan.final.includes("aeration") ? "Setpoint was read at" : "Air expected to end at",
          clock(advised.aeration_end_s),
        ],
        plan.capacity_m3_d == null
          ? ["Spare time in the cycle", quantity(plan.spare_min, "min", 0)]
          : ["Capacity gained", quantity(plan.capacity_m3_d, "m³/d", 0)],
        advised.next_feed_s != null && ["Next feed at", clock(advised.next_feed_s)],
        granulationCost(plan.granulation_delay_pct),
      ]),
      besides,
    ),
    runnersUp(plan),
    after,
  );
}

const titled = (name, title) => (followsPlan(name) ? title : `${title}, which is not followed`);
const tryOut = (reactor, at) =>
  followsPlan(reactor) && h("a", { href: link("what-if", { reactor, at }) }, "What if…");

/** For the view of one reactor. */
export function planPanel(reactor) {
  if (!settingsOf(reactor.name).plan) return null;
  const [plan, title] = [validPlan(reactor), titled(reactor.name, "Plan for the end of the cycle")];
  if (!plan) return panel("plan", title, planTags(reactor), planReason(reactor));
  return panel(
    "plan",
    title,
    [planTags(reactor), tryOut(reactor.name)],
    whole(
      reactor.name,
      plan,
      [levers(plan, reactor), running(reactor, plan), planReason(reactor)],
      [
        h("p.note", `Issued at ${clock(reactor.plan.issued_s)}. `, validUntil(reactor.plan)),
        followsPlan(reactor.name) && decision(reactor, "plan"),
      ],
    ),
  );
}

const validUntil = ({ expires_s }) => `Valid until ${clock(expires_s)}, unless it is renewed.`;

/** For a card of the overview. */
export function planTimeline(reactor) {
  const plan = followsPlan(reactor.name) && validPlan(reactor);
  return plan && reactor.plan.cycle_start_s === reactor.cycle_start_s && running(reactor, plan);
}

function happened(v) {
  const minutes = (value) => quantity(value, "min", 0);
  const mg = (value) => quantity(value, "mg/L", 1);
  const rows = [
    ["End of aeration", clock, v.plan_aeration_end, v.aeration_end],
    ["Stripping", minutes, v.plan_strip_min, v.strip_actual_min],
    ["Settling and waiting", minutes, v.plan_settle_min + v.plan_wait_min, v.settle_min],
    ["Risk of degassing", riskReading, v.plan_risk_pct, v.degassing_risk_pct],
    ["Ammonium", mg, v.plan_nh4_mg_l, v.nh4_end_mg_l],
    ["Nitrate", mg, v.plan_no3_mg_l, v.no3_end_mg_l],
    ["Phosphate", mg, v.plan_po4_mg_l, v.po4_end_mg_l],
  ];
  const columns = [
    ["", ([label]) => label],
    ["As issued", ([, shown, issued]) => shown(issued), "number"],
    ["What happened", ([, shown, , came]) => shown(came), "number"],
  ];
  return h(
    "section.happened",
    h("h3", "Beside what happened"),
    table(columns, rows),
    h(
      "p.note",
      "The plan expects concentrations in the water. What happened is what the analysers read, and they lag behind it.",
    ),
  );
}

/** For a stored cycle. */
export function pastPlanPanel({ values, detail }) {
  if (!values.plan_status) return null;
  const plan = detail?.plan?.plan;
  const followed = values.plan_followed;
  const tags = h(
    ".tags",
    statusTag(values.plan_status),
    followed != null && tag(followed ? "Followed" : "Not followed"),
  );
  const title = `Plan, as issued at ${clock(values.plan_at)}`;
  const reason = h("p.reason", values.plan_reason);
  const came = values.plan_strip_min != null && happened(values);
  if (!plan) return panel("plan", title, tags, reason, came, h("p.note", values.plan_runners_up));
  const picture = beside(plan, detail.phases, values.start, NaN);
  return panel(
    "plan",
    title,
    [tags, tryOut(values.reactor, values.start)],
    whole(values.reactor, plan, [levers(plan), picture, reason], null, came),
  );
}
