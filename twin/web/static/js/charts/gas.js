// Dissolved N₂ as measured, beside the estimate that was made without that measurement.

import { h } from "../dom.js";
import { count, quantity } from "../format.js";
import { empty, legend } from "../parts/layout.js";
import { band, lines } from "./lines.js";

const GAP_S = 86_400;
export const GAS_COLUMNS =
  "start,n2_measured_mg_l,n2_at_probe_mg_l,n2_at_probe_low_mg_l,n2_at_probe_high_mg_l";

/** Points are {at, measured, estimated, low, high}; a distrusted probe has measured nothing. */
export const probePoints = (cycles) =>
  cycles
    .filter((cycle) => cycle.n2_at_probe_mg_l != null)
    .map((cycle) => ({
      at: cycle.start,
      measured: cycle.n2_measured_mg_l,
      estimated: cycle.n2_at_probe_mg_l,
      low: cycle.n2_at_probe_low_mg_l,
      high: cycle.n2_at_probe_high_mg_l,
    }));

export const spotPoints = (readings) =>
  readings
    .filter((reading) => reading.n2)
    .map(({ sampled_s, n2 }) => ({
      at: sampled_s,
      measured: n2.measured_mg_l,
      estimated: n2.estimated_mg_l,
      low: n2.low_mg_l,
      high: n2.high_mg_l,
    }));

function agreement(points) {
  const known = points.filter((point) => point.measured != null);
  const distrusted = points.length - known.length;
  const doubt = distrusted ? ` The probe was distrusted in ${count(distrusted, "cycle")}.` : "";
  if (!known.length) return doubt;
  const offs = known.map((point) => point.measured - point.estimated);
  const mean = offs.reduce((sum, off) => sum + off) / offs.length;
  const inside = known.filter((p) => p.low <= p.measured && p.measured <= p.high).length;
  return (
    `On average, ${quantity(Math.abs(mean), "mg/L", 2)} ${mean > 0 ? "more" : "less"} was ` +
    `measured than estimated. The interval holds ${inside} of ${count(known.length, "reading")}.` +
    doubt
  );
}

export function gasChart(label, points, absent) {
  if (!points.length) return empty(absent);
  const [first, last] = [points[0].at, points.at(-1).at];
  const margin = Math.max(0.03 * (last - first), 3600);
  // A point far from its neighbours gets a short stretch of its own, or it would have no band.
  const rows = points.flatMap((point, n) => {
    const [joinedBefore, joinedAfter] = [n - 1, n + 1].map(
      (m) => Math.abs(points[m]?.at - point.at) <= GAP_S,
    );
    const reach = Math.min(margin / 3, GAP_S / 4);
    const beside = (at) => ({ ...point, at, measured: null });
    return [
      !joinedBefore && beside(point.at - reach),
      point,
      !joinedAfter && beside(point.at + reach),
      !joinedAfter && { at: point.at + 1.5 * reach },
    ].filter(Boolean);
  });
  const column = (name) => rows.map((row) => row[name] ?? null);
  return [
    lines(label, {
      x: column("at"),
      xRange: [first - margin, last + margin],
      unit: "mg/L",
      least: 2,
      bands: 1,
      series: [
        ...band(column("low"), column("high")),
        { label: "Estimated", values: column("estimated"), tone: "muted", width: 1.5 },
        { label: "Measured", values: column("measured"), width: 0, dots: 8 },
      ],
    }),
    legend(["ring", "measured"], ["thin", "estimated without it"], ["area", "90 % interval"]),
    h("p.note", agreement(points)),
  ];
}
