"""Run many notebooks on this machine's cores."""

import threading
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed

from mcfusion.commands.execution.runner import Job, Outcome, run_notebook
from mcfusion.simulation.run import usable_cores


def run_locally(jobs: dict[str, Job], workers: int | None = None) -> Generator[tuple[str, Outcome]]:
    """Yield each name and outcome as it is ready. Closing the generator ends every kernel."""
    stop, pool = threading.Event(), ThreadPoolExecutor(workers or usable_cores())
    try:
        names = {pool.submit(run_notebook, job, stop.is_set): name for name, job in jobs.items()}
        for future in as_completed(names):
            yield names.pop(future), future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
