"""The page in a real Chromium, against one running demo. Every test also watches the console."""

import re
import threading
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.servers import HOST, program, wait_until
from tests.twin.simulation.demo.test_demo import NAMES
from tests.twin.simulation.demo.test_demo import Demo as KeptDemo
from tests.twin.web.health import health
from twin.config.web import WebConfig
from twin.store.alarms import update_alarms
from twin.web import WebServer, create_app

# One group with the other web tests, or two workers would start by compiling the same kernels.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("web")]

PASSWORD = "granules settle fast"
PATIENCE_MS = 120_000  # only a failure waits this long
QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Every change of phase or stripping advice that a card shows, in order.
RECORD_CARDS = """
window.shown = [];
new MutationObserver(() => {
  for (const card of document.querySelectorAll(".card")) {
    const text = (selector) => card.querySelector(selector).textContent;
    shown.push(["h2", ".phase strong", ".stripping .tags", ".advised .digits"].map(text));
  }
}).observe(document, { subtree: true, childList: true, characterData: true });
"""
expect.set_options(timeout=PATIENCE_MS)


class Demo(KeptDemo):
    """A kept demo, so that the plant is the same at whatever date and hour the tests run."""

    arguments = ("demo", "--speed", "180")

    def spawn(self, *command):
        with pytest.MonkeyPatch.context() as environment:
            environment.setenv("NEREDA_TWIN_PASSWORD", PASSWORD)
            super().spawn(*command)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=program("chromium"), args=QUIET_CHROMIUM
        )
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def demo(browser, tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("demo")) as running:
        yield running


@contextmanager
def watched(browser, url):
    """A page, in a time zone far from the plant's, that may log nothing but `page.expected`."""
    size = {"width": 1920, "height": 1080}
    with browser.new_context(base_url=url, viewport=size, timezone_id="Asia/Tokyo") as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.expected, errors, requests = "$^", [], []
        page.on(
            "console", lambda line: line.type in ("error", "warning") and errors.append(line.text)
        )
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("request", lambda request: requests.append(request.url))
        yield page
    assert [error for error in errors if not re.search(page.expected, error)] == []
    # Chromium draws the icon of a date field from a data: address.
    assert [request for request in requests if not request.startswith((url, "data:"))] == []


@pytest.fixture
def page(browser, demo):
    with watched(browser, f"http://{HOST}:{demo.port}/") as opened:
        yield opened


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def number_in(element):
    return float(element.inner_text().replace("−", "-"))


def log_in(within):
    within.get_by_label("Name").fill("operator")
    within.get_by_label("Password").fill(PASSWORD)
    button(within, "Log in").click()


def as_operator(page, view):
    page.request.post("/api/session", data={"name": "operator", "password": PASSWORD})
    page.goto(f"/#/{view}")


def test_advice_is_on_the_page_before_stripping_starts(page):
    page.add_init_script(RECORD_CARDS)
    page.goto("/")

    def advised_then_final():
        shown = page.evaluate("shown")
        return any(
            (phase, minutes.isdigit()) == ("Reacting", True)
            and "Provisional" in tags
            and any(later[0] == name and "Final" in later[2] for later in shown[at:])
            for at, (name, phase, tags, minutes) in enumerate(shown)
        )

    wait_until(advised_then_final, 240)


def test_an_anonymous_change_is_refused_and_an_operator_acknowledges_the_alarm(page, demo):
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


def test_declined_advice_reaches_the_audit_trail_with_its_reason_as_text(page):
    as_operator(page, "reactor?reactor=R2")
    selection = page.get_by_role("region", name="Selection pressure")
    button(selection, "Decline").click()
    page.get_by_label("Reason").fill("<img src=x> first a sieve analysis")
    page.keyboard.press("Enter")
    expect(selection).to_contain_text("Declined")
    page.get_by_role("link", name="Audit").click()
    row = page.get_by_role("row").filter(has_text="Advice declined")
    expect(row).to_contain_text("<img src=x> first a sieve analysis")


def test_what_if_answers_a_slider(page):
    page.goto("/#/what-if?of=stripping")
    slider = page.get_by_role("slider", name="Stripping time")
    for minutes in ("45", "0"):
        with page.expect_response(re.compile(f"what-if.*strip_min={minutes}$")) as asked:
            slider.fill(minutes)
        deficit_mg_l = asked.value.json()["deficit_mg_l"]
        shown = page.locator(".answer .digits").first
        wait_until(lambda: abs(number_in(shown) - deficit_mg_l) < 0.051)  # noqa: B023
    button(page, "Reset").click()
    expect(slider).not_to_have_value("0")


