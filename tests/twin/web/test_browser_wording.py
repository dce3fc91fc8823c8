"""What the page says beside its numbers, in Chromium against a state that is made up."""

import re

from playwright.sync_api import expect

from tests.conftest import ROOT
from tests.twin.web.health import health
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
    assert page.locator(".panel.source .meaning").count() == len(names)
    assert page.locator(".panel.service .meaning").count() == len(beat["counts"])
