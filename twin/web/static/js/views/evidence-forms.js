// The questions by which an operator enters a finding, or edits an `old` one.

import { post } from "../api.js";
import { app, now, settingsOf } from "../app.js";
import { askChange, field, parse } from "../dialogs.js";
import { h } from "../dom.js";
import { isoDate, localTime, quantity } from "../format.js";

const KPA = { kPa: 1, "hPa or mbar": 0.1, mmHg: 0.133322 };
const OFTEN = {
  never: "Never",
  rarely: "Rarely: at up to one look in five",
  often: "Often: at one look in three or more",
};

const decimal = (name, old, required = true) =>
  h("input", { name, value: `${old ?? ""}`, required, inputmode: "decimal", autocomplete: "off" });
const shownTime = (old_s) => (old_s == null ? "" : localTime(old_s));
const moment = (name, old_s) =>
  h("input", { name, type: "datetime-local", value: shownTime(old_s), required: old_s != null });
/** Null for a time that was left as it stood, so that it keeps its seconds. */
const moved = (typed, old_s) => (typed === shownTime(old_s) ? null : typed);
const titled = (old, what, reactor) => `${old ? "Edit" : "Enter"} ${what} of ${reactor}`;
const day = (name, value) => h("input", { name, value, type: "date", required: true });

export const askSighting = (reactor, old) =>
  askChange({
    title: titled(old, "a sighting", reactor),
    text: app.plant.scum_looks,
    fields: field("Feed", moment("feed", old.feed_s), "A moment in that feed, in plant time."),
    confirm: ["Seen", "Not seen"],
    send: ({ feed, choice }) =>
      post("sightings", {
        reactor,
        replaces_s: old.feed_s,
        feed_at: moved(feed, old.feed_s),
        seen: choice === "Seen",
      }),
    done: "Sighting saved.",
  });

export const askExperience = (reactor, old) =>
  askChange({
    title: `State your experience of ${reactor}`,
    text: app.plant.scum_looks,
    fields: [
      h(
        ".two",
        field("From", day("from", old ? isoDate(old.from_s) : "")),
        field("To", day("to", old ? isoDate(old.to_s - 1) : now() && isoDate(now()))),
      ),
      field(
        "We saw this scum",
        h(
          "select",
          { name: "scum", required: true, value: old?.scum ?? "" },
          h("option", { value: "" }, "Choose"),
          Object.entries(OFTEN).map(([value, text]) => h("option", { value }, text)),
        ),
      ),
      field(
        "Looks a week",
        decimal("looks", old?.looks_per_week),
        "At how many feeds someone would have seen it.",
      ),
    ],
    confirm: "Save statement",
    send: ({ looks, ...typed }) =>
      post("experience", {
        reactor,
        replaces_s: old?.from_s,
        ...typed,
        looks_per_week: parse(looks, "Looks a week"),
      }),
    done: "Statement saved. The list says whether it is used.",
  });

export const askDip = (reactor, old) =>
  askChange({
    title: titled(old, "a dip", reactor),
    text: "Give the height above the floor that holds the sludge, with the flocs on top of it.",
    fields: [
      field(
        "Feed",
        moment("feed", old?.feed_s),
        `A moment in that feed, in plant time.${old ? "" : " Empty means the last."}`,
      ),
      h(
        ".two",
        field("As the feed started, m", decimal("start", old?.start_m)),
        field("As it ended, m", decimal("end", old?.end_m)),
      ),
    ],
    confirm: "Save dip",
    send: (typed) =>
      post("dips", {
        reactor,
        replaces_s: old?.feed_s,
        feed_at: moved(typed.feed, old?.feed_s),
        start_m: parse(typed.start, "The first height"),
        end_m: parse(typed.end, "The second height"),
      }),
    done: "Dip saved. The list says whether it is used.",
  });

export function askReading(reactor, old) {
  const depth = quantity(settingsOf(reactor).assumptions.gas_depth_m, "m", 1);
  const units = Object.keys(KPA).map((unit) => h("option", unit));
  const send = (typed) => {
    const kpa = (text, what) => parse(text, what) * KPA[typed.unit];
    return post("gas-readings", {
      reactor,
      replaces_s: old?.sampled_s,
      sampled_at: moved(typed.sampled, old?.sampled_s),
      gas_pressure_kpa: kpa(typed.gas, "Total gas pressure"),
      oxygen_mg_l: parse(typed.oxygen, "DO"),
      air_pressure_kpa: typed.air.trim() ? kpa(typed.air, "Air pressure") : null,
    });
  };
  return askChange({
    title: titled(old, "a gas reading", reactor),
    text: `Read the meter at a depth of ${depth}, after stripping and before the next feed. ${app.plant.gas_cannot_tell}`,
    fields: [
      field(
        "Read at",
        moment("sampled", old?.sampled_s),
        `Plant time.${old ? "" : " Empty means now."}`,
      ),
      h(
        ".two",
        field("Total gas pressure", decimal("gas", old?.gas_pressure_kpa)),
        field("Air pressure, if known", decimal("air", old?.air_pressure_kpa, false)),
        field("Unit of both", h("select", { name: "unit" }, units)),
        field("DO, mg/L", decimal("oxygen", old?.oxygen_mg_l)),
      ),
    ],
    confirm: "Save reading",
    send,
    done: "Reading saved. The list says whether it is used.",
  });
}
