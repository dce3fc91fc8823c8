// Advice beside the plant's own setting. Expired advice is struck out and the setting takes over.

import { post } from "../api.js";
import { app, isCutOff, settingsOf } from "../app.js";
import { askChange, reasonField } from "../dialogs.js";
import { h } from "../dom.js";
import { clock, dayTime, interval, number, quantity, reading, riskReading } from "../format.js";
import { gauge } from "./gauge.js";
import { tag } from "./layout.js";

const STATUS_TAGS = {
  degraded: ["Less certain"],
  fallback: ["No estimate", "notable"],
  unreachable: ["Out of reach", "notable"],
};

function decimalsOf(value, unit) {
  if (unit === "min") return Number.isInteger(value) ? 0 : 1;
  return number(value, 2).endsWith("0") ? 1 : 2;
}

export const amount = (value, unit) => quantity(value, unit, decimalsOf(value, unit));
export const statusTag = (status) => status in STATUS_TAGS && tag(...STATUS_TAGS[status]);

const isExpired = (advice) => app.plant.live && advice?.expired;

/** A reactor follows either its plan or the stripping advice, never both. */
export const strippingTitle = ({ name }) =>
  settingsOf(name).plan ? "Stripping, without the plan" : "Stripping time";

export function adviceTags(reactor, subject) {
  const advice = reactor[subject];
  if (!advice) return h(".tags");
  if (isExpired(advice)) return h(".tags", tag("Expired", isCutOff(reactor) && "lost"));
  const earlier = !app.plant.live || advice.cycle_start_s !== reactor.cycle_start_s;
  const stage = earlier ? "Last cycle" : advice.final ? "Final" : "Provisional";
  const staged = subject === "stripping" && tag(stage, stage === "Final" && "solid");
  return h(".tags", statusTag(advice.status), staged);
}

/** The advised value and the plant's setting, side by side. */
export function advicePair(reactor, subject) {
  const advice = reactor[subject];
  const unit = subject === "stripping" ? "min" : "m/h";
  const fixed = subject === "stripping" ? settingsOf(reactor.name).strip_fixed_min : null;
  const side = (kind, label, value) =>
    h(`.${kind}`, h(".value", reading(value, unit, decimalsOf(value, unit))), h(".label", label));
  return h(
    `.pair.${subject}`,
    { class: isExpired(advice) ? "expired" : advice ? "valid" : "absent" },
    side("advised", advice ? "advised" : "no advice yet", advice?.value),
    side("setting", "plant setting", advice?.plant_setting ?? fixed),
  );
}

export function strippingGauge(reactor) {
  const { strip_max_min: to, strip_fixed_min: fixed } = settingsOf(reactor.name);
  const advice = isExpired(reactor.stripping) ? null : reactor.stripping;
  const step = to > 90 ? 30 : to > 20 ? 10 : 5;
  const minutes = Array.from({ length: Math.floor(to / step) + 1 }, (_, n) => n * step);
  return gauge({
    from: 0,
    to,
    value: advice?.value,
    band: advice && [advice.low, advice.high],
    mark: reactor.stripping?.plant_setting ?? fixed,
    ticks: minutes.map((at) => [at, at === minutes.at(-1) ? `${at} min` : at]),
    tone: "large",
  });
}

/** Advice to keep the setting gives its risk in words. A newer estimate must not contradict it. */
export function settingRisk({ stripping: advice, cycle_start_s, setting_risk_pct }) {
  const standing = advice && !isExpired(advice) && advice.cycle_start_s === cycle_start_s;
  const keeps = standing && advice.value === advice.plant_setting && setting_risk_pct != null;
  return (keeps ? advice.risk_pct : null) ?? setting_risk_pct;
}

/** A plan gives a risk for the plant's own settings too, which need not be the same. */
export const besidePlan = ({ plan: advice }) =>
  advice?.plan &&
  !isExpired(advice) &&
  h("p.note", "For a plant that follows only the stripping time.");

/** The risk if the plant keeps its own stripping time; between reactions, that of the last cycle. */
export function degassingRisk(reactor, roomy) {
  const settled = reactor.phases.some((span) => span.phase === "settle");
  const ahead = !settled && reactor.setting_risk_pct != null;
  const risk = ahead ? settingRisk(reactor) : reactor.last_risk_pct;
  const { accepted_risk_pct: limit, strip_fixed_min } = settingsOf(reactor.name);
  const fixed = `if stripped ${amount(reactor.stripping?.plant_setting ?? strip_fixed_min, "min")}`;
  const basis = ahead ? fixed : settled ? "as stripped" : "last cycle";
  return h(
    ".risk",
    h(".value", riskReading(risk), risk > limit && tag("Above limit", "notable")),
    h(".label", risk != null && `${basis}; `, `limit ${limit}\u00a0%`),
    gauge({ from: 0, to: 100, value: risk, band: [0, limit], warp: Math.sqrt }),
    roomy && ahead && besidePlan(reactor),
  );
}

export function adviceReason(reactor, subject) {
  const advice = reactor[subject];
  if (isCutOff(reactor)) return h("p.reason", "Without live data, use the plant’s own setting.");
  if (!advice) return h("p.reason", "Advice follows once the twin has seen enough of a cycle.");
  if (!isExpired(advice)) return h("p.reason", advice.reason);
  const next = subject === "stripping" ? "once the batch is known" : "when settling starts";
  return h("p.reason", `Expired at ${clock(advice.expires_s)}. New advice follows ${next}.`);
}

export function adviceFacts(advice) {
  if (!advice || isExpired(advice)) return [];
  const decimals = advice.unit === "min" ? 0 : 1;
  const isRange = number(advice.low, decimals) !== number(advice.high, decimals);
  return [
    advice.low != null && [
      isRange ? "Needed, 90 % interval" : "Needed",
      interval(advice.low, advice.high, advice.unit, decimals),
    ],
    advice.risk_pct != null && ["Risk if followed", riskReading(advice.risk_pct)],
    ["Valid until", dayTime(advice.expires_s)],
  ];
}

const named = (subject, value, unit) => (subject === "plan" ? "the plan" : amount(value, unit));

/** Accept and decline, and the answer already given. */
export function decision(reactor, subject) {
  const advice = reactor[subject];
  if (!app.plant.live || !advice) return null;
  const given = advice.decision;
  const button = (text, accepted) =>
    h(
      "button",
      { disabled: advice.expired, onclick: () => decide(reactor, subject, accepted) },
      text,
    );
  return h(
    ".decision",
    h(".buttons", button("Accept", true), button("Decline", false)),
    given &&
      h(
        "p.note",
        `${given.accepted ? "Accepted" : "Declined"} ${named(subject, given.value, advice.unit)}, `,
        `${given.who}, ${dayTime(given.time_s)}${given.reason && ": "}${given.reason}`,
      ),
  );
}

function decide(reactor, subject, accepted) {
  const { value, unit, issued_s } = reactor[subject];
  const verb = accepted ? "Accept" : "Decline";
  askChange({
    title: `${verb} ${named(subject, value, unit)} for ${reactor.name}`,
    text: "This goes into the audit trail only. The twin never changes a setting in the plant.",
    fields: reasonField(!accepted),
    confirm: verb,
    send: ({ reason }) =>
      post("decisions", { reactor: reactor.name, subject, issued_s, accepted, reason }),
    done: `Advice ${accepted ? "accepted" : "declined"}.`,
  });
}
