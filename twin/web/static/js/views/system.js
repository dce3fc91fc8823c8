// For whoever looks after the twin: service, sources, gaps and the database.

import { resource } from "../api.js";
import { app } from "../app.js";
import { h } from "../dom.js";
import { dateTime, duration, number, words } from "../format.js";
import { counters } from "../parts/counters.js";
import { empty, facts, panel, table, tag, waiting } from "../parts/layout.js";

const REFRESH_MS = 2000;

const state = (name, isNormal) => tag(words(name), !isNormal && "lost");

export function systemView() {
  const system = resource("system", {}, { version: Math.floor(performance.now() / REFRESH_MS) });
  if (!system.data) return waiting(system);
  const { health, refused } = system.data;
  if (!health) return empty("The service has not reported yet.");
  return h(
    ".grid",
    service(health),
    health.sources.map(source),
    database(health.influx),
    health.influx && panel("whole", "Points that InfluxDB refused", null, refusals(refused)),
    panel("whole", "Gaps in the data", null, gaps(health.gaps)),
  );
}

function service(health) {
  const silent = app.lost || app.state.status.state === "service_lost";
  const troubles = [health.message, ...Object.values(health.problems)].filter(Boolean);
  return panel(
    "service",
    "Service",
    state(silent && health.state === "running" ? "no response" : health.state, !silent),
    troubles.map((text) => h("p", text)),
    Object.entries(health.failures).map(([reactor, text]) => h("p", `${reactor}: ${text}`)),
    facts([
      ["Version", app.plant.version],
      ["Time zone", app.plant.timezone],
      ["Results final up to", dateTime(health.processed_s)],
      ["Samples waiting", number(health.backlog)],
      ...counters(health.counts),
      ["API", h("a", { href: "api/openapi.json" }, "OpenAPI file")],
    ]),
  );
}

function source({ name, kind, state: status, message, reactors, problems, counts: totals }) {
  const tags = Object.entries(problems);
  return panel(
    "source",
    name,
    app.lost ? state("unknown") : state(status, status === "connected"),
    message && h("p", message),
    facts([
      ["Protocol", { opcua: "OPC UA", mqtt: "MQTT" }[kind] ?? kind],
      ["Reactors", reactors.join(", ")],
      ...counters(totals),
    ]),
    tags.length > 0 &&
      table(
        [
          ["Tag", ([name]) => h("code", name)],
          ["Problem", ([, text]) => text],
        ],
        tags,
      ),
  );
}

function database(influx) {
  if (!influx)
    return panel("database", "InfluxDB", null, empty("Not configured. The twin works without it."));
  const { waiting: points_waiting, written: points_written, refused: points_refused } = influx;
  return panel(
    "database",
    "InfluxDB",
    state(influx.state === "ok" ? "connected" : influx.state, influx.state === "ok"),
    influx.message && h("p", influx.message),
    facts(counters({ points_waiting, points_written, points_refused })),
  );
}

function refusals(points) {
  const columns = [
    ["Refused at", (point) => dateTime(point.time_s), "time"],
    ["The server’s reason", (point) => point.reason],
    ["Point", (point) => h("code.clipped", { title: point.line }, point.line)],
  ];
  return points.length ? table(columns, points) : empty("None.");
}

function gaps(all) {
  const columns = [
    ["From", (gap) => dateTime(gap.start_s), "time"],
    ["Length", (gap) => duration(gap.end_s - gap.start_s), "time"],
    ["Source", (gap) => gap.source, "time"],
    ["Why samples may be missing", (gap) => gap.reason, "wide"],
  ];
  return all.length ? table(columns, all) : empty("None.");
}
