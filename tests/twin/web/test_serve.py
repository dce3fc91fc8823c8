"""`serve`, over a real socket."""

import json
import re
import shutil
import socket
import subprocess
import sys

import httpx
import pytest
from playwright.sync_api import expect

from connectors.errors import InputError
from tests.twin.web.browsing import SCREENS, opened, watched
from twin.config.web import WebConfig
from twin.replay.output import publish
from twin.web import WebServer

pytestmark = pytest.mark.xdist_group("web")


def test_a_replay_is_served_and_an_open_page_does_not_hold_up_the_stop(recorded):
    command = [sys.executable, "-m", "twin", "serve", recorded.path.parent, "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as server:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline()).group()
            with httpx.stream("GET", f"{url}api/events", timeout=60, trust_env=False) as stream:
                lines = stream.iter_lines()
                assert next(lines) == "event: state"
                state = json.loads(next(lines).removeprefix("data: "))
                server.terminate()
                list(lines)  # ends cleanly
            assert (server.wait(60), server.stderr.read()) == (0, "")
        finally:
            server.kill()
    assert state["status"]["state"] == "replay" and len(state["reactors"]) == 2


@pytest.mark.slow
@pytest.mark.parametrize("screen", SCREENS)
def test_an_open_page_moves_on_to_a_new_replay(browser, screen, recorded, with_plan, tmp_path):
    shutil.copy(recorded.path, tmp_path)
    command = [sys.executable, "-m", "twin", "serve", tmp_path, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            said = server.stdout.readline()
            with watched(browser, re.search(r"http://\S+/", said).group(), screen) as page:
                page.expected = "net::ERR_"  # the server is away for a moment
                heading = opened(page, "history", ".toolbar h2").locator(".toolbar h2")
                expect(heading).to_contain_text("Jan")
                (staged := tmp_path / "staged").mkdir()
                shutil.copy(with_plan.path, staged)
                publish(staged, tmp_path)
                assert server.stdout.readline() == said
                expect(heading).to_contain_text("30 Jun")
                expect(page.locator(".panel.plan")).to_be_visible()
                expect(page.locator(".banner.lost")).to_have_count(0)
        finally:
            server.kill()


def test_a_folder_without_results_gets_one_message(cli, tmp_path):
    done = cli("serve", tmp_path)
    assert done.returncode == 2 and "--out folder" in done.stderr and "Traceback" not in done.stderr


def test_a_port_in_use_and_a_bad_certificate_are_named(client, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="in use"):
        WebServer(client.app, WebConfig(port=taken.getsockname()[1]))
    (pem := tmp_path / "page.pem").write_text("not a certificate")
    with pytest.raises(InputError, match="PEM certificate"):
        WebServer(client.app, WebConfig(port=0, certificate=pem, private_key=pem))
