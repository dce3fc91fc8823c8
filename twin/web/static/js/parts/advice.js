// Advice beside the plant's own setting. Expired advice is struck out and the setting takes over.

import { post } from "../api.js";
import { app, isCutOff, settingsOf } from "../app.js";
import { askChange, changeButton, reasonField } from "../dialogs.js";
import { h } from "../dom.js";
import { clock, dayTime, interval, number, quantity, reading, riskReading } from "../format.js";
import { gauge } from "./gauge.js";
import { tag } from "./layout.js";
import { endingText } from "./levers.js";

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
    advice.risk_pct != null && ["Risk as advised", riskReading(advice.risk_pct)],
    ["Valid until", dayTime(advice.expires_s)],
  ];
}

/** What was advised, of a decision or of advice. A plan's fallback has no `advised` ending. */
export const advisedText = ({ advised, value }, unit) =>
  advised ? endingText(advised) : amount(value, unit);

/** Accept and decline, and the answer already given. */
export function decision(reactor, subject) {
  const advice = reactor[subject];
  if (!app.plant.live || !advice) return null;
  const given = advice.decision;
  const button = (text, accepted) =>
    changeButton(text, () => decide(reactor, subject, accepted), { disabled: advice.expired });
  return h(
    ".decision",
    h(".buttons", button("Accept", true), button("Decline", false)),
    given &&
      h(
        "p.note",
        given.changed_since && [tag("Changed since", "notable"), " "],
        `${given.accepted ? "Accepted" : "Declined"} ${advisedText(given, advice.unit)}, `,
        `${given.who}, ${dayTime(given.time_s)}${given.reason && ": "}${given.reason}`,
      ),
  );
}

function decide(reactor, subject, accepted) {
  const { value, unit, issued_s, plan } = reactor[subject];
  const verb = accepted ? "Accept" : "Decline";
  askChange({
    title: `${verb} ${advisedText({ advised: plan?.advised, value }, unit)} for ${reactor.name}`,
    text: "This goes into the audit trail only. The twin never changes a setting in the plant.",
    fields: reasonField(!accepted),
    confirm: verb,
    send: ({ reason }) =>
      post("decisions", { reactor: reactor.name, subject, issued_s, accepted, reason }),
    done: `Advice ${accepted ? "accepted" : "declined"}.`,
  });
}
