"""Run many notebooks on a Dask cluster, whose workers need not share a disk with us."""

import logging
import sys
from collections.abc import Generator
from functools import partial
from typing import Any

import mcfusion
from mcfusion.commands.execution.runner import Job, Outcome, run_notebook
from mcfusion.exceptions import refuse

CONNECT_SECONDS = 15


def _on_worker(job: Job, version: str) -> Outcome:
    from distributed import get_worker

    if mcfusion.__version__ != version:
        raise RuntimeError(f"a worker has mcfusion {mcfusion.__version__}, not {version}")
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask cannot stop a running task. It only marks it, once its client has gone.
    return run_notebook(job, lambda: task.state == "cancelled")


def connect(address: str) -> Any:
    """A client of the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise refuse("--scheduler", address, "needs Dask. Run: pip install distributed") from None
    for logger in "distributed", "distributed.client":
        logging.getLogger(logger).setLevel(logging.CRITICAL)  # each failure gets one message, of ours
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        mend = "no Dask scheduler answers there. Give the address that it prints, like tcp://HOST:8786."
        raise refuse("--scheduler", address, mend) from None


def run_on_cluster(jobs: dict[str, Job], client: Any) -> Generator[tuple[str, Outcome]]:
    """Yield each name and outcome as it is ready. Dask runs a lost worker's notebooks again elsewhere."""
    from distributed import KilledWorker, as_completed

    try:
        if not client.nthreads():
            print("\nThe cluster has no workers yet. Waiting for one.", file=sys.stderr)
        tasks = {name: partial(_on_worker, job, mcfusion.__version__) for name, job in jobs.items()}
        names = {client.submit(task, pure=False): name for name, task in tasks.items()}
        for future in as_completed(names, loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Outcome(b"", {}, "every worker that tried it died.")
            yield names.pop(future), outcome
            future.release()
    except Exception as error:  # the scheduler went, or a machine lacks mcfusion or room on its disk
        reason = f"{type(error).__name__}: {error}".splitlines()[0]
        mend = "Check that it runs, with this mcfusion on every machine, and repeat the command."
        raise ConnectionError(f"the cluster failed ({reason}). {mend}") from None
