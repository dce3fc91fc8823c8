import { app, isCutOff, now } from "../app.js";
import { h } from "../dom.js";
import { count, decimalsFor, duration, interval, reading, unitText, words } from "../format.js";
import { alarmsOf } from "./alarm.js";
import { gauge } from "./gauge.js";
import { tag } from "./layout.js";

const TROUBLES = { never: "No data", stale: "Stale", bad: "Bad", suspect: "Suspect" };

export const signalLabel = (name) => app.plant.signal_labels[name] ?? words(name);

/** One line on the data's health. */
export function dataHealth(reactor) {
  if (isCutOff(reactor)) return tag("No live data", "lost");
  const signals = Object.entries(reactor.signals);
  const troubled = signals.filter(([, signal]) => signal.state !== "ok");
  if (!signals.length) return h("span", "No data yet");
  // An alarm outlasts its fault for a while, and the phase is not among the signals.
  const alarms = alarmsOf(reactor.name).filter(({ kind }) => kind === "sensor" || kind === "data");
  if (!troubled.length && alarms.length) return tag(count(alarms.length, "signal alarm"), "lost");
  if (!troubled.length) return h("span", `${count(signals.length, "signal")} good`);
  const [name, { state }] = troubled[0];
  const one = `${signalLabel(name)}: ${TROUBLES[state].toLowerCase()}`;
  return tag(
    troubled.length > 1 ? `${troubled.length} of ${signals.length} signals not good` : one,
    "lost",
  );
}

/** These signals' names in a fixed order, the most telling first. */
export const inOrder = (signals) =>
  Object.keys(app.plant.signal_labels).filter((name) => name in signals);

/** Signals against their normal ranges. If there are more than `most`, the good ones give way. */
export function signalList(reactor, most = Infinity) {
  const names = inOrder(reactor.signals);
  const isGood = (name) => reactor.signals[name].state === "ok";
  const kept = [...names].sort((a, b) => isGood(a) - isGood(b)).slice(0, most);
  return h(
    "ul.signals",
    names.filter((name) => kept.includes(name)).map((name) => signalRow(name, reactor)),
  );
}

export function signalReading(name, { value, unit, normal }) {
  if (name === "maintenance" && value != null)
    return [h("span.digits", value ? "On" : "Off"), h("span.unit")];
  const [digits] = reading(value, unit, decimalsFor(Math.max(value, (normal?.[1] ?? 0) / 4)));
  return [digits, h("span.unit", "\u00a0", unitText(unit))];
}

export const troubleTag = ({ state }, reactor) =>
  state !== "ok" && !isCutOff(reactor) && tag(TROUBLES[state], "lost");

function rangeGauge({ value, normal }) {
  if (!normal) return gauge({ from: 0, to: 1 });
  const [low, high] = [
    Math.min(normal[0], value ?? Infinity),
    Math.max(normal[1], value ?? -Infinity),
  ];
  const margin = 0.2 * (high - low) || 1;
  return gauge({ from: low - margin, to: high + margin, band: normal, value });
}

function signalRow(name, reactor) {
  const signal = reactor.signals[name];
  const title = [
    signal.normal && `Normal: ${interval(...signal.normal, signal.unit)}.`,
    signal.time_s != null && `Last sample ${duration(now() - signal.time_s)} ago.`,
  ];
  return h(
    "li",
    { title: title.filter(Boolean).join(" ") },
    h("span.name", signalLabel(name)),
    h("div", troubleTag(signal, reactor) || (name !== "maintenance" && rangeGauge(signal))),
    h("span.reading", signalReading(name, signal)),
  );
}
