"""Run notebooks with papermill, each in a kernel and a folder of its own, here or on a Dask cluster.

A job holds all that it needs and an outcome all that was written, so a cluster's workers
run the same function, and need not share a disk with us.
"""

import json
import logging
import math
import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
import papermill
from jupyter_client import AsyncKernelClient, AsyncKernelManager, kernelspec, version_info

from mcfusion.commands.notebooks import as_code, package_digest, parameters_cell
from mcfusion.exceptions import refuse
from mcfusion.simulation.run import usable_cores
from mcfusion.storage import WRITTEN

logging.getLogger("papermill").setLevel(logging.CRITICAL)  # a failure gets one message, of ours
RESULT_FILE = "result.csv"
CONNECT_SECONDS = 15
_ONLY_COPIES = " (A point runs in a copy of the notebook's folder. Name any other file by its full path.)"


class Job(NamedTuple):
    """A notebook to run."""

    notebook: str  # as JSON
    parameters: Mapping[str, object]
    setup: str = ""  # Python that the kernel runs before the first cell
    timeout: float = math.inf  # in seconds
    home: str = ""  # the folder of a user's own notebook
    neighbours: Sequence[str] = ()  # the files there of which it gets a copy


class Outcome(NamedTuple):
    """What became of a job."""

    notebook: Any  # with its outputs
    files: dict[str, bytes]  # all that it wrote
    error: str = ""
    warnings: Sequence[str] = ()
    inputs: Mapping[str, str] = {}  # the digest of each file of the user's that it read
    package: str = ""  # the digest of the mcfusion that ran it


def _kernel(setup: str, sockets: Path, must_stop: Callable[[], bool]) -> type:
    """A kernel of this very Python and this copy of mcfusion, whatever else is installed."""
    # mcfusion is loaded while the working folder, "", is off the path, since that may hold another copy.
    launch = "import sys; sys.path[:] = filter(None, sys.path); import mcfusion, ipykernel.kernelapp as app"
    command = [sys.executable, "-c", f"{launch}; app.launch_new_instance()", "-f", "{connection_file}"]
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
        elif version_info >= (8, 10):  # other users can reach a port; jupyter_client 8.9 fails to encrypt it
            import ipykernel.kernelspec  # only here, since an old release warns when it is loaded

            kernel_spec.metadata = ipykernel.kernelspec.get_kernel_dict()["metadata"]
            transport_encryption = "auto"  # if that says that the kernel can

        async def shutdown_kernel(self, now: bool = False, restart: bool = False) -> None:  # type: ignore[override]
            """End the kernel without the usual interrupt, of which an idle one at times complains."""
            await self.request_shutdown()
            await self.finish_shutdown()

    return Kernel


def _execute(job: Job, setup: str, work: Path, stopped: Callable[[], bool]) -> tuple[Any, str]:
    """Have papermill run a job in the folder `work`. Return the notebook, and where and why it failed."""
    notebook = nbformat.reads(job.notebook, as_version=4)
    # Not in an injected cell: papermill's next run would replace that, and lose these values.
    first = parameters_cell(notebook)
    source = first.source = f"{first.source}\n\n{as_code(job.parameters, 'Set by mcfusion')}"
    # The full path stays right if the notebook changes its folder. It is not stored.
    first.source += f"result_file = {str(work / RESULT_FILE)!r}"
    latest = {"notebook": notebook, "cell": first}  # papermill's hooks keep these up to date
    deadline = time.monotonic() + job.timeout

    def must_stop() -> bool:
        return stopped() or time.monotonic() > deadline

    def start_cell(cell: Any, cell_index: int) -> None:
        if must_stop():
            raise TimeoutError
        latest["cell"] = cell

    try:
        papermill.execute_notebook(
            notebook,
            None,
            kernel_name="python3",
            kernel_manager_class=_kernel(setup, work.with_name("socket"), must_stop),
            resources={"metadata": {"path": work}},  # the kernel's folder
            progress_bar=False,
            on_notebook_start=latest.update,
            on_cell_start=start_cell,
        )
        cause = ""
    except papermill.PapermillExecutionError as error:
        latest["cell"], cause = error, f"{error.ename}: {error.evalue}"
        if job.home and error.ename == "FileNotFoundError":
            cause += _ONLY_COPIES
    except Exception as error:  # the kernel died, or did not start
        cause = f"{type(error).__name__}: {error}"
    if must_stop():
        cause = f"it ran past --timeout, {job.timeout:g} s."
    executed = latest["notebook"]
    parameters_cell(executed).source = source
    executed.metadata.get("papermill", {}).pop("input_path", None)  # which is the whole notebook once more
    first_line, *_ = latest["cell"].source.strip().split("\n")
    return executed, cause and f"in the cell {first_line[:60]!r}: {cause}"


