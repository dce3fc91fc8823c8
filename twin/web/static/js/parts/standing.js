// The settings that stand until the next weekly review.

import { snapshotOf } from "../data.js";
import { h } from "../dom.js";
import { date, quantity } from "../format.js";
import { facts, panel } from "./layout.js";

const SETTINGS = [
  ["Selection pressure", "pressure_m_h", "m/h", 2],
  ["Settling", "settle_min", "min", 0],
  ["Wait", "wait_min", "min", 0],
  ["Pause before the air", "pause_min", "min", 0],
  ["Feed", "feed_min", "min", 0],
  ["Target MLSS", "mlss_g_l", "g/L", 1],
];

export function standingPanel(reactor) {
  const standing = snapshotOf(reactor)?.standing;
  if (!standing) return null;
  const row = ([label, key, unit, decimals]) =>
    standing[key] != null && [
      key === standing.step ? `${label}, this week’s step` : label,
      quantity(standing[key], unit, decimals),
    ];
  return panel(
    "standing",
    "Standing settings",
    standing.reviewed_s != null && `Reviewed ${date(standing.reviewed_s)}`,
    h("p", standing.reason),
    standing.result && h("p.note", standing.result),
    facts(SETTINGS.map(row)),
  );
}
