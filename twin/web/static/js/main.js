import { awaiting } from "./api.js";
import { address, app, redraw } from "./app.js";
import { h, patch } from "./dom.js";
import { connect } from "./live.js";
import { frame, gate, reactorTabs } from "./parts/frame.js";
import { alarmsView } from "./views/alarms.js";
import { auditView } from "./views/audit.js";
import { backtestView } from "./views/backtest.js";
import { evidenceView } from "./views/evidence.js";
import { historyView } from "./views/history.js";
import { labView } from "./views/lab.js";
import { n2oView } from "./views/n2o.js";
import { overview } from "./views/overview.js";
import { permitView } from "./views/permit.js";
import { reactorView } from "./views/reactor.js";
import { systemView } from "./views/system.js";
import { trendsView } from "./views/trends.js";
import { whatIfView } from "./views/what-if.js";

const VIEWS = [
  { name: "overview", label: "Overview", draw: overview },
  { name: "reactor", label: "Reactor", draw: reactorView, ofReactor: true },
  { name: "history", label: "History", draw: historyView, ofReactor: true, ofCycle: true },
  { name: "trends", label: "Trends", draw: trendsView, ofReactor: true },
  { name: "what-if", label: "What if", draw: whatIfView, ofReactor: true, ofCycle: true },
  { name: "lab", label: "Lab", draw: labView, ofReactor: true },
  { name: "evidence", label: "Evidence", draw: evidenceView, ofReactor: true },
  { name: "backtest", label: "Backtest", draw: backtestView, ofReactor: true },
  { name: "permit", label: "Permit", draw: permitView },
  { name: "n2o", label: "N₂O", draw: n2oView },
  { name: "alarms", label: "Alarms", draw: alarmsView, liveOnly: true },
  { name: "audit", label: "Audit", draw: auditView, liveOnly: true },
  { name: "system", label: "System", draw: systemView, liveOnly: true },
];

let chosen; // the reactor looked at last; it follows from view to view

function page() {
  if (!app.plant || !app.state) return gate();
  const { view: name, parameters } = address();
  const views = VIEWS.filter((view) => app.plant.live || !view.liveOnly);
  const home = app.plant.live ? "overview" : "history";
  const view = views.find((each) => each.name === name) ?? views.find((each) => each.name === home);
  const named = (wanted) => app.state.reactors.find((each) => each.name === wanted);
  const reactor = named(parameters.reactor) ?? named(chosen) ?? app.state.reactors[0];
  chosen = reactor.name;
  const asked = parameters.reactor ?? parameters.only;
  const unknown = asked != null && !named(asked);
  const [content, busy] = awaiting(() =>
    unknown
      ? h("p.empty", `This plant has no reactor named “${asked}”.`)
      : guarded(() => view.draw({ ...parameters, reactor })),
  );
  const key = view.ofReactor ? `${view.name} ${chosen}` : view.name;
  return [
    frame(views, view, chosen, parameters.at),
    h(
      `main.${view.name}`,
      { "data-key": key, "aria-busy": `${busy}` },
      view.ofReactor && reactorTabs(view.name, unknown ? null : chosen),
      content,
    ),
  ];
}

/** A view that fails must not freeze the page on old values. */
function guarded(draw) {
  try {
    return draw();
  } catch (error) {
    reportError(error);
    return h("p.empty", `This view cannot be shown: ${error.message}`);
  }
}

app.render = () => {
  const shown = () => document.querySelector("main")?.dataset.key;
  const before = shown();
  patch(document.getElementById("page"), page());
  if (shown() !== before) scrollTo(0, 0);
};
addEventListener("hashchange", redraw);
await document.fonts.load("1rem Inter").catch(() => {}); // a canvas does not redraw for a font
connect();
