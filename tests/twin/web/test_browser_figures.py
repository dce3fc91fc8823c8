"""A figure is the same wherever it stands: on a card, on each screen, in the API and in the files.

The engine's own output is the reference. Each place is read as its user would read it.
"""

import csv
import io
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.twin.planned import planned
from tests.twin.web.browsing import SCREENS, cell, fact, opened, same, serving, watched
from tests.twin.web.health import health
from twin.engine import ReactorEngine
from twin.records import Advice
from twin.store import Store
from twin.store.outputs.advice_csv import advice_csv

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("web")]

LEVERS = {
    "ammonium_setpoint_mg_l": "plan_nh4_setpoint_mg_l",
    **{f"{step}_min": f"plan_{step}_min" for step in ("strip", "settle", "wait", "feed")},
}
OUTCOMES = {  # by the label of their row
    "Risk of degassing": ("risk_pct", "plan_risk_pct"),
    "Ammonium": ("ammonium_mg_l", "plan_nh4_mg_l"),
    "Nitrate": ("nitrate_mg_l", "plan_no3_mg_l"),
    "Phosphate": ("phosphate_mg_l", "plan_po4_mg_l"),
}
SLIDERS = {"Stripping time": "strip_min", "Wait after": "wait_min", "Next feed": "feed_min"}
SLUDGE = {"d50_um": "Median size", "granule_fraction_pct": "Granules", "mlss_g_l": "MLSS"}


@pytest.fixture(scope="module")
def cycle():
    """The second cycle, as the engine gave it while it stripped and while it settled."""
    run = planned()
    engine = ReactorEngine(run.config, "R1")
    engine.push(run.block)
    ended = [r.values for r in run.records if not isinstance(r, Advice) and r.values["end"]][-1]
    moments = []
    for now_s in (
        ended["settle_start"] - 60 * ended["strip_actual_min"] + 30,
        ended["settle_start"] + 60,
    ):
        records = engine.advance(now_s)
        moments.append(SimpleNamespace(now_s=now_s, records=records, snapshot=engine.snapshot()))
    return moments


@pytest.fixture(params=SCREENS)
def shown(request, browser, cycle, tmp_path, monkeypatch):
    """Opens the page of a reactor that follows its plan or not. `page.reach` moves its time on."""
    monkeypatch.setattr("twin.store.health.HEARTBEAT_TIMEOUT_S", 3600.0)
    monkeypatch.delenv("NEREDA_TWIN_PASSWORD", raising=False)
    config = planned().config
    (reactor,) = config.reactors
    plan = reactor.plan.model_copy(update={"followed": request.node.callspec.params["followed"]})
    config = config.model_copy(update={"reactors": [reactor.model_copy(update={"plan": plan})]})
    with (
        Store(tmp_path / "twin.sqlite") as store,
        serving(config, store) as url,
        watched(browser, url, request.param) as page,
    ):

        def reach(moment):
            page.goto("about:blank")
            store.save(moment.records)
            store.save_snapshots({"R1": moment.snapshot})
            store.save_health(health(moment.now_s))

        page.reach = reach
        yield page


def plan_is(panel, plan):
    for key in LEVERS:
        for part, ending in (("digits", "advised"), ("own", "own")):
            element, value = panel.locator(f".levers .{key} .{part}"), plan[ending][key]
            if part == "digits" and "setpoint" in key and plan[ending]["keep_setpoints"]:
                expect(element).to_have_text("your own")
            else:
                same(element, value)
    outcomes_are(panel, plan["advised"], plan["own"])
    same(cell(panel.locator(".outcomes"), "Air", 1), plan["air_pct"])
    others = panel.locator(".runners-up tbody tr").all()
    assert len(others) == len(plan["runners_up"]) > 0
    for row, other in zip(others, plan["runners_up"], strict=True):
        same(row.locator("td").nth(2), other["ending"]["risk_pct"])


def outcomes_are(panel, *endings):
    for column, ending in enumerate(endings, start=1):
        for label, (key, _) in OUTCOMES.items():
            same(cell(panel.locator(".outcomes"), label, column), ending[key])


