import { app, query, redraw } from "./app.js";

const TIMEOUT_MS = 30_000;
const RETRY_MS = 3000;

export const url = (path, parameters = {}) => `api/${path}?${query(parameters)}`;

async function request(method, address, body) {
  let response;
  try {
    response = await fetch(address, {
      method,
      headers: body && { "Content-Type": "application/json" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
  } catch {
    throw new Error("The twin cannot be reached. Try again when the connection is back.");
  }
  const answer = await response.json().catch(() => null);
  if (response.ok) return answer;
  const message = answer?.detail ?? `The twin answered with status ${response.status}.`;
  throw Object.assign(new Error(message), { status: response.status });
}

export const get = (path, parameters) => request("GET", url(path, parameters));
export const post = (path, body) => request("POST", url(path), body);
export const remove = (path, parameters) => request("DELETE", url(path, parameters));

const slots = new Map();
let awaited = false;

/** What `draw` gives, and whether it asked for anything that has not been answered yet. */
export function awaiting(draw) {
  awaited = false;
  return [draw(), awaited];
}

/**
 * The latest answer as {data, error, status}, fetched again in the background when the parameters or
 * `version` change. The previous answer for that reactor and `slot` stays up meanwhile.
 */
export function resource(path, parameters, { version = 0, slot = "", restMs = 0 } = {}) {
  const name = JSON.stringify([path, parameters.reactor, slot]);
  if (!slots.has(name)) slots.set(name, {});
  const kept = slots.get(name);
  const address = url(path, parameters);
  const rested = performance.now() - kept.at >= (kept.error ? RETRY_MS : restMs);
  const due = kept.address !== address || (rested && (kept.version !== version || kept.passing));
  if (due && !kept.busy && !app.lost) load(kept, address, version);
  awaited ||= kept.answered !== address && !app.lost;
  return kept;
}

async function load(kept, address, version) {
  Object.assign(kept, { busy: true, address, version });
  try {
    const data = await request("GET", address);
    Object.assign(kept, { data, error: null, status: 200, passing: false });
  } catch (error) {
    const passing = !error.status || error.status >= 429;
    Object.assign(kept, { data: null, error: error.message, status: error.status, passing });
  }
  Object.assign(kept, { busy: false, answered: address, at: performance.now() });
  redraw();
}

/** After a lost connection the store may be another one, with other revisions. */
export const fetchAfresh = () => slots.forEach((kept) => (kept.address = null));
