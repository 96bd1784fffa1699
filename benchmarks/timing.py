"""What every benchmark shares: fair timing, and one row of the table."""

import itertools
import subprocess
import sys
import time

import numpy as np

missed = []
_calls = itertools.count(1)


def seconds(*jobs, clock=time.process_time, repeats=5, warm_up=True):
    """The best time of each job after a warm-up. The jobs take turns, so that they share any drift."""
    for job in jobs if warm_up else ():
        job()
    best = np.full(len(jobs), np.inf)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            start = clock()
            job()
            best[index] = min(best[index], clock() - start)
    return best


def report(work, value, detail, least=-np.inf, most=np.inf):
    """Print one row. With neither `least` nor `most`, the value is shown and has no target."""
    target = ""
    if np.isfinite(least):
        target = f"at least {least:,}"
    if np.isfinite(most):
        target = f"at most {most:,}"
    if not least <= value <= most:
        missed.append(work)
        target += " MISSED"
    shown = f"{value:,.0f}" if value >= 100 or isinstance(value, int) else f"{value:.2f}"
    print(f"| {work} | {shown} | {target} | {detail} |", flush=True)


def unseen(s):
    """Practically the same system, but a new one to every cache."""
    return s.replace(tx_molecules=s.tx_molecules + next(_calls) * 1e-6)


def python(code):
    """Run `code` in a new process, and return what it prints."""
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout
