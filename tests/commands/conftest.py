"""A kernel takes seconds to start, so tests of all else run their tiny notebooks in this process."""

import contextlib
import io
import tempfile
import threading
from pathlib import Path

import nbformat
import pytest

from mcfusion.commands import running


@pytest.fixture
def no_kernel(monkeypatch):
    turn = threading.Lock()  # for the working folder

    def run_notebook(job, stopped):
        notebook, names, printed = nbformat.reads(job.notebook, 4), {}, io.StringIO()
        with turn, tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            exec(notebook.cells[0].source, names)
            names.update(job.parameters, print=lambda text: printed.write(f"{text}\n"))
            try:
                exec("\n".join(cell.source for cell in notebook.cells[1:]), names)
            except ArithmeticError as error:
                return running.Outcome(notebook, {}, str(error))
            files = {path.name: path.read_bytes() for path in Path().iterdir()}
        notebook.cells[0].outputs = [nbformat.v4.new_output("stream", text=printed.getvalue())]
        return running.Outcome(notebook, files)

    monkeypatch.setattr(running, "run_notebook", run_notebook)
