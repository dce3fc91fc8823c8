// What has confirmed the N₂ estimate, and the operator's word on the scum of a feed.

import { post, remove, resource } from "../api.js";
import { app, link, revision } from "../app.js";
import { askChange, change, notify } from "../dialogs.js";
import { h } from "../dom.js";
import { capital, clock, date, dateTime, dayTime, quantity } from "../format.js";

const [FEED_SLACK_S, SCUM_STAYS_S] = [300, 7200]; // as in the engine
const SHORT = { none: "none yet", turbidity: "turbidity", gas: "dissolved gas" };

/** Those of one of the `KINDS`. The engine's verdict on each comes with its snapshots. */
export const findingsOf = (path, reactor) =>
  resource(
    path,
    { reactor },
    { version: `${revision("findings")} ${revision("snapshots")}`, restMs: 900 },
  );

/** The level that the standing advice was given with. */
export const levelOf = (reactor) => reactor.stripping?.evidence ?? reactor.evidence;

export const evidenceWords = (level) => `${app.plant.evidence_words[level]}.`;

const certaintyOf = (name) => app.state.reactors.find((r) => r.name === name)?.certainty;

/** The feed at which the twin wants someone to look. */
export function lookRequest(name) {
  const feed_s = certaintyOf(name)?.look_feed_s;
  return feed_s ? h("p.look", `Look for scum late in the feed of ${dayTime(feed_s)}.`) : null;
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

/** For a card: the level, and the first thing to do. The rest is a click away. */
export function evidenceLine(name, level, roomy) {
  const { ways = [], look_feed_s } = certaintyOf(name) ?? {};
  const words = roomy ? evidenceWords(level) : `Evidence: ${SHORT[level]}.`;
  return h(
    "p.evidence-note",
    h("a", { href: link("evidence", { reactor: name }), title: ways.join("\n") }, words),
    " ",
    look_feed_s ? h("b.look", `Look for scum: feed of ${clock(look_feed_s)}.`) : roomy && ways[0],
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
    text: (f) => `Effluent solids ${quantity(f.solids_mg_l, "mg/L", 1)}`,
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
  const given = (findingsOf("sightings", reactor).data ?? [])
    .filter((s) => s.feed_s >= feed_s - FEED_SLACK_S && s.feed_s <= feed_s + SCUM_STAYS_S)
    .sort((a, b) => a.reported_s - b.reported_s)
    .at(-1);
  if (!app.plant.live && !given) return null;
  const say = (seen) =>
    change(async () => {
      await post("sightings", { reactor, feed_s, seen });
      notify(`${sightingText({ seen })} in the feed of ${dayTime(feed_s)}. Saved.`);
    });
  const button = (text, seen) =>
    h(
      "button",
      { disabled: app.lost, "aria-pressed": `${given?.seen === seen}`, onclick: () => say(seen) },
      text,
    );
  return h(
    ".sighting",
    { role: "group", "aria-label": "Scum" },
    h("span", `Was there scum in the feed of ${dayTime(feed_s)}?`),
    app.plant.live &&
      h(
        ".buttons",
        button("Seen", true),
        button("Not seen", false),
        given && h("button", { onclick: () => withdraw("sightings", given) }, "Withdraw"),
      ),
    given && h("p.note", `${sightingText(given)}. ${given.note}.`),
  );
}
