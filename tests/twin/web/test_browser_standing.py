"""The standing settings on the reactor's screen, in Chromium against a state that is made up."""

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.xdist_group("web")


def test_the_panel_marks_the_step_and_leaves_out_what_is_unknown(page, store, recorded):
    shown = store.snapshots()
    shown["R1"]["standing"] = {
        "reviewed_s": recorded.now_s,
        "pressure_m_h": 3.6,
        "settle_min": 36.0,
        "wait_min": 4.0,
        "pause_min": None,
        "feed_min": 60.0,
        "mlss_g_l": 8.0,
        "step": "wait_min",
        "reason": "Set the wait after settling from 8 to 4 min.",
        "result": None,
    }
    store.save_snapshots(shown)
    page.goto("/#/reactor")
    panel = page.locator(".panel.standing")
    expect(panel).to_contain_text("from 8 to 4 min")
    expect(panel.locator("dl > div", has_text="this week")).to_contain_text("Wait")
    expect(panel).not_to_contain_text("Pause")
