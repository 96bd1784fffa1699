"""The sweep's folder, its tables and its plot."""

import io
import json
import re
import zipfile

import matplotlib.pyplot as plt
import pytest
from command_tools import ROOT, rows, run, snapshot, write_notebook

import mcfusion as mc
from mcfusion.commands.execution.runner import Outcome
from mcfusion.commands.sweep import plot
from mcfusion.commands.sweep.results import outcome_rows

# format_1.zip is this sweep as release 0.1.0 left it, with the second point still to run and the pictures
# taken out of the first. Never make it again: it stands for the folders that users have.
SWEEP = ["sweep", "paper", "--vary", "receivers=2,3", "--sequences", "0", "--seed", "7", "--out"]


@pytest.fixture
def old(tmp_path):
    with zipfile.ZipFile(ROOT / "tests/batch/format_1.zip") as archive:
        archive.extractall(tmp_path / "old")
    return tmp_path / "old"


def test_a_later_release_resumes_format_1_with_its_own_notebook(old, monkeypatch, capsys):
    monkeypatch.setattr(mc, "__version__", "99.0")
    stale = write_notebook(
        old / "notebook.ipynb", "from mcfusion import something_since_removed"
    ).read_bytes()
    finished = snapshot(old / "points")
    assert run(*SWEEP, old) == 0
    assert "changed since this sweep last ran: mcfusion" in capsys.readouterr().err
    assert finished.items() < snapshot(old / "points").items()
    assert (old / "notebook.ipynb").read_bytes() != stale
    assert [v["mcfusion"] for v in json.loads((old / "sweep.json").read_text())["versions"]] == [
        "0.1.0",
        "99.0",
    ]
    table = rows(old / "results.csv")
    assert [(row["receivers"], row["rule"]) for row in table] == [
        (k, rule) for k in "23" for rule in ("or", "and", "majority")
    ]
    for row in table:
        best = mc.optimal_thresholds(mc.paper_scenario(int(row["receivers"])), row["rule"])
        assert (int(row["xi_rx"]), int(row["xi_fc"])) == (best.xi_rx, best.xi_fc)
        assert float(row["error"]) == pytest.approx(best.error)
    everything = b"".join(snapshot(old).values())
    assert not re.search(rb"site-packages|mcfusion-\w{8}/|" + re.escape(bytes(ROOT)), everything)


@pytest.mark.parametrize(
    "change, named",
    [
        ({"paper": ROOT / "examples/paper.yaml", "receivers=2,3": "p_one=0.5"}, "paper, grid"),
        ({"paper": ROOT / "examples/one_link.yaml", "receivers=2,3": "p_one=0.5"}, "scenario"),
        ({"receivers=2,3": "receivers=3,2"}, "grid"),
        ({"7": "8"}, "seed"),
        ({"0": "10"}, "sequences"),
        ({"--seed": "--rules", "7": "or"}, "rules"),
    ],
)
def test_another_sweep_is_never_overwritten(old, change, named, capsys):
    before = snapshot(old)
    assert run(*(change.get(word, word) for word in SWEEP), old) == 2
    assert re.search(f"holds another sweep, which differs in .*{named}", capsys.readouterr().err)
    assert snapshot(old) == before


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("results.csv", "mine", "neither an empty folder nor a sweep"),
        ("sweep.json", "{", "damaged"),
        ("sweep.json", "[]", "damaged"),
        ("sweep.json", '{"format": 1}', "damaged"),
        ("sweep.json", '{"format": 2}', "later mcfusion"),
    ],
)
def test_a_foreign_folder_is_left_as_it_is(tmp_path, name, content, message, capsys):
    (tmp_path / name).write_text(content)
    assert run(*SWEEP, tmp_path) == run(*SWEEP, tmp_path / name) == 2
    assert message in capsys.readouterr().err
    assert snapshot(tmp_path) == {tmp_path / name: content.encode()}


def test_text_stays_text_and_warnings_reach_the_user(tmp_path, capsys):
    cell = """import csv, warnings
class ModelWarning(Warning): pass
warnings.warn("too dense", ModelWarning)
with open(result_file, "w", newline="") as file:
    csv.writer(file).writerows([["@echo", "gain", "x"], [x, -1.5e-3, "mine"]])"""
    notebook, out, text = write_notebook(tmp_path / "n.ipynb", cell), tmp_path / "out", '=1+"../{a}" $\\b$'
    sweep = ["sweep", "paper", "--notebook", notebook, "--vary", f"x={text}", "--out", out]
    for _ in range(2):  # the second run has nothing to do, and still tells of the warning
        assert run(*sweep) == 0
        assert "Point 0000: ModelWarning: too dense" in capsys.readouterr().err
    expected = {
        "x": f"'{text}",
        "'@echo": f"'{text}",
        "gain": "-0.0015",
        "warning": "ModelWarning: too dense",
    }
    assert rows(out / "results.csv") == [{"point": "0000"} | expected]
    assert rows(out / "points/0000.csv") == [expected | {"x": "mine"}]

    write_notebook(notebook, cell.replace("1.5", "2.5"))
    assert run(*sweep) == 2
    assert "differs in own_notebook" in capsys.readouterr().err


@pytest.mark.parametrize("data", [b"", b"error\n", b"a,b\n1\n", b"a,a\n1,2\n", b"a\n\xff\n"])
def test_what_is_not_a_table_gives_no_rows(data):
    assert outcome_rows(Outcome(b'{"cells": []}', {"result.csv": data}, "")) == []


def drawn(table, varied, monkeypatch):
    """The visible panels of a plot, after checking that it is an image."""
    figures, close = [], plt.close
    monkeypatch.setattr(plt, "close", lambda figure: (figures.append(figure), close(figure)))
    text = [{"point": "0000"} | {key: str(value) for key, value in row.items()} for row in table]
    assert plt.imread(io.BytesIO(plot.plot_results(text, varied))).std() > 0
    return [ax for ax in figures[-1].axes if ax.get_visible()]


def test_the_plot_runs_along_the_longest_numeric_key(monkeypatch):
    table = [
        {"reporting": reporting, "rx_radius": r, "rule": "or", "error": r * factor}
        for reporting, factor in (("perfect", 1), ("noisy", 2))
        for r in (1e-6, 1e-8, 1e-7)
    ]
    _, noisy = drawn(table, ["reporting", "rx_radius"], monkeypatch)
    assert (noisy.get_title().strip(), noisy.get_xscale()) == ("reporting = noisy", "log")
    assert noisy.lines[0].get_xydata().tolist() == [[r, 2 * r] for r in (1e-8, 1e-7, 1e-6)]


@pytest.mark.parametrize(
    "table, varied",
    [
        ([{"rule": "or", "error": 0.0, "simulated": "", "simulated_low": "", "simulated_high": ""}], []),
        ([{"flow": f"[{v}, 0, 0]", "rule": 2, "error": v} for v in (0, 0.1)], ["flow"]),
        ([{"x": 1, "verdict": "good"}, {"x": 2, "other": "inf"}], ["x"]),
        ([{"rule": "a", "error": 1}, {"rule": "b", "error": 0.1}], ["rule"]),
    ],
)
def test_odd_tables_still_get_a_plot(table, varied, monkeypatch):
    assert len(drawn(table, varied, monkeypatch)) == 1
