"""Run notebooks with papermill, each in a kernel and an empty folder of its own.

A job holds all that it needs and an outcome all that was written, so the machines
of a cluster can run the same function.
"""

import logging
import math
import os
import re
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
import papermill
from jupyter_client import AsyncKernelClient, AsyncKernelManager, kernelspec

from mcfusion.commands.notebooks import is_tagged
from mcfusion.simulation.run import usable_cores
from mcfusion.storage import WRITTEN

logging.getLogger("papermill").setLevel(logging.CRITICAL)  # a failure gets one message, of ours
WARNING = r"\b\w+Warning: .*"


class Job(NamedTuple):
    """A notebook to run."""

    notebook: str  # as JSON
    parameters: Mapping[str, object]
    setup: str = ""  # Python that the kernel runs before the first cell
    timeout: float = math.inf  # in seconds


class Outcome(NamedTuple):
    """What became of a job."""

    notebook: Any  # with its outputs
    files: dict[str, bytes]  # all that it wrote
    error: str = ""

    def printed(self, pattern: str) -> list[str]:
        """Each different match of a regular expression in what the cells printed."""
        outputs = [output for cell in self.notebook.cells for output in cell.get("outputs", [])]
        text = "\n".join(output.get("text", "") for output in outputs)
        return list(dict.fromkeys(re.findall(pattern, text)))


def _kernel(setup: str, sockets: Path, must_stop: Callable[[], bool]) -> type:
    """A kernel of this very Python and this copy of mcfusion, whatever else is installed."""
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    command += ["-c", f"exec({setup!r}, {{}})"]  # which leaves no name behind
    environment = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "OMP_NUM_THREADS": os.environ.get("OMP_NUM_THREADS", "1"),  # other jobs use the other cores
        "MPLBACKEND": "",  # figures belong in the cells
    }

    class Client(AsyncKernelClient):
        parent: Any  # its Kernel

        async def is_alive(self) -> bool:  # papermill asks every second while a cell runs
            if must_stop():
                await self.parent.provisioner.kill()  # with every process that it has started
            return await super().is_alive()

    class Kernel(AsyncKernelManager):
        client_factory = Client
        kernel_spec = kernelspec.KernelSpec(argv=command, env=environment)
        shutdown_wait_time = 20  # on a busy machine, open files need time to be written out
        # Kernels that start together can pick the same TCP port. A socket file needs a short path.
        if sys.platform != "win32" and len(bytes(sockets)) < 100:
            transport, ip = "ipc", str(sockets)

    return Kernel


def run_notebook(job: Job, stopped: Callable[[], bool] = lambda: False) -> Outcome:
    """Run a notebook. If it fails, the outcome's `error` names the cell and the cause.

    Args:
        job: The notebook, its parameters and its time limit.
        stopped: Says whether to give up. It is asked about once a second.
    """
    notebook = nbformat.reads(job.notebook, as_version=4)
    # Not in an injected cell: papermill's next run would replace that, and lose these values.
    first = next(cell for cell in notebook.cells if is_tagged(cell, "parameters"))
    first.source += "\n\n" + papermill.translators.PythonTranslator.codify(job.parameters, "Set by mcfusion")
    latest = {"notebook": notebook, "cell": first}  # papermill's hooks keep these up to date
    deadline = time.monotonic() + job.timeout

    def must_stop() -> bool:
        return stopped() or time.monotonic() > deadline

    def start_cell(cell: Any, cell_index: int) -> None:
        if must_stop():
            raise TimeoutError
        latest["cell"] = cell

    with tempfile.TemporaryDirectory(prefix="mcfusion-", ignore_cleanup_errors=True) as scratch:
        try:
            papermill.execute_notebook(
                notebook,
                None,
                kernel_name="python3",
                kernel_manager_class=_kernel(job.setup, Path(scratch, ".mcfusion-socket"), must_stop),
                resources={"metadata": {"path": scratch}},  # the kernel's folder
                progress_bar=False,
                on_notebook_start=latest.update,
                on_cell_start=start_cell,
            )
            cause = ""
        except papermill.PapermillExecutionError as error:
            latest["cell"], cause = error, f"{error.ename}: {error.evalue}"
        except Exception as error:  # the kernel died, or did not start
            cause = f"{type(error).__name__}: {error}"
        if must_stop():
            cause = f"it ran past --timeout, {job.timeout:g} s."
        paths = [path for path in sorted(Path(scratch).rglob("*")) if path.is_file() and path.name != WRITTEN]
        files = {path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}
    first_line = latest["cell"].source.strip().partition("\n")[0]
    return Outcome(latest["notebook"], files, cause and f"in the cell {first_line[:60]!r}: {cause}")


def run_locally(jobs: Mapping[str, Job], workers: int | None = None) -> Generator[tuple[str, Outcome]]:
    """Yield each job's name and outcome when it is ready. Closing the generator ends every kernel.

    Args:
        jobs: The jobs by name, in the order in which to start them.
        workers: How many to run at once. The default is one for each core.
    """
    stop = threading.Event()
    pool = ThreadPoolExecutor(workers or usable_cores())
    try:
        names = {pool.submit(run_notebook, job, stop.is_set): name for name, job in jobs.items()}
        for future in as_completed(names):
            yield names.pop(future), future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
