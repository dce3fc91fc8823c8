"""What the page says beside its numbers, in Chromium against a state that is made up."""

import re

from playwright.sync_api import expect

from tests.conftest import ROOT
from tests.twin.web.health import health, raise_degassing
from tests.twin.web.test_browser import browser, pytestmark  # noqa: F401
from tests.twin.web.test_browser_evidence import page  # noqa: F401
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
    assert "The plan’s risks are from its last review" in said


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
