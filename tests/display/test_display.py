"""Plots, and saved figures."""

import errno
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import Circle

import mcfusion as mc
from mcfusion import display

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def no_window():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.slow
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
    circles = [(*patch.center, patch.radius) for patch in front.findobj(Circle)]
    assert np.allclose(sorted(np.array(circles)[:, 1:].tolist()), [[-0.6, 0.3], [0, 0.2], [0.6, 0.1]])


@pytest.mark.parametrize(
    "attempt, cause",
    [
        (lambda s: s.replace(report_time="2 ms"), "report_time = 0.002: must be less than symbol_interval"),
        (lambda s: mc.convex_region(s.replace(rx_noise=50), "or"), "the convex region is empty"),
    ],
)
def test_a_part_that_is_left_out_keeps_its_cause(attempt, cause, capsys):
    with display.unless_refused("Fig. 9"):
        attempt(mc.paper_scenario())
    assert capsys.readouterr().out.startswith(f"Fig. 9 is left out: {cause}")


def test_a_latex_table_escapes_text_and_keeps_mathematics(tmp_path):
    table = pd.DataFrame({"rule_name": ["5% & more"], r"$\xi$": [7], "error": [2.7814e-3]})
    display.save_latex(table, tmp_path, "t")
    assert (tmp_path / "t.tex").read_text().splitlines() == [
        r"\begin{tabular}{lrr}",
        r"rule\_name & $\xi$ & error \\",
        r"\hline",
        r"5\% \& more & 7 & $2.781 \times 10^{-3}$ \\",
        r"\end{tabular}",
    ]


@pytest.mark.parametrize("optima", [[1], [4, 7, 9], [13, 2900], [0.37, 2.5]])
def test_a_range_of_thresholds_holds_every_optimum_and_runs_past_them(optima):
    thresholds = display.thresholds_around(optima)
    assert set(optima) <= set(thresholds)
    assert thresholds.max() > max(optima) and len(thresholds) <= 30 + len(optima)


def test_the_error_axis_follows_the_errors_and_not_their_bars():
    table = pd.DataFrame({"expected": [1e-2, 1e-4], "simulated": [1e-2, 0], "low": [1e-14, 0], "high": 0.03})
    (ax,) = display.draw_errors({"or": table}).axes
    bottom, top = ax.get_ylim()
    assert 1e-5 < bottom < 1e-4 and 0.03 < top < 0.1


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
