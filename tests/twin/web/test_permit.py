"""The year so far against the permit, in the API and in Chromium."""

import pytest
from playwright.sync_api import expect

from twin.lab.findings import EffluentSample

pytestmark = pytest.mark.xdist_group("web")


def nitrogen(client):
    return next(row for row in client.get("/api/permit").json() if row["quantity"] == "total_n")


def test_a_lab_sample_moves_the_mean_at_once(client, store):
    before, cycle = nitrogen(client), store.cycles.between("R1")[0]
    assert before["basis"] == "probes and assumed"
    times = {"sampled_s": cycle.values["end"], "reported_s": cycle.values["end"] + 1}
    store.findings.put([EffluentSample(reactor="R1", total_n_mg_l=30.0, **times)])
    after = nitrogen(client)
    assert (after["basis"], after["samples"]) == ("probes and lab", 1)
    assert after["mean_mg_l"] > before["mean_mg_l"] + 1
    (listed,) = client.get("/api/effluent-solids").json()
    assert (listed["total_n_mg_l"], listed["solids_mg_l"]) == (30, None)


@pytest.mark.slow
def test_the_page_shows_the_mean_and_says_what_is_assumed(page, client):
    page.goto("/#/permit")
    row = page.locator(".panel.means tr", has_text="Total nitrogen")
    expect(row).to_contain_text(f"{nitrogen(client)['mean_mg_l']:.1f}\xa0mg/L")
    expect(row).to_contain_text("What probes do not see is assumed")
    expect(page.locator(".panel.means")).to_contain_text("No permit is configured.")
