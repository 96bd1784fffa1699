"""The paper's figures: their axes, and the saved files."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import mcfusion as mc
from mcfusion.display import figures

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def no_window():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("optima", [[1], [4, 7, 9], [13, 2900], [0.37, 2.5]])
def test_a_range_of_thresholds_holds_every_optimum_and_runs_past_them(optima):
    thresholds = figures.thresholds_around(optima)
    assert set(optima) <= set(thresholds)
    assert thresholds.max() > max(optima) and len(thresholds) <= 30 + len(optima)


def test_the_error_axis_follows_the_errors_and_not_their_bars():
    table = pd.DataFrame({"expected": [1e-2, 1e-4], "simulated": [1e-2, 0], "low": [1e-14, 0], "high": 0.03})
    (ax,) = figures.draw_errors({"or": table}).axes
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
