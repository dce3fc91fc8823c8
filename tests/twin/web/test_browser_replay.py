"""A replay as its reader sees it, on a desktop and on a phone, against the files beside it."""

import json
import re
from datetime import datetime

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.twin.web.browsing import (
    SCREENS,
    cell,
    fact,
    is_within_reach,
    opened,
    same,
    serving,
    watched,
)
from twin.config import load_config
from twin.replay.request import ReplayOptions
from twin.replay.run import replay_plants
from twin.store import Store

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("web")]


@pytest.fixture(params=SCREENS)
def screen(request):
    return request.param


def replayed(folder, pattern, out):
    config = load_config(folder / "plant.toml")
    replay_plants(ReplayOptions(plants=[config], files=sorted(folder.glob(pattern)), out=out))
    return config


@pytest.fixture(scope="module")
def out(export, tmp_path_factory):
    replayed(export, "*.csv", out := tmp_path_factory.mktemp("replay"))
    return out


@pytest.fixture
def report(browser, screen, out):
    with watched(browser, (out / "report.html").as_uri(), screen) as page:
        page.goto((out / "report.html").as_uri())
        yield page


def test_the_first_screen_answers_four_questions_and_gives_no_gain_that_it_cannot_tell(report):
    answers = report.locator(".answer")
    expect(answers).to_have_count(4)
    assert all(map(is_within_reach, [*answers.all(), report.locator(".next")]))
    expect(answers.last.locator(".verdict")).to_have_text("Cannot tell yet")
    assert not re.search(r"\d", answers.last.inner_text())
    assert report.evaluate("document.documentElement.scrollWidth") == report.viewport_size["width"]


def test_advice_that_missed_the_risk_is_counted_as_in_the_files(report, out):
    cycles, gains = (pd.read_csv(out / name) for name in ("cycles.csv", "gains.csv"))
    advised = cycles[cycles.strip_status != "fallback"]
    missed = (advised.strip_advice_risk_pct > 1).sum()
    assert missed  # or nothing could be hidden
    table = report.locator("#stripping table").first
    for column, count in enumerate((len(cycles), len(advised), missed)):
        same(cell(table, "R1", column), count)
    expect(report.locator("#stripping .legend")).to_contain_text("above the accepted risk")
    counted = gains.dropna(subset="advice")
    expect(report.locator("#gains")).to_contain_text(f"in {counted.held.sum()} of {len(counted)} ")
    own_pct, advised_pct = counted.own_risk_pct.mean(), counted.advised_risk_pct.mean()
    same(cell(report.locator("#gains"), "Mean risk", 0), own_pct)
    for way, risk_pct in (("As the plant ran", own_pct), ("Following the advice", advised_pct)):
        same(cell(report.locator("#costs"), way, 1), len(counted) * risk_pct / 100)


def test_following_the_advice_is_counted_at_the_minutes_that_were_advised(report, out):
    cycles = pd.read_csv(out / "cycles.csv").query("strip_status != 'fallback'")
    applied_min, advised_min = cycles.strip_actual_min.mean(), cycles.strip_advice_min.mean()
    assert abs(advised_min - applied_min) > 0.2  # or the two could be mistaken
    same(cell(report.locator("#costs"), "As the plant ran", 0), applied_min)
    same(cell(report.locator("#costs"), "Following the advice", 0), advised_min)
    same(cell(report.locator("#stripping table").first, "R1", 4), advised_min)


def test_the_ammonium_of_each_way_of_stripping_can_be_had_from_the_files(report, out):
    ways = json.loads((out / "figures.json").read_text(encoding="utf-8"))["stripping"]
    for way in ("As the plant ran", "Following the advice"):
        left_mg_l = ways[way]["residues"]["ammonium"]["mean_mg_l"]
        same(cell(report.locator("#costs"), way, 2), left_mg_l)


@pytest.fixture(scope="module")
def dinxperlo(shared_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("dinxperlo")
    return replayed(shared_data / "dinxperlo", "high_n2o.csv", out), out / "results.sqlite"


def test_a_real_cycle_whose_ammonium_fell_has_its_rate(browser, screen, dinxperlo):
    config, path = dinxperlo
    at_s = datetime.fromisoformat("2018-01-15T12:00+01:00").timestamp()
    with (
        Store(path) as store,
        serving(config, store, live=False) as url,
        watched(browser, url, screen) as page,
    ):
        main = opened(page, f"history?at={at_s}")
        same(fact(main, "Ammonium peak"), 7.88)
        rate_mg_l_h = float(fact(main, "Nitrification").inner_text().split()[0])
    # Figure 4.12: it falls by 5.6 mg/L in two to three hours of air.
    assert 5.6 / 3 < rate_mg_l_h < 5.6 / 2
