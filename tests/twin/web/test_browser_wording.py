"""What the page says beside its numbers, in Chromium against a state that is made up."""

import re

import pytest
from playwright.sync_api import expect

from tests.conftest import ROOT
from tests.twin.web.browsing import opened
from tests.twin.web.health import health, raise_degassing
from twin.service.losses import Losses

pytestmark = pytest.mark.xdist_group("web")


def test_every_counter_is_explained(page, store, recorded):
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


def test_no_alarm_orders_a_time_once_the_data_or_the_twin_is_lost(page, store, recorded):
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


def test_what_if_says_when_the_effluent_decides_and_no_label_hides_its_curve(page):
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
    opened(page, "what-if")
    expect(page.locator(".answer .reason")).to_have_text(
        "The effluent needs the air of 29 min of stripping. The bed alone needs only 10 min."
    )
    expect(page.locator(".curve .u-over")).to_be_visible()
    top = page.wait_for_function("() => window.labelTop").json_value()
    area = page.locator(".curve .u-over").evaluate("e => [e.offsetTop, e.offsetHeight]")
    assert top > area[0] + 0.9 * area[1]  # below 1 %, on a square-root scale up to 100 %


def test_on_a_phone_the_alarms_and_their_count_are_on_screen(page, store, recorded):
    raise_degassing(store, recorded.now_s)
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto("/")
    expect(page.get_by_role("link", name="Alarms 1")).to_be_in_viewport(ratio=0.99)
