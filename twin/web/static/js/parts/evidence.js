// What has confirmed the N₂ estimate, and the operator's word on the scum of a feed.

import { post, remove, resource } from "../api.js";
import { app, link, revision, settingsOf } from "../app.js";
import { askChange, change, notify } from "../dialogs.js";
import { h } from "../dom.js";
import { dayTime } from "../format.js";

const [FEED_SLACK_S, SCUM_STAYS_S] = [300, 7200]; // as in the engine
const SHORT = { none: "none yet", turbidity: "turbidity", gas: "dissolved gas" };

/** "sightings" or "gas-readings". The engine's verdict on each comes with its snapshots. */
export const findingsOf = (path, reactor) =>
  resource(
    path,
    { reactor },
    { version: `${revision("findings")} ${revision("snapshots")}`, restMs: 900 },
  );

/** The level that the standing advice was given with. */
export const levelOf = (reactor) => reactor.stripping?.evidence ?? reactor.evidence;

export const evidenceWords = (level) => `${app.plant.evidence_words[level]}.`;

export function waysToConfirm(name, level) {
  const { ways_to_confirm, not_dipped } = settingsOf(name);
  return [not_dipped, ...ways_to_confirm[level]].filter(Boolean);
}

/** For a card: the level, and the first thing to do. The rest is a click away. */
export function evidenceLine(name, level, roomy) {
  const ways = waysToConfirm(name, level);
  const undipped = settingsOf(name).not_dipped;
  const words = roomy ? evidenceWords(level) : `Evidence: ${SHORT[level]}.`;
  return h(
    "p.evidence-note",
    h("a", { href: link("evidence", { reactor: name }), title: ways.join("\n") }, words),
    " ",
    undipped ? `Dip the bed${roomy ? ": its height is not measured" : ""}.` : roomy && ways[0],
  );
}

/** Under an advice: the level, and the first things that would raise it. */
export const evidenceNote = (name, level) =>
  level &&
  h(
    "p.evidence-note",
    h("a", { href: link("evidence", { reactor: name }) }, evidenceWords(level)),
    " ",
    waysToConfirm(name, level)
      .slice(0, settingsOf(name).not_dipped ? 2 : 1)
      .join(" "),
  );

export const sightingText = ({ seen }) => (seen ? "Scum seen" : "No scum seen");

export const withdrawSighting = ({ reactor, feed_s }) =>
  askChange({
    title: `Withdraw the sighting of ${dayTime(feed_s)}`,
    text: "The estimate is made again without it. The audit trail keeps it.",
    confirm: "Withdraw",
    send: () => remove("sightings", { reactor, feed_s }),
    done: "Sighting withdrawn.",
  });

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
        given && h("button", { onclick: () => withdrawSighting(given) }, "Withdraw"),
      ),
    given && h("p.note", `${sightingText(given)}. ${given.note}.`),
  );
}
