"""Run a notebook's cells in this process, in an IPython shell that records outputs as a kernel would."""

import base64
import functools
import io
import json
import os
import pickle
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
from IPython.core.interactiveshell import InteractiveShell
from papermill.translators import translate_parameters
from traitlets.config import Config

from mcfusion.commands.execution.runner import Job
from mcfusion.storage import write_files

_outputs: list[nbformat.NotebookNode] = []  # of the cell that is running


def _record(kind: str, **fields: object) -> None:
    _outputs.append(nbformat.NotebookNode(output_type=kind, **fields))


class _Stream(io.StringIO):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name

    def write(self, text: str) -> int:
        if not text:
            return 0
        if not _outputs or _outputs[-1].get("name") != self.name:
            _record("stream", name=self.name, text=[])
        _outputs[-1].text.append(text)
        return len(text)


def _show(data: object, metadata: object = None, *_: object, **__: object) -> None:
    _record("display_data", data=data, metadata=metadata or {})


class _Shell(InteractiveShell):
    def enable_gui(self, gui: object = None) -> None:
        """Inline figures need no event loop."""

    def _showtraceback(self, etype: type, evalue: BaseException, stb: list[str]) -> None:
        _record("error", ename=etype.__name__, evalue=str(evalue), traceback=stb)


@functools.cache
def recording_shell() -> InteractiveShell:
    sys.stdout = _Stream("stdout")
    sys.stderr = _Stream("stderr")
    shell = _Shell.instance(config=Config(HistoryManager={"enabled": False}))
    vars(shell.display_pub).update(publish=_show, clear_output=lambda wait=False: None)
    vars(shell.displayhook).update(write_format_data=_show, write_output_prompt=lambda: None)
    return shell


def execute(job: Job, work: Path, progress: Path) -> None:
    """Run `job` in `work`. `progress` holds the notebook, its latest cell, and the error or "" at the end."""
    if sys.platform != "win32":
        os.setsid()  # a group of its own, so that all it starts can be ended with it
    shell = recording_shell()
    os.chdir(work)
    sys.path.insert(0, job.import_from or "")
    np.random.seed()  # or forked children would all draw the same numbers  # noqa: NPY002
    if not job.shows_plots:
        vars(plt)["show"] = lambda: plt.close("all")
    notebook = nbformat.reads(job.notebook.decode(), as_version=4)
    # A second run of papermill replaces an injected cell, so the values join the parameters cell itself.
    notebook.cells = [c for c in notebook.cells if "injected-parameters" not in c.metadata.get("tags", [])]
    tagged = next(cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    tagged.source += "\n\n" + translate_parameters("python3", "python", job.parameters, "Set by mcfusion")

    def save(place: str, error: str | None) -> None:
        data = json.dumps(notebook, indent=1, default=lambda image: base64.b64encode(image).decode())
        write_files(progress.parent, {progress.name: pickle.dumps((data.encode(), place, error))})

    for number, cell in enumerate(notebook.cells, 1):
        if cell.cell_type != "code" or not cell.source.strip():
            continue
        place = f"cell {number} ({cell.source.strip().splitlines()[0][:60]})"
        save(place, None)
        _outputs.clear()
        cell.execution_count = shell.execution_count
        result = shell.run_cell(cell.source, store_history=True)
        cell.outputs = list(_outputs)
        if not result.success:
            error = result.error_before_exec or result.error_in_exec
            save(place, f"{type(error).__name__}: {error}")
            os._exit(1)
    for name in job.varied:
        if repr(shell.user_ns.get(name)) != repr(job.parameters[name]):
            warning = f"SweepWarning: the notebook assigns {name} again, so it may not use the varied value."
            tagged.outputs.append({"output_type": "stream", "name": "stderr", "text": warning})
    shell.reset()  # which closes, and so writes out, any file that the notebook left open
    save("", "")
    os._exit(0)  # without waiting for threads that it left running
