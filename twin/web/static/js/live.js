// The event stream, and what happens when it stops.

import { fetchAfresh, get } from "./api.js";
import { app, redraw } from "./app.js";

const SILENCE_MS = 8000; // the twin speaks every second
const RETRY_MS = 2000;
const ADVICE_EXPIRED =
  "Use the plant’s own settings. The advice that came with this alarm has expired.";
const OWN_SETTINGS = {
  kind: "own",
  text: "Use the plant's own settings",
  why: "There is no live data.",
  then: [],
};

let stream;
let timer;
let attempt = 0;

/** Start afresh: login, configuration, then events. */
export async function connect() {
  const mine = disconnect();
  wait(fail, SILENCE_MS);
  try {
    const session = await get("session");
    const plant = session.may_read ? await get("plant") : null;
    if (mine !== attempt) return;
    if (plant && app.plant && JSON.stringify(plant) !== JSON.stringify(app.plant)) {
      return location.reload(); // a new version or configuration
    }
    Object.assign(app, { session, plant });
  } catch {
    return mine === attempt && fail();
  }
  if (app.plant) {
    stream = new EventSource("api/events");
    stream.addEventListener("state", receive);
    stream.onerror = fail;
  } else {
    disconnect();
    Object.assign(app, { state: null, lost: false });
  }
  redraw();
}

function receive(event) {
  if (app.lost) fetchAfresh();
  Object.assign(app, { state: JSON.parse(event.data), lost: false });
  wait(fail, SILENCE_MS);
  redraw();
}

function fail() {
  disconnect();
  expire();
  wait(connect, RETRY_MS);
}

/** Nothing on the page can be vouched for any longer. */
function expire() {
  app.lost = true;
  for (const reactor of app.plant?.live ? (app.state?.reactors ?? []) : []) {
    Object.assign(reactor, { current: false, setting_risk_pct: null, last_risk_pct: null });
    Object.assign(reactor.card, { next: OWN_SETTINGS, risk: null, breaches: [] });
    for (const advice of [reactor.plan, reactor.stripping, reactor.selection])
      if (advice) advice.expired = true;
    for (const alarm of app.state.alarms)
      if (alarm.key === `reactor:${reactor.name}:degassing`) alarm.action = ADVICE_EXPIRED;
    for (const signal of Object.values(reactor.signals)) {
      if (signal.state !== "never") Object.assign(signal, { value: null, state: "stale" });
    }
  }
  redraw();
}

function wait(action, ms) {
  clearTimeout(timer);
  timer = setTimeout(action, ms);
}

function disconnect() {
  clearTimeout(timer);
  stream?.close();
  return ++attempt;
}

// A browser allows six connections to a host, so a hidden tab gives its own up. It must not come
// back showing old advice as valid.
document.addEventListener("visibilitychange", () => {
  if (!document.hidden) return connect();
  disconnect();
  expire();
});
