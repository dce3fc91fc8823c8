// Any past cycle, and the run of cycles around it.

import { resource, url } from "../api.js";
import { address, app, followsPlan, link, revision } from "../app.js";
import { sizeDistribution } from "../charts/sludge.js";
import { ADVICE_COLUMNS, adviceHistory, adviceLegend } from "../charts/stripping.js";
import { cyclesOf, hasCycles } from "../data.js";
import { ask, field } from "../dialogs.js";
import { h } from "../dom.js";
import {
  capital,
  clock,
  dateTime,
  interval,
  isoDate,
  quantity,
  reading,
  riskReading,
  secondsAt,
} from "../format.js";
import { amount, statusTag } from "../parts/advice.js";
import { NOT_KEPT, pastPanels } from "../parts/cycle.js";
import { evidenceNote, sighting } from "../parts/evidence.js";
import { empty, facts, figure, panel, stack, waiting } from "../parts/layout.js";
import { pastPlanPanel } from "../parts/plan.js";
import { signalLabel } from "../parts/signals.js";

const AROUND_S = 15 * 86_400;

export function historyView({ reactor, at }) {
  const stored = hasCycles(reactor);
  if (!stored) return stored === false ? empty("No cycle has been stored yet.") : waiting();
  const { name } = reactor;
  const cycle = resource("cycle", { reactor: name, at_s: at }, { version: revision("cycles") });
  if (!cycle.data) return waiting(cycle);
  const { values, detail } = cycle.data;
  return [
    toolbar(name, cycle.data),
    pastPlanPanel(cycle.data),
    h(
      ".grid",
      panel("around", "Stripping by cycle, min", adviceLegend(), around(name, values.start)),
      stack("side", outcome(values), notes(values)),
      pastPanels(cycle.data, "Measurements"),
      panel(
        "selection",
        "Selection pressure",
        statusTag(values.selection_status),
        selection(values),
      ),
      panel(
        "sizes",
        "Granule sizes",
        null,
        detail?.sizes ? sizeDistribution(detail.sizes) : empty(detail ? "None." : NOT_KEPT),
      ),
      panel("process", "Process", null, process(values)),
    ),
  ];
}

function toolbar(reactor, { values, previous_s, next_s }) {
  const go = (at) => (location.hash = link("history", { reactor, at }));
  const step = (text, key, at) =>
    h("button", { disabled: at == null, "aria-keyshortcuts": key, onclick: () => go(at) }, text);
  const pick = ({ target }) => target.valueAsNumber >= 0 && go(secondsAt(target.value, "12:00"));
  return h(
    ".toolbar",
    step("← Previous", "ArrowLeft", previous_s),
    step("Next →", "ArrowRight", next_s),
    h("button", { disabled: address().parameters.at == null, onclick: () => go(null) }, "Latest"),
    h("input", {
      type: "date",
      "aria-label": "Go to day",
      max: "2200-01-01",
      value: isoDate(values.start),
      onchange: pick,
    }),
    h("h2", `Cycle of ${dateTime(values.start)}`, values.end != null && ` to ${clock(values.end)}`),
    h("button", { onclick: () => askDownload(reactor) }, "Download CSV…"),
  );
}

function askDownload(reactor) {
  const day = (name) => h("input", { name, type: "date", min: "1971-01-01", max: "2200-01-01" });
  const send = ({ from, to, all }) => {
    if (from && to && from > to) throw new Error("The first day lies after the last; correct one.");
    const href = url("cycles.csv", {
      reactor: all ? null : reactor,
      from_s: from ? secondsAt(from, "00:00") : null,
      to_s: to ? secondsAt(to, "23:59") + 60 : null,
    });
    h("a", { href, download: true }).click();
  };
  const options = [h("option", { value: "" }, reactor), h("option", { value: "all" }, "All")];
  ask({
    title: "Download cycles",
    text: "Both days are included. Leave a day empty for no limit.",
    fields: [
      h(".two", field("First day", day("from")), field("Last day", day("to"))),
      app.plant.reactors.length > 1 && field("Reactors", h("select", { name: "all" }, options)),
    ],
    confirm: "Download",
    send,
  });
}

addEventListener("keydown", (event) => {
  const typing =
    event.target.matches("input, select") || event.altKey || event.ctrlKey || event.metaKey;
  if (typing || address().view !== "history" || !/^Arrow(Left|Right)$/.test(event.key)) return;
  document.querySelector(`[aria-keyshortcuts=${event.key}]`)?.click();
});

function around(reactor, start) {
  const middle = Math.round(start / AROUND_S) * AROUND_S; // so that stepping does not shift the axis
  const [from_s, to_s] = [Math.max(0, middle - 2 * AROUND_S), middle + 2 * AROUND_S];
  const data = cyclesOf(reactor, "around", { from_s, to_s, limit: 2000, columns: ADVICE_COLUMNS });
  return data && adviceHistory(reactor, data, [{ x: start, text: "this cycle", tone: "ink" }]);
}

