// What has confirmed the N₂ estimate, and the operator's word on the scum of a feed.

import { post, remove, resource } from "../api.js";
import { app, link, revision } from "../app.js";
import { askChange, change, changeButton, notify } from "../dialogs.js";
import { h } from "../dom.js";
import { capital, date, dateTime, dayTime, quantity } from "../format.js";

const [FEED_SLACK_S, SCUM_STAYS_S] = [300, 7200]; // as in the engine

/** Those of one of the `KINDS`. The engine's verdict on each comes with its snapshots. */
export const findingsOf = (path, reactor) =>
  resource(
    path,
    { reactor },
    { version: `${revision("findings")} ${revision("snapshots")}`, restMs: 900 },
  );

export const evidenceWords = (level) => `${app.plant.evidence_words[level]}.`;

const certaintyOf = (name) => app.state.reactors.find((r) => r.name === name)?.certainty;

/** The word that stands on the feed that starts then. */
const sightingOf = (reactor, feed_s) =>
  (findingsOf("sightings", reactor).data ?? [])
    .filter((s) => s.feed_s >= feed_s - FEED_SLACK_S && s.feed_s <= feed_s + SCUM_STAYS_S)
    .sort((a, b) => a.reported_s - b.reported_s)
    .at(-1);

/** The twin's request for a look. Once that feed has begun, two taps answer it. */
export function lookRequest({ name, current, certainty, cycle_start_s, phases }) {
  const asked_s = current && certainty?.look_feed_s;
  if (!asked_s) return null;
  const settled = phases.some((span) => span.phase === "settle");
  const begun = !settled && cycle_start_s > asked_s - SCUM_STAYS_S;
  const feed_s = begun ? cycle_start_s : asked_s;
  if (begun && sightingOf(name, feed_s)) return null;
  const report = () =>
    askChange({
      title: `Was there scum on ${name}, in the feed of ${dayTime(feed_s)}?`,
      text: app.plant.scum_looks,
      confirm: ["Seen", "Not seen"],
      send: ({ choice }) => post("sightings", { reactor: name, feed_s, seen: choice === "Seen" }),
      done: "Sighting saved.",
    });
  return h(
    ".look",
    { "data-key": name },
    h("span", `${name}: look for scum late in the feed of ${dayTime(feed_s)}.`),
    begun && changeButton("Report…", report, { class: "primary" }),
  );
}

export function contradiction(name) {
  const feed_s = certaintyOf(name)?.contradicted_feed_s;
  if (!feed_s) return null;
  return h(
    "p.contradiction",
    `The feed of ${dayTime(feed_s)} was called safe, but seems to have degassed. ` +
      "The advice is careful until a later look finds no scum, or for three days.",
  );
}

/** Under an advice, whose reason says what would help. */
export const evidenceNote = (name, level) =>
  level &&
  h("p.evidence-note", h("a", { href: link("evidence", { reactor: name }) }, evidenceWords(level)));

const sightingText = ({ seen }) => (seen ? "Scum seen" : "No scum seen");

/** Each kind of finding by its route: its name, the field that dates it, and what it says. */
export const KINDS = {
  sightings: { noun: "sighting", key: "feed_s", text: sightingText },
  experience: {
    noun: "statement",
    key: "from_s",
    text: (f) =>
      `Scum ${f.scum} seen from ${date(f.from_s)} to ${date(f.to_s - 1)}, ` +
      `at ${f.looks_per_week} looks a week`,
  },
  dips: {
    noun: "dip",
    key: "feed_s",
    text: (f) => `Bed from ${quantity(f.start_m, "m", 1)} to ${quantity(f.end_m, "m", 1)}`,
  },
  "effluent-solids": {
    noun: "sample",
    key: "sampled_s",
    text: (f) =>
      `Effluent ${Object.entries({ solids: f.solids_mg_l, TN: f.total_n_mg_l, TP: f.total_p_mg_l })
        .filter(([, value]) => value != null)
        .map(([name, value]) => `${name} ${quantity(value, "mg/L", name === "TP" ? 2 : 1)}`)
        .join(", ")}`,
  },
  "gas-readings": {
    noun: "reading",
    key: "sampled_s",
    text: (f) =>
      `Gas pressure ${quantity(f.gas_pressure_kpa, "kPa", 1)}, DO ${quantity(f.oxygen_mg_l, "mg/L", 1)}` +
      (f.air_pressure_kpa ? `, air ${quantity(f.air_pressure_kpa, "kPa", 1)}` : ""),
  },
};

export function withdraw(path, found) {
  const { noun, key } = KINDS[path];
  return askChange({
    title: `Withdraw the ${noun} of ${dateTime(found[key])}`,
    text: "The estimate is made again without it. The audit trail keeps it.",
    confirm: "Withdraw",
    send: () => remove(path, { reactor: found.reactor, [key]: found[key] }),
    done: `${capital(noun)} withdrawn.`,
  });
}

/** "Seen" and "Not seen" for the feed that starts then, and the word that stands. */
export function sighting(reactor, feed_s) {
  if (feed_s == null) return null;
  const given = sightingOf(reactor, feed_s);
  if (!app.plant.live && !given) return null;
  const say = (seen) =>
    change(async () => {
      await post("sightings", { reactor, feed_s, seen });
      notify(`${sightingText({ seen })} in the feed of ${dayTime(feed_s)}. Saved.`);
    });
  const button = (text, seen) =>
    changeButton(text, () => say(seen), { "aria-pressed": `${given?.seen === seen}` });
  return h(
    ".sighting",
    { role: "group", "aria-label": "Scum" },
    h("span", `Was there scum in the feed of ${dayTime(feed_s)}?`),
    app.plant.live &&
      h(
        ".buttons",
        button("Seen", true),
        button("Not seen", false),
        given && changeButton("Withdraw", () => withdraw("sightings", given)),
      ),
    given && h("p.note", `${sightingText(given)}. ${given.note}.`),
  );
}
