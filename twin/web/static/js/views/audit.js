import { resource } from "../api.js";
import { link, revision } from "../app.js";
import { sum } from "../charts/sludge.js";
import { h } from "../dom.js";
import { count, dateTime, quantity, words } from "../format.js";
import { amount } from "../parts/advice.js";
import { KINDS } from "../parts/evidence.js";
import { empty, panel, table, tabs, waiting } from "../parts/layout.js";

const PAGE = 100;
const FILTERS = [
  [null, "Everything"],
  ["decision", "Decisions on advice"],
  ["lab-entered", "Lab results"],
  ["sighting-entered", "Sightings"],
  ["experience-entered", "Experience"],
  ["dip-entered", "Dips"],
  ["gas-reading-entered", "Gas readings"],
  ["alarm-raised", "Alarms raised"],
  ["alarm-shelved", "Alarms shelved"],
  ["learning-reset", "Resets"],
];

const FINDINGS = {
  sighting: KINDS.sightings,
  experience: KINDS.experience,
  dip: KINDS.dips,
  "effluent-sample": KINDS["effluent-solids"],
  "gas-reading": KINDS["gas-readings"],
};

const act = ({ action, details }) =>
  action === "decision" ? `Advice ${details.accepted ? "accepted" : "declined"}` : words(action);

function subject({ action, details: d }) {
  if (action === "decision") {
    return `${d.subject === "plan" ? "Plan, with stripping for" : words(d.subject)} ${amount(d.value, d.unit)}; plant setting ${amount(d.plant_setting, d.unit)}`;
  }
  const corrects = d.replaced ? "; a correction" : "";
  const kind = FINDINGS[action.replace(/-(entered|withdrawn)$/, "")];
  if (kind) {
    const when = { feed_s: ", feed of ", sampled_s: ", taken " }[kind.key];
    return kind.text(d) + (when ? when + dateTime(d[kind.key]) : "") + corrects;
  }
  if (d.file) return `${d.file}: ${count(d.rows, "row")}`;
  if (d.sampled_s == null) return d.message;
  const what = d.g_l.length ? "Sieve analysis" : "MLSS";
  const total = quantity(d.mlss_g_l ?? sum(d.g_l), "g/L", 2);
  return `${what}, ${total}, sampled ${dateTime(d.sampled_s)}${corrects}`;
}

const COLUMNS = [
  ["Time", (entry) => dateTime(entry.time_s), "time"],
  ["Who", (entry) => entry.who, "time"],
  ["Where", (entry) => entry.reactor ?? "Plant"],
  ["Event", act, "time"],
  ["About", subject],
  ["Reason", (entry) => entry.details.reason],
];

export function auditView({ action = null, before }) {
  const entries = resource(
    "audit",
    { action, before_id: before, limit: PAGE },
    { version: revision("audit") },
  );
  const rows = entries.data;
  const options = FILTERS.map(([name, text]) => [
    link("audit", { action: name }),
    text,
    name === action,
  ]);
  const paging = [
    before && h("a", { href: link("audit", { action }) }, "Newest"),
    rows?.length === PAGE &&
      h("a", { href: link("audit", { action, before: rows.at(-1).id }) }, "Older…"),
  ];
  const content = !rows
    ? waiting(entries)
    : rows.length
      ? table(COLUMNS, rows)
      : empty("Nothing recorded.");
  return [h(".chooser", tabs("Filter", options)), panel("trail", "Audit trail", paging, content)];
}
