"""The page in a real Chromium, against one running demo. Every test also watches the console."""

import re

import pytest
from playwright.sync_api import expect

from tests.servers import HOST, wait_until
from tests.twin.simulation.demo.test_demo import NAMES
from tests.twin.simulation.demo.test_demo import Demo as KeptDemo
from tests.twin.web.browsing import button, opened, serving, settled, watched
from tests.twin.web.health import health
from twin.store.alarms import update_alarms

# One group with the other web tests, or two workers would start by compiling the same kernels.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("web")]

PASSWORD = "granules settle fast"
# Every change of phase or next step that a card shows, in order.
RECORD_CARDS = """
window.shown = [];
new MutationObserver(() => {
  for (const card of document.querySelectorAll(".card")) {
    const text = (selector) => card.querySelector(selector).textContent;
    shown.push(["h2", ".phase strong", ".next"].map(text));
  }
}).observe(document, { subtree: true, childList: true, characterData: true });
"""


class Demo(KeptDemo):
    """A kept demo, so that the plant is the same at whatever date and hour the tests run."""

    arguments = ("demo", "--speed", "180")

    def spawn(self, *command):
        with pytest.MonkeyPatch.context() as environment:
            environment.setenv("NEREDA_TWIN_PASSWORD", PASSWORD)
            super().spawn(*command)


@pytest.fixture(scope="module")
def demo(browser, tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("demo")) as running:
        yield running


@pytest.fixture
def page(browser, demo):
    with watched(browser, f"http://{HOST}:{demo.port}/") as shown:
        yield shown


def number_in(element):
    return float(element.inner_text().replace("−", "-"))


def log_in(within):
    within.get_by_label("Name").fill("operator")
    within.get_by_label("Password").fill(PASSWORD)
    button(within, "Log in").click()


def as_operator(page, view):
    page.request.post("/api/session", data={"name": "operator", "password": PASSWORD})
    opened(page, view)


def test_advice_is_on_the_page_before_stripping_starts(page):
    page.add_init_script(RECORD_CARDS)
    page.goto("/")
    ending = "(Strip|Wait).*Final"  # a limit may keep the stripping as it is

    def advised_then_final():
        shown = page.evaluate("shown")
        return any(
            phase == "Reacting"
            and re.search(r"Set by \d\d:\d\d", step)
            and any(other == name and re.match(ending, s) for other, _, s in shown[at:])
            for at, (name, phase, step) in enumerate(shown)
        )

    wait_until(advised_then_final, 240)


def test_an_anonymous_change_is_refused_and_an_operator_acknowledges_the_alarm(page, demo):
    # The demo mends its analyser after eight minutes, so this test must stay near the top.
    page.goto("/#/alarms")
    row = page.get_by_role("row").filter(has_text="Off-gas N₂O")
    expect(row).to_contain_text("Unacknowledged")
    key = row.get_attribute("data-key")
    assert page.request.post("/api/alarms/acknowledge", data={"key": key}).status == 401
    button(row, "Acknowledge").click()
    button(page.get_by_role("dialog"), "Cancel").click()
    expect(page.get_by_role("status")).to_contain_text("Nothing was changed")
    with demo.store() as store:
        assert store.alarms.all()[key]["state"] == "unacknowledged"

    button(row, "Acknowledge").click()
    log_in(page.get_by_role("dialog"))
    expect(row).to_contain_text("Acknowledged by operator")
    button(row, "Shelve").click()
    page.get_by_label("Reason").fill("Analyser is being repaired")
    button(page.get_by_role("dialog"), "Shelve").click()
    expect(page.get_by_role("region", name="Shelved")).to_contain_text("being repaired")


def test_a_lab_entry_moves_the_estimate(page):
    as_operator(page, "lab?reactor=R2")
    estimate = page.locator(".sizes .digits")
    before = number_in(estimate)
    mlss = page.get_by_label("MLSS, g/L")
    mlss.fill("8000")
    button(page, "Save result").click()
    page.expected = "status of 422"
    expect(page.locator(".problem")).to_contain_text("impossible")
    # Nor is it lost by a look at another tab, which drops the event stream.
    for hidden in ("true", "false"):
        page.evaluate(
            f"Object.defineProperty(document, 'hidden', {{value: {hidden}, configurable: true}})"
        )
        page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        expect(page.locator(".banner.lost")).to_have_count(int(hidden == "true"))
    expect(mlss).to_have_value("8000")

    mlss.fill(f"{before + 1.5:.2f}".replace(".", ","))
    page.get_by_label("After 30 min").fill("43")
    button(page, "Save result").click()
    expect(page.get_by_role("region", name="Results")).to_contain_text(f"{before + 1.5:.2f}")
    expect(page.get_by_role("region", name="Results")).to_contain_text(re.compile(r"43\smL/g"))
    expect(page.locator(".sizes")).to_contain_text(re.compile("same as last time|Enter more sieve"))
    expect(page.locator(".outlook .legend")).to_contain_text("within the outer band")
    # Left alone, the estimate drifts by a few hundredths of a g/L a cycle.
    wait_until(lambda: number_in(estimate) > before + 0.3)


