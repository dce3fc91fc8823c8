// One reactor now: stripping above, the sludge and the slow matters below.

import { post } from "../api.js";
import { app, followsPlan, link, settingsOf } from "../app.js";
import { n2oBars, n2oTable, n2oTotals } from "../charts/n2o.js";
import { OUTLOOK_COLUMNS, sizeDistribution, sludgeOutlook } from "../charts/sludge.js";
import { cyclesOf, labResults, lastCycle, snapshotOf } from "../data.js";
import { askChange, changeButton, reasonField } from "../dialogs.js";
import { h } from "../dom.js";
import { decimalsFor, interval, number, quantity, words } from "../format.js";
import * as advice from "../parts/advice.js";
import { presentPanels } from "../parts/cycle.js";
import { contradiction, lookRequest, sighting } from "../parts/evidence.js";
import { gauge } from "../parts/gauge.js";
import { empty, facts, panel, stack, table } from "../parts/layout.js";
import { lead, sludgeLines } from "../parts/lead.js";
import { phaseSteps, phaseText } from "../parts/phase.js";
import { planPanel } from "../parts/plan.js";
import { dataHealth, signalList } from "../parts/signals.js";
import { standingPanel } from "../parts/standing.js";

const SLUDGE_CYCLES = 120;
const N2O_DAYS = 21;
// The configuration's stand-in for a quantity that no signal measures.
const STAND_INS = {
  temperature: ["temperature_c", "°C"],
  batch: ["batch_m3", "m3"],
  airflow: ["airflow_nm3_h", "Nm3/h"],
};

export function reactorView({ reactor }) {
  const state = panel(
    "state",
    reactor.name,
    phaseText(reactor),
    phaseSteps(reactor),
    h(
      ".thirds",
      lead(reactor),
      sludgeLines(reactor),
      h(
        ".stack",
        contradiction(reactor.name),
        lookRequest(reactor),
        sighting(reactor.name, reactor.cycle_start_s),
      ),
    ),
  );
  const [plan, rest] = [planPanel(reactor), panels(reactor)];
  return [state, followsPlan(reactor.name) ? [plan, rest] : [rest, plan], standingPanel(reactor)];
}

function panels(reactor) {
  const snapshot = snapshotOf(reactor);
  return h(
    ".grid",
    stack(
      "side",
      !followsPlan(reactor.name) && advicePanel(reactor, "stripping", "Stripping time"),
      advicePanel(reactor, "selection", "Selection pressure"),
    ),
    presentPanels(reactor),
    panel("data", "Data", dataHealth(reactor), signalList(reactor)),
    panel("sizes", "Granule sizes", null, sizeDistribution(snapshot?.sizes)),
    outlookPanel(reactor),
    assumedPanel(reactor),
    n2oPanel(reactor),
    learnedPanel(reactor, snapshot?.learned ?? []),
  );
}

function advicePanel(reactor, subject, title) {
  return panel(
    subject,
    title,
    advice.adviceTags(reactor, subject),
    advice.advicePair(reactor, subject),
    subject === "stripping" && advice.strippingGauge(reactor),
    advice.adviceReason(reactor, subject),
    facts(advice.adviceFacts(reactor[subject])),
    advice.decision(reactor, subject),
  );
}

export function outlookPanel(reactor) {
  const cycles = cyclesOf(reactor.name, "sludge", {
    limit: SLUDGE_CYCLES,
    columns: OUTLOOK_COLUMNS,
  });
  const outlook = snapshotOf(reactor)?.sizes?.outlook;
  const chart =
    cycles && sludgeOutlook(outlook, reactor.time_s, cycles, labResults(reactor).data ?? []);
  return panel("outlook", "Sludge and its 30-day outlook", null, chart);
}

function n2oPanel({ name }) {
  return panel(
    "n2o",
    "N₂O emitted",
    h("a", { href: link("n2o", { only: name }) }, "All totals…"),
    n2oBars(n2oTotals(name, "day", N2O_DAYS), "day"),
    n2oTable(n2oTotals(name, "year"), "year", true),
  );
}

function assumedPanel(reactor) {
  const { name, time_s } = reactor;
  const last = reactor.cycle_start_s == null && lastCycle(reactor);
  const assumed = last?.values?.assumed?.split("; ") ?? reactor.assumed;
  const { assumptions } = settingsOf(name);
  const row = (what) => {
    const [key, unit] = STAND_INS[what] ?? [];
    return [
      words(what),
      assumptions[key] == null
        ? ""
        : quantity(assumptions[key], unit, key === "temperature_c" ? 1 : 0),
    ];
  };
  return panel(
    "assumed",
    "Assumed, not measured",
    null,
    assumed.length ? facts(assumed.map(row)) : h("p", time_s == null ? "No data yet." : "Nothing."),
    assumed.length > 0 && h("p.note", "Each assumption widens the intervals."),
    h(
      "p.note",
      "The N₂ deficit in the bed and the granule sizes are always estimates. Gas readings and sieve analyses correct them.",
    ),
  );
}

function learnedPanel({ name }, learned) {
  const reset = () =>
    askChange({
      title: `Reset what was learned about ${name}`,
      text: "The twin returns to its starting values and learns again. Advice is more cautious meanwhile.",
      fields: reasonField(true, "Diffusers replaced"),
      confirm: "Reset",
      send: ({ reason }) => post("learning/reset", { reactor: name, reason }),
      done: "The twin has been asked to reset.",
    });
  const moved = ({ prior, value, low, high }) => {
    const [from, to] = [Math.min(prior, low), Math.max(prior, high)];
    const margin = 0.15 * (to - from) || 1;
    return gauge({ from: from - margin, to: to + margin, band: [low, high], value, mark: prior });
  };
  const columns = [
    ["Parameter", (p) => words(p.name)],
    ["At start", (p) => number(p.prior, decimalsFor(p.high)), "number"],
    ["Now", (p) => h("b", quantity(p.value, p.unit, decimalsFor(p.high))), "number"],
    ["", moved, "wide"],
    ["90 % interval", (p) => interval(p.low, p.high, ""), "number"],
    ["Cycles", (p) => number(p.cycles), "number"],
  ];
  return panel(
    "learned",
    "What the twin has learned",
    app.plant.live && changeButton("Reset…", reset),
    learned.length ? table(columns, learned) : empty("Nothing yet."),
    h(
      "p.note",
      "The wedge is the present value, the band its interval and the line the starting value. Reset after a change to the reactor itself, such as new diffusers.",
    ),
  );
}
