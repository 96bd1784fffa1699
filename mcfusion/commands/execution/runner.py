"""Run notebooks on this machine. Bytes go in and bytes come out, so a cluster's machines can do the same."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import NamedTuple

from mcfusion.simulation.run import usable_cores


class Job(NamedTuple):
    notebook: bytes
    parameters: Mapping[str, object]
    varied: tuple[str, ...] = ()  # parameters that the notebook should not assign again
    import_from: str | None = None  # a folder with modules of the user's
    timeout: float | None = None  # in seconds
    shows_plots: bool = True  # False if nobody will read the executed notebook


class Outcome(NamedTuple):
    notebook: bytes  # with its outputs
    files: dict[str, bytes]  # all that it wrote
    error: str


_idle_workers: list[subprocess.Popen[bytes]] = []


def _start_worker() -> subprocess.Popen[bytes]:
    # Ctrl-C must not reach a worker, which has to clean up. POSIX and Windows each have their own option.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "mcfusion.commands.execution.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={"OMP_NUM_THREADS": "1", **os.environ, "MPLBACKEND": "module://matplotlib_inline.backend_inline"},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _dismiss(worker: subprocess.Popen[bytes]) -> None:
    with suppress(OSError):
        worker.__exit__(None, None, None)  # closes its pipes, which tells it to end, and waits


def dismiss_workers() -> None:
    while _idle_workers:
        _dismiss(_idle_workers.pop())


def run_notebook(job: Job, stopped: Callable[[], bool] = lambda: False) -> Outcome:
    """Run `job` in a new process and an empty folder, giving up when `stopped()`. Threads may call it."""
    try:
        worker = _idle_workers.pop()
    except IndexError:
        worker = _start_worker()
    assert worker.stdin and worker.stdout
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        pickle.dump(job, worker.stdin)
        worker.stdin.flush()
        while not stopped():
            if outcome := pickle.load(worker.stdout):
                _idle_workers.append(worker)
                return outcome
    _dismiss(worker)
    return Outcome(b"", {}, "its worker process ended. It may have been killed for lack of memory.")


def run_locally(jobs: dict[str, Job], workers: int | None = None) -> Generator[tuple[str, Outcome]]:
    """Start the jobs in order, and yield each name and outcome when ready. Closing ends every process."""
    stop = threading.Event()
    pool = ThreadPoolExecutor(workers or usable_cores())
    try:
        names = {pool.submit(run_notebook, job, stop.is_set): name for name, job in jobs.items()}
        for future in as_completed(names):
            yield names.pop(future), future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        dismiss_workers()
