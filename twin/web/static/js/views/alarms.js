import { app } from "../app.js";
import { h } from "../dom.js";
import { capital, count, dayTime } from "../format.js";
import * as part from "../parts/alarm.js";
import { empty, panel, table } from "../parts/layout.js";

function subject(alarm) {
  const [action, why] = part.wording(alarm);
  return [h("strong", action), h("div", why)];
}

const SUBJECT = [
  [
    "Priority",
    (alarm) => h("span.priority", part.symbol(alarm), h("span", capital(alarm.priority))),
  ],
  ["What to do, and why", subject, "wide"],
];

function stateText({ state, acknowledged_by, raised_s, repeats }) {
  const text = {
    unacknowledged: h("strong", "Unacknowledged"),
    acknowledged: `Acknowledged by ${acknowledged_by}`,
    returned: "Cleared, unacknowledged",
  };
  const again = repeats > 0 && `; came back ${count(repeats, "time")}`;
  return [text[state], h("small", `raised ${dayTime(raised_s)}`, again)];
}

const IN_VIEW = [
  ...SUBJECT,
  ["State", stateText],
  [
    "",
    (alarm) => [part.needsAnswer(alarm) && part.acknowledgeButton(alarm), part.shelveButton(alarm)],
    "actions",
  ],
];

const SHELVED = [
  ...SUBJECT,
  ["Until", (alarm) => dayTime(alarm.shelved_until_s), "time"],
  ["Why", (alarm) => [alarm.shelved_because, h("small", alarm.shelved_by)]],
  ["", part.unshelveButton, "actions"],
];

export function alarmsView() {
  const { alarms } = app.state;
  const list = (columns, rows, none) =>
    rows.length ? table(columns, rows, (alarm) => ({ "data-key": alarm.key })) : empty(none);
  const shelved = alarms.filter((alarm) => alarm.shelved_until_s != null);
  const suppressed = alarms.filter((alarm) => alarm.suppressed && !shelved.includes(alarm));
  const title = app.lost ? "Last known alarms" : "Alarms";
  return h(
    ".stack",
    panel("standing", title, null, list(IN_VIEW, alarms.filter(part.isInView), "No alarms.")),
    panel("shelved", "Shelved", null, list(SHELVED, shelved, "Nothing is shelved.")),
    suppressed.length > 0 &&
      panel(
        "suppressed",
        "Suppressed, because they follow from another alarm",
        null,
        list(SUBJECT, suppressed),
      ),
  );
}