def _files(folder: Path) -> dict[Path, tuple[int, int]]:
    """Each file below `folder`, with a stamp that changes when it is written, but not when it is renamed."""
    found = {path: path.stat() for path in folder.rglob("*") if path.is_file() and path.name != WRITTEN}
    return {path: (status.st_ino, status.st_mtime_ns) for path, status in found.items()}


def run_notebook(job: Job, stopped: Callable[[], bool] = lambda: False) -> Outcome:
    """Run a notebook. If it fails, the outcome's `error` names the cell and the cause.

    It works on copies of the files beside it, so it can read them by name, and replace none.

    Args:
        job: The notebook, its parameters and its time limit.
        stopped: Says whether to give up. It is asked about once a second.
    """
    with tempfile.TemporaryDirectory(prefix="mcfusion-", ignore_cleanup_errors=True) as scratch:
        work, warned, read = (Path(scratch, name) for name in ("work", "warnings", "inputs"))
        work.mkdir()
        warned.touch()
        read.touch()
        for name in job.neighbours:
            copy = Path(work, name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileNotFoundError, PermissionError):  # a worker may not see them
                shutil.copy(Path(job.home, name), copy)
        copies = set(_files(work).values())

        setup = f"from mcfusion.commands import kernel\n{job.setup}\nkernel.note_warnings({str(warned)!r})"
        if job.home:
            setup += f"\nkernel.note_inputs({str(read)!r}, {job.home!r})"
        notebook, error = _execute(job, setup, work, stopped)

        written = [path for path, stamp in _files(work).items() if stamp not in copies]
        files = {path.relative_to(work).as_posix(): path.read_bytes() for path in written}
        warnings = warned.read_text(encoding="utf-8").splitlines()
        notes = dict(map(json.loads, read.read_bytes().splitlines()))
    inputs = {name: digest for name, digest in notes.items() if digest}
    return Outcome(notebook, files, error, list(dict.fromkeys(warnings)), inputs, package_digest())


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
        while names:  # on Windows, Ctrl-C does not end a wait, so each is short
            for future in wait(names, timeout=1, return_when=FIRST_COMPLETED).done:
                yield names.pop(future), future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _on_worker(job: Job) -> Outcome:
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask cannot stop a running task. It only marks it, once its client has gone.
    return run_notebook(job, lambda: task.state == "cancelled")


def connect(address: str) -> Any:
    """A client of the Dask scheduler at `address`."""
    try:
        from distributed import Client, Security
    except ImportError:
        raise refuse("--scheduler", address, "needs Dask. Run: pip install distributed") from None
    for logger in "distributed", "distributed.client":
        logging.getLogger(logger).setLevel(logging.CRITICAL)  # a failure gets one message, of ours
    if address.startswith(("tls:", "wss:")) and not Security().get_connection_args("client")["ssl_context"]:
        raise refuse("--scheduler", address, "needs certificates. Set Dask's distributed.comm.tls options.")
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        advice = "no Dask scheduler answers there. Give the address that it prints, like tcp://HOST:8786."
        raise refuse("--scheduler", address, advice) from None


def run_on_cluster(jobs: Mapping[str, Job], client: Any) -> Generator[tuple[str, Outcome]]:
    """Yield each job's name and outcome when it is ready. Dask runs a lost worker's jobs again.

    Args:
        jobs: The jobs by name.
        client: What `connect` returns.
    """
    from distributed import as_completed

    try:
        if not client.nthreads():
            print("\nThe cluster has no workers yet. Waiting for one.", file=sys.stderr)
        names = {client.submit(partial(_on_worker, job), pure=False): name for name, job in jobs.items()}
        for future in as_completed(names, loop=client.loop):
            yield names.pop(future), future.result()
            future.release()
    except Exception as error:  # the scheduler went, or a machine lacks mcfusion or room on its disk
        reason = f"{type(error).__name__}: {error}".splitlines()[0]
        advice = "Check that it runs, with this mcfusion on every machine, and repeat the command."
        raise ConnectionError(f"the cluster failed ({reason}). {advice}") from None
