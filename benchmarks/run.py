"""Measure each promise of speed, and exit with 1 on a miss. Name some parts to run only those."""

import os
import platform
import sys
import warnings

# Idle threads of the linear algebra library spin, which would count as CPU time.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import analysis
import channels
import commands
import explorers
import molecules
import numpy as np
import own_thresholds
import particles
import timing

import mcfusion as mc

MODULES = commands, explorers, channels, particles, analysis, molecules, own_thresholds
PARTS = {part.__name__: part for module in MODULES for part in module.PARTS}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(PARTS)
    if set(chosen) - set(PARTS):
        sys.exit(f"Choose among: {', '.join(PARTS)}")
    warnings.simplefilter("ignore", mc.AccuracyWarning)  # some jobs reach far into the tails
    print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| Measure | Result | Target | Detail |\n|---|---|---|---|")
    for name in chosen:
        PARTS[name]()
    sys.exit(f"Missed: {', '.join(timing.missed)}" if timing.missed else 0)
