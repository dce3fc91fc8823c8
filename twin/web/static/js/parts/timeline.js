// Endings of one cycle above one another, on one time axis.

import { h } from "../dom.js";
import { clock, number } from "../format.js";

/** The steps of an ending, from the start of the reaction until the next feed has ended. */
function stepsOf(ending, from_s) {
  const lengths = [
    ["aeration", "Aerate", (ending.aeration_end_s - from_s) / 60],
    ["anoxic", "No air", ending.anoxic_min],
    ["strip", "Strip", ending.strip_min],
    ["settle", "Settle", ending.settle_min],
    ["wait", "Wait", ending.wait_min],
    ["feed", "Feed", ending.feed_min],
  ];
  let time_s = from_s;
  return lengths.map(([part, name, minutes]) => {
    const start_s = time_s;
    time_s += 60 * minutes;
    return { part, name, minutes, start_s, end_s: time_s };
  });
}

/** Rows are [label, ending]. `now_s` is marked if it lies within them. */
export function timeline(rows, react_s, now_s) {
  const from_s = Math.min(react_s, ...rows.map(([, ending]) => ending.aeration_end_s));
  const steps = rows.map(([, ending]) => stepsOf(ending, from_s));
  const to_s = Math.max(...steps.map((row) => row.at(-1).end_s));
  const share = (seconds) => `${(100 * seconds) / (to_s - from_s)}%`;
  const at = (time_s) => ({ left: share(time_s - from_s) });
  const step = ({ part, name, minutes, start_s, end_s }) =>
    minutes > 0 &&
    h(
      `li.part-${part}`,
      {
        style: { ...at(start_s), width: share(end_s - start_s) },
        // The reaction may start before its air does, so its length is no time of aeration.
        title: `${name} until ${clock(end_s)}${part === "aeration" ? "" : `, ${number(minutes)} min`}`,
      },
      h("span", name),
    );
  const every_s = 3600 * Math.ceil((to_s - from_s) / 3600 / 7);
  const ticks = [];
  for (let t = Math.ceil(from_s / every_s + 0.2) * every_s; t < to_s - 0.2 * every_s; t += every_s)
    ticks.push(h("span", { style: at(t) }, clock(t)));
  const running = now_s >= from_s && now_s <= to_s;
  return h(
    ".timeline",
    h(
      ".names",
      rows.map(([label]) => h("span", label)),
    ),
    h(
      ".lanes",
      rows.map(([label], n) => h("ol", { "aria-label": label }, steps[n].map(step))),
      h(".hours", ticks),
      running && h("i.now", { style: at(now_s), title: `Now, ${clock(now_s)}` }),
    ),
  );
}
