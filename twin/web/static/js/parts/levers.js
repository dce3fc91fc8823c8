// What an operator sets for an ending, in the digits that the card and the plan's words use too.

import { number } from "../format.js";

const LEVERS = [
  { part: "setpoints", label: "Air until NH₄", key: "ammonium_setpoint_mg_l", unit: "mg/L" },
  { part: "setpoints", label: "No air until NO₃", key: "nitrate_setpoint_mg_l", unit: "mg/L" },
  { part: "strip", label: "Strip", key: "strip_min", unit: "min" },
  { part: "wait", label: "Settle", key: "settle_min", unit: "min" },
  { part: "wait", label: "Wait", key: "wait_min", unit: "min" },
  { part: "feed", label: "Feed", key: "feed_min", unit: "min" },
];
// The number of a setpoint that stays may be a guess, which nobody should set.
const OWN_SETPOINT = { digits: "your own", unit: "setpoint" };

/** The levers that this ending has, each with its `digits`. */
export const leversOf = (ending) =>
  LEVERS.flatMap((lever) => {
    const value = ending[lever.key];
    if (value == null) return [];
    if (ending.keep_setpoints && lever.part === "setpoints") return { ...lever, ...OWN_SETPOINT };
    return { ...lever, digits: lever.unit === "min" ? number(value) : `${+value.toFixed(2)}` };
  });

export const endingText = (ending) =>
  leversOf(ending)
    .map(({ label, digits, unit }) => `${label} ${digits} ${unit}`)
    .join(" · ");
