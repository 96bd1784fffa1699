"""Run one notebook through papermill. Bytes go in and bytes come out, so it can run on any machine."""

import logging
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import nbformat

from mcfusion.display.report import assigned_names
from mcfusion.exceptions import ScenarioError


class Job(NamedTuple):
    notebook: bytes
    parameters: dict[str, Any]


class Outcome(NamedTuple):
    """The executed notebook, the files that it wrote, and what went wrong, if anything did."""

    notebook: bytes
    files: dict[str, bytes]
    error: str


def parameter_names(path: Path) -> list[str]:
    """The names that the cell tagged `parameters` assigns."""
    try:
        cells = nbformat.reads(path.read_text(encoding="utf-8"), as_version=4).cells
        tagged = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    except (ValueError, AttributeError, TypeError, nbformat.ValidationError):
        raise ScenarioError(f"{path}: not a Jupyter notebook. Give an .ipynb file.") from None
    names = assigned_names(tagged[0] if tagged else "")
    if tagged and not names:
        raise ScenarioError(f"{path}: the parameters cell must hold plain assignments only.")
    return names


def _failure(notebook: Any, raised: str) -> str:
    """Name the cell that failed, counting as in the source. Papermill itself lets sys.exit(0) pass."""
    added = {"injected-parameters", "papermill-error-cell-tag"}
    cells = [cell for cell in notebook.cells if not added & set(cell.metadata.get("tags", []))]
    started = [cell for cell in cells if cell.metadata.get("papermill", {}).get("start_time")]
    for number, cell in enumerate(cells, 1):
        errors = [f"{out.ename}: {out.evalue}" for out in cell.get("outputs", []) if "ename" in out]
        if errors or (raised and started and cell is started[-1]):
            first_line = cell.source.strip().partition("\n")[0][:60]
            return f"cell {number} ({first_line}): {errors[0] if errors else raised}"
    return raised


def run_notebook(job: Job, stopped: Callable[[], bool] = lambda: False) -> Outcome:
    """Run `job` in a new kernel and an empty folder, giving up when `stopped()`. Threads may call it."""
    import papermill

    from mcfusion.commands.execution.kernel import guarded_kernel

    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # the outcome says what went wrong
    scratch = Path(tempfile.mkdtemp(prefix="mcfusion-"))
    work, running, raised = scratch / "work", [], ""
    with guarded_kernel(scratch, work, stopped) as manager:
        work.mkdir()
        (scratch / "in.ipynb").write_bytes(job.notebook)
        try:
            papermill.execute_notebook(
                str(scratch / "in.ipynb").replace("{", "{{").replace("}", "}}"),
                None,
                job.parameters,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                start_timeout=300,
                kernel_manager_class=manager,
                store_widget_state=False,
                on_notebook_start=lambda notebook: running.append(notebook),
            )
        except Exception as error:  # a cell failed, or the kernel died or never started
            raised = f"{type(error).__name__}: {error}"
        if not running:
            return Outcome(b"", {}, raised)
        paths = sorted(path for path in work.rglob("*") if path.is_file())
        written = {path.relative_to(work).as_posix(): path.read_bytes() for path in paths}
    notebook = running[0]
    notebook.metadata.papermill.pop("input_path", None)
    return Outcome(nbformat.writes(notebook).encode(), written, _failure(notebook, raised))
