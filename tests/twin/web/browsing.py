"""A real server and a watched page in Chromium."""

import re
import threading
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.servers import program
from twin.config.web import WebConfig
from twin.web import WebServer, create_app

PATIENCE_MS = 120_000  # only a failure waits this long
QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
SCREENS = {
    "desktop": {"viewport": {"width": 1920, "height": 1080}},
    "phone": {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True},
}
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=program("chromium"), args=QUIET_CHROMIUM
        )
        yield chromium
        chromium.close()


@contextmanager
def serving(config, store, *, live=True, **keys):
    """The address of a page with these `[web]` keys."""
    web = WebConfig(port=0, **keys)
    server = WebServer(
        create_app(config.model_copy(update={"web": web}), store.path, live=live), web
    )
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        yield server.url
    finally:
        server.stop()
        thread.join()


@contextmanager
def watched(browser, url, screen="desktop"):
    """A page, in a time zone far from the plant's, that may log nothing but `page.expected`."""
    with browser.new_context(base_url=url, timezone_id="Asia/Tokyo", **SCREENS[screen]) as context:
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


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def settled(page):
    """Waits until the view has all that it asked for. Before that, it may show an older answer."""
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")


def opened(page, view, ready="section"):
    """The view's `main`, once it shows `ready` and has settled."""
    page.goto(f"/#/{view}")
    main = page.locator(f"main.{view.partition('?')[0]}")
    expect(main.locator(ready).first).to_be_visible()
    settled(page)
    return main


def is_within_reach(element):
    """Whether it lies within the screen's width, without any scrolling to the side."""
    box = element.bounding_box()
    return 0 <= box["x"] <= element.page.viewport_size["width"] - box["width"]


def same(element, value):
    """The first number in it is this value, to the digits that it shows."""
    text = element.inner_text()
    below, digits = re.search(r"(<\s)?(\d+(?:\.\d+)?)", text).groups()
    half = 0.5 * 10 ** -len(digits.partition(".")[2])
    assert value < float(digits) if below else abs(float(digits) - value) <= half + 1e-4, text


def cell(table, label, column):
    return table.locator("tr", has_text=re.compile(f"^{label}")).locator("td").nth(column)


def fact(panel, label):
    return panel.locator(".facts div", has_text=re.compile(f"^{label}")).locator("dd")
