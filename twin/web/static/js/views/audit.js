import { resource } from "../api.js";
import { link, revision } from "../app.js";
import { className } from "../charts/sludge.js";
import { h } from "../dom.js";
import { count, dateTime, number, quantity, words } from "../format.js";
import { advisedText, amount } from "../parts/advice.js";
import { KINDS } from "../parts/evidence.js";
import { empty, panel, table, tabs, waiting } from "../parts/layout.js";

const PAGE = 100;
const FILTERS = [
  [null, "Everything"],
  ["decision", "Decisions on advice"],
  ["lab", "Lab results"],
  ["sighting", "Sightings"],
  ["experience", "Experience"],
  ["dip", "Dips"],
  ["gas-reading", "Gas readings"],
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

function labText({ mlss_g_l, svi5_ml_g, svi30_ml_g, sieves_um, g_l }) {
  const classes = g_l.map(
    (g, n) => `${className(sieves_um[n - 1], sieves_um[n])}: ${number(g, 2)}`,
  );
  const measured = [
    mlss_g_l != null && `MLSS ${quantity(mlss_g_l, "g/L", 2)}`,
    svi5_ml_g != null && `SVI₅ ${quantity(svi5_ml_g, "mL/g", 0)}`,
    svi30_ml_g != null && `SVI₃₀ ${quantity(svi30_ml_g, "mL/g", 0)}`,
    g_l.length > 0 && `g/L by µm ${classes.join(", ")}`,
  ];
  return measured.filter(Boolean).join("; ");
}

const ENTRIES = { ...FINDINGS, lab: { key: "sampled_s", text: labText } };
const stood = (text) => h("small", `Before: ${text}`);

function subject({ action, details: d }) {
  if (action === "decision") {
    const own = d.advised ? "" : `; plant setting ${amount(d.plant_setting, d.unit)}`;
    return `${words(d.subject)}: ${advisedText(d, d.unit)}${own}`;
  }
  if (d.file) {
    const row = ({ reactor, time_s, text }) => stood(`${reactor}, ${dateTime(time_s)}, ${text}`);
    return [`${d.file}: ${count(d.rows, "row")}`, (d.before ?? []).map(row)];
  }
  const kind = ENTRIES[action.replace(/-(entered|withdrawn)$/, "")];
  if (!kind) return d.message;
  const when = { feed_s: ", feed of ", sampled_s: ", taken " }[kind.key];
  const text = (entry) => kind.text(entry) + (when ? when + dateTime(entry[kind.key]) : "");
  return [text(d), [d.replaced, d.merged].filter(Boolean).map((old) => stood(text(old)))];
}

const COLUMNS = [
  ["Time", (entry) => dateTime(entry.time_s), "time"],
  ["Who", (entry) => entry.who, "time"],
  ["Where", (entry) => entry.reactor ?? "Plant"],
  ["Event", act, "time"],
  ["About", subject, "wide"],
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
