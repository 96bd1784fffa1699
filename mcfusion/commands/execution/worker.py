"""A process that reads jobs from its input, and gives each a fresh child, so no job sees another's state.

It replies None ten times a second until the outcome is ready. Once its parent has gone, even by kill -9,
that reply fails, and it ends the child and whatever the child has started.
"""

import functools
import gc
import multiprocessing
import os
import pickle
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import matplotlib.pyplot as plt

import mcfusion.display
from mcfusion.commands.execution.runner import Job, Outcome
from mcfusion.commands.execution.shell import execute, recording_shell

FORKS = sys.platform == "linux"  # Windows cannot fork, and the system libraries of macOS may not survive it


def supervise(job: Job, scratch: Path, replies: BinaryIO) -> Outcome:
    work = scratch / "work"
    work.mkdir()
    context = multiprocessing.get_context("fork") if FORKS else multiprocessing.get_context("spawn")
    child = context.Process(target=execute, args=(job, work, scratch / "progress"))
    child.start()
    started = time.monotonic()
    late = False
    try:
        while child.is_alive() and not late:
            pickle.dump(None, replies)
            replies.flush()
            child.join(0.1)
            late = job.timeout is not None and time.monotonic() - started > job.timeout
    finally:
        child.kill()
        child.join()
        if sys.platform != "win32" and child.pid:
            with suppress(OSError):
                os.killpg(child.pid, 9)
    notebook, cell, error = b"", "at the start", None
    with suppress(FileNotFoundError):
        notebook, cell, error = pickle.loads((scratch / "progress").read_bytes())
    if error is None and late:
        error = f"it ran past --timeout, {job.timeout:g} s."
    elif error is None:
        error = f"its process died, with exit status {child.exitcode}."
    paths = [path for path in sorted(work.rglob("*")) if path.is_file()]
    files = {path.relative_to(work).as_posix(): path.read_bytes() for path in paths}
    return Outcome(notebook, files, f"{cell}: {error}" if error else "")


@functools.cache
def _warm_up() -> None:
    """Load the libraries, units and fonts that most notebooks use, for every child to inherit."""
    recording_shell()
    mcfusion.optimal_thresholds(mcfusion.paper_scenario(rx_radius="0.2 um", sequence_length=2))
    plt.semilogy([1, 10])
    plt.show()
    gc.freeze()  # or each child's collector would touch, and so copy, all of that


def serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing printed can pass for a reply
    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        job = pickle.load(sys.stdin.buffer)
        try:
            if FORKS:
                _warm_up()
            with tempfile.TemporaryDirectory(prefix="mcfusion-", ignore_cleanup_errors=True) as scratch:
                outcome = supervise(job, Path(scratch), replies)
        except Exception as error:  # such as no room for temporary files
            outcome = Outcome(b"", {}, f"its worker failed: {type(error).__name__}: {error}")
        pickle.dump(outcome, replies)
        replies.flush()


if __name__ == "__main__":
    serve()
