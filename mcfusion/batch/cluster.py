"""Run many notebooks on a Dask cluster, whose workers need not share a disk with us."""

import logging
import sys
from collections.abc import Generator
from typing import Any

import mcfusion
from mcfusion.batch.runner import Job, Outcome, run_notebook
from mcfusion.problems import ScenarioError, refuse

CONNECT_SECONDS = 15


def _on_worker(notebook: bytes, parameters: Any, version: str) -> Outcome:
    from distributed import get_worker

    if mcfusion.__version__ != version:
        raise ScenarioError(f"a worker has mcfusion {mcfusion.__version__}, not {version}")
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask cannot stop a running task. It only marks it, once its client has gone.
    return run_notebook(Job(notebook, parameters), lambda: task.state == "cancelled")


def run_on_cluster(jobs: dict[str, Job], address: str) -> Generator[tuple[str, Outcome]]:
    """Yield each name and outcome as it is ready. Dask runs a lost worker's notebooks again elsewhere."""
    try:
        import distributed
    except ImportError:
        raise refuse("--scheduler", address, "needs Dask. Run: pip install 'mcfusion[cluster]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # each failure gets one message, below
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        mend = "no Dask scheduler answers there. Give the address that it prints, like tcp://HOST:8786."
        raise refuse("--scheduler", address, mend) from None
    with client:
        try:
            if not client.nthreads():
                print("The cluster has no workers yet. Waiting for one.", file=sys.stderr)
            names = {
                client.submit(_on_worker, *job, mcfusion.__version__, pure=False): name
                for name, job in jobs.items()
            }
            for future in distributed.as_completed(names, loop=client.loop):
                try:
                    outcome = future.result()
                except distributed.KilledWorker:
                    outcome = Outcome(b"", {}, "every worker that tried it died.")
                yield names.pop(future), outcome
                future.release()
        except Exception as error:
            reason = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
            mend = "Check that it runs, with this mcfusion on every machine, and repeat the command."
            raise ConnectionError(f"the cluster failed ({reason}). {mend}") from None
