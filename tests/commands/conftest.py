"""A kernel takes seconds to start, so tests of all else run their tiny notebooks in this process."""

import contextlib
import io
import tempfile
from pathlib import Path

import nbformat
import pytest

from mcfusion.commands import running


@pytest.fixture
def no_kernel(monkeypatch):
    def run_notebook(job):
        notebook, names, printed = nbformat.reads(job.notebook, 4), {}, io.StringIO()
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            exec(notebook.cells[0].source, names)
            names.update(job.parameters, print=lambda text: printed.write(f"{text}\n"))
            try:
                exec("\n".join(cell.source for cell in notebook.cells[1:]), names)
            except ArithmeticError as error:
                return running.Outcome(notebook, {}, str(error))
            files = {path.name: path.read_bytes() for path in Path().iterdir()}
        notebook.cells[0].outputs = [nbformat.v4.new_output("stream", text=printed.getvalue())]
        return running.Outcome(notebook, files)

    def run_locally(jobs, workers=None):
        return ((name, run_notebook(job)) for name, job in jobs.items())

    monkeypatch.setattr("mcfusion.commands.figures.run_locally", run_locally)
    monkeypatch.setattr("mcfusion.commands.sweep.run.run_locally", run_locally)
