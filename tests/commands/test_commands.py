"""The runner, and the figures, html and lab commands."""

import json
import os
import subprocess
import sys

import pytest
from command_tools import run, snapshot, write_notebook

import mcfusion
from mcfusion.commands import figures
from mcfusion.commands.execution import runner
from mcfusion.storage import write_files


def test_the_kernel_is_this_interpreter_whatever_the_user_has(tmp_path, monkeypatch):
    spec = tmp_path / "kernels/python3/kernel.json"
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": ["false"], "display_name": "other", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    text = 'a"b\'\\ {c}\nµ"; raise SystemExit #'
    cell = """import ipykernel, json, os, sys
seen = [sys.executable, ipykernel.get_connection_info(unpack=True)["transport"], x, os.getcwd()]
json.dump(seen, open("seen", "w"))"""
    job = runner.Job(write_notebook(tmp_path / "a.ipynb", cell).read_bytes(), {"x": text})
    outcome = runner.run_notebook(job)
    *seen, folder = json.loads(outcome.files["seen"])
    assert (outcome.error, seen) == ("", [sys.executable, "ipc", text])
    assert not os.path.exists(folder)
    assert os.path.dirname(folder).encode() not in outcome.notebook


def test_figures_keeps_only_what_a_successful_notebook_wrote(tmp_path, monkeypatch, capsys):
    source, out = tmp_path / "notebooks", tmp_path / "out {x}"
    source.mkdir()
    monkeypatch.setattr(figures, "notebook_folder", lambda: source)
    write = "open(f'{out_dir}/%s', 'w').write('new')"
    notebooks = {
        "01_good": [write % "good.csv"],
        "02_bad": [write % "bad.csv", "1 / 0"],
        "03_idle": ["pass"],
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
    assert "03_idle.ipynb failed: it wrote nothing" in shown.err
    assert "04_quits.ipynb failed: cell 3" in shown.err
    assert "3 of 4 notebooks failed" in shown.out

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
