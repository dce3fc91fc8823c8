// What is painted under and over a line chart: phase bands, ranges and labelled rules.

import { rem } from "./chart.js";

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
export const font = (weight = 400, ratio = 1) =>
  `${weight} ${Math.round(0.78 * rem() * ratio)}px Inter`;

/** Run `draw` inside the plotting area, leaving the canvas as it was. */
export function paint({ ctx, bbox }, draw) {
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left - 1, bbox.top - 1, bbox.width + 2, bbox.height + 2);
  ctx.clip();
  Object.assign(ctx, { font: font(550, devicePixelRatio), textBaseline: "top", textAlign: "left" });
  draw();
  ctx.restore();
}

export function background(plot, { spans = [], normal }) {
  const { ctx, bbox } = plot;
  const gap = 4 * devicePixelRatio;
  for (const { from, to, tone, text } of spans) {
    const [left, right] = [from, to].map((x) => plot.valToPos(x, "x", true));
    ctx.fillStyle = colour(tone);
    ctx.fillRect(left, bbox.top, right - left, bbox.height);
    ctx.fillStyle = colour("muted");
    if (text && ctx.measureText(text).width + 2 * gap < right - left) {
      ctx.fillText(text, left + gap, bbox.top + gap);
    }
  }
  for (const y of normal ?? []) rule(plot, { y, tone: "faint", dash: true, width: 1 });
}

export function foreground(plot, { rules = [] }) {
  rules.forEach((each) => rule(plot, each));
  rules.forEach((each, row) => each.text && ruleText(plot, each, row, rules));
}

const position = (plot, { x, y }) =>
  Math.round(y == null ? plot.valToPos(x, "x", true) : plot.valToPos(y, "y", true));

function rule(plot, { tone = "muted", dash, width = 1.5, ...where }) {
  const { ctx, bbox } = plot;
  const at = position(plot, where);
  Object.assign(ctx, { strokeStyle: colour(tone), lineWidth: width * devicePixelRatio });
  ctx.setLineDash(dash ? [3.5 * devicePixelRatio] : []);
  ctx.stroke(
    new Path2D(
      where.y == null ? `M${at} ${bbox.top}v${bbox.height}` : `M${bbox.left} ${at}h${bbox.width}`,
    ),
  );
}

/** Whether a curve or an upright rule passes through that box of the canvas. */
function isCrossed(plot, rules, [left, top, width, height]) {
  const [xs, ...columns] = plot.data;
  const across = xs.map((x) => position(plot, { x }));
  const crosses = (ys) =>
    ys.some((y, n) => {
      if (y == null || ys[n + 1] == null || across[n + 1] < left || across[n] > left + width)
        return false;
      const ends = [position(plot, { y }), position(plot, { y: ys[n + 1] })];
      return Math.max(...ends) >= top && Math.min(...ends) <= top + height;
    });
  const uprights = rules.filter(({ y }) => y == null).map((each) => position(plot, each));
  return (
    uprights.some((at) => at >= left && at <= left + width) ||
    columns.some((ys, n) => plot.series[n + 1].width > 0 && crosses(ys))
  );
}

/** For a level rule's text: above or below it, as far to the right as it hides nothing. */
function freePlace(plot, rules, at, length, height, gap) {
  const { left: first, top: highest, width, height: depth } = plot.bbox;
  const tops = [at - height, at + gap].filter(
    (top) => top >= highest && top + height - gap <= highest + depth,
  );
  const last = first + width - length - gap;
  for (let left = last; left >= first + gap; left -= 2 * gap) {
    const box = (top) => [left - gap, top - gap / 2, length + 2 * gap, height];
    const top = tops.find((each) => !isCrossed(plot, rules, box(each)));
    if (top != null) return [left, top];
  }
  return [last, at - height];
}

/** For an upright rule's text: to its right, unless that hides something and its left does not. */
function freeSide(plot, rules, at, top, length, height, gap) {
  const { left: first, width } = plot.bbox;
  const sides = [at + gap, at - gap - length];
  const fitting = sides.filter((left) => left >= first && left + length <= first + width);
  const free = fitting.find((left) => !isCrossed(plot, rules, [left, top, length, height]));
  return [free ?? fitting[0] ?? sides[1], top];
}

function ruleText(plot, { text, tone = "muted", ...where }, row, rules) {
  const { ctx, bbox } = plot;
  const [at, gap] = [position(plot, where), 5 * devicePixelRatio];
  const [length, height] = [ctx.measureText(text).width, 1.15 * rem() * devicePixelRatio];
  const [left, top] =
    where.y == null
      ? freeSide(plot, rules, at, bbox.top + gap + row * height, length, height, gap)
      : freePlace(plot, rules, at, length, height, gap);
  ctx.setLineDash([]);
  Object.assign(ctx, {
    strokeStyle: colour("panel"),
    fillStyle: colour(tone),
    lineWidth: gap,
    lineJoin: "round",
  });
  ctx.strokeText(text, left, top);
  ctx.fillText(text, left, top);
}
