"""A reader's visit: `mcfusion lab` in real Chromium, a link followed, a notebook run, and a slider moved."""

import os
import re
import subprocess
import sys
import time

import pytest
from browser_tools import PATIENCE, chromium, new_page
from scipy import stats

import mcfusion as mc

pytestmark = pytest.mark.slow


@pytest.fixture
def page():
    with chromium() as browser:
        yield new_page(browser, width=1300)


@pytest.fixture
def lab(tmp_path):
    """The address of a JupyterLab on loopback, with settings of its own."""
    folders = "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"
    env = os.environ | {name: str(tmp_path / name) for name in folders}
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", "--IdentityProvider.token=test"),
        *(
            "--LabApp.expose_app_in_browser=True",
            "--LabApp.news_url=None",
            "--LabApp.extension_manager=readonly",
        ),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    log = tmp_path / "log"
    with log.open("w") as stream:
        command = [sys.executable, "-m", "mcfusion", "lab", tmp_path / "copy", *options]
        server = subprocess.Popen(command, env=env, stdout=stream, stderr=stream)
    try:
        deadline = time.monotonic() + PATIENCE
        while not (address := re.search(r"http://127\.0\.0\.1:\d+(?=/)", log.read_text(errors="replace"))):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text(errors="replace")
            time.sleep(0.2)
        yield address[0]
    finally:
        server.terminate()
        server.wait(PATIENCE)


def test_a_reader_reaches_the_errata_and_moves_a_slider(page, lab):
    page.goto(f"{lab}/?token=test")
    page.get_by_role("heading", name=re.compile(r"^0\. "), level=1).wait_for()
    page.evaluate("""async () => {
        await jupyterapp.restored;
        const notebook = jupyterapp.shell.currentWidget.content;
        const linksToErrata = cell => cell.model.sharedModel.source.includes("docs/errata.md");
        await notebook.scrollToItem(notebook.widgets.findIndex(linksToErrata));
    }""")
    page.locator('.jp-Notebook a[href*="errata.md"]:visible').first.click()
    page.locator(".jp-MarkdownViewer").get_by_role("heading", name="Errata", level=1).wait_for()

    page.evaluate("""async () => {
        const path = "notebooks/02_perfect_reporting.ipynb";
        const notebook = await jupyterapp.commands.execute("docmanager:open", {path});
        await notebook.context.ready;
        await notebook.sessionContext.ready;
        jupyterapp.shell.activateById(notebook.id);
        await jupyterapp.commands.execute("notebook:run-all-cells");
        const cells = notebook.content.widgets;
        const explorer = cells.findIndex(c => c.model.sharedModel.source.includes("threshold_explorer"));
        notebook.content.activeCellIndex = explorer;
        await notebook.content.scrollToItem(explorer);
    }""")
    by_lag = mc.mean_counts(mc.paper_scenario())[0].sum(axis=-1)

    def wait_for_reading(threshold):
        miss = stats.poisson.cdf(threshold - 1, by_lag[:3].sum())
        false_alarm = stats.poisson.sf(threshold - 1, by_lag[1:3].sum())
        page.get_by_text(f"Miss {miss:.2e}, false alarm {false_alarm:.2e}").wait_for()
        return page.locator(".widget-image").first.get_attribute("src")

    before = wait_for_reading(7)
    slider = page.locator(".widget-label:text-is('Threshold (molecules)') + .widget-slider")
    slider.get_by_role("slider").press("ArrowRight")
    assert wait_for_reading(8) != before

    page.set_viewport_size({"width": 800, "height": 1000})
    assert slider.locator(".noUi-base").bounding_box()["width"] > 150

    page.evaluate("""async () => {
        const notebook = jupyterapp.shell.currentWidget.content;
        const isSolution = cell => cell.model.getMetadata("tags")?.includes("solution");
        await notebook.scrollToItem(notebook.widgets.findIndex(isSolution));
    }""")
    solution = page.locator("details:has(> summary:text-is('Solution'))").first
    assert solution.evaluate("folded => !folded.open && folded.querySelector('pre') !== null")