function outcome(v) {
  const seen = v.degassing_seen == null ? "unclear" : v.degassing_seen ? "yes" : "no";
  const alone = !followsPlan(v.reactor) || v.plan_strip_min == null; // else the plan has said it
  return panel(
    "stripping",
    alone ? "Stripping time" : "The next feed",
    alone && statusTag(v.strip_status),
    alone && [
      h(
        ".figures",
        figure("advised", reading(v.strip_advice_min, "min", 0)),
        figure("applied", reading(v.strip_actual_min, "min", 0)),
      ),
      h("p.reason", v.strip_reason),
    ],
    evidenceNote(v.reactor, v.evidence),
    facts([
      alone && ["Advice issued", clock(v.strip_advice_at)],
      alone && ["Risk as advised", riskReading(v.strip_advice_risk_pct)],
      ["Risk as it was stripped", riskReading(v.degassing_risk_pct)],
      [
        `N₂ deficit${v.n2_deficit_basis === "forecast" ? ", forecast" : ""}`,
        quantity(v.n2_deficit_mg_l, "mg/L", 1),
      ],
      ["90 % interval", interval(v.n2_deficit_low_mg_l, v.n2_deficit_high_mg_l, "mg/L", 1)],
      ["Turbidity, next feed", quantity(v.next_feed_turbidity_fnu, "FNU", 1)],
      ["Degassing, by turbidity", seen],
    ]),
  );
}

function notes(v) {
  const all = [
    !v.complete && "The data does not cover this whole cycle.",
    v.warnings,
    v.faults && `Sensor faults: ${v.faults.replace(/\w+(?=:)/g, signalLabel)}.`,
    v.morphology_warning && "Outgrowths on the granules are possible; look at the sludge.",
    v.n2o_hint,
    v.n2o_reason && `No N₂O emission is given. ${v.n2o_reason}`,
    v.n2o_emitted_low_kg_n != null &&
      "N₂O rests on an estimated airflow; its 90 % interval is " +
        `${interval(v.n2o_emitted_low_kg_n, v.n2o_emitted_high_kg_n, "kg N", 3)}.`,
    v.assumed && `Assumed: ${v.assumed}.`,
  ].filter(Boolean);
  return panel(
    "notes",
    "Notes",
    null,
    all.length ? all.map((text) => h("p", text)) : h("p.note", "None."),
    sighting(v.reactor, v.start),
  );
}

function selection(v) {
  const estimate = (label, stem, suffix, unit, decimals) => {
    const [mid, low, high] = ["", "_low", "_high"].map((end) => v[`${stem}${end}_${suffix}`]);
    return [
      label,
      [
        quantity(mid, unit, decimals),
        low != null && h("small", ` (${interval(low, high, "", decimals).trim()})`),
      ],
    ];
  };
  return [
    h(".figures", figure("advised", amount(v.selection_advice_m_h, "m/h"))),
    h("p.reason", v.selection_reason),
    facts([
      ["Settling time for it", amount(v.selection_settle_min, "min")],
      ["Mixed wasting", quantity(v.mixed_wasting_pct_d, "% per day", 1)],
      estimate("MLSS", "mlss", "g_l", "g/L", 1),
      estimate("Granules", "granule_fraction", "pct", "%", 0),
      estimate("Median size", "d50", "um", "µm", 0),
      estimate("Bed height", "bed_height", "m", "m", 1),
    ]),
  ];
}

const PROCESS = [
  ["Batch", "batch_m3", "m3", 0],
  ["Temperature", "temperature_c", "°C", 1],
  ["Feeding", "feed_min", "min", 0],
  ["Reacting", "react_min", "min", 0],
  ["Aerated", "aerated_min", "min", 0],
  ["Settling", "settle_min", "min", 0],
  ["Ammonium peak", "nh4_peak_mg_l", "mg N/L", 1],
  ["Ammonium at end, by analyser", "nh4_end_mg_l", "mg N/L", 1],
  ["Nitrate at end", "no3_end_mg_l", "mg N/L", 1],
  ["Influent nitrogen", "tn_in_mg_l", "mg N/L", 0],
  ["Nitrogen fed", "n_load_kg", "kg N", 1],
  ["Nitrification", "nitrification_mg_l_h", "mg/L/h", 1],
  ["Denitrification", "denitrification_mg_l_h", "mg/L/h", 1],
  ["Simultaneous share", "snd_pct", "%", 0],
  ["Phosphate release", "po4_release_mg_l_h", "mg/L/h", 1],
  ["Phosphate uptake", "po4_uptake_mg_l_h", "mg/L/h", 1],
  ["N₂O emitted", "n2o_emitted_kg_n", "kg N", 3],
  ["N₂O of nitrogen fed", "n2o_emission_factor_pct", "%", 2],
  ["N₂O, IPCC default", "n2o_ipcc_kg_n", "kg N", 3],
];

const process = (v) =>
  facts([
    ["Weather", capital(v.weather ?? "–")],
    ...PROCESS.map(([label, name, unit, decimals]) => [label, quantity(v[name], unit, decimals)]),
  ]);