def test_the_plan_is_shown_as_issued_beside_the_plants_own(page):
    page.goto("/#/history?reactor=R2&at=0")
    plan = page.request.get("/api/cycle?reactor=R2&at_s=0").json()["detail"]["plan"]
    advised, panel = plan["plan"]["advised"], page.locator(".panel.plan")
    expect(panel.locator(".reason")).to_have_text(plan["reason"])
    minutes = [advised[f"{part}_min"] for part in ("anoxic", "strip", "wait", "feed")]
    shown = [float(text) for text in panel.locator(".levers .digits").all_inner_texts()[1:]]
    assert shown == pytest.approx(minutes, abs=0.51)
    assert panel.locator(".stage").count() == 0  # nothing in a stored plan may still change
    planned, own = (step.bounding_box() for step in panel.locator(".part-feed").all())
    assert planned["x"] == pytest.approx(own["x"], abs=3)  # the next feed keeps its time
    assert planned["width"] / own["width"] == pytest.approx(advised["feed_min"] / 60, abs=0.02)


def test_each_lever_of_the_plan_can_be_tried(page):
    page.goto("/#/what-if?reactor=R2&at=0")
    nitrate = page.get_by_role("row").filter(has_text="Nitrate").get_by_role("cell").nth(1)
    for name, minutes in {
        "Aeration": "130",
        "Time without air": "10",
        "Stripping time": "2",
        "Wait after settling": "50",
        "Next feed": "33",
    }.items():
        with page.expect_response(re.compile(f"plan/what-if.*_min={minutes}$")) as asked:
            page.get_by_role("slider", name=name).fill(minutes)
    ending = asked.value.json()["tried"]["ending"]
    assert [ending[f"{p}_min"] for p in ("anoxic", "strip", "wait", "feed")] == [10, 2, 50, 33]
    wait_until(lambda: abs(float(nitrate.inner_text().split()[0]) - ending["nitrate_mg_l"]) < 0.051)
    expect(page.locator(".answer")).to_contain_text("Granules slower")


def test_history_steps_back_and_forth_in_plant_time_and_downloads(page):
    page.goto("/#/history?reactor=R2&at=0")
    heading = page.locator(".toolbar h2")
    first = heading.inner_text()
    expect(button(page, "← Previous")).to_be_disabled()
    button(page, "Next →").click()
    expect(heading).not_to_have_text(first)
    page.keyboard.press("ArrowLeft")
    expect(heading).to_have_text(first)
    with page.expect_download() as started:
        page.get_by_role("link", name="Download CSV").click()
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
    assert views.count() == 10
    for view in views.all():
        view.click()
        expect(view).to_have_attribute("aria-current", "page")
        expect(page.get_by_text("Loading…")).to_have_count(0)
        page.keyboard.press("End")
        expect(page.locator(".simulated")).to_be_in_viewport()
        assert page.locator("b").filter(has_text=re.compile("^R1$")).count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_lost_connection_is_unmistakable_and_recovers(page, demo):
    page.expected = "net::ERR_"  # the browser's own note of each attempt
    page.goto("/")
    lost = page.get_by_role("alert").filter(has_text="Connection lost")
    valid = page.locator(".pair.valid")
    expect(valid.first).to_be_visible()
    with demo.stalled():  # silence, with the connection left open
        expect(lost).to_be_visible()
    expect(valid.first).to_be_visible()

    demo.kill()
    expect(lost).to_contain_text("All advice has expired")
    assert valid.count() == 0
    expect(page.locator(".stripping .tags")).to_have_text(["Expired"] * len(NAMES))
    expect(page.locator(".plan .tags")).to_have_text(["Expired"] * len(NAMES))
    assert page.locator(".levers").count() == 0
    assert set(page.locator(".signals .digits").all_inner_texts()) == {"–"}
    demo.start()
    expect(valid.first).to_be_visible()
    expect(page.locator(".banner.lost")).to_have_count(0)


def test_beyond_loopback_the_page_opens_on_a_login_and_shows_a_lost_source(
    browser, recorded, store, monkeypatch
):
    # Configured as if behind a proxy; it listens on loopback only.
    monkeypatch.setenv("NEREDA_TWIN_PASSWORD", PASSWORD)
    web = WebConfig(port=0, allowed_hosts=["twin.example"])
    app = create_app(recorded.config.model_copy(update={"web": web}), store.path, live=True)
    server = WebServer(app, web)
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        with watched(browser, server.url) as page:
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
    finally:
        server.stop()
        thread.join()
