// What stands on every screen: plant, navigation, clock, and the one thing that matters most.

import { app, link, now, redraw } from "../app.js";
import { askLogin, logIn, loginFields, logOut, submitting } from "../dialogs.js";
import { h, s } from "../dom.js";
import { clock, count, date, dateTime, dayTime, number, zoneName } from "../format.js";
import {
  acknowledgeButton,
  alarmsOf,
  isInView,
  isStanding,
  needsAnswer,
  symbol,
  wording,
} from "./alarm.js";
import { tabs } from "./layout.js";

const USE_OWN_SETTINGS = "Use the plant’s own settings.";
const ICONS = {
  calm: "M5 12.5 10 17.5 19 7",
  lost: "M6 6 18 18M18 6 6 18",
  clock: "M12 5v7l4.5 3",
};

export function frame(views, current, reactor, at) {
  const { name, simulated } = app.plant;
  const unanswered = app.state.alarms.filter(needsAnswer).length;
  const flags = [
    app.lost && (document.hidden ? "Paused:" : "CONNECTION LOST:"),
    unanswered && `(${unanswered})`,
  ];
  document.title = [...flags, name, simulated && "(simulated)"].filter(Boolean).join(" ");
  const options = views.map((view) => [
    link(view.name, view.ofReactor ? { reactor, at: view.ofCycle ? at : null } : {}),
    [view.label, view.name === "alarms" && unanswered > 0 && h("span.counter", unanswered)],
    view === current,
  ]);
  return h(
    "header.frame",
    h(
      ".bar",
      h(".plant", h("h1", name), simulated && h("strong.simulated", "Simulated")),
      tabs("Views", options),
      h(".corner", plantClock(), account()),
    ),
    lossBanner(),
    headline(),
  );
}

export function reactorTabs(view, chosen) {
  if (app.state.reactors.length === 1 && chosen) return null;
  const options = app.state.reactors.map(({ name }) => {
    const [alarm] = alarmsOf(name);
    return [link(view, { reactor: name }), [alarm && symbol(alarm), name], name === chosen];
  });
  return h(".chooser", tabs("Reactors", options));
}

function plantClock() {
  const { speed } = app.state.status;
  if (now() == null || !app.plant.live) return null;
  const pace = app.lost ? " · last update" : speed > 1.5 ? ` · ${number(speed)}× speed` : "";
  return h(
    ".clock",
    h("span", `${date(now())} · ${zoneName(now())}${pace}`),
    h("time", clock(now())),
  );
}

function account() {
  const { user, has_accounts } = app.session;
  if (!has_accounts) return null;
  if (user) return h("button", { onclick: logOut }, `Log out ${user}`);
  return h("button", { onclick: () => askLogin() }, "Log in");
}

const icon = (name) => s("svg.icon", { viewBox: "0 0 24 24" }, s("path", { d: ICONS[name] }));

const banner = (attributes, mark, title, text, ...rest) =>
  h(".banner", attributes, mark, h(".words", h("strong", title), h("span", text)), rest);

function lossBanner() {
  const { state, message } = app.state.status;
  const loss = (title, text, ...rest) =>
    banner({ class: "lost", role: "alert" }, icon("lost"), title, text, rest);
  if (app.lost && !app.plant.live) return loss("Connection lost", "Trying again.");
  if (app.lost) {
    const since = now() == null ? "" : `Nothing has arrived since ${dayTime(now())}. `;
    return loss("Connection lost", `${USE_OWN_SETTINGS} ${since}All advice has expired.`);
  }
  if (state === "service_lost") {
    return loss("The twin has stopped", `${USE_OWN_SETTINGS} ${message} All advice has expired.`);
  }
  if (state === "source_lost") {
    const text = `${USE_OWN_SETTINGS} ${message} Advice that rests on it has expired.`;
    const alarm = app.state.alarms.find((each) => each.kind === "source" && needsAnswer(each));
    return loss("No live data", text, alarm && [symbol(alarm), acknowledgeButton(alarm)]);
  }
  return null;
}

function headline() {
  const { state, message } = app.state.status;
  const plain = (mark, title, text) => banner({ class: "calm" }, icon(mark), title, text);
  if (app.lost || state === "service_lost") return null;
  if (state === "replay") {
    return plain(
      "clock",
      "Replay",
      `Recorded data, ending ${dateTime(now())}. Nothing here is live.`,
    );
  }
  if (state === "starting") return plain("clock", "Starting", `${USE_OWN_SETTINGS} ${message}`);
  const toldAbove = (alarm) => alarm.kind === "source" && state === "source_lost";
  const standing = app.state.alarms.filter((alarm) => isStanding(alarm) && !toldAbove(alarm));
  if (standing.length) return alarmBanner(standing);
  if (state !== "running") return null;
  if (app.state.reactors.every((reactor) => reactor.cycle_start_s == null)) {
    return plain("clock", "Waiting for data", `${USE_OWN_SETTINGS} No cycle has been seen yet.`);
  }
  return plain("calm", "No alarms", calmSummary());
}

function calmSummary() {
  const { alarms, reactors } = app.state;
  const signals = reactors.flatMap((reactor) => Object.values(reactor.signals));
  const good = signals.filter((signal) => signal.state === "ok").length;
  const cleared = alarms.filter(isInView).length;
  const shelved = alarms.filter((alarm) => alarm.shelved_until_s != null).length;
  return [
    `Following ${count(reactors.length, "reactor")}.`,
    `${good} of ${count(signals.length, "signal")} good.`,
    shelved > 0 && `${count(shelved, "alarm")} shelved.`,
    cleared > 0 && `${count(cleared, "alarm")} cleared unacknowledged.`,
  ]
    .filter(Boolean)
    .join(" ");
}

function alarmBanner(standing) {
  const alarm = standing.find(needsAnswer) ?? standing[0];
  const others = standing.filter((other) => other !== alarm);
  return banner(
    { class: `alarm ${alarm.priority} ${alarm.state}`, role: "alert", "data-key": alarm.key },
    symbol(alarm),
    ...wording(alarm),
    others.length > 0 &&
      h("a.more", { href: link("alarms") }, symbol(others[0]), `${others.length} more`),
    needsAnswer(alarm) ? acknowledgeButton(alarm) : h("span.seen", "Acknowledged"),
  );
}

let loginProblem = "";

/** All there is before the plant may or can be shown. */
export function gate() {
  if (app.lost)
    return h(".gate", h("h1", "The twin cannot be reached"), h("p.note", "Trying again."));
  if (app.session?.may_read !== false) return h(".gate", h("p.note", "Connecting…"));
  const show = (message) => {
    loginProblem = message;
    redraw();
  };
  return h(
    "form.gate",
    { onsubmit: submitting(logIn, show) },
    h("h1", "nereda-twin"),
    loginFields(),
    h("p.problem", { role: "alert" }, loginProblem || null),
    h("button.primary", "Log in"),
  );
}
