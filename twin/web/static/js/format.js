// Numbers with their units, and times on the plant's clock whatever the browser's zone.

import { app } from "./app.js";
import { h } from "./dom.js";

const UNKNOWN = "–";

export function number(value, decimals = 0) {
  if (!Number.isFinite(value)) return UNKNOWN;
  const digits = value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "");
  const grouped =
    Math.abs(value) < 1e4 ? digits : digits.replace(/(?<!\.\d*)\B(?=(\d{3})+\b)/g, " ");
  return grouped.replace("-", "−");
}

/** Decimals that leave about three significant digits. */
export const decimalsFor = (value) => (Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2);

export const unitText = (unit) =>
  unit.replace("m3", "m³").replace(/^1\//, "per ").replaceAll(" ", "\u00a0");

export const quantity = (value, unit, decimals = decimalsFor(value)) =>
  Number.isFinite(value) ? `${number(value, decimals)}\u00a0${unitText(unit)}` : UNKNOWN;

/** The same as elements, so that the unit can be set smaller. */
export const reading = (value, unit, decimals = decimalsFor(value)) => [
  h("span.digits", number(value, decimals)),
  Number.isFinite(value) && h("span.unit", "\u00a0", unitText(unit)),
];

export function riskReading(pct) {
  if (pct == null || pct >= 0.1) return reading(pct, "%", pct < 10 ? 1 : 0);
  return [h("span.unit", "<\u00a0"), reading(0.1, "%", 1)];
}

export function interval(low, high, unit, decimals = decimalsFor(high)) {
  if (low == null || high == null) return UNKNOWN;
  const from =
    number(low, decimals) === number(high, decimals) ? "" : `${number(low, decimals)} to `;
  return from + quantity(high, unit, decimals);
}

export function duration(seconds) {
  const minutes = Math.max(0, Math.floor(seconds / 60));
  if (minutes < 60) return `${minutes}\u00a0min`;
  if (minutes < 2880) return `${Math.floor(minutes / 60)}\u00a0h ${minutes % 60}\u00a0min`;
  return `${Math.floor(minutes / 1440)}\u00a0days`;
}

export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (name) => capital(name.replace(/[_-]/g, " "));

function timeFormat(options, locale = "en-GB") {
  let format;
  return (seconds) => {
    format ??= new Intl.DateTimeFormat(locale, { timeZone: app.plant.timezone, ...options });
    return seconds == null ? UNKNOWN : format.format(seconds * 1000);
  };
}

const HOURS = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DAY = { day: "numeric", month: "short" };
export const clock = timeFormat(HOURS);
export const day = timeFormat(DAY);
export const date = timeFormat({ ...DAY, year: "numeric" });
export const dateTime = timeFormat({ ...DAY, year: "numeric", ...HOURS });
export const dayTime = timeFormat({ ...DAY, ...HOURS });
export const zoneName = (seconds) => zoned(seconds).split(" ").at(-1);
export const isoDate = timeFormat({ dateStyle: "short" }, "sv-SE");
const zoned = timeFormat({ timeZoneName: "short" });

/** As a field of the type "datetime-local" holds it. */
export const localTime = (seconds) => `${isoDate(seconds)}T${clock(seconds)}`;

/** The moment at which the plant's clock shows that day and time. */
export function secondsAt(isoDay, time) {
  const asUtc = (text) => Date.parse(`${text}Z`) / 1000;
  const wanted = asUtc(`${isoDay}T${time}`);
  const better = (guess) => guess - (asUtc(localTime(guess)) - wanted);
  return better(better(wanted)); // the first guess may lie beyond a change of the clocks
}
