"""The commands: a point of a sweep, and all the figures."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import report

from mcfusion.commands.notebooks import notebook_folder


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
    return wall, cpu or wall  # Windows does not count its children's time


def sweep_point():
    """One more point, against the same notebook in a kernel of its own, as plain papermill runs it."""

    def sweep(points):
        grid = f"tx_molecules=lin:7000:9000:{points}"
        flags = ["--vary", grid, "--sequences", 0, "--workers", 1, "--out", "out"]
        return cost("mcfusion", "sweep", "paper", *flags)[1]

    point = (sweep(12) - sweep(2)) / 10
    notebook = Path(notebook_folder(), "13_your_system.ipynb")
    alone = min(cost("papermill", notebook, "out.ipynb", "-p", "sequences", 0)[1] for _ in range(2))
    detail = f"{point:.1f} s of CPU against {alone:.1f} s"
    most = 0.5 if sys.platform == "linux" else float("inf")  # only Linux forks
    report("A sweep's point, over a run of plain papermill", point / alone, detail, most=most)


def figures():
    wall, cpu = cost("mcfusion", "figures")
    report("`mcfusion figures`, in seconds", wall, f"{cpu:.0f} s of CPU", most=60)


PARTS = [sweep_point, figures]
