"""A kernel takes seconds to start, so tests of all else run their tiny notebooks in this process."""

import contextlib
import tempfile
import warnings
from pathlib import Path

import nbformat
import pytest

from mcfusion.commands import running


@pytest.fixture
def no_kernel(monkeypatch):
    def run_notebook(job):
        notebook, names = nbformat.reads(job.notebook, 4), {}
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            exec(notebook.cells[0].source, names)
            names.update(job.parameters, result_file=running.RESULT_FILE)
            with warnings.catch_warnings(record=True, action="always") as caught:
                try:
                    exec("\n".join(cell.source for cell in notebook.cells[1:]), names)
                except ArithmeticError as error:
                    return running.Outcome(notebook, {}, str(error))
            files = {path.name: path.read_bytes() for path in Path().iterdir()}
        shown = [f"{warning.category.__name__}: {warning.message}" for warning in caught]
        return running.Outcome(notebook, files, "", shown, {}, running.package_digest())

    def run_locally(jobs, workers=None):
        return ((name, run_notebook(job)) for name, job in jobs.items())

    monkeypatch.setattr("mcfusion.commands.figures.run_locally", run_locally)
    monkeypatch.setattr("mcfusion.commands.sweep.run.run_locally", run_locally)
