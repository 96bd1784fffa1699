"""A sweep's pictures and its LaTeX table."""

import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

from mcfusion.commands.sweep.plot import plot_results, tabulate_results
from mcfusion.display.output import save_figure


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """Draw a table, and return the panels of each picture, after checking that it is an image."""
    panels = {}

    def save(figure, table, out, name):
        save_figure(figure, table, out, name)
        pixels = plt.imread(out / f"{name}.png")[..., :3]
        assert np.all(pixels[0, 0] == 1) and pixels.min() == 0  # black on white
        assert b"/FontFile2" in (out / f"{name}.pdf").read_bytes()
        assert not list(out.glob("*.csv"))
        panels[f"{name}.png"] = figure.axes

    def draw(table, varied, style=None):
        text = [{"point": "0000"} | {key: str(value) for key, value in row.items()} for row in table]
        monkeypatch.setattr("mcfusion.commands.sweep.plot.save_figure", save)
        plot_results(text, varied, tmp_path, style)
        tabulate_results(text, varied, tmp_path)
        return panels

    return draw


def test_curves_run_along_the_longest_numeric_key(drawn):
    table = [
        {"reporting": reporting, "rx_radius": r, "rule": "or", "error": r * factor}
        for reporting, factor in (("perfect", 1), ("noisy", 2))
        for r in (1e-6, 1e-8, 1e-7)
    ]
    with plt.style.context(["dark_background", {"font.size": 40, "text.usetex": True}]):
        pictures = drawn(table, ["reporting", "rx_radius"])
    assert list(pictures) == ["results.png"]
    _, noisy = pictures["results.png"]
    assert (noisy.get_title(), noisy.get_xscale()) == ("Reporting: noisy", "log")
    assert noisy.get_xlabel() == "Receiver radius (µm)"
    assert r"$\mathdefault{10^{-1}}$" in [text.get_text() for text in noisy.get_xticklabels()]
    (line,) = noisy.lines
    assert line.get_xydata() == pytest.approx(np.outer([1e-8, 1e-7, 1e-6], [1e6, 2]), rel=1e-12, abs=0)


def test_rules_that_coincide_both_show(drawn):
    table = [{"x": x, "rule": rule, "error": 0.1 / x} for x in (1, 2) for rule in ("or", "majority")]
    (ax,) = drawn(table, ["x"])["results.png"]
    below, above = ax.lines
    assert below.get_marker() != above.get_marker() and above.get_markerfacecolor() == "none"


def test_no_name_or_missing_result_stops_the_plot(drawn):
    run = {"simulated": 0.1, "simulated_low": 0.05, "simulated_high": 0.2}
    table = [
        {"low": 1, "rule": "²", "error": 0.1, **run},
        {"low": 2, "rule": "²", "error": "n/a", **dict.fromkeys(run, "n/a")},
        {"low": 1, "rule": "$a_$", "error": 0.3},
    ]
    (ax,) = drawn(table, ["low"])["results.png"]
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [[1, 0.1], [2, np.nan]])
    assert ax.containers[0].lines[0].get_xydata().tolist() == [[1, 0.1]]


STUDY = [
    {"rx_radius": radius, "tx_molecules": molecules, "model": "molecules", "average": "all"}
    | {"sequence_length": 10, "rule": rule, "xi_rx": 7.0, "xi_fc": "", "error": 20 / molecules, "miss": 0.1}
    for radius in (2e-7, 2.25e-7)
    for molecules in (8000.0, 16000.0)
    for rule in ("or", "majority")
]


def test_a_journals_pictures_are_one_column_wide_with_8_pt_text_and_no_title(drawn):
    for ax, *_ in drawn(STUDY, ["rx_radius", "tx_molecules"], "journal").values():
        figure, ink = ax.figure, ax.figure.get_tightbbox()
        assert 0 <= ink.x0 < ink.x1 <= figure.get_figwidth() == 3.5
        assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {8}
        assert figure.get_suptitle() == ""