@pytest.mark.parametrize("followed", [True, False])
def test_each_figure_is_the_same_everywhere(shown, cycle, followed):
    page, (stripping, settling) = shown, cycle
    advice = stripping.snapshot["plan" if followed else "stripping"]
    plan, at = stripping.snapshot["plan"]["plan"], f"?reactor=R1&at={advice['cycle_start_s']}"

    def what_if_is_the_advice():
        main = opened(page, f"what-if{at}", ".answer")
        for label, key in SLIDERS.items() if followed else [("Stripping time", "strip_min")]:
            value = main.locator(".slider", has_text=label).locator(".digits")
            same(value, plan["advised"][key] if followed else advice["value"])
        if followed:
            outcomes_are(main, plan["advised"], plan["advised"])
        else:
            same(main.locator(".figure", has_text="Risk").locator(".value"), advice["risk_pct"])

    page.reach(stripping)
    (state,) = page.request.get("/api/reactors").json()
    assert state["card"]["risk"]["pct"] == advice["risk_pct"]
    assert state["plan"]["plan"] == plan
    for view in ("overview", "reactor"):
        main = opened(page, view, ".lead")
        same(main.locator(".risk .value"), advice["risk_pct"])
        if advice["value"] != advice["plant_setting"]:
            same(main.locator(".do"), advice["value"])
    for breach in main.locator(".breach").all() if followed else ():
        same(breach, plan["advised"][f"{breach.inner_text().split()[0].lower()}_mg_l"])
    plan_is(main.locator(".panel.plan"), plan)
    expect(main.locator(".pair.stripping")).to_have_count(int(not followed))
    if not followed:
        same(main.locator(".pair.stripping .advised"), advice["value"])
        same(fact(main, "Risk as advised"), advice["risk_pct"])
    what_if_is_the_advice()

    page.reach(settling)
    *_, record = (r.values for r in settling.records if not isinstance(r, Advice))
    for view in ("overview", "reactor"):
        main = opened(page, view, ".lead")
        same(main.locator(".risk .value"), record["degassing_risk_pct"])
        same(main.locator(".sludge .selection b"), record["selection_advice_m_h"])
        for key in SLUDGE:
            same(main.locator(f".estimates .{key} .value"), record[key])
    plan_is(main.locator(".panel.plan"), plan)  # what was final has stayed
    same(main.locator(".pair.selection .advised"), record["selection_advice_m_h"])
    same(opened(page, "lab", ".sizes .digits").locator(".sizes .digits"), record["mlss_g_l"])

    main = opened(page, f"history{at}", ".happened")
    plan_is(main.locator(".panel.plan"), plan)
    happened = main.locator(".happened")
    for label, (key, _) in OUTCOMES.items():
        same(cell(happened, label, 1), plan["advised"][key])
    same(cell(happened, "Stripping", 1), plan["advised"]["strip_min"])
    same(cell(happened, "Stripping", 2), record["strip_actual_min"])
    same(cell(happened, "Risk", 2), record["degassing_risk_pct"])
    same(fact(main, "Risk as it was stripped"), record["degassing_risk_pct"])
    for where in (cell(happened, "Ammonium", 2), fact(main, "Ammonium at end")):
        same(where, record["nh4_end_mg_l"])
    same(main.locator(".panel.selection .value"), record["selection_advice_m_h"])
    for key, label in SLUDGE.items():
        same(fact(main.locator(".panel.selection"), label), record[key])
    if not followed:
        same(main.locator(".panel.stripping .value").first, advice["value"])
        same(fact(main, "Risk as advised"), advice["risk_pct"])
    what_if_is_the_advice()

    text = page.request.get("/api/cycles.csv").body().decode("utf-8-sig")
    *_, row = csv.DictReader(io.StringIO(text))
    *_, listed = page.request.get("/api/cycles").json()
    for name, value in record.items():
        if isinstance(value, float) and value < 1e9:  # times are written as dates
            assert float(row[name]) == pytest.approx(value, rel=5e-6)  # a file has six digits
            assert listed[name] == pytest.approx(value, abs=1e-4)
    issued = advice_csv([Advice(**settling.snapshot["plan"])], planned().config.plant.zone)
    (filed,) = csv.DictReader(io.StringIO(issued))
    for key, column in (*LEVERS.items(), *OUTCOMES.values()):
        for text in (row[column], filed[key]):
            assert (float(text) if text else None) == plan["advised"][key]
