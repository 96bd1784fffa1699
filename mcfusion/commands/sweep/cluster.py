"""Run notebooks on a Dask cluster, whose workers need not share a disk with us."""

import logging
import sys
from collections.abc import Generator
from functools import partial
from typing import Any

from mcfusion.commands.running import Job, Outcome, run_notebook
from mcfusion.exceptions import refuse

CONNECT_SECONDS = 15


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


def run_on_cluster(jobs: dict[str, Job], client: Any) -> Generator[tuple[str, Outcome]]:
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
