"""What a point of one's own notebook reads and writes. These need real kernels."""

import json
import shlex
import sys
from pathlib import Path

import pytest
from command_tools import manual, rows, run, runs, snapshot, tiny_sweep, write_notebook
from papermill.cli import papermill

from mcfusion.commands import notebooks

READS_AND_WRITES = """
import os, pathlib, subprocess, sys
import matplotlib.pyplot as plt, numpy as np
import mcfusion, neighbour

gain = np.loadtxt("gain.txt") * float(open("data/scale.txt").read()) * float(open(FAR).read())
pathlib.Path("extra.txt").write_text("the point's")
subprocess.run([sys.executable, "-c", "open('log.txt', 'w').write('of another program')"])
open("log.txt").read()
plt.title("$x$"); plt.savefig("plot.png")
os.chdir(PROJECT)
pathlib.Path(result_file).write_text(f"gain,unit\\n{gain},{neighbour.UNIT}\\n", encoding="cp1252")
"""


def test_a_point_reads_the_files_beside_it_and_replaces_none(tmp_path, monkeypatch, capsys):
    home, out, far = tmp_path / "project", tmp_path / "out", tmp_path / "far.txt"
    files = {
        "neighbour.py": "from lib.deeper import UNIT",
        "lib/deeper.py": "UNIT = '\\xb5m'",
        "gain.txt": "2",
        "data/scale.txt": "3",
        str(far): "7",
    }
    unread = dict.fromkeys(["result.csv", "extra.txt", "log.txt", "unused.py"], "mine")
    for name, text in (files | unread | {"mcfusion.py": "raise ImportError('another copy')"}).items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)
    notebook = write_notebook(
        home / "a.ipynb", f"FAR, PROJECT = {str(far)!r}, {str(home)!r}", READS_AND_WRITES
    )
    if sys.platform != "win32":
        (tmp_path / "link.ipynb").symlink_to(notebook)
        notebook = tmp_path / "link.ipynb"
    before = snapshot(home)
    sweep = ["sweep", "paper", "--notebook", notebook, "--out", out, "--vary"]
    assert run(*sweep, "x=1") == 0
    assert rows(out / "results.csv") == [
        {"point": "0000", "x": "1", "gain": "42.0", "unit": "µm", "warning": ""}
    ]
    assert {path.name for path in out.glob("points/0000/[!.]*")} == {"extra.txt", "log.txt", "plot.png"}
    assert (out / "points/0000/extra.txt").read_text() == "the point's"
    assert {path: data for path, data in snapshot(home).items() if path.suffix != ".pyc"} == before
    assert set(json.loads((out / "sweep.json").read_text())["inputs"]) == {
        Path(name).as_posix() for name in files
    }

    for name, text in files.items():
        (home / name).write_text(text + " ")
        for grid in "x=1", "x=1,2":
            assert run(*sweep, grid) == 2
            assert f"two versions of {Path(name).as_posix()}" in capsys.readouterr().err
        (home / name).write_text(text)
    (home / "unused.py").write_text("edited")
    assert run(*sweep, "x=1") == 0


@pytest.mark.slow
def test_an_edit_while_it_runs_stops_the_sweep(tmp_path, capsys):
    (tmp_path / "helper.py").write_text("gain = 1")
    edit = "if x == 2: import shutil; shutil.move(home / 'edited.txt', home / 'helper.py')"
    (tmp_path / "edited.txt").write_text("gain = 22")
    assert run(*tiny_sweep(tmp_path, "import helper", edit), "--workers", 1) == 2
    assert "two versions of helper.py" in capsys.readouterr().err
    assert runs(tmp_path) == [1, 2, 3]
    assert [row["x"] for row in rows(tmp_path / "out/results.csv")] == ["1", "2"]


@pytest.mark.slow
def test_papermill_runs_a_point_again_as_the_manual_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
    Path("helper.py").write_text("gain = float(open('gain.txt').read())")
    Path("gain.txt").write_text("3")
    write_notebook(
        "mine.ipynb", "import helper; print('y', x * helper.gain, sep='\\n', file=open(result_file, 'w'))"
    )
    assert run("sweep", "paper", "--notebook", "mine.ipynb", "--vary", "x=2", "--out", "mine") == 0
    (line,) = [block for block in manual("sh") if "points/0000.ipynb" in block]
    papermill(shlex.split(line)[1:], standalone_mode=False)
    assert rows("again.csv") == [{"y": "6.0"}]


@pytest.mark.slow
def test_a_file_outside_the_notebooks_folder_needs_its_full_path(tmp_path, capsys):
    assert run(*tiny_sweep(tmp_path, "open('../gain.txt')", values="1")) == 1
    assert "Name any other file by its full path" in capsys.readouterr().err


def test_a_large_folder_is_copied_whole_or_not_at_all(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(notebooks, "_MOST_FILES", 10)
    monkeypatch.setattr(notebooks, "_MOST_BYTES", 1000)
    wanted = ["gain.txt", "run [1]/deep/a.csv"]
    for name in *wanted, ".secret", "study/sweep.json", "film.avi", *(f"many/{i}" for i in range(12)):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(bytes(2000 if name == "film.avi" else 1))
    assert sorted(map(Path, notebooks.neighbours(tmp_path))) == list(map(Path, wanted))
    assert "many, film.avi" in capsys.readouterr().err
