// Priority shows as shape and number as well as colour.

import { post } from "../api.js";
import { app } from "../app.js";
import { askChange, change, changeButton, field, reasonField } from "../dialogs.js";
import { h, s } from "../dom.js";

const SYMBOLS = {
  high: ["M2 2h20v20H2z", "1", 17],
  medium: ["M12 1.5 23.5 22H.5z", "2", 19.5],
  low: ["M12 .5 23.5 12 12 23.5 .5 12z", "3", 16.5],
};
const READING_MS = 1500;
const SHELVE_MINUTES = { "1 hour": 60, "4 hours": 240, "8 hours": 480, "24 hours": 1440 };

export const isInView = (alarm) => !alarm.suppressed && alarm.shelved_until_s == null;
export const isStanding = (alarm) => isInView(alarm) && alarm.state !== "returned";
export const needsAnswer = (alarm) => isInView(alarm) && alarm.state !== "acknowledged";
export const alarmsOf = (name) =>
  app.state.alarms.filter((a) => a.reactor === name && isStanding(a));

/** What to do first, as a headline, and then why, with anything more to do. */
export function wording({ reactor, message, action }) {
  const [first, ...rest] = action.split(/(?<=\.) (?=\p{Lu})/u);
  return [reactor ? `${reactor} · ${first}` : first, [message, ...rest].join(" ")];
}

export function symbol(alarm) {
  const [outline, digit, baseline] = SYMBOLS[alarm.priority];
  return s(
    `svg.symbol.${alarm.priority}`,
    {
      class: isStanding(alarm) ? alarm.state : "quiet",
      viewBox: "0 0 24 24",
      role: "img",
      "aria-label": `${alarm.priority} priority`,
    },
    s("path", { d: outline }),
    s("text", { x: 12, y: baseline }, digit),
  );
}

let unread = { alarms: null, since: -Infinity };

/** Whether the alarms under the pointer have just changed, so that a click meant another one. */
function haveJustChanged() {
  const alarms = app.state.alarms.filter(needsAnswer).map((a) => [a.key, a.priority, a.raised_s]);
  const said = JSON.stringify(alarms);
  if (said !== unread.alarms)
    unread = { alarms: said, since: unread.alarms == null ? -Infinity : performance.now() };
  return performance.now() - unread.since < READING_MS;
}

export const acknowledgeButton = ({ key }) =>
  changeButton("Acknowledge", () => change(() => post("alarms/acknowledge", { key })), {
    disabled: haveJustChanged(),
  });

export const unshelveButton = ({ key }) =>
  changeButton("Unshelve", () => change(() => post("alarms/unshelve", { key })));

export function shelveButton({ key, message }) {
  const options = Object.entries(SHELVE_MINUTES).map(([text, value]) =>
    h("option", { value }, text),
  );
  return changeButton("Shelve", () =>
    askChange({
      title: "Shelve this alarm",
      text: message,
      fields: [
        field("For", h("select", { name: "minutes" }, options), "It then comes back by itself."),
        reasonField(true, "Probe is being cleaned"),
      ],
      confirm: "Shelve",
      send: ({ minutes, reason }) => post("alarms/shelve", { key, minutes: +minutes, reason }),
      done: "Alarm shelved.",
    }),
  );
}
