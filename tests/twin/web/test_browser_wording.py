"""What the page says beside its numbers, in Chromium against a state that is made up."""

import re

from playwright.sync_api import expect

from tests.conftest import ROOT
from tests.twin.web.health import health, raise_degassing
from tests.twin.web.test_browser import browser  # noqa: F401
from tests.twin.web.test_browser_evidence import page, pytestmark  # noqa: F401
from twin.service.losses import Losses


def test_every_counter_is_explained(page, store, recorded):  # noqa: F811
    code = "".join(path.read_text("utf-8") for path in (ROOT / "connectors").rglob("*.py"))
    names = {*re.findall(r'(?:counters\[|Unusable\(\s*)"(\w+)"', code), "uncertain", "bad"}
    assert "keep_alives" in names
    beat = health(recorded.now_s, counts={"journalled": 1, **Losses("R1").counts})
    beat["sources"][0]["counts"] = dict.fromkeys(names, 1)
    store.save_health(beat)
    page.goto("/#/system")
    expect(page.locator(".panel.source")).to_contain_text("Unchanged values confirmed")
    assert page.locator(".panel.source .counted").count() == len(names)
    assert page.locator(".panel.service .counted").count() == len(beat["counts"])


def test_advice_to_keep_the_setting_and_the_card_give_one_risk(page, store):  # noqa: F811
    shown = store.snapshots()
    advice = shown["R1"]["stripping"]
    advice |= {"value": advice["plant_setting"], "risk_pct": 42.0}
    shown["R1"]["setting_risk_pct"] = 47.0  # estimated some minutes after the advice
    store.save_snapshots(shown)
    page.goto("/")
    risk = page.locator(".card .risk").first
    assert risk.locator(".digits").inner_text() == "42"
    assert risk.locator(".note").count() == 0


def test_the_cards_risk_is_told_apart_from_the_plans(page, store):  # noqa: F811
    shown = store.snapshots()
    shown["R1"]["plan"] = shown["R1"]["stripping"] | {"subject": "plan", "plan": {"final": []}}
    store.save_snapshots(shown)
    page.goto("/")
    said = page.locator(".card .risk").first.inner_text()
    assert "if stripped 29" in said
    assert "For a plant that follows only the stripping time" in said


def test_no_alarm_orders_a_time_once_the_data_or_the_twin_is_lost(page, store, recorded):  # noqa: F811
    order = raise_degassing(store, recorded.now_s)
    page.goto("/#/alarms")
    strip, row = page.locator(".banner.alarm strong"), page.locator(".standing tbody")
    expect(strip).to_contain_text(order)
    store.save_health(health(recorded.now_s, source="down"))
    expect(strip).to_contain_text("Use the plant's own settings")
    store.save_health(health(recorded.now_s))
    expect(row).to_contain_text(order)
    page.evaluate("Object.defineProperty(document, 'hidden', {value: true})")
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    expect(row).to_contain_text("Use the plant’s own settings")
    expect(row).not_to_contain_text(order)


def show_plan(page, store, recorded, **changes):  # noqa: F811
    """R1 reacts, and its planned air ended a minute ago. `changes` go to its snapshot."""

    def with_plan(route):
        plant = route.fetch().json()
        plant["reactors"][0]["plan"] = {}
        route.fulfill(json=plant)

    shown, now_s = store.snapshots(), recorded.now_s
    ending = dict.fromkeys(("anoxic_min", "strip_min", "settle_min", "wait_min", "feed_min"), 20)
    ending |= {"ammonium_setpoint_mg_l": 1.8}
    ending |= {"aeration_end_s": now_s - 60, "ammonium_mg_l": 3.7, "phosphate_mg_l": 0.3}
    plan = {"advised": ending, "own": ending, "final": ["setpoints", "aeration"], "air_pct": 93}
    shown["R1"]["plan"] = shown["R1"]["stripping"] | {"subject": "plan", "plan": plan}
    shown["R1"]["plan"] |= {"reason": "Settle for 31 min, for a risk under 1 %."}
    shown["R1"] |= {"phases": []} | changes
    store.save_snapshots(shown)
    if page.url == "about:blank":
        page.route("**/api/plant*", with_plan)
        page.goto("/")
    return page.locator(".card .plan")


def test_a_plans_card_marks_its_limits_and_the_steps_that_are_past(page, store, recorded):  # noqa: F811
    card = show_plan(page, store, recorded)
    expect(card.locator(".stage")).to_have_text(["final", *["may change"] * 3])
    expect(card.locator(".expected")).to_contain_text("3.7 mg/L (limit 2), phosphate 0.3 mg/L")
    expect(card.locator(".over")).to_have_text(["3.7 mg/L"])
    assert card.locator(".reason").inner_text() == "Settle for 31\xa0min, for a risk under 1\xa0%."
    settling = {"phase": "settle", "start_s": recorded.now_s, "end_s": recorded.now_s}
    show_plan(page, store, recorded, phases=[settling])
    expect(card.locator(".past")).to_have_count(2)


def test_a_finished_cycles_plan_is_not_called_expired(page, store, recorded):  # noqa: F811
    card = show_plan(page, store, recorded)
    late_s = store.snapshot("R1")["plan"]["expires_s"]
    store.save_health(health(late_s))
    expect(card.locator(".tags")).to_have_text("Expired")
    show_plan(page, store, recorded, cycle_start_s=recorded.now_s)
    expect(card.locator(".tags")).to_have_text("Cycle finished")
    expect(card.locator(".reason")).to_contain_text("Wait for the next plan")
    store.save_health(health(late_s, source="down"))
    expect(card.locator(".tags")).to_have_text("Expired")


def test_what_if_says_when_the_effluent_decides_and_no_label_hides_its_curve(page):  # noqa: F811
    def made_up(route):
        answer = route.fetch().json()
        # Under the limit from 10 min, and just above it at the end, where the label would stand.
        minutes = answer["risk"]["strip_min"]
        answer["risk"]["risk_pct"] = [50 if m < 10 else 0.5 if m < 35 else 1.8 for m in minutes]
        route.fulfill(json=answer | {"advice_min": 29})

    page.add_init_script("""
        const { fillText } = CanvasRenderingContext2D.prototype;
        CanvasRenderingContext2D.prototype.fillText = function (text, left, top) {
          if (text.startsWith("limit")) window.labelTop = top;
          fillText.call(this, text, left, top);
        };
    """)
    page.route("**/api/what-if*", made_up)
    page.goto("/#/what-if")
    expect(page.locator(".answer .reason")).to_have_text(
        "The effluent needs the air of 29 min of stripping. The bed alone needs only 10 min."
    )
    top = page.wait_for_function("window.labelTop").json_value()
    area = page.locator(".curve .u-over").evaluate("e => [e.offsetTop, e.offsetHeight]")
    assert top > area[0] + 0.9 * area[1]  # below 1 %, on a square-root scale up to 100 %


def test_on_a_phone_the_alarms_and_their_count_are_on_screen(page, store, recorded):  # noqa: F811
    raise_degassing(store, recorded.now_s)
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto("/")
    expect(page.get_by_role("link", name="Alarms 1")).to_be_in_viewport(ratio=0.99)
