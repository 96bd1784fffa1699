"""Run a notebook's cells in this process, in an IPython shell that records outputs as a kernel would."""

import base64
import functools
import gc
import io
import json
import os
import pickle
import sys
from pathlib import Path

import nbformat
import numpy as np
from IPython.core.interactiveshell import InteractiveShell
from papermill.translators import translate_parameters
from traitlets.config import Config

from mcfusion.commands.execution.runner import Job
from mcfusion.storage import write_files

_outputs: list[dict[str, object]] = []  # of the cell that is running
# What most notebooks load first. A worker does it once, and its children inherit the result.
_WARM_UP = """
import mcfusion.display, matplotlib.pyplot
mcfusion.optimal_thresholds(mcfusion.paper_scenario(rx_radius="0.2 um", sequence_length=2))
mcfusion.display.panels()[1].semilogy([1, 10])
matplotlib.pyplot.show()
"""


class _Stream(io.StringIO):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name

    def write(self, text: str) -> int:
        if not _outputs or _outputs[-1].get("name") != self.name:
            _outputs.append({"output_type": "stream", "name": self.name, "text": ""})
        _outputs[-1]["text"] = f"{_outputs[-1]['text']}{text}"
        return len(text)


def _show(data: object, metadata: object = None, *_: object, **__: object) -> None:
    _outputs.append({"output_type": "display_data", "data": data, "metadata": metadata or {}})


class _Shell(InteractiveShell):
    def enable_gui(self, gui: object = None) -> None:
        """Inline figures need no event loop."""

    def _showtraceback(self, etype: type, evalue: BaseException, stb: list[str]) -> None:
        _outputs.append(
            {"output_type": "error", "ename": etype.__name__, "evalue": str(evalue), "traceback": stb}
        )


@functools.cache
def warm_shell() -> InteractiveShell:
    sys.stdout = _Stream("stdout")
    sys.stderr = _Stream("stderr")
    shell = _Shell.instance(config=Config(HistoryManager={"enabled": False}))
    vars(shell.display_pub).update(publish=_show, clear_output=lambda wait=False: None)
    vars(shell.displayhook).update(write_format_data=_show, write_output_prompt=lambda: None)
    exec(_WARM_UP, {})
    gc.freeze()  # or each child's collector would touch, and so copy, all that it inherits
    return shell


def execute(job: Job, work: Path, progress: Path) -> None:
    """Run `job` in `work`. `progress` holds the notebook, its latest cell, and the error or "" at the end."""
    if sys.platform != "win32":
        os.setsid()  # a group of its own, so that all it starts can be ended with it
    shell = warm_shell()
    os.chdir(work)
    sys.path.insert(0, job.import_from or "")
    np.random.seed()  # noqa: NPY002. Forked children would all draw the same unseeded numbers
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
            return save(place, f"{type(error).__name__}: {error}")
    for name in job.varied:
        if repr(shell.user_ns.get(name)) != repr(job.parameters[name]):
            text = f"SweepWarning: the notebook assigns {name} again, so it may not use the varied value.\n"
            tagged.outputs.append({"output_type": "stream", "name": "stderr", "text": text})
    save("", "")
