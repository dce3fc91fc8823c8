import { app, isCutOff, now } from "../app.js";
import { h } from "../dom.js";
import { duration } from "../format.js";

// Name, and the minutes that it takes in a usual dry-weather cycle; these only size the bar.
export const PHASES = {
  feed: { doing: "Feeding", short: "Feed", usualMin: 60 },
  react: { doing: "Reacting", short: "React", usualMin: 180 },
  anoxic: { doing: "Reacting without air", short: "Anoxic", partOf: "react" },
  strip: { doing: "Stripping", short: "Strip", usualMin: 40 },
  settle: { doing: "Settling", short: "Settle", usualMin: 45 },
  waste: { doing: "Wasting", short: "Waste" },
  drain: { doing: "Lowering the level", short: "Drain" },
  idle: { doing: "Idle", short: "Idle" },
  unknown: { doing: "Phase unknown", short: "?" },
};

/** The phase that a step is a part of. */
export const wholeOf = (phase) => PHASES[phase]?.partOf ?? phase;

export function phaseText(reactor) {
  if (!app.plant.live) return h(".phase", h("strong", "End of data"));
  const { doing } = PHASES[reactor.phase] ?? PHASES.unknown;
  if (isCutOff(reactor)) {
    return h(".phase", reactor.phase !== "unknown" && h("span", "last seen"), h("strong", doing));
  }
  const since = reactor.phase === "unknown" ? null : reactor.phase_since_s;
  return h(".phase", h("strong", doing), since != null && h("span", duration(now() - since)));
}

/** The steps of a cycle: done, running and to come. */
export function phaseSteps(reactor) {
  const seen = new Set(reactor.phases.map((span) => wholeOf(span.phase)));
  const step = ([name, { short, usualMin }]) => {
    const running = name === wholeOf(reactor.phase) && !isCutOff(reactor);
    const progress = running ? "running" : seen.has(name) ? "done" : "";
    return h("li", { class: progress, style: { "flex-grow": Math.sqrt(usualMin) } }, short);
  };
  const steps = Object.entries(PHASES).filter(([, phase]) => phase.usualMin);
  return h("ol.steps", { "aria-hidden": "true" }, steps.map(step));
}
