// The questions by which an operator states experience, or enters a dip or a gas reading.

import { post } from "../api.js";
import { app, now, settingsOf } from "../app.js";
import { askChange, field } from "../dialogs.js";
import { h } from "../dom.js";
import { isoDate, quantity } from "../format.js";
import { parse } from "./lab.js";

const KPA = { kPa: 1, "hPa or mbar": 0.1, mmHg: 0.133322 };
const OFTEN = {
  never: "Never",
  rarely: "Rarely: at up to one look in five",
  often: "Often: at one look in three or more",
};

const decimal = (name, required = true) =>
  h("input", { name, required, inputmode: "decimal", autocomplete: "off" });
const moment = (name) => h("input", { name, type: "datetime-local" });
const day = (name, value) => h("input", { name, value, type: "date", required: true });

export const askExperience = (reactor) =>
  askChange({
    title: `State your experience of ${reactor}`,
    text: app.plant.scum_looks,
    fields: [
      h(".two", field("From", day("from")), field("To", day("to", now() && isoDate(now())))),
      field(
        "We saw this scum",
        h(
          "select",
          { name: "scum", required: true },
          h("option", { value: "" }, "Choose"),
          Object.entries(OFTEN).map(([value, text]) => h("option", { value }, text)),
        ),
      ),
      field("Looks a week", decimal("looks"), "At how many feeds someone would have seen it."),
    ],
    confirm: "Save statement",
    send: ({ looks, ...typed }) =>
      post("experience", { reactor, ...typed, looks_per_week: parse(looks, "Looks a week") }),
    done: "Statement saved. The list says whether it is used.",
  });

export const askDip = (reactor) =>
  askChange({
    title: `Enter a dip of ${reactor}`,
    text: "Give the height above the floor that holds the sludge, with the flocs on top of it.",
    fields: [
      field("Feed", moment("feed"), "A moment in that feed, in plant time. Empty means the last."),
      h(
        ".two",
        field("As the feed started, m", decimal("start")),
        field("As it ended, m", decimal("end")),
      ),
    ],
    confirm: "Save dip",
    send: (typed) =>
      post("dips", {
        reactor,
        feed_at: typed.feed || null,
        start_m: parse(typed.start, "The first height"),
        end_m: parse(typed.end, "The second height"),
      }),
    done: "Dip saved. The list says whether it is used.",
  });

export function askReading(reactor) {
  const depth = quantity(settingsOf(reactor).assumptions.gas_depth_m, "m", 1);
  const units = Object.keys(KPA).map((unit) => h("option", unit));
  const send = (typed) => {
    const kpa = (text, what) => parse(text, what) * KPA[typed.unit];
    return post("gas-readings", {
      reactor,
      sampled_at: typed.sampled || null,
      gas_pressure_kpa: kpa(typed.gas, "Total gas pressure"),
      oxygen_mg_l: parse(typed.oxygen, "DO"),
      air_pressure_kpa: typed.air.trim() ? kpa(typed.air, "Air pressure") : null,
    });
  };
  return askChange({
    title: `Enter a gas reading of ${reactor}`,
    text: `Read the meter at a depth of ${depth}, after stripping and before the next feed. ${app.plant.gas_cannot_tell}`,
    fields: [
      field("Read at", moment("sampled"), "Plant time. Empty means now."),
      h(
        ".two",
        field("Total gas pressure", decimal("gas")),
        field("Air pressure, if known", decimal("air", false)),
        field("Unit of both", h("select", { name: "unit" }, units)),
        field("DO, mg/L", decimal("oxygen")),
      ),
    ],
    confirm: "Save reading",
    send,
    done: "Reading saved. The list says whether it is used.",
  });
}
