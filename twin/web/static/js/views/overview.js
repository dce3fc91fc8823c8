// The whole plant on one screen. The fewer the reactors, the more each card shows.

import { app, isCutOff, link, settingsOf } from "../app.js";
import { nitrogenProfile } from "../charts/nitrogen.js";
import { ADVICE_COLUMNS, adviceHistory, adviceLegend } from "../charts/stripping.js";
import { cyclesOf, snapshotOf } from "../data.js";
import { h } from "../dom.js";
import { alarmsOf, symbol } from "../parts/alarm.js";
import { presentPanels } from "../parts/cycle.js";
import { lookRequest } from "../parts/evidence.js";
import { lead, sludgeLines } from "../parts/lead.js";
import { phaseSteps, phaseText } from "../parts/phase.js";
import { planTimeline } from "../parts/plan.js";
import { dataHealth, signalList } from "../parts/signals.js";

const RECENT_CYCLES = 28;
const MOST_SIGNALS = 4;
const LONG_NAME = 12;
const TANK_REST_MS = 4000;

export function overview() {
  const { reactors } = app.state;
  const looks = reactors.map(lookRequest).filter(Boolean);
  return [
    looks.length > 0 && h("section.looks", { "aria-label": "Looks" }, looks),
    cards(reactors),
  ];
}

function cards(reactors) {
  const total = reactors.length;
  if (total === 1)
    return h(
      ".cards.single",
      card(reactors[0], { roomy: true, history: true }),
      presentPanels(reactors[0]),
    );
  const roomy = total <= 4;
  const columns = roomy ? total : total <= 6 || total === 9 ? 3 : 4;
  return h(
    ".cards",
    { class: roomy ? "roomy" : "compact", style: { "--columns": columns } },
    reactors.map((reactor) => card(reactor, { roomy, history: total <= 6, tank: total <= 3 })),
  );
}

const heading = (text, aside) => h("header", h("h3", text), aside);

function card(reactor, { roomy, history, tank }) {
  const alarms = alarmsOf(reactor.name);
  return h(
    "article.card",
    { class: isCutOff(reactor) ? "lost" : alarms[0]?.priority, "aria-label": reactor.name },
    h(
      "a.title",
      { href: link("reactor", { reactor: reactor.name }) },
      h("h2", { class: reactor.name.length > LONG_NAME && "long" }, reactor.name),
      h(
        ".symbols",
        { title: alarms.map((a) => a.message).join("\n") },
        alarms.filter((alarm, n) => alarm.priority !== alarms[n - 1]?.priority).map(symbol),
      ),
      phaseText(reactor),
    ),
    phaseSteps(reactor),
    lead(reactor),
    roomy && planTimeline(reactor),
    sludgeLines(reactor, roomy ? 3 : 1),
    history &&
      h(
        ".pictures",
        h("section.recent", heading("Stripping by cycle, min", adviceLegend()), recent(reactor)),
        tank &&
          h(
            "section.tank",
            heading(reactor.current ? "N₂ now, estimated" : "N₂, last known"),
            nitrogenNow(reactor),
          ),
      ),
    h(
      "section.data",
      heading("Data", dataHealth(reactor)),
      roomy && signalList(reactor, MOST_SIGNALS),
    ),
  );
}

const nitrogenNow = (reactor) =>
  nitrogenProfile(
    snapshotOf(reactor, TANK_REST_MS)?.nitrogen,
    settingsOf(reactor.name).depth_m,
    reactor.time_s,
  );

function recent({ name }) {
  const data = cyclesOf(name, "recent", { limit: RECENT_CYCLES, columns: ADVICE_COLUMNS });
  return data && adviceHistory(name, data);
}
