"""Fit the factors of mcfusion/analysis/molecules/doubt.py, and print them. This takes ten minutes.

The quick formulas are compared with the joint distribution, on seeded systems that the studies in benchmarks/
do not use. Each factor is the least on a ladder at which the doubt covers every gap over 2% in a miss or a
false alarm above 1e-13. A doubt over 10% is enough, since slower methods then take over.
"""

import sys
from pathlib import Path

import numpy as np

from mcfusion.analysis.histories import read_average
from mcfusion.analysis.molecules import doubt
from mcfusion.error import FALSE_ALARM, MISS, POSITIONS, RAREST, averaged_error, by_joint, read_model
from mcfusion.rules.fusion import read_rule
from mcfusion.rules.thresholds import read_thresholds

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from hard_systems import FAINT, PAIR, WEIGHTED  # noqa: E402
from random_systems import random_case, rare_case  # noqa: E402

LADDER = np.outer(10.0 ** np.arange(-3, 3), [1, 1.5, 2, 3, 5, 7]).ravel()


def drawn(*kinds):
    return [rare_case(1000 + seed, kind) for kind in kinds for seed in range(8)]


def densely_sampled():
    """Up to three receivers with large counts, under each N."""
    for seed in range(900, 936, 9):
        s, _ = random_case(seed)
        s = s.replace(rx_positions=s.rx_positions[:3], sequence_length=3, tx_molecules=2 * s.tx_molecules)
        yield from ((s, n + 1) for n in range(s.receivers))


SYSTEMS = {
    "SHARING": lambda: [*drawn("line", "decay"), *densely_sampled(), (PAIR, 1), (PAIR, 2), (FAINT, 2)],
    "COMPETING": lambda: [*drawn("weighted"), (WEIGHTED, 1)],
}


def compared(s, n):
    """The arguments of a curve, and the doubt that each of its misses and false alarms needs."""
    rule = read_rule(s, n)
    curve = read_model(s, rule, None), read_average(s, "all"), read_thresholds(s, rule, range(1, 61), None)
    quick = averaged_error(*curve)
    needed = []
    for side in MISS, FALSE_ALARM:
        measured = by_joint(*curve, POSITIONS[-1], side)
        gap = np.abs(quick.errors - measured.errors) - measured.uncertainty
        matters = (gap > 0.02 * quick.errors) & (measured.errors > RAREST)
        needed.append(np.where(matters, np.minimum(gap, 0.1 * quick.errors), 0)[side])
    return curve, np.array(needed)


if __name__ == "__main__":
    for name, systems in SYSTEMS.items():
        cases = [compared(s, n) for s, n in systems()]
        gaps = sum(np.count_nonzero(needed) for _, needed in cases)
        rungs = iter(LADDER)
        setattr(doubt, name, next(rungs))
        for curve, needed in cases:
            while np.any(averaged_error(*curve).doubt[:2] < needed):
                setattr(doubt, name, next(rungs))
        print(f"{name} = {getattr(doubt, name):g}  # from {gaps} gaps in {len(cases)} systems", flush=True)
