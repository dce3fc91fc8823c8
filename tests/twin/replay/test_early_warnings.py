"""A failing plant through `replay`, and then in Chromium."""

import threading
from contextlib import contextmanager

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.twin.batches import plant
from tests.twin.failing import failing, falling_apart
from tests.twin.web.browsing import browser, watched  # noqa: F401
from twin.config.web import WebConfig
from twin.replay.request import ReplayOptions
from twin.replay.run import replay_plants
from twin.web import WebServer, create_app

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("web")]


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("failing")
    samples = [(s.time_s, s.tag, s.value) for s in failing("phosphate", 0.88)]
    table = pd.DataFrame(samples, columns=["time", "tag", "value"])
    table["time"] = pd.to_datetime(table["time"], unit="s", utc=True)
    table.to_csv(folder / "history.csv", index=False)
    lab = [
        ("R1", f"{pd.Timestamp(r.sampled_s, unit='s'):%Y-%m-%d %H:%M}", r.mlss_g_l, r.svi5_ml_g)
        for r in falling_apart()
    ]
    columns = ["reactor", "sampled", "MLSS (g/L)", "SVI5"]
    pd.DataFrame(lab, columns=columns).to_csv(folder / "lab.csv", index=False)
    files = {"files": [folder / "history.csv"], "lab": [folder / "lab.csv"], "out": folder / "out"}
    return folder / "out", replay_plants(ReplayOptions(plants=[plant()], **files))[0]


@contextmanager
def serving(app):
    server = WebServer(app, WebConfig(port=0))
    (thread := threading.Thread(target=server.run)).start()
    try:
        yield server.url
    finally:
        server.stop()
        thread.join()


def test_the_summary_and_the_report_say_what_changed(replayed, browser):  # noqa: F811
    out, outcome = replayed
    said = " ".join(outcome.lines)
    assert "Phosphate release has slowed since" in said and "SVI₅ has risen since" in said
    with browser.new_context() as context:
        page = context.new_page()
        page.goto((out / "report.html").as_uri())
        expect(page.locator(".answer.bad").last).to_contain_text("Phosphate release has slowed")
        expect(page.locator("#trends tbody tr")).to_have_count(2)
        assert page.locator("#trends img").evaluate("image => image.naturalWidth") > 0


def test_the_page_draws_the_trends(replayed, browser):  # noqa: F811
    app = create_app(plant(), replayed[0] / "results.sqlite", live=False)
    with serving(app) as url, watched(browser, url) as page:
        page.goto("/#/trends")
        expect(page.locator(".early-warning")).to_have_count(2)
        expect(page.locator(".panel.po4_release .tag")).to_have_text("Warning")
        expect(page.locator(".panel.nitrification canvas")).to_be_visible()
        expect(page.locator(".panel.nitrification .tag")).to_have_count(0)
