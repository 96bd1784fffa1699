"""One notebook in a process of its own: what it sees, and what is recorded of it."""

import json
import os
import subprocess
import sys

import nbformat
import psutil
import pytest
from command_tools import write_notebook
from nbclient import NotebookClient

from mcfusion.commands.execution import runner, worker
from mcfusion.commands.execution.runner import Job, run_notebook

pytestmark = pytest.mark.slow


@pytest.fixture
def job(tmp_path):
    return lambda *cells, **parameters: Job(
        write_notebook(tmp_path / "a.ipynb", *cells).read_bytes(), parameters
    )


def test_it_runs_in_this_interpreter_and_a_folder_that_goes(job):
    text = 'a"b\'\\ {c}\nµ"; raise SystemExit #'
    cell = "import json, os, sys\n_ = open('seen', 'w').write(json.dumps([sys.executable, x, os.getcwd()]))"
    outcome = run_notebook(job(cell, x=text))
    *seen, folder = json.loads(outcome.files["seen"])
    assert (outcome.error, seen) == ("", [sys.executable, text])
    assert not os.path.exists(folder)


def test_no_state_passes_from_one_job_to_the_next(job):
    cell = """import os, pathlib, random, matplotlib, mcfusion, numpy
left = ["mark" in globals(), hasattr(mcfusion, "mark"), "MARK" in os.environ, os.listdir() != []]
assert not any(left) and matplotlib.rcParams["font.size"] != 33
mark = mcfusion.mark = os.environ["MARK"] = "here"
matplotlib.rcParams["font.size"] = 33
pathlib.Path("numpy").write_text(str(numpy.random.rand()))
pathlib.Path("random").write_text(str(random.random()))
pathlib.Path("worker").write_text(str(os.getppid()))"""
    first, second = run_notebook(job(cell)), run_notebook(job(cell))
    assert first.error == second.error == ""
    assert [name for name in first.files if first.files[name] == second.files[name]] == ["worker"]


def outputs(notebook):
    """Each cell's outputs in order: text as it is, and the kinds of anything richer."""
    return [
        [
            out.get("text") or out.get("evalue") or (sorted(out.data), out.data["text/plain"])
            for out in cell.outputs
        ]
        for cell in notebook.cells
    ]


def test_outputs_are_those_of_a_real_kernel(job):
    ours = job(
        "%matplotlib inline\nimport asyncio, sys, matplotlib.pyplot as plt, pandas as pd",
        "print('before'); display(pd.DataFrame({'a': [1]})); print('after'); 6 * 7",
        "plt.plot([1, 2]);",
        "await asyncio.sleep(0)\nprint('µ', file=sys.stderr)",
        "from PIL import Image\nImage.Image.__repr__ = lambda _: 'image'\ndisplay(Image.new('L', (2, 2)))",
        "1 / 0",
    )
    outcome = run_notebook(ours)
    recorded = nbformat.reads(outcome.notebook.decode(), as_version=4)
    nbformat.validate(recorded)
    real = NotebookClient(nbformat.reads(ours.notebook.decode(), as_version=4), allow_errors=True).execute()
    assert outputs(recorded)[:5] == outputs(real)[:5]
    assert recorded.cells[5].outputs[0].data["image/png"] == real.cells[5].outputs[0].data["image/png"]
    assert outputs(recorded)[6] == outputs(real)[6] == ["division by zero"]
    assert outcome.error == "cell 7 (1 / 0): ZeroDivisionError: division by zero"


def test_a_file_left_open_is_written_and_a_thread_left_running_is_not_awaited(job):
    cell = """import threading, time
threading.Thread(target=time.sleep, args=[3600]).start()
file = open("a", "w")
file.write("kept")"""
    outcome = run_notebook(job(cell))
    assert (outcome.error, outcome.files) == ("", {"a": b"kept"})


def test_a_worker_that_cannot_start_a_job_says_why(job):
    unusable = job("pass")._replace(timeout="soon")
    assert run_notebook(unusable).error.startswith("its worker failed: TypeError")


def test_on_windows_a_worker_is_out_of_the_reach_of_ctrl_c(monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda command, **options: options)
    assert runner._start_worker()["creationflags"] == 512


def test_much_output_from_any_source_fails_nothing(job):
    outcome = run_notebook(job("import os\nos.write(1, b'x' * 10**6)\nfor i in range(50_000): print(i)"))
    assert outcome.error == ""
    assert nbformat.reads(outcome.notebook.decode(), 4).cells[1].outputs[0].text.split() == [
        *map(str, range(50_000))
    ]


def test_it_works_without_fork_as_on_windows_and_macos(job, tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "FORKS", False)
    monkeypatch.setenv("MPLBACKEND", "module://matplotlib_inline.backend_inline")
    cells = (
        "import matplotlib.pyplot as plt\nplt.plot([x, 2])\nplt.show()",
        "_ = open('a', 'w').write(str(x))",
    )
    with open(os.devnull, "wb") as replies:
        outcome = worker.supervise(job(*cells, x=5), tmp_path, replies)
    assert (outcome.error, outcome.files) == ("", {"a": b"5"})
    assert b"image/png" in outcome.notebook


def test_a_worker_that_dies_is_replaced(job):
    assert run_notebook(job("pass")).error == ""
    psutil.Process(runner._idle_workers[-1].pid).kill()
    assert "worker process ended" in run_notebook(job("pass")).error
    assert run_notebook(job("pass")).error == ""
