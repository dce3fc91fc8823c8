// The whole plant on one screen. The fewer the reactors, the more each card shows.

import { app, isCutOff, link, settingsOf } from "../app.js";
import { nitrogenProfile } from "../charts/nitrogen.js";
import { ADVICE_COLUMNS, adviceHistory, adviceLegend } from "../charts/stripping.js";
import { cyclesOf, snapshotOf } from "../data.js";
import { h } from "../dom.js";
import {
  advicePair,
  adviceReason,
  adviceTags,
  degassingRisk,
  strippingGauge,
  strippingTitle,
} from "../parts/advice.js";
import { alarmsOf, symbol } from "../parts/alarm.js";
import { presentPanels } from "../parts/cycle.js";
import { evidenceLine, levelOf } from "../parts/evidence.js";
import { phaseSteps, phaseText } from "../parts/phase.js";
import { hasPlan, planSection } from "../parts/plan.js";
import { dataHealth, signalList } from "../parts/signals.js";

const RECENT_CYCLES = 28;
const MOST_SIGNALS = 6;
const SIGNALS_BESIDE_PLAN = 2;
const TANK_REST_MS = 4000;

export function overview() {
  const { reactors } = app.state;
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
    reactors.map((reactor) => card(reactor, { roomy, history: total <= 8, tank: total <= 3 })),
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
      h("h2", { title: reactor.name }, reactor.name),
      h(
        ".symbols",
        { title: alarms.map((a) => a.message).join("\n") },
        alarms.filter((alarm, n) => alarm.priority !== alarms[n - 1]?.priority).map(symbol),
      ),
      phaseText(reactor),
    ),
    phaseSteps(reactor),
    hasPlan(reactor) && planSection(reactor, roomy),
    h(
      "section.stripping",
      heading(strippingTitle(reactor), adviceTags(reactor, "stripping")),
      advicePair(reactor, "stripping"),
      strippingGauge(reactor),
      roomy && adviceReason(reactor, "stripping"),
      !hasPlan(reactor) && evidenceLine(reactor.name, levelOf(reactor), roomy),
    ),
    h(
      ".halves",
      h("section", heading("Degassing risk"), degassingRisk(reactor, roomy)),
      h(
        "section",
        heading(roomy ? "Selection pressure" : "Selection", adviceTags(reactor, "selection")),
        advicePair(reactor, "selection"),
      ),
    ),
    history &&
      h(
        ".pictures",
        h("section.recent", heading(recentTitle(reactor), adviceLegend()), recent(reactor)),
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
      roomy && signalList(reactor, hasPlan(reactor) ? SIGNALS_BESIDE_PLAN : MOST_SIGNALS),
    ),
  );
}

const nitrogenNow = (reactor) =>
  nitrogenProfile(
    snapshotOf(reactor, TANK_REST_MS)?.nitrogen,
    settingsOf(reactor.name).depth_m,
    reactor.time_s,
  );

const recentTitle = (reactor) =>
  hasPlan(reactor) ? "Planned stripping, min" : "Stripping by cycle, min";

function recent({ name }) {
  const columns = `${ADVICE_COLUMNS},plan_strip_min`;
  const planned = (c) => ({ ...c, strip_advice_min: c.plan_strip_min ?? c.strip_advice_min });
  const data = cyclesOf(name, "recent", { limit: RECENT_CYCLES, columns });
  return data && adviceHistory(name, data.map(planned));
}
