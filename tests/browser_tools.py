"""Real Chromium, for the tests of JupyterLab and of the static pages."""

import os
import shutil
from contextlib import contextmanager

import pytest

PATIENCE = 180  # seconds; it only turns a hang into a failure
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]


@contextmanager
def chromium():
    """Without Chromium the test is skipped, unless MCFUSION_REQUIRE_BROWSER is set."""
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not os.environ.get("MCFUSION_REQUIRE_BROWSER"):
        pytest.importorskip("playwright", reason="the browser tests need Playwright, from the dev extra")
        if program is None:
            pytest.skip("the browser tests need Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield browser
        browser.close()


def new_page(browser, width, **options):
    page = browser.new_page(viewport={"width": width, "height": 1000}, **options)
    page.set_default_timeout(PATIENCE * 1000)
    return page
