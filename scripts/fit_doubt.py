"""Fit the factors of mcfusion/analysis/molecules/doubt.py, and print them. This takes half an hour.

The quick formulas are compared with the joint distribution, on seeded systems that the studies in benchmarks/
do not use. Each factor is the least on a ladder at which the doubt covers every gap over 2% in a miss or a
false alarm above 1e-13. A doubt over 10% is enough, since slower methods then take over.
"""

import sys
from pathlib import Path

import numpy as np

import mcfusion as mc
from mcfusion.analysis.histories import read_average
from mcfusion.analysis.molecules import doubt
from mcfusion.error import FALSE_ALARM, MISS, POSITIONS, RAREST, averaged_error, by_joint, read_model
from mcfusion.rules.fusion import read_rule
from mcfusion.rules.thresholds import read_thresholds

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from hard_systems import FAINT, PAIR, WEIGHTED  # noqa: E402
from random_systems import dense_case, rare_case  # noqa: E402

LADDER = np.outer(10.0 ** np.arange(-3, 3), [1, 1.5, 2, 3, 5, 7]).ravel()


def drawn(*kinds):
    return [rare_case(1000 + seed, kind) for kind in kinds for seed in range(40)]


def like_the_papers():
    """Its layout, with more samples in the same window, under each N."""
    for receivers, samples, reporting in (3, 50, "perfect"), (3, 100, "noisy"), (4, 20, "noisy"):
        sampling = {"rx_samples": samples, "rx_sample_step": 500e-6 / samples, "sequence_length": 4}
        s = mc.paper_scenario(receivers, reporting=reporting, **sampling)
        yield from ((s, n + 1) for n in range(receivers))


SYSTEMS = {
    "SHARING": lambda: [
        *drawn("line", "decay"),
        *map(dense_case, range(54)),
        *like_the_papers(),
        *[(PAIR, 1), (PAIR, 2), (FAINT, 2)],
    ],
    "COMPETING": lambda: [*drawn("weighted"), (WEIGHTED, 1)],
}


def compared(s, n, side):
    """The arguments of a curve of the miss or the false alarm, and the doubt that each point needs."""
    rule = read_rule(s, n)
    network, average = read_model(s, rule, None), read_average(s, "all")
    highest = 1.3 * np.median([count.mean.sum() + count.noise_mean for count in network.rx_counts]) + 5
    xi_rx = np.unique(np.linspace(1, highest, 60).round())
    xi_fc = np.ceil(0.45 * mc.mean_counts(s, "fc")[:, 0].sum(axis=1).mean()) if s.noisy else None
    errors = averaged_error(network, average, read_thresholds(s, rule, xi_rx, xi_fc)).errors[side]
    xi_rx = xi_rx[(errors > RAREST / 10) & (errors < 0.3)]
    if not xi_rx.size:
        return None

    about_eight = xi_rx[:: max(xi_rx.size // 8, 1)]
    curve = network, average, read_thresholds(s, rule, about_eight, xi_fc)
    quick, measured = averaged_error(*curve), by_joint(*curve, POSITIONS[-1], side)
    gap = np.abs(quick.errors - measured.errors) - measured.uncertainty
    is_within_scope = measured.errors > RAREST  # never on the other side, which is NaN
    matters = is_within_scope & (gap > 0.02 * quick.errors)
    return curve, np.where(matters, np.minimum(gap, 0.1 * quick.errors), 0)


if __name__ == "__main__":
    for name, systems in SYSTEMS.items():
        cases = [compared(s, n, side) for s, n in systems() for side in (MISS, FALSE_ALARM)]
        cases = list(filter(None, cases))
        gaps = sum(np.count_nonzero(needed) for _, needed in cases)
        rungs = iter(LADDER)
        setattr(doubt, name, next(rungs))
        for curve, needed in cases:
            while np.any(averaged_error(*curve).doubt < needed):
                setattr(doubt, name, next(rungs))
        print(f"{name} = {getattr(doubt, name):g}  # from {gaps} gaps in {len(cases)} curves", flush=True)
