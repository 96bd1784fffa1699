"""A slider must answer before the reader's hand has left it."""

import time

from timing import report, seconds

from mcfusion.display import explorers


def redraws():
    views = [getattr(explorers, name)() for name in dir(explorers) if name.endswith("_explorer")]
    times = seconds(*(view.redraw for view in views), clock=time.perf_counter)
    report("Slowest explorer's redraw, s", times.max(), f"the quickest takes {times.min():.2f} s", most=0.3)


PARTS = [redraws]