def write_table(rows, folder):
    text = [{key: str(value) for key, value in row.items()} for row in rows]
    tabulate_results(text, ["rx_radius", "tx_molecules"], folder)
    return (folder / "results.tex").read_text(encoding="utf-8").splitlines()


def test_the_latex_table_has_names_and_units_and_only_the_columns_that_matter(tmp_path):
    comment, _, header, _, first, *_ = write_table(STUDY, tmp_path)
    assert comment == "% Real molecules, the average over random bits, sequence_length = 10"
    words = header.replace(r"\shortstack", "").replace("\\\\", " ").strip().split(" & ")
    assert words[:2] == ["{Receiver radius (µm)}", "{Transmitter molecules}"]
    assert words[2:] == ["{Rule}", r"$\xi_\mathrm{RX}$", "{Error probability}"]
    assert first == r"0.2 & 8000 & OR & 7 & $2.500 \times 10^{-3}$ \\"


def test_a_length_that_differs_between_points_gets_a_column(tmp_path):
    comment, _, header, _, first, *_ = write_table([STUDY[0] | {"sequence_length": 11}, STUDY[2]], tmp_path)
    assert "length" not in comment and "length" in header and " & 11 & " in first


@pytest.mark.slow
def test_the_tables_and_a_figure_fit_a_column_of_an_ieee_page(drawn, tmp_path):
    if not shutil.which("kpsewhich") or subprocess.run(["kpsewhich", "IEEEtran.cls"]).returncode:
        pytest.skip("this test needs pdflatex and IEEEtran")
    drawn([row | {"xi_fc": 3} for row in STUDY], ["rx_radius", "tx_molecules"], "journal")
    shutil.copy(Path(__file__).parents[2] / "figures/table3.tex", tmp_path)
    (tmp_path / "page.tex").write_text(
        r"""\documentclass[journal]{IEEEtran} \usepackage{graphicx} \begin{document} Text.
        \begin{table} \centering \input{results} \end{table}
        \begin{table} \centering \input{table3} \end{table}
        \begin{figure} \centering \includegraphics[width=\linewidth]{results.pdf} \end{figure}
        \end{document}"""
    )
    run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "page"], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0 and b"Overfull" not in run.stdout, run.stdout


def test_each_tile_of_the_heat_map_is_its_point(drawn):
    table = [{"a": a, "b": b, "rule": "or", "error": a / b} for a in (10, 2) for b in (300, 100, 20)]
    ax, _colour_bar = drawn(table[1:], ["a", "b"])["heatmap.png"]
    assert [text.get_text() for text in ax.get_xticklabels()] == ["20", "100", "300"]
    assert [text.get_text() for text in ax.get_yticklabels()] == ["2", "10"]
    expected = [[2 / 20, 2 / 100, 2 / 300], [10 / 20, 10 / 100, np.nan]]  # the first point is not finished
    np.testing.assert_allclose(ax.images[0].get_array().filled(np.nan), expected)
    for text in ax.texts:
        column, row = text.get_position()
        assert float(text.get_text()) == pytest.approx(expected[row][column], rel=0.02)
    assert len(ax.texts) == 5


@pytest.mark.slow
@pytest.mark.parametrize(
    "table, varied",
    [
        ([{"rule": "or", "error": 0.0, "simulated": "", "simulated_low": "", "simulated_high": ""}], []),
        ([{"flow": f"[{v}, 0, 0]", "rule": 2, "error": v} for v in (0, 0.1)], ["flow"]),
        ([{"x": 1, "verdict": "good"}, {"x": 2, "other": "inf"}], ["x"]),
        ([{"x": "inf", "error": 1, "simulated": 1, "simulated_low": 2, "simulated_high": 3}], ["x"]),
        ([{"x": 1, "$ per bit_$": 2}], ["x"]),
        ([{"rule": "a", "error": 1}, {"rule": "b", "error": 0.1}], ["rule"]),
        ([{"a": a, "b": b, "error": 0} for a in (1, 2) for b in (1, 2)], ["a", "b"]),
    ],
)
def test_odd_tables_still_get_a_plot(table, varied, drawn):
    assert len(drawn(table, varied)["results.png"]) == max(len(varied), 1)
