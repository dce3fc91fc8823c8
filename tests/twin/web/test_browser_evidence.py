"""Sightings, gas readings and the state of the signals, in Chromium against a stored plant."""

import pytest
from playwright.sync_api import expect

from tests.twin.web.browsing import SCREENS, button, opened
from tests.twin.web.health import health
from twin.engine.signals.faults import Fault
from twin.store.alarms import update_alarms

pytestmark = pytest.mark.xdist_group("web")


@pytest.fixture(params=SCREENS)
def screen(request):
    return request.param


def test_one_click_reports_scum_and_a_form_takes_a_gas_reading(page, store):
    for view in ("overview", "history", "reactor"):
        page.goto(f"/#/{view}")
        expect(page.locator(f"main.{view} :is(.sure, .evidence-note)").first).to_be_visible()
    button(page, "Seen").click()
    expect(button(page, "Seen")).to_have_attribute("aria-pressed", "true")
    opened(page, "evidence")
    button(page, "Gas reading…").click()
    page.get_by_label("Total gas pressure").fill("1105,5")
    page.get_by_label("Unit of both").select_option("hPa or mbar")
    page.get_by_label("DO, mg/L").fill("2")
    button(page, "Save reading").click()
    rows = page.locator(".results tbody tr")
    expect(rows).to_have_count(2)
    scum, reading = store.findings.all()
    assert (scum.seen, reading.gas_pressure_kpa) == (True, pytest.approx(110.55))
    button(rows.filter(has_text="Scum seen"), "Withdraw").click()
    button(page.get_by_role("dialog"), "Withdraw").click()
    expect(rows).to_have_count(1)
    page.goto("/#/audit")
    expect(page.locator("tbody")).to_contain_text("Sighting withdrawn")


def test_experience_and_a_dip_are_entered_and_audited(page, store):
    page.expected = "422"
    opened(page, "evidence")
    button(page, "Experience…").click()
    page.get_by_label("From").fill("2020-01-01")
    page.get_by_label("We saw this scum").select_option("never")
    page.get_by_label("Looks a week").fill("5")
    button(page, "Save statement").click()
    expect(page.locator(".results")).to_contain_text("Scum never seen")
    button(page, "Dip…").click()
    page.get_by_label("As the feed started").fill("3,2")
    page.get_by_label("As it ended").fill("350")
    button(page, "Save dip").click()
    expect(page.get_by_role("dialog")).to_contain_text("m deep")
    page.get_by_label("As it ended").fill("3.5")
    button(page, "Save dip").click()
    expect(page.locator(".results tbody tr")).to_have_count(2)
    statement, dip = store.findings.all()
    assert (statement.looks_per_week, dip.start_m, dip.end_m) == (5, 3.2, 3.5)
    page.goto("/#/audit")
    expect(page.locator("tbody")).to_contain_text("Bed from 3.2")


def test_no_card_calls_its_signals_good_under_a_sensors_alarm(page, store, recorded):
    page.goto("/")
    first = page.locator(".card").first
    expect(first).to_contain_text("signals good")
    # The analyser's newest value passes, while the alarm about its silence still stands.
    shown = store.snapshots()
    shown["R1"]["conditions"].append(Fault("n2o_offgas", "stale").condition())
    for time_s in (recorded.now_s - 120, recorded.now_s):
        update_alarms(store, shown, health(time_s), time_s)
    expect(first).to_contain_text("1 signal alarm")
    expect(first).not_to_contain_text("signals good")
