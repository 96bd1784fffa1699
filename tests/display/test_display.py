"""Explorers without a browser, saved figures, and the static pages."""

import errno
import os
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcfusion as mc
from mcfusion import display
from mcfusion.cli import main
from mcfusion.display import explorers

ROOT = Path(__file__).parents[2]
EXPLORERS = [name for name in dir(explorers) if name.endswith("_explorer")]


@pytest.fixture(autouse=True)
def no_window():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def moved(name, **setting):
    explorer = getattr(explorers, name)()
    for control, value in setting.items():
        explorer.controls[control].value = value
    return explorer


@pytest.mark.parametrize("name", EXPLORERS)
def test_every_control_shows_a_unit_and_works_at_both_ends(name):
    explorer = moved(name)
    for control in explorer.controls.values():
        start, is_slider = control.value, hasattr(control, "min")
        assert not is_slider or re.search(r"\(.+\)$", control.description)
        readings = set()
        for end in (control.min, control.max) if is_slider else [value for _, value in control.options]:
            control.unobserve_all()  # an observer would swallow an exception
            control.value = end
            explorer.redraw()
            readings.add(explorer.reading.value)
        assert len(readings) > 1
        control.value = start
    assert plt.get_fignums() == []


@pytest.mark.parametrize(
    ("name", "setting", "cause"),
    [
        ("channel_explorer", {"interval": 0.3}, "rx_sample"),
        ("fusion_explorer", {"n": 5}, "from 1 to K = 3"),
        ("joint_explorer", {"fc_radius": 0.4}, "overlap"),
    ],
)
def test_an_impossible_setting_shows_a_message_and_no_old_picture(name, setting, cause):
    explorer = moved(name, **setting)
    assert "impossible" in explorer.reading.value
    assert cause in explorer.reading.value
    assert explorer.picture.layout.visibility == "hidden"


def test_the_threshold_explorer_reads_the_poisson_tails():
    by_lag = mc.mean_counts(mc.paper_scenario())[0].sum(axis=-1)
    before, after = moved("threshold_explorer"), moved("threshold_explorer", threshold=9, ones=1)
    miss, false_alarm = stats.poisson.cdf(8, by_lag[:2].sum()), stats.poisson.sf(8, by_lag[1])
    assert f"Miss {miss:.2e}, false alarm {false_alarm:.2e}" in after.reading.value
    assert bytes(before.picture.value) != bytes(after.picture.value)


def test_a_failed_save_keeps_the_old_figure(tmp_path, monkeypatch):
    figure, ax = display.panels()
    display.save_figure(figure, pd.DataFrame({"x": [1 / 3]}), tmp_path, "f")
    old = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert old["f.csv"] == b"x\n0.333333\n"

    def half_written(descriptor):
        os.ftruncate(descriptor, 4)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", half_written)
    with pytest.raises(OSError, match="No space"):
        display.save_figure(figure, pd.DataFrame({"x": [2]}), tmp_path, "f")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == old


def test_a_run_without_errors_is_drawn_at_the_top_of_its_interval():
    run = mc.SimulatedError(np.array([0, 0.1]), 0, 0, np.array([0, 0.05]), np.array([0.01, 0.2]), 0, 100)
    _, ax = display.panels()
    display.simulated(ax, [1, 2], run, "or")
    assert [line.get_xydata().tolist() for line in ax.lines if line.get_marker() == "v"] == [[[1, 0.01]]]


@pytest.mark.filterwarnings("error")
def test_a_system_that_never_errs_is_drawn_without_a_warning():
    figure, ax = display.panels()
    display.curve(ax, [1, 2], [0.0, 0.0], "or")
    figure.canvas.draw()
    assert ax.get_ylim()[0] < 0 < ax.get_ylim()[1]


def test_the_geometry_is_drawn_to_scale():
    front = display.draw_geometry(mc.paper_scenario(2, rx_radius="[0.1, 0.3] um")).axes[1]
    circles = [(*patch.center, patch.radius) for patch in front.patches]
    assert np.allclose(sorted(np.array(circles)[:, 1:].tolist()), [[-0.6, 0.3], [0, 0.2], [0.6, 0.1]])


def test_the_committed_figures_are_complete():
    stems = {path.stem for path in (ROOT / "figures").glob("fig*")}
    assert sorted(stem[:4] for stem in stems) == [f"fig{number}" for number in range(1, 8)]
    for stem in stems:
        assert (ROOT / f"figures/{stem}.png").read_bytes().startswith(b"\x89PNG")
        assert (ROOT / f"figures/{stem}.pdf").read_bytes().startswith(b"%PDF")
        assert len(pd.read_csv(ROOT / f"figures/{stem}.csv")) >= 7
    for row in pd.read_csv(ROOT / "figures/table3.csv").itertuples():
        error = mc.error_probability(mc.paper_scenario(), row.rule, row.xi_rx, row.xi_fc, "paper").total
        assert (row.xi_rx, row.xi_fc) == (row.printed_xi_rx, row.printed_xi_fc)
        assert row.error == pytest.approx(error, rel=1e-5)
        assert row.error == pytest.approx(row.printed_error, rel=0.01)


def test_the_pages_are_linked_and_need_no_network(tmp_path):
    assert main(["html", "--out", str(tmp_path)]) == 0
    pages = {path.name: path.read_text(encoding="utf-8") for path in tmp_path.iterdir()}
    assert set(pages) == {f"{path.stem}.html" for path in ROOT.glob("notebooks/*.ipynb")} | {"index.html"}
    for name, page in pages.items():
        assert set(re.findall(r'href="(?!https:|#)([^"]+)"', page)) == set(pages) - {"index.html"}
        assert 'src="data:image/png' in page
        assert not re.search(r'<script|<link|src="http', page)
        prose = re.sub(r"<pre.*?</pre>|<style.*?</style>", "", page, flags=re.S)
        assert not re.findall(r"\$|\\[a-zA-Z]+", prose), f"{name} holds TeX that was not converted"
    assert pages["06_joint_convexity.html"].count("<math") > 30
