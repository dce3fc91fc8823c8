// How far the N₂ estimate is confirmed, and where operators enter what they find.

import { app } from "../app.js";
import { GAS_COLUMNS, gasChart, probePoints, spotPoints } from "../charts/gas.js";
import { cyclesOf } from "../data.js";
import { changeButton } from "../dialogs.js";
import { h } from "../dom.js";
import { dateTime, quantity } from "../format.js";
import * as evidence from "../parts/evidence.js";
import { empty, panel, stack, table, tag, waiting } from "../parts/layout.js";
import { askDip, askExperience, askReading, askSighting } from "./evidence-forms.js";

const PROBE_CYCLES = 120;
const MOST_ROWS = 200;
const FORMS = {
  sightings: askSighting,
  experience: askExperience,
  dips: askDip,
  "gas-readings": askReading,
};

export function evidenceView({ reactor }) {
  const { name } = reactor;
  const lists = Object.keys(evidence.KINDS).map((path) => [path, evidence.findingsOf(path, name)]);
  const loading = lists.find(([, list]) => !list.data);
  const findings = lists.flatMap(([path, list]) => (list.data ?? []).map((f) => ({ path, ...f })));
  return h(
    ".grid",
    stack("side", levelPanel(reactor), app.plant.live && enterPanel(reactor)),
    stack(
      "found",
      gasPanels(reactor, findings),
      panel("results", "What was found", null, loading ? waiting(loading[1]) : list(findings)),
    ),
  );
}

function levelPanel({ name, evidence: level, certainty, signals }) {
  const sees = "turbidity" in signals && certainty?.probe_sees_pct;
  return panel(
    "level",
    "How far the estimate is confirmed",
    null,
    h("p", h("b", evidence.evidenceWords(level))),
    evidence.contradiction(name),
    certainty && [
      h("p", certainty.unknown),
      h("h3", "What would help, the cheapest first"),
      h(
        "ol.ways",
        certainty.ways.map((text) => h("li", text)),
      ),
    ],
    sees
      ? h("p.note", `The chance that turbidity shows degassing here is ${quantity(sees, "%", 0)}.`)
      : null,
  );
}

function enterPanel(reactor) {
  const { name, cycle_start_s } = reactor;
  const button = (text, ask) => changeButton(text, () => ask(name));
  return panel(
    "enter",
    "Enter what you find",
    null,
    evidence.lookRequest(reactor),
    evidence.sighting(name, cycle_start_s),
    h("p.note", app.plant.scum_looks),
    h(
      ".buttons",
      button("Experience…", askExperience),
      button("Dip…", askDip),
      button("Gas reading…", askReading),
    ),
  );
}

/** Most plants measure no dissolved gas, and see neither chart. */
function gasPanels({ name, signals }, findings) {
  const spots = spotPoints(findings.filter(({ path }) => path === "gas-readings"));
  const cycles =
    "gas_pressure" in signals &&
    cyclesOf(name, "gas", { limit: PROBE_CYCLES, columns: GAS_COLUMNS });
  const chart = (kind, title, ...rest) => panel(kind, title, null, gasChart(...rest));
  return [
    cycles &&
      chart(
        "probe",
        "Dissolved N₂ by the gas probe, mg/L",
        "Gas probe and estimate",
        probePoints(cycles),
        "The probe has given no usable reading yet.",
      ),
    findings.some(({ n2 }) => n2) &&
      chart("spots", "Dissolved N₂ by hand, mg/L", "Readings and estimate", spots),
  ];
}

function list(findings) {
  if (!findings.length) return empty("Nothing has been entered yet.");
  const time = (found) => found[evidence.KINDS[found.path].key];
  const mg = (value) => quantity(value, "mg/L", 1);
  const gas = ({ n2 }) =>
    n2 ? `. N₂ ${mg(n2.measured_mg_l)}, estimated ${mg(n2.estimated_mg_l)}` : "";
  const action = (found) =>
    found.configured
      ? h("span.note", "In the configuration")
      : app.plant.live && [
          FORMS[found.path] && changeButton("Edit", () => FORMS[found.path](found.reactor, found)),
          changeButton("Withdraw", () => evidence.withdraw(found.path, found)),
        ];
  const columns = [
    ["When", (found) => dateTime(time(found)), "time"],
    ["Found", (found) => evidence.KINDS[found.path].text(found) + gas(found)],
    ["In the estimate", ({ use, note }) => (use === "unused" ? tag(note, "notable") : note)],
    ["", action, "actions"],
  ];
  const stated = ({ path }) => path === "experience";
  findings.sort((a, b) => stated(b) - stated(a) || time(b) - time(a));
  return table(columns, findings.slice(0, MOST_ROWS));
}
