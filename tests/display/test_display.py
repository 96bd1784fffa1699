"""The paper's figures: their axes, and the saved files."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import papermill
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
        error = mc.error_probability(
            mc.paper_scenario(), row.rule, row.xi_rx, row.xi_fc, "paper", model="poisson"
        ).total
        assert (row.xi_rx, row.xi_fc) == (row.printed_xi_rx, row.printed_xi_fc)
        assert row.error == pytest.approx(error, rel=1e-5)
        assert row.error == pytest.approx(row.printed_error, rel=0.01)


def test_a_refused_part_is_named_with_its_reason_and_other_errors_pass(capsys):
    with figures.unless_refused("Fig. 7"):
        mc.paper_scenario(rx_radius="2 um")
    assert capsys.readouterr().out.startswith("Fig. 7 is left out: ")
    with pytest.raises(ZeroDivisionError), figures.unless_refused("Fig. 7"):
        raise ZeroDivisionError


@pytest.mark.slow
@pytest.mark.parametrize("asked, used", [(None, "molecules"), ("poisson", "poisson")])
@pytest.mark.parametrize(
    "lesson, file, column",
    [("07_results_perfect", "fig2_perfect_reporting", "best_error"), ("08_results_noisy", "table3", "error")],
)
def test_another_systems_figures_show_real_molecules_and_say_so(lesson, file, column, asked, used, tmp_path):
    system = {"receivers": 1, "reporting": "perfect", "rx_radius": "1.2um", "tx_molecules": 100}
    parameters = system | {"model": asked, "sequences": 0, "out_dir": str(tmp_path)}
    done = papermill.execute_notebook(
        ROOT / f"notebooks/{lesson}.ipynb", None, parameters, progress_bar=False
    )
    said = "".join(out.get("text", "") for cell in done.cells for out in cell.get("outputs", []))
    assert f"Model: {used}." in said

    least = {
        model: mc.optimal_thresholds(mc.paper_scenario(**system), average="paper", model=model).error
        for model in ("molecules", "poisson")
    }
    assert least["molecules"] > 3 * least["poisson"]
    saved = pd.read_csv(tmp_path / f"{file}.csv")
    assert set(saved.model) == {used}
    assert saved[column][0] == pytest.approx(least[used], rel=1e-5)
