"""The command line, and `mcfusion figures`."""

import subprocess
import sys

import pytest
from command_tools import ROOT, run, snapshot, write_notebook

import mcfusion
from mcfusion.commands import figures
from mcfusion.storage import write_files


@pytest.mark.slow
def test_figures_keeps_only_what_a_successful_notebook_wrote(tmp_path, monkeypatch, capsys):
    source, out = tmp_path / "notebooks", tmp_path / "out {x}"
    source.mkdir()
    monkeypatch.setattr(figures, "notebook_folder", lambda: source)
    write = "open(f'{out_dir}/%s', 'w').write('new')"
    notebooks = {
        "01_good": [write % "good.csv"],
        "02_bad": [write % "bad.csv", "1 / 0"],
        "04_quits": [write % "quits.csv", "raise SystemExit(0)", "pass"],
        "unnumbered": [write % "unnumbered.csv"],
    }
    for name, cells in notebooks.items():
        write_notebook(source / f"{name}.ipynb", *cells, parameters="out_dir = None  # a=b")
    write_notebook(source / "05_no_figures.ipynb", "1 / 0")
    write_files(out, {"good.csv": b"old", "bad.csv": b"old"})
    assert run("figures", "--out", out) == 1
    assert snapshot(out) == {out / "good.csv": b"new", out / "bad.csv": b"old"}
    shown = capsys.readouterr()
    assert "02_bad.ipynb failed: cell 3 (1 / 0): ZeroDivisionError: division by zero" in shown.err
    assert "04_quits.ipynb failed: cell 3" in shown.err

    for path in source.glob("0[234]*"):
        path.unlink()
    monkeypatch.chdir(tmp_path)
    assert run("figures") == 0
    assert (tmp_path / "figures/good.csv").read_text() == "new"


def test_no_file_is_replaced_unless_all_can_be_written(tmp_path):
    write_files(tmp_path, {"a": b"old", "b": b"old"})
    before = snapshot(tmp_path)
    with pytest.raises(OSError):
        write_files(tmp_path, {"a": b"new", "b/c": b"new"})
    assert snapshot(tmp_path) == before


@pytest.mark.slow
def test_version_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "mcfusion", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"mcfusion {mcfusion.__version__}\n"
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "mcfusion.cli" in loaded
    assert not loaded & {"papermill", "nbformat", "matplotlib", "pandas", "numba", "distributed"}


@pytest.mark.parametrize("arguments", [[], ["figure"], ["figures", "--o", "x"], ["sweep", "paper"]])
def test_a_bad_command_line_gets_one_line(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        run(*arguments)
    assert len(capsys.readouterr().err.splitlines()) == 1


@pytest.fixture
def tiny_figures(tmp_path, monkeypatch):
    """Stand-ins for the shipped notebooks, which write the size of their system to each file."""
    source = tmp_path / "notebooks"
    source.mkdir()
    monkeypatch.setattr(figures, "notebook_folder", lambda: source)
    monkeypatch.chdir(tmp_path)
    read = "import pathlib, mcfusion.display\ns = mcfusion.display.read_parameters(globals()%s).system"
    write = 'pathlib.Path(out_dir, "%s.csv").write_text(f"{s.receivers} {s.tx_molecules:g} {seed}")'
    notebooks = {
        "07_a": [read % "", write % "fig2_a", write % "fig3_b"],
        "08_b": [read % "", write % "table3", "if s.noisy: " + write % "fig4_c"],
        "10_c": [read % ", paper_only=True", write % "scorecard"],
    }
    for name, cells in notebooks.items():
        write_notebook(
            source / f"{name}.ipynb", *cells, parameters="out_dir = None\nscenario = None\nseed = 0"
        )
    return lambda folder: {path.stem: path.read_text() for path in (tmp_path / folder).iterdir()}


@pytest.mark.slow
def test_another_systems_figures_leave_the_papers_alone(tiny_figures, capsys):
    assert run("figures") == 0
    papers = dict.fromkeys(["fig2_a", "fig3_b", "fig4_c", "table3", "scorecard"], "3 8000 0")
    assert tiny_figures("figures") == papers
    assert run("figures", "--set", "receivers=5", "--set", "seed=2", "--only", "3, 4") == 0
    assert tiny_figures("my-figures") == {"fig3_b": "5 8000 2", "fig4_c": "5 8000 2"}
    assert tiny_figures("figures") == papers

    link = ROOT / "examples/one_link.yaml"
    assert run("figures", "--scenario", link, "--set", "tx_molecules=1e4", "--out", "link") == 0
    assert tiny_figures("link") == dict.fromkeys(["fig2_a", "fig3_b", "table3"], "1 10000 0")
    assert "Not made: fig4. They do not apply" in capsys.readouterr().err
    assert run("figures", "--scenario", link, "--only", "4") == 1


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--set tx_molecule=1", "Did you mean 'tx_molecules'?"),
        ("--set tx_molecules", "KEY=VALUE"),
        ("--set p_one=0.1 --set p_one=0.2", "once for each key"),
        ("--set rx_radius=0.2ms", "dimension"),
        ("--set sequences=many", "sequences"),
        ("--scenario absent.yaml", "no such file"),
        ("--only 9", "among fig2, fig3, fig4, scorecard, table3."),
        ("--only scorecard --set receivers=2", "among fig2, fig3, fig4, table3."),
    ],
)
def test_figures_refuses_bad_input_before_it_runs(flags, message, tiny_figures, tmp_path, capsys):
    assert run("figures", *flags.split(), "--out", tmp_path / "out") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
