"""The running backtest, in the API and in Chromium."""

from dataclasses import replace

import pytest
from playwright.sync_api import expect

from tests.twin.engine.backtest.test_scores import CYCLE_S, feeds, looks

pytestmark = pytest.mark.xdist_group("web")


def add_a_contradiction(store):
    """Thirty earlier cycles, in which the twin expected 27 feeds to degas and nobody saw any."""
    record = store.cycles.between("R1")[0]
    for n, values in enumerate(feeds(30, 90.0, cloudy=None)):
        start_s = CYCLE_S * n
        store.cycles.put(replace(record, start_s=start_s, values=values | {"start": start_s}))
    store.findings.put(looks(30, seen=0))


def test_the_api_gives_the_scores_that_the_advice_goes_by(client, recorded):
    tested = client.get("/api/backtest", params={"reactor": "R1"}).json()
    assert tested["answer"] == "too_few"
    assert len(tested["forecasts"]) >= 4
    assert tested["latest"] == tested["forecasts"]  # the engine's own, and those of the records
    everything = client.get("/api/backtest").json()
    assert {score["reactor"] for score in everything["forecasts"]} == set(recorded.names)
    assert client.get("/api/backtest", params={"reactor": "R9"}).status_code == 404


def test_the_period_can_be_chosen(client, store):
    add_a_contradiction(store)

    def counts(**period):
        tested = client.get("/api/backtest", params={"reactor": "R1", **period}).json()
        return [row["count"] for row in tested["degassing"] if row["witness"] == "looks"]

    assert (counts(), counts(to_s=10 * CYCLE_S), counts(limit=1)) == ([30], [10], [])


@pytest.mark.slow
def test_the_page_says_a_contradiction_plainly(page, store):
    add_a_contradiction(store)
    page.goto("/#/backtest?reactor=R1")
    expect(page.locator(".panel.right")).to_contain_text("No: the twin expected 27 of the 30 feeds")
    expect(page.locator(".panel.witnesses .tag")).to_have_text("contradicts: far less was seen")
    expect(page.locator(".panel.latest")).to_contain_text("Nitrate")
    page.get_by_role("link", name="Last 28 cycles").click()
    expect(page.locator(".panel.right")).not_to_contain_text("of the 30 feeds")
