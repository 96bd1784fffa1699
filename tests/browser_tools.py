"""Real browsers, for the tests of JupyterLab and of the book."""

import itertools
import json
import os
import re
import shutil
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

PATIENCE = 180  # seconds; it only turns a hang into a failure
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
# No network, and scroll bars that take no room, as on a phone.
FIREFOX_SETTINGS = 'user_pref("network.dns.disabled", true); user_pref("ui.useOverlayScrollbars", 1);'


def find_browser(*names):
    """Without the browser a test is skipped, unless MCFUSION_REQUIRE_BROWSER is set."""
    program = next(filter(None, map(shutil.which, names)), None)
    if os.environ.get("MCFUSION_REQUIRE_BROWSER"):
        assert program, f"{names[0]} is not on the PATH"
    else:
        pytest.importorskip("playwright", reason="the browser tests need the dev extra")
    return program or pytest.skip(f"this test needs {names[0]} on the PATH")


@contextmanager
def chromium():
    program = find_browser("chromium", "chromium-browser", "google-chrome")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield browser
        browser.close()


def new_page(browser, width, **options):
    page = browser.new_page(viewport={"width": width, "height": 1000}, **options)
    page.set_default_timeout(PATIENCE * 1000)
    return page


class FirefoxPage:
    """Three methods of Playwright's page, by WebDriver BiDi. Playwright needs a patched Firefox."""

    def __init__(self, connection):
        self.connection, self.numbers = connection, itertools.count()
        self.send("session.new", capabilities={})
        self.tab = self.send("browsingContext.create", type="tab")["context"]
        self.send("emulation.setNetworkConditions", networkConditions={"type": "offline"})

    def send(self, method, **params):
        self.connection.send(json.dumps({"id": next(self.numbers), "method": method, "params": params}))
        reply = json.loads(self.connection.recv())
        assert reply["type"] == "success", reply
        return reply["result"]

    def set_viewport_size(self, size):
        self.send("browsingContext.setViewport", context=self.tab, viewport=size)

    def goto(self, url):
        self.send("browsingContext.navigate", context=self.tab, url=url, wait="complete")

    def evaluate(self, function, argument=None):
        code = f"(async () => JSON.stringify(await ({function})({json.dumps(argument)}) ?? null))()"
        reply = self.send("script.evaluate", expression=code, target={"context": self.tab}, awaitPromise=True)
        assert reply["type"] == "success", reply
        return json.loads(reply["result"]["value"])


@contextmanager
def offline_firefox():
    program = find_browser("firefox-esr", "firefox")
    import websocket

    with TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        Path(profile, "user.js").write_text(FIREFOX_SETTINGS)
        command = [program, "--headless", "--profile", profile, "--remote-debugging-port", "0"]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process:
            try:
                address = next(filter(None, (re.search(r"ws://\S+", line) for line in process.stderr)))[0]
                options = {"timeout": PATIENCE, "suppress_origin": True}
                with closing(websocket.create_connection(f"{address}/session", **options)) as connection:
                    yield FirefoxPage(connection)
            finally:
                process.terminate()
