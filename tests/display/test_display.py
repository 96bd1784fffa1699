"""The paper's figures: their axes, and the saved files."""

from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest
from matplotlib.text import Text

import mcfusion as mc
from mcfusion.display import figures, output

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


def test_a_figures_pdf_does_not_change_with_the_digits_that_differ_between_processors(tmp_path):
    errors = np.array([8.78174e-5, 3.44928e-4, 7.34412e-4, 1.17923e-3])
    for name, factor in ("here", 1), ("there", 1 + 1e-11 * np.arange(4)):
        figure = figures.draw_errors({"or": pd.DataFrame({"expected": errors * factor})})
        output.save_figure(figure, None, tmp_path, name)
    assert (tmp_path / "here.pdf").read_bytes() == (tmp_path / "there.pdf").read_bytes()


def test_a_step_that_does_not_apply_is_left_out_and_its_reason_is_given_once(capsys):
    def radius(value, rule):
        return {"radius": mc.paper_scenario(rx_radius=value).rx_radius}

    setup = figures.Setup(mc.paper_scenario())
    tables = setup.tabulate(
        "Fig. 7", "size", {"small": 1e-7, "huge": 2e-6}, radius, lambda _, rule: {"n": rule}
    )
    assert tables["and"].radius.dropna().to_dict() == {"small": 1e-7}
    assert tables["and"].n.to_dict() == {"small": "and", "huge": "and"}
    [sentence] = capsys.readouterr().out.splitlines()
    assert setup.left_out == [sentence] and sentence.startswith("Part of Fig. 7 is left out: ")


@pytest.mark.parametrize("option", ["model", "average", "style"])
def test_an_unknown_choice_is_refused(option):
    with pytest.raises(mc.ScenarioError, match=f"{option} = 'jounral'"):
        figures.Setup(mc.paper_scenario(), **{option: "jounral"})


@pytest.mark.parametrize("name", ["fig2_perfect_reporting", "fig3_receivers"])
def test_a_journals_figure_is_one_column_wide_with_8_pt_text_and_no_title(name):
    numbers = pd.read_csv(ROOT / f"figures/{name}.csv", index_col=[0, 1])
    figure = figures.draw_errors({rule: numbers.loc[rule] for rule in ("or", "and", "majority")})
    figures.Setup(mc.paper_scenario(), style="journal").finish(figure, "A title")
    figure.canvas.draw()
    texts = [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]
    assert {text.get_fontsize() for text in texts} == {8}
    assert not any("title" in text.get_text() for text in texts)
    ink = figure.get_tightbbox()
    assert 0 <= ink.x0 < ink.x1 <= figure.get_figwidth() == 3.5


@pytest.mark.slow
@pytest.mark.parametrize("average, majority", [(None, 8.405e-3), ("paper", 6.377e-3)])
def test_table_3_of_another_system_averages_over_random_bits_unless_told(average, majority, tmp_path):
    positions = "[[2, 0.6, 0], [2, -0.6, 0], [2.5, -0.3, 0.5196]] um"
    system = {"scenario": "paper", "rx_model": "sphere", "rx_positions": positions}
    notebook = nbformat.read(ROOT / "notebooks/08_results_noisy.ipynb", as_version=4)
    del notebook.cells[[i for i, cell in enumerate(notebook.cells) if 'id="fig-4"' in cell.source][0] :]
    parameters = system | {"average": average, "out_dir": str(tmp_path)}
    papermill.execute_notebook(notebook, None, parameters, progress_bar=False)
    saved = pd.read_csv(tmp_path / "table3.csv", index_col="rule")
    assert saved.error["majority"] == pytest.approx(majority, rel=1e-3)
    assert set(saved.average) == {average or "all"}
    assert figures.IN_WORDS[average or "all"] in (tmp_path / "table3.tex").read_text()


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
    assert f"{figures.IN_WORDS[used]}, the average over random bits, L = 10" in said

    least = {
        model: mc.optimal_thresholds(mc.paper_scenario(**system), model=model).error
        for model in ("molecules", "poisson")
    }
    assert least["molecules"] > 3 * least["poisson"]
    saved = pd.read_csv(tmp_path / f"{file}.csv")
    assert set(zip(saved.model, saved.average, saved.sequence_length)) == {(used, "all", 10)}
    assert saved[column][0] == pytest.approx(least[used], rel=1e-5)
