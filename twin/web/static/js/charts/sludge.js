// Granule sizes now, and where the sludge is heading.

import { app } from "../app.js";
import { h } from "../dom.js";
import { date, interval, number, quantity } from "../format.js";
import { empty, legend } from "../parts/layout.js";
import { bars } from "./bars.js";
import { band, lines } from "./lines.js";

const DAY_S = 86_400;
const SAME_SIEVE = 0.07; // a sieve of 212 µm is used for the 200 µm bound
const GRANULE_UM = 200;
const OUTLOOK_DAYS = 30;

export const className = (from, to) => (!from ? `<${to}` : to ? `${from}–${to}` : `>${from}`);

export const sum = (values) => values.reduce((a, b) => a + b, 0);
const sieveAt = (lab, size) =>
  lab.sieves_um.findIndex((at) => Math.abs(at / size - 1) < SAME_SIEVE);

/** The mass below a size: measured, interpolated between two sieves, or null beyond them. */
function passing(lab, size) {
  if (size === 0) return 0;
  if (size == null) return sum(lab.g_l);
  const same = sieveAt(lab, size);
  if (same >= 0) return sum(lab.g_l.slice(0, same + 1));
  const above = lab.sieves_um.findIndex((at) => at > size);
  if (above < 1) return null;
  const [finer, coarser] = lab.sieves_um.slice(above - 1);
  const share = Math.log(size / finer) / Math.log(coarser / finer);
  return sum(lab.g_l.slice(0, above)) + share * lab.g_l[above];
}

function massBetween(lab, from, to) {
  const [low, high] = [passing(lab, from), passing(lab, to)];
  return low == null || high == null ? null : high - low;
}

export function sizeDistribution(sizes) {
  if (!sizes) return empty("The size estimate follows when the first settling starts.");
  const lab = sizes.lab?.g_l.length ? sizes.lab : null;
  const regrouped = lab && sizes.from_um.slice(1).some((size) => sieveAt(lab, size) < 0);
  const analysed = lab && sizes.analysis_g_l; // a sample scatters more than the sludge
  const bar = (from, n) => {
    const name = className(from, sizes.from_um[n + 1]);
    const ends = (band) => [band.low[n], band.high[n]];
    const [value, low, high] = [sizes.g_l.mid[n], ...ends(analysed || sizes.g_l)];
    const mark = lab && massBetween(lab, from, sizes.from_um[n + 1]);
    const title = [
      `${name} µm: ${quantity(value, "g/L")} (${interval(...ends(sizes.g_l), "g/L")})`,
      `Lab: ${quantity(mark, "g/L")}${analysed ? ` (expected ${interval(low, high, "g/L")})` : ""}`,
      `Age: ${quantity(sizes.age_d.mid[n], "days", 0)}`,
      `Reversed Thiele modulus: ${number(sizes.rt_modulus[n], 2)}`,
    ];
    return { name, title: title.join("\n"), value, low, high, mark };
  };
  const data = {
    bars: sizes.from_um.map(bar),
    unit: "g/L",
    xUnit: "size, µm",
    markShape: "diamond",
  };
  return [
    bars("Sludge by size class", data),
    legend(
      ["bar", "estimate"],
      ["whisker", analysed ? "90 % of analyses" : "90 % interval"],
      lab && ["diamond", `lab, ${date(lab.sampled_s)}${regrouped ? ", regrouped" : ""}`],
    ),
  ];
}

const OUTLOOKS = [
  { title: "MLSS", stem: "mlss", suffix: "g_l", unit: "g/L", least: 1 },
  { title: "Granules", stem: "granule_fraction", suffix: "pct", unit: "%", least: 10 },
  { title: "Median size", stem: "d50", suffix: "um", unit: "µm", least: 100 },
];
const FROM_LAB = {
  mlss: (lab) => lab.mlss_g_l ?? (lab.g_l.length ? sum(lab.g_l) : null),
  granule_fraction: (lab) => {
    const granules = lab.g_l.length ? massBetween(lab, GRANULE_UM) : null;
    return granules && (100 * granules) / sum(lab.g_l);
  },
};
const columnsOf = ({ stem, suffix }) =>
  ["", "_low", "_high"].map((end) => `${stem}${end}_${suffix}`);
const labColumnsOf = ({ stem, suffix }) =>
  stem in FROM_LAB ? ["low", "high"].map((end) => `${stem}_lab_${end}_${suffix}`) : [];
export const OUTLOOK_COLUMNS = [
  "start",
  ...OUTLOOKS.flatMap(columnsOf),
  ...OUTLOOKS.flatMap(labColumnsOf),
].join();

/** The estimates of past cycles and the lab's results, then the outlook from `time` on. */
export function sludgeOutlook(outlook, time, cycles, labs) {
  if (!outlook && cycles.length < 2) return empty("The outlook follows after the first cycles.");
  const since = Math.min(cycles[0]?.start ?? time, time - DAY_S);
  const chart = (subject) => {
    const [mid, low, high] = columnsOf(subject);
    const [labLow, labHigh] = labColumnsOf(subject);
    const ahead = outlook?.[mid];
    const rows = [
      ...cycles.map((cycle) => ({
        x: cycle.start,
        past: cycle[mid],
        low: cycle[low],
        high: cycle[high],
        labLow: cycle[labLow],
        labHigh: cycle[labHigh],
      })),
      ...(outlook?.day ?? []).map((days, n) => ({
        x: time + days * DAY_S,
        ahead: ahead.mid[n],
        low: ahead.low[n],
        high: ahead.high[n],
      })),
      ...labs
        .filter((lab) => lab.sampled_s >= since)
        .map((lab) => ({ x: lab.sampled_s, lab: FROM_LAB[subject.stem]?.(lab) })),
    ].sort((a, b) => a.x - b.x);
    const column = (name) => rows.map((row) => row[name] ?? undefined); // uPlot bridges undefined
    return h(
      "figure",
      h("figcaption", h("b", subject.title), ` ${subject.unit}`),
      lines(`${subject.title}, past and outlook`, {
        x: column("x"),
        xRange: [since - DAY_S, time + (outlook ? OUTLOOK_DAYS : 1) * DAY_S],
        unit: subject.unit,
        least: subject.least,
        bands: 2,
        series: [
          ...band(column("labLow"), column("labHigh")),
          ...band(column("low"), column("high")),
          { label: "Estimate", values: column("past") },
          { label: "Outlook", values: column("ahead"), dash: true },
          { label: "Lab", values: column("lab"), width: 0, dots: 8 },
        ],
        rules: [{ x: time, text: app.plant.live ? "now" : "end of data", width: 1 }],
      }),
    );
  };
  return [
    h(".outlooks", OUTLOOKS.map(chart)),
    legend(
      ["solid", "estimate"],
      ["dashed", "outlook, if advice is followed"],
      ["area", "90 % interval"],
      ["ring", "lab, 90 % within the outer band"],
    ),
  ];
}
