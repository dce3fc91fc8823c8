// What every view shares: the latest data, the address, and a way to ask for a redraw.

export const app = {
  session: null, // who is looking
  plant: null, // the configuration
  state: null, // the latest event
  lost: false, // the event stream has gone silent
  render() {},
};

let pending = false;

export function redraw() {
  if (pending) return;
  pending = true;
  queueMicrotask(() => {
    pending = false;
    app.render();
  });
}

export const now = () => app.state.status.plant_time_s;
export const revision = (topic) => app.state.revisions[topic] ?? 0;
export const settingsOf = (name) => app.plant.reactors.find((reactor) => reactor.name === name);
export const followsPlan = (name) => settingsOf(name).follows === "plan";

/** Live, but without fresh data: whatever is shown of this reactor is the last known. */
export const isCutOff = (reactor) => app.plant.live && !reactor.current;

export const query = (parameters) =>
  new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null)).toString();

export function link(view, parameters = {}) {
  const text = query(parameters);
  return `#/${view}${text && "?"}${text}`;
}

export function address() {
  const [, view, text] = location.hash.match(/^#\/([^?]*)\??(.*)$/) ?? [];
  return { view, parameters: Object.fromEntries(new URLSearchParams(text)) };
}
