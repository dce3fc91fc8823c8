// How far the N₂ estimate is confirmed, and where operators enter what they find.

import { post, remove } from "../api.js";
import { app, redraw, settingsOf } from "../app.js";
import { GAS_COLUMNS, gasChart, probePoints, spotPoints } from "../charts/gas.js";
import { cyclesOf } from "../data.js";
import { askChange, asOperator, field, notify, submitting } from "../dialogs.js";
import { h } from "../dom.js";
import { dateTime, quantity } from "../format.js";
import * as evidence from "../parts/evidence.js";
import { empty, panel, stack, table, tag, waiting } from "../parts/layout.js";
import { parse } from "./lab.js";

const PROBE_CYCLES = 120;
const MOST_ROWS = 200;
const KPA = { kPa: 1, "hPa or mbar": 0.1, mmHg: 0.133322 };

let problem = "";

export function evidenceView({ reactor }) {
  const { name } = reactor;
  const sightings = evidence.findingsOf("sightings", name);
  const readings = evidence.findingsOf("gas-readings", name);
  const cycles = cyclesOf(name, "gas", { limit: PROBE_CYCLES, columns: GAS_COLUMNS });
  const probed = "gas_pressure" in reactor.signals;
  return h(
    ".grid",
    stack(
      "side",
      panel(
        "level",
        "How far the estimate is confirmed",
        null,
        h("p", h("b", evidence.evidenceWords(reactor.evidence))),
        evidence.waysToConfirm(name, reactor.evidence).map((text) => h("p", text)),
        evidence.sighting(name, reactor.cycle_start_s),
        h("p.note", app.plant.gas_cannot_tell),
      ),
      app.plant.live && panel("meter", "Enter a gas reading", null, form(name)),
    ),
    panel(
      "probe",
      "Dissolved N₂ by the gas probe, mg/L",
      null,
      cycles &&
        gasChart(
          "Gas probe and estimate",
          probePoints(cycles),
          probed ? "The probe has given no usable reading yet." : "This reactor has no gas probe.",
        ),
    ),
    panel(
      "spots",
      "Dissolved N₂ by hand, mg/L",
      null,
      gasChart("Readings and estimate", spotPoints(readings.data ?? []), "No reading is used yet."),
    ),
    panel(
      "results",
      "Sightings and gas readings",
      null,
      sightings.data && readings.data
        ? findingTable([...sightings.data, ...readings.data])
        : waiting(sightings.data ? readings : sightings),
    ),
  );
}

function form(reactor) {
  if (!document.querySelector("form.meter")) problem = "";
  const send = async (typed, element) => {
    const kpa = (text, what) => parse(text, what) * KPA[typed.unit];
    const entry = {
      reactor,
      sampled_at: typed.sampled || null,
      gas_pressure_kpa: kpa(typed.gas, "Total gas pressure"),
      oxygen_mg_l: parse(typed.oxygen, "DO"),
      air_pressure_kpa: typed.air.trim() ? kpa(typed.air, "Air pressure") : null,
    };
    await asOperator(() => post("gas-readings", entry));
    element.querySelectorAll("input").forEach((input) => (input.value = ""));
    notify("Reading saved. The list says whether it is used.");
  };
  const show = (message) => {
    problem = message;
    redraw();
  };
  const decimal = (name) => h("input", { name, inputmode: "decimal", autocomplete: "off" });
  const depth = quantity(settingsOf(reactor).assumptions.gas_depth_m, "m", 1);
  const units = Object.keys(KPA).map((unit) => h("option", unit));
  return h(
    "form.meter",
    { onsubmit: submitting(send, show) },
    h("p.note", `Read the meter at a depth of ${depth}, after stripping and before the next feed.`),
    field(
      "Read at",
      h("input", { name: "sampled", type: "datetime-local" }),
      "Plant time. Empty means now.",
    ),
    h(
      ".two",
      field("Total gas pressure", decimal("gas")),
      field("Air pressure, if known", decimal("air")),
      field("Unit of both", h("select", { name: "unit" }, units)),
      field("DO, mg/L", decimal("oxygen")),
    ),
    h("p.problem", { role: "alert" }, problem || null),
    h(".buttons", h("button.primary", { disabled: app.lost }, "Save reading")),
  );
}

export const readingText = (r) =>
  `Gas pressure ${quantity(r.gas_pressure_kpa, "kPa", 1)}, DO ${quantity(r.oxygen_mg_l, "mg/L", 1)}` +
  (r.air_pressure_kpa ? `, air ${quantity(r.air_pressure_kpa, "kPa", 1)}` : "");

const withdrawReading = ({ reactor, sampled_s }) =>
  askChange({
    title: `Withdraw the reading of ${dateTime(sampled_s)}`,
    text: "The estimate is made again without it. The audit trail keeps its values.",
    confirm: "Withdraw",
    send: () => remove("gas-readings", { reactor, sampled_s }),
    done: "Reading withdrawn.",
  });

function findingTable(findings) {
  if (!findings.length) return empty("Nothing has been entered yet.");
  const time = (found) => found.feed_s ?? found.sampled_s;
  const seen = (found) => "seen" in found;
  const withdraw = (found) => (seen(found) ? evidence.withdrawSighting : withdrawReading)(found);
  const columns = [
    ["When", (found) => dateTime(time(found)), "time"],
    ["Found", (found) => (seen(found) ? evidence.sightingText : readingText)(found)],
    ["N₂ measured", ({ n2 }) => n2 && quantity(n2.measured_mg_l, "mg/L", 1), "number"],
    ["Estimated", ({ n2 }) => n2 && quantity(n2.estimated_mg_l, "mg/L", 1), "number"],
    ["In the estimate", ({ use, note }) => (use === "unused" ? tag(note, "notable") : note)],
    [
      "",
      (found) => app.plant.live && h("button", { onclick: () => withdraw(found) }, "Withdraw"),
      "actions",
    ],
  ];
  return table(columns, findings.sort((a, b) => time(b) - time(a)).slice(0, MOST_ROWS));
}
