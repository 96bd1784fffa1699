"""The command line, and `mcfusion figures`."""

import re
import shutil
import subprocess
import sys

import nbformat
import pytest
from command_tools import ROOT, plan_of, run, write_notebook

import mcfusion
from mcfusion.commands import figures, notebooks
from mcfusion.storage import WRITTEN, digest, write_files


@pytest.mark.slow
def test_version_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "mcfusion", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"mcfusion {mcfusion.__version__}\n"
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "mcfusion.commands.cli" in loaded
    assert not loaded & {"papermill", "nbformat", "matplotlib", "pandas", "numba", "distributed"}


@pytest.mark.parametrize("arguments", [[], ["figure"], ["figures", "--o", "x"], ["sweep", "paper"]])
def test_a_bad_command_line_gets_the_usage_and_the_cause(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        run(*arguments)
    assert re.fullmatch(r"(?s)usage: mcfusion.*: error: .+", capsys.readouterr().err)


@pytest.fixture
def tiny_figures(tmp_path, monkeypatch, no_kernel):
    """Stand-ins for the shipped notebooks, which write the size of their system to each file."""
    source = tmp_path / "notebooks"
    source.mkdir()
    monkeypatch.setattr(notebooks, "notebook_folder", lambda: source)
    monkeypatch.chdir(tmp_path)
    read = "import pathlib, mcfusion as mc\ns = mc.Scenario(**scenario) if scenario else mc.paper_scenario()"
    write = 'pathlib.Path(out_dir, "%s.csv").write_text(f"{s.receivers} {s.tx_molecules:g} {seed}")'
    tell = """import warnings
warnings.warn("too rough", mc.AccuracyWarning)
print("Model: chatter")
table = f"model,average,sequence_length,left_out\\n{model},{average},9,No Fig. 0."
pathlib.Path(result_file).write_text(table)"""
    stand_ins = {
        "07_b": [read, write % "fig2_a", write % "fig3_b", "1 / (seed - 7)"],
        "08_c": [read, write % "table3", "if s.noisy: " + write % "fig4_c", tell],
        "10_d": [read, write % "scorecard"],
    }
    parameters = "out_dir = None  # a=b\nscenario = model = average = result_file = None\nseed = 7"
    for name, cells in stand_ins.items():
        write_notebook(source / f"{name}.ipynb", *cells, parameters=parameters)
    return lambda folder: {path.stem: path.read_text() for path in (tmp_path / folder).glob("[!.]*")}


def test_the_command_knows_each_of_the_committed_figures():
    committed = list((ROOT / "figures").glob("[!.]*"))
    assert {path.stem.partition("_")[0] for path in committed} == set().union(*figures.SAVED_BY.values())
    for number, items in figures.SAVED_BY.items():
        code = "\n".join(notebooks.Notebook(number).code)
        assert [item for item in items if f'"{item}' not in code] == []
    listed = (ROOT / "figures" / WRITTEN).read_text()
    assert [
        path.name for path in committed if f"{digest(path.read_bytes())}  {path.name}" not in listed
    ] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/[0-9]*.ipynb")), ids=lambda path: path.name[:2])
def test_commands_know_the_defaults_of_each_shipped_notebook(path):
    in_the_cell = {}
    exec(notebooks.parameters_cell(nbformat.read(path, 4)).source, {}, in_the_cell)
    if "long_message" in in_the_cell:  # which takes too long for each point of a sweep
        in_the_cell["long_message"] = None
    assert notebooks.Notebook(path.name[:2]).defaults == in_the_cell


def test_what_a_reader_left_in_a_lesson_does_not_reach_a_command(tmp_path, monkeypatch):
    def parameters():
        (point,) = plan_of("paper", "--vary", "receivers=3").points
        names = {}
        exec(notebooks.parameters_cell(nbformat.reads(point.job.notebook, 4)).source, {}, names)
        return {name: value for name, value in (names | point.job.parameters).items() if value is not None}

    expected = parameters()
    lesson = nbformat.read(ROOT / "notebooks/13_your_system.ipynb", 4)
    notebooks.parameters_cell(lesson).source += "\ntx_molecules = 16000\nsequences = 5\nshared = False"
    nbformat.write(lesson, tmp_path / "13_edited.ipynb")
    monkeypatch.setattr(notebooks, "notebook_folder", lambda: tmp_path)
    assert parameters() == expected


def test_figures_keeps_only_what_a_successful_notebook_wrote(tiny_figures, tmp_path, capsys):
    write_files(tmp_path / "out {x}", {"fig2_a.csv": b"old", "table3.csv": b"old"})
    assert run("figures", "--set", "seed=7", "--only", "2,table3", "--out", "out {x}") == 1
    assert tiny_figures("out {x}") == {"fig2_a": "old", "table3": "3 8000 7"}
    shown = capsys.readouterr().err
    assert "07_b.ipynb failed division by zero" in shown
    assert "do not apply" not in shown


def test_figures_replaces_a_shipped_file_and_keeps_the_users(tiny_figures, tmp_path):
    (tmp_path / "figures").mkdir()
    shutil.copy(ROOT / "figures/table3.csv", "figures")  # as a release without lists left it
    (tmp_path / "figures/fig4_c.csv").write_text("mine")
    for _ in range(2):
        assert run("figures", "--only", "4,table3") == 0
        assert tiny_figures("figures") == {
            "table3": "3 8000 0",
            "fig4_c": "3 8000 0",
            "fig4_c.kept-1": "mine",
        }


def test_the_model_reaches_the_notebooks_and_their_warnings_the_terminal(tiny_figures, capsys):
    assert run("figures", "--set", "model=Molecules", "--set", "average=all") == 0
    shown = capsys.readouterr().err
    assert shown.splitlines()[:-1] == [
        "Notebook 08: Model: molecules. Average: all. Sequence length: 9. No Fig. 0.",
        "Notebook 08: AccuracyWarning: too rough",
    ]
    assert "scorecard" not in tiny_figures("my-figures")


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
    assert "Not made: fig1, fig4, fig5, fig6, fig7. They do not apply" in capsys.readouterr().err
    assert run("figures", "--scenario", link, "--only", "4") == 1


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--set tx_molecule=1", "Did you mean 'tx_molecules'?"),
        ("--set tx_molecules", "KEY=VALUE"),
        ("--set p_one=0.1 --set p_one=0.2", "once for each key"),
        ("--set rx_radius=0.2ms", "dimension"),
        ("--set model=poison", "Did you mean 'poisson'?"),
        ("--set average=every", "all, paper"),
        ("--set style=jornal", "Did you mean 'journal'?"),
        ("--set sequences=many", "sequences"),
        ("--scenario absent.yaml", "no such file"),
        ("--only 9", "fig6, fig7, scorecard, table3."),
        ("--only scorecard --set receivers=2", "fig6, fig7, table3."),
    ],
)
def test_figures_refuses_bad_input_before_it_runs(flags, message, tiny_figures, tmp_path, capsys):
    assert run("figures", *flags.split(), "--out", tmp_path / "out") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
