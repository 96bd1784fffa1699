"""Saved tables keep users' text as text, and saved figures can be printed."""

import csv
import errno
import os
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

from mcfusion.display import output, save_latex, style


@pytest.fixture(autouse=True)
def no_window():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture
def latex(tmp_path):
    def lines_of(table, **options):
        save_latex(table, tmp_path, "t", **options)
        return (tmp_path / "t.tex").read_text(encoding="utf-8").splitlines()

    return lines_of


def test_a_latex_table_is_a_plain_tabular(latex):
    table = pd.DataFrame({"rule_name": ["OR"], "xi": [7], "error": [2.7814e-3], "n": [2.5e10]})
    assert latex(table) == [
        r"\begin{tabular}{lrrr}",
        r"rule\_name & xi & error & n \\",
        r"\hline\noalign{\smallskip}",
        r"OR & 7 & $2.781 \times 10^{-3}$ & $2.5 \times 10^{10}$ \\",
        r"\end{tabular}",
    ]
    assert latex(table[["xi"]], header=[r"$\xi$"])[1] == r"$\xi$ \\"


@pytest.mark.parametrize(
    "text, written",
    [
        (r"C:\data", r"C:\textbackslash{}data"),
        ("a~b^2", r"a\textasciitilde{}b\^{}2"),
        ("<5", r"\textless{}5"),
        ("[0, 0, 0]", "{[}0, 0, 0]"),
        ("5% & {more}", r"5\% \& \{more\}"),
        ("$x$", r"\$x\$"),
        ("line2e5", "line2e5"),
    ],
)
def test_text_stays_text_in_a_latex_cell_and_heading(latex, text, written):
    assert latex(pd.DataFrame({text: [text]}))[1:4:2] == [written + r" \\"] * 2


@pytest.mark.parametrize("convert", [lambda table: table, pd.DataFrame.convert_dtypes])
def test_a_missing_value_is_a_dash(latex, convert):
    table = pd.DataFrame({"note": [None, "a"], "xi_fc": [np.nan, 3], "error": [np.nan, 0.5]})
    assert latex(convert(table))[3:5] == [r"-- & -- & -- \\", r"a & 3 & 0.5 \\"]


def test_a_pivot_table_keeps_its_labels_and_a_filtered_one_gains_none(latex):
    table = pd.DataFrame(
        {"rule": ["or", "and", "or"], "radius": [2e-7, 2e-7, 3e-7], "error": [0.1, 0.2, 0.3]}
    )
    assert latex(table.pivot_table("error", "rule", "radius"))[1:5] == [
        r"rule & $2 \times 10^{-7}$ & $3 \times 10^{-7}$ \\",
        r"\hline\noalign{\smallskip}",
        r"and & 0.2 & -- \\",
        r"or & 0.1 & 0.3 \\",
    ]
    assert latex(table.pivot_table(["error"], "radius", "rule"))[1] == r"radius & error and & error or \\"
    assert latex(table.set_index(["rule", "radius"]))[1] == r"rule & radius & error \\"
    assert latex(table.sort_values("rule"))[1] == r"rule & radius & error \\"


def test_a_name_is_no_formula_in_a_csv_file(tmp_path):
    table = pd.DataFrame({"device": ["=1+1", "@a", "RX"], "-x": [-1 / 3, 0, np.nan]})
    output.save_table(table, tmp_path, "t")
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert rows == [["device", "'-x"], ["'=1+1", "-0.333333"], ["'@a", "0"], ["RX", ""]]


@pytest.mark.parametrize("name", ["a\rb", "a\nb", 'a,"b'])
def test_no_name_splits_a_row(tmp_path, latex, name):
    table = pd.DataFrame({name: [name], "x": [1]})
    output.save_table(table, tmp_path, "t")
    with open(tmp_path / "t.csv", newline="") as file:
        assert list(csv.reader(file)) == [[name, "x"], [name, "1"]]
    assert len(latex(table)) == 5


def test_a_shown_name_is_no_formula(monkeypatch):
    shown = {}
    monkeypatch.setattr(output, "display", lambda bundle, raw: shown.update(bundle))
    names = ["$a_$", r"\(b\)", r"\begin{c}d\end{c}", "<e>"]
    output.show_table(pd.DataFrame({"name": names}))
    page = BeautifulSoup(shown["text/html"], "html.parser")
    assert [cell.text for cell in page.select("td")] == names
    # MathJax looks for a formula within one run of text.
    assert [text for text in page.strings if re.search(r"\$.*\$|\\.", text)] == []


@pytest.mark.parametrize("out_dir, folder", [("~/figs", "home/figs"), (12000, "12000")])
def test_out_dir_may_start_at_home_or_be_a_number(tmp_path, monkeypatch, out_dir, folder):
    monkeypatch.chdir(tmp_path)
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    table = pd.DataFrame({"x": [1]})
    output.save_figure(plt.figure(figsize=(1, 1)), table, out_dir, "f")
    save_latex(table, out_dir, "f")
    assert set(tmp_path.rglob("f.*")) == {
        tmp_path / folder / f"f.{end}" for end in ("png", "pdf", "csv", "tex")
    }


def test_a_dark_style_saves_the_same_picture_as_the_default(tmp_path):
    for name in "default", "dark_background":
        with plt.style.context(name):
            figure, ax = style.panels(figsize=(3, 2))
            style.curve(ax, [1, 2], [0.1, 0.001], "mine", label="Mine")
            ax.set(title="Title", xlabel="Threshold")
            ax.legend()
            output.save_figure(figure, pd.DataFrame({"x": [1]}), tmp_path, name)
    light, dark = (plt.imread(tmp_path / f"{name}.png") for name in ("default", "dark_background"))
    np.testing.assert_array_equal(dark, light)


def test_a_failed_save_keeps_the_old_figure(tmp_path, monkeypatch):
    figure, _ = style.panels(figsize=(2, 2))
    output.save_figure(figure, pd.DataFrame({"x": [1]}), tmp_path, "f")
    old = {path.name: path.read_bytes() for path in tmp_path.glob("f.*")}

    def half_written(descriptor):
        os.ftruncate(descriptor, 4)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", half_written)
    with pytest.raises(OSError, match="No space"):
        output.save_figure(figure, pd.DataFrame({"x": [2]}), tmp_path, "f")
    assert {path.name: path.read_bytes() for path in tmp_path.glob("f.*")} == old


@pytest.mark.slow
def test_the_manuals_line_needs_only_the_packages_import(tmp_path):
    line = "mcfusion.display.save_latex(pd.DataFrame({'a': [1]}), 'mine', 'name')"
    subprocess.run([sys.executable, "-c", f"import mcfusion, pandas as pd; {line}"], cwd=tmp_path, check=True)
    assert "tabular" in (tmp_path / "mine/name.tex").read_text()
