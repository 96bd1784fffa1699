"""One notebook in a kernel of its own: what it sees, and what is recorded of it."""

import _thread
import json
import os
import signal
import sys
import tempfile
import time

import nbformat
import pytest
from command_tools import needs_posix, wait_until, write_notebook
from jupyter_client import LocalProvisioner, version_info

import mcfusion
from mcfusion.commands.notebooks import Notebook
from mcfusion.commands.running import Job, run_locally, run_notebook


@pytest.fixture
def outcome(tmp_path):
    def run(*cells, **parameters):
        notebook = Notebook(str(write_notebook(tmp_path / "a.ipynb", *cells)))
        return run_notebook(Job(notebook.text, parameters))

    return run


def test_a_notebook_runs_as_under_papermill_in_a_folder_that_goes(outcome):
    text = 'a"b\'\\ {c}\nµ"; raise SystemExit #'
    done = outcome(
        "import json, os, pathlib, subprocess, sys, warnings",
        "pathlib.Path('seen').write_text(json.dumps([sys.executable, x, os.getcwd()]))",
        nbformat.v4.new_code_cell("1 / 0", metadata={"tags": ["skip-execution"]}),
        nbformat.v4.new_code_cell("x = 'stale'", metadata={"tags": ["injected-parameters"]}),
        "%%writefile helper.py\nfile = open('rows', 'w')",
        "import helper\nfor row in range(1500): print(row, file=helper.file)",
        "subprocess.run([sys.executable, '-c', 'import sys; sys.stdin.read()'])",
        "assert x != 'stale'\nwarnings.warn('mind this'); print('NoWarning: only printed')",
        "sys.exit(0)",
        "1 / 0",
        x=text,
    )
    *seen, folder = json.loads(done.files["seen"])
    assert (done.error, seen) == ("", [sys.executable, text])
    assert not os.path.exists(folder)
    assert len(done.files["rows"].split()) == 1500
    assert done.warnings[0] == "UserWarning: mind this" and "printed" not in str(done.warnings)
    nbformat.validate(done.notebook)


@pytest.mark.slow
@pytest.mark.parametrize(
    "cell, cause",
    [
        ("%run -i model.py", "ZeroDivisionError"),
        ("import matplotlib.pyplot as plt; plt.title(r'$\\nonsense$');", "ValueError"),
    ],
)
def test_an_error_that_lets_the_notebook_go_on_still_fails_it(cell, cause, outcome):
    done = outcome("%%writefile model.py\n1 / 0", cell, "pass")
    assert done.error.startswith(f"in the cell {cell!r}: {cause}")


@pytest.mark.slow
def test_the_kernel_has_our_copy_of_the_package_whatever_is_installed(outcome, tmp_path, monkeypatch):
    (tmp_path / "mcfusion.py").touch()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    done = outcome("import mcfusion; print(mcfusion.__file__)")
    assert done.notebook.cells[1].outputs[0].text.strip() == mcfusion.__file__


def test_a_cell_that_never_ends_is_stopped(tmp_path):
    cell = f"import time; open({str(tmp_path / 'begun')!r}, 'w'); time.sleep(60); open('late', 'w')"
    job = Job(write_notebook(tmp_path / "a.ipynb", cell).read_text(), {})
    done = run_notebook(job, stopped=(tmp_path / "begun").exists)
    assert done.error and done.files == {}


def test_ctrl_c_is_noticed_while_a_job_runs(monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    was_stopped = []

    def long_job(job, stopped):
        time.sleep(0.2)
        _thread.interrupt_main()  # like Ctrl-C on Windows, this wakes no thread that waits
        wait_until(stopped)
        was_stopped.append(job)

    monkeypatch.setattr("mcfusion.commands.running.run_notebook", long_job)
    with pytest.raises(KeyboardInterrupt):
        list(run_locally({"name": "job"}))
    assert was_stopped == ["job"]


@pytest.mark.slow
def test_a_kernel_on_a_tcp_port_runs_without_a_warning(outcome, tmp_path, monkeypatch, capfd):
    too_long_for_a_socket = tmp_path / ("x" * 60)
    too_long_for_a_socket.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(too_long_for_a_socket))
    assert outcome("assert get_ipython().kernel.parent.transport == 'tcp'").error == ""
    assert "encryption" not in capfd.readouterr().err or version_info < (8, 10)


@needs_posix
def test_a_notebook_that_ends_well_is_not_interrupted(outcome, monkeypatch):
    signals = []
    send = LocalProvisioner.send_signal
    monkeypatch.setattr(LocalProvisioner, "send_signal", lambda *sent: signals.append(sent) or send(*sent))
    assert (outcome("pass").error, signals) == ("", [])


def test_a_kernel_that_cannot_start_says_why(outcome, monkeypatch):
    monkeypatch.setattr(sys, "executable", "no-such-python")
    assert "FileNotFoundError" in outcome("pass").error
