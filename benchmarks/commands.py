"""The commands: a point of a sweep, and all the figures."""

import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

from timing import report

from mcfusion.commands.notebooks import notebook_folder


class Cost(NamedTuple):
    wall: float
    cpu: float


def cost(*command):
    """The wall-clock and CPU seconds of `python -m COMMAND`, run in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        before = os.times()
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", *map(str, command)], cwd=folder, check=True, capture_output=True
        )
        wall = time.perf_counter() - start
        after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Cost(wall, cpu or wall)  # Windows does not count its children's time


def sweep_point():
    """One more point, against the same notebook under papermill's own command."""

    def sweep(points):
        grid = f"tx_molecules=lin:7000:9000:{points}"
        flags = ["--vary", grid, "--sequences", 0, "--workers", 1, "--out", "out"]
        return cost("mcfusion", "sweep", "paper", *flags).cpu

    point = (sweep(6) - sweep(2)) / 4
    papermill = ["papermill", notebook_folder() / "13_your_system.ipynb", "out.ipynb"]
    papermill += ["-p", "sequences", 0, "-p", "long_message", 0]  # as at a sweep's point
    alone = min(cost(*papermill).cpu for _ in range(2))
    detail = f"{point:.1f} s of CPU against {alone:.1f} s"
    report("A sweep's point, over the same by `papermill`", point / alone, detail, most=1.1)


def figures():
    wall, cpu = cost("mcfusion", "figures")
    report("`mcfusion figures`, in seconds", wall, f"{cpu:.0f} s of CPU", most=75)


PARTS = [sweep_point, figures]
