// The early warnings that stand, and the trends that they are raised from.

import { app, link } from "../app.js";
import { lines } from "../charts/lines.js";
import { cyclesOf, snapshotOf } from "../data.js";
import { h } from "../dom.js";
import { quantity } from "../format.js";
import { empty, legend, panel, tabs, tag, waiting } from "../parts/layout.js";

const BY_CYCLE = {
  nitrification: "Nitrification",
  denitrification: "Denitrification",
  po4_release: "Phosphate release",
  po4_uptake: "Phosphate uptake",
  air_need: "Air needed for the load",
  solids: "MLSS by the probe",
};
const BY_ANALYSIS = {
  mlss: "MLSS by the lab",
  granules: "Granule fraction",
  svi30: "SVI₃₀",
  svi5: "SVI₅",
};
const TRENDS = { ...BY_CYCLE, ...BY_ANALYSIS };
const PERIODS = { 30: "Month", 90: "Quarter", 365: "Year" };
const DAY_S = 86_400;
const OUTAGE_S = 2 * DAY_S;
const column = (name) => `${name}_of_normal_pct`;
const COLUMNS = ["start", "warned", ...Object.keys(TRENDS).map(column)].join();

export function trendsView({ reactor, days }) {
  const period = Object.hasOwn(PERIODS, days) ? days : "90";
  const latest = cyclesOf(reactor.name, "any", { limit: 1, columns: "start" });
  if (!latest?.length) return latest ? empty("No cycle has been stored yet.") : waiting();
  const range = [Math.max(0, latest[0].start - period * DAY_S), latest[0].start];
  const read = ({ name }) =>
    cyclesOf(name, `trends ${name}`, { from_s: range[0], limit: 5000, columns: COLUMNS }) ?? [];
  const own = read(reactor);
  const sisters = app.plant.reactors.filter(({ name }) => name !== reactor.name).map(read);
  const shown = Object.keys(TRENDS).filter((name) => own.some((c) => c[column(name)] != null));
  const periods = Object.entries(PERIODS).map(([count, text]) => [
    link("trends", { reactor: reactor.name, days: count }),
    text,
    count === period,
  ]);
  return [
    warnings(reactor, shown.length > 0),
    h(
      ".toolbar",
      h(".chooser", tabs("Period", periods)),
      legend(["own", reactor.name], sisters.length && ["sister", "The other reactors"], [
        "warned",
        "A warning stood",
      ]),
    ),
    shown.length
      ? h(
          ".trend-grid",
          shown.map((name) => trend(reactor.name, name, own, sisters)),
        )
      : empty("The trends start after about five days of cycles, or with the second analysis."),
  ];
}

function warnings(reactor, watched) {
  const standing = snapshotOf(reactor)?.conditions.filter(({ kind }) =>
    ["process", "sludge"].includes(kind),
  );
  const said = ({ message, action }) =>
    h(".early-warning", h("p", message), h("p", h("b", action)));
  const none = h("p", watched ? "None stands." : "There is no trend to warn of yet.");
  return panel(
    "warnings",
    "Early warnings",
    null,
    standing && (standing.length ? standing.map(said) : none),
    h(
      "p.note",
      "Each trend is smoothed. 100 % is normal for this reactor at the same temperature and load.",
    ),
  );
}

function trend(reactor, name, own, sisters) {
  const isWarned = (cycle) => cycle.warned?.split("; ").includes(name);
  const points = (cycles) => {
    const known = cycles.filter((cycle) => cycle[column(name)] != null);
    const all = known.flatMap(({ start, [column(name)]: pct }, n) => {
      const outage = name in BY_CYCLE && known[n + 1]?.start > start + OUTAGE_S;
      return [[start, pct], ...(outage ? [[start + 1, null]] : [])];
    });
    return [all.map(([x]) => x), all.map(([, y]) => y)];
  };
  // The reactors' cycles start at different times. The join leaves no gaps for that.
  const [x, ...values] = uPlot.join([...sisters, own].map(points));
  const dots = name in BY_ANALYSIS ? 5 : 0;
  const series = values.map((each, n) =>
    n < sisters.length
      ? { values: each, tone: "faint", width: 1, dots }
      : { values: each, label: reactor, dots },
  );
  const spans = own.flatMap((cycle, n) => {
    if (!isWarned(cycle) || (n && isWarned(own[n - 1]))) return [];
    const end = own.slice(n).find((later) => !isWarned(later)) ?? own.at(-1);
    return [{ from: cycle.start, to: end.start, tone: "warned" }];
  });
  const last = own.findLast((cycle) => cycle[column(name)] != null);
  return panel(
    name,
    `${TRENDS[name]}, % of normal`,
    [isWarned(own.at(-1)) && tag("Warning", "notable"), quantity(last[column(name)], "%", 0)],
    lines(TRENDS[name], {
      x,
      series,
      spans,
      unit: "%",
      least: 60,
      xRange: own.length > 1 ? [own[0].start, own.at(-1).start] : undefined,
      rules: [{ y: 100, tone: "soft", dash: true }],
      onpick: (at) => (location.hash = link("history", { reactor, at })),
    }),
  );
}
