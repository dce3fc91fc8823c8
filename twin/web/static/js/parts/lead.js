// What leads a reactor's card and its own screen. The server words it, by the advice it follows.

import { app, isCutOff, link, now, settingsOf } from "../app.js";
import { h } from "../dom.js";
import { clock, count, duration, number, quantity, reading, riskReading } from "../format.js";
import { amount } from "./advice.js";
import { tag } from "./layout.js";

const RISK_BASIS = { advised: "as advised", stripped: "as it was stripped" };
const SLUDGE = [
  ["d50_um", "Median size", "µm", 0],
  ["granule_fraction_pct", "Granules", "%", 0],
  ["mlss_g_l", "MLSS", "g/L", 1],
];

const lowered = (text) => text.charAt(0).toLowerCase() + text.slice(1);

function nextLine({ kind, text, why, by_s, final, then }) {
  if (!app.plant.live) return h(".next.nothing", h("p.do", "Nothing to set in a replay"));
  const deadline = by_s != null && [
    "Set by ",
    h("time", clock(by_s)),
    `, in ${duration(by_s - now())}`,
  ];
  return h(
    `.next.${kind}`,
    h("p.do", text),
    kind === "set"
      ? h(
          "p.when",
          h("span", deadline || "Set now"),
          final ? tag("Final", "solid") : tag("May change"),
        )
      : h("p.note", why),
    then.length > 0 &&
      h("p.note.then", `Then ${then.map((step) => lowered(step.text)).join("; ")}.`),
  );
}

function riskLine({ name, card: { risk }, cycle_start_s }) {
  const limit = settingsOf(name).accepted_risk_pct;
  const feed = risk?.cycle_start_s < cycle_start_s ? "this feed" : "next feed";
  return h(
    ".risk",
    h(".value", riskReading(risk?.pct)),
    h(
      ".label",
      "Degassing risk",
      risk ? `, ${feed}, ${RISK_BASIS[risk.basis]}` : ": no estimate now",
    ),
    risk?.pct > limit && tag(`Above ${limit} %`, "notable"),
  );
}

/** The next thing to set, one risk, how sure the twin is, and any breach that it expects. */
export function lead(reactor) {
  const { next, sure, breaches } = reactor.card;
  return h(
    "section.lead",
    nextLine(next),
    app.plant.live && riskLine(reactor),
    sure && h("a.sure", { href: link("evidence", { reactor: reactor.name }) }, `${sure}.`),
    breaches.map((text) => h("p.flag.breach", text)),
  );
}

function estimate([key, label, unit, decimals], sludge) {
  const { value, change } = sludge[key];
  const size = number(Math.abs(change), decimals);
  const trend = Number(size) === 0 ? "→ steady" : `${change > 0 ? "↗ +" : "↘ −"}${size}`;
  return h(
    `li.${key}`,
    h(".label", label),
    h(".value", reading(value, unit, decimals)),
    change != null && h(".label.trend", trend),
  );
}

function selectionLine(reactor) {
  const advice = reactor.selection;
  if (!advice) return null;
  if (isCutOff(reactor) || (app.plant.live && advice.expired) || advice.status === "fallback")
    return h("p.selection", "Selection pressure: keep the plant’s own.");
  const [advised, own] = [advice.value, advice.plant_setting].map((m_h) => amount(m_h, "m/h"));
  return h(
    "p.selection",
    advised === own
      ? ["Selection pressure: keep ", h("b", advised), "."]
      : ["Selection pressure: ", h("b", advised), ` advised, ${own} set.`],
    advice.mixed_wasting_pct_d > 0 &&
      ` Mixed wasting: ${quantity(advice.mixed_wasting_pct_d, "%", 1)} a day.`,
  );
}

/** The sizes and their trend, the selection advice, and the early warnings. */
export function sludgeLines(reactor, mostWarnings = Infinity) {
  const { sludge, warnings } = reactor.card;
  const days = sludge.d50_um?.days;
  const more = warnings.length - mostWarnings;
  const warning = (text) =>
    h("a.flag.warning", { href: link("trends", { reactor: reactor.name }) }, text);
  return h(
    "section.sludge",
    h(
      "header",
      h("h3", isCutOff(reactor) ? "Sludge, last estimate" : "Sludge, estimated"),
      days && h("span.note", `change in ${count(days, "day")}`),
    ),
    sludge.d50_um
      ? h(
          "ul.estimates",
          SLUDGE.map((each) => estimate(each, sludge)),
        )
      : h("p.note", "The estimate follows when the first settling starts."),
    selectionLine(reactor),
    warnings.slice(0, mostWarnings).map(warning),
    more > 0 && warning(`${count(more, "more warning")}.`),
  );
}