def test_history_steps_back_and_forth_in_plant_time_and_downloads(page):
    heading = opened(page, "history?reactor=R2&at=0").locator(".toolbar h2")
    first = heading.inner_text()
    expect(button(page, "← Previous")).to_be_disabled()
    button(page, "Next →").click()
    expect(heading).not_to_have_text(first)
    page.keyboard.press("ArrowLeft")
    expect(heading).to_have_text(first)
    button(page, "Download CSV…").click()
    with page.expect_download() as started:
        button(page, "Download").click()
    reactor, start = started.value.path().read_text("utf-8-sig").splitlines()[1].split(",")[:2]
    assert reactor == "R2" and f", {start[11:16]}" in first


@pytest.mark.parametrize("width", [1920, 820])
def test_every_view_is_labelled_simulated_fits_and_shows_a_name_as_text(page, width):
    page.set_viewport_size({"width": width, "height": 1080})
    page.goto("/")
    expect(page.locator(".card h2")).to_have_text(list(NAMES))
    page.get_by_role("heading", name=NAMES[0]).click()
    expect(page.locator(".state h2")).to_have_text(NAMES[0])
    views = page.get_by_role("navigation", name="Views").get_by_role("link")
    assert views.count() >= 11
    for view in views.all():
        view.click()
        expect(view).to_have_attribute("aria-current", "page")
        settled(page)
        assert page.get_by_text("Loading…").count() == 0
        page.keyboard.press("End")
        expect(page.locator(".simulated")).to_be_in_viewport()
        assert page.locator("b").filter(has_text=re.compile("^R1$")).count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_lost_connection_is_unmistakable_and_recovers(page, demo):
    page.expected = "net::ERR_"  # the browser's own note of each attempt
    page.goto("/")
    lost = page.get_by_role("alert").filter(has_text="Connection lost")
    valid = page.locator(".next:not(.own)")
    expect(valid.first).to_be_visible()
    with demo.stalled():  # silence, with the connection left open
        expect(lost).to_be_visible()
    expect(valid.first).to_be_visible()

    demo.kill()
    expect(lost).to_contain_text("All advice has expired")
    assert valid.count() == 0
    expect(page.locator(".next .do")).to_have_text(["Use the plant's own settings"] * len(NAMES))
    assert page.locator(".timeline").count() == 0
    assert set(page.locator(".signals .digits").all_inner_texts()) == {"–"}
    for view in ("History", "Trends", "What if", "Lab", "Audit", "System", "Overview"):
        page.get_by_role("link", name=view, exact=True).click()
        expect(page.locator(f"main.{view.lower().replace(' ', '-')}")).to_be_visible()
        assert page.get_by_text("Loading…").count() == 0
    demo.start()
    expect(valid.first).to_be_visible()
    expect(page.locator(".banner.lost")).to_have_count(0)


def test_beyond_loopback_the_page_opens_on_a_login_and_shows_a_lost_source(
    browser, recorded, store, monkeypatch
):
    # Configured as if behind a proxy; it listens on loopback only.
    monkeypatch.setenv("NEREDA_TWIN_PASSWORD", PASSWORD)
    with (
        serving(recorded.config, store, allowed_hosts=["twin.example"]) as url,
        watched(browser, url) as page,
    ):
        page.goto("/")
        log_in(page)
        update_alarms(store, {}, health(failures={"R1": "it broke"}), recorded.now_s)
        expect(page.locator(".banner.alarm .words > *")).to_have_text(
            [
                "R1 · Use the plant's own settings for this reactor.",
                "The model failed in one cycle. It broke. Report this message.",
            ]
        )
        store.save_health(health(recorded.now_s, source="down"))
        expect(page.locator(".banner.lost")).to_contain_text("settings. plc is not connected")
        expect(page.locator(".card.lost h2")).to_have_text(["R1"])
        button(page, "Log out operator").click()
        expect(page.get_by_label("Password")).to_be_visible()
        expect(page.locator(".card")).to_have_count(0)
