"""The receiver operating characteristic: what each false alarm buys in detection."""

import bisect
from dataclasses import replace

import numpy as np

from mcfusion.analysis.counts.poisson import Count
from mcfusion.analysis.histories import read_average
from mcfusion.arrays import underflow_is_zero
from mcfusion.error import checked_error, read_model
from mcfusion.optimum.best import read_fixed_fc
from mcfusion.optimum.grid import spacing
from mcfusion.results import RocCurve
from mcfusion.rules.fusion import read_rule
from mcfusion.rules.thresholds import Threshold, read_thresholds
from mcfusion.scenario import Scenario


def highest_threshold(count: Count, unit: float, chance: float) -> int:
    """The first multiple of `unit` that even an unbroken run of ones reaches with `chance` at most.

    It is found by bisection, below Chernoff's bound.
    """
    all_ones = count.per_release.sum(axis=0, keepdims=True)

    def is_too_high(units: int) -> bool:
        return count.tails(all_ones, np.array([units * unit])).reached.item() <= chance

    high = int(count.ceiling(rarity=-np.log(chance)) / unit) + 1
    return bisect.bisect_left(range(high), True, lo=1, key=is_too_high)


@underflow_is_zero
def roc_curve(
    s: Scenario,
    rule: str | int = "majority",
    xi_fc: Threshold | None = None,
    average: str = "all",
    *,
    model: str | None = None,
) -> RocCurve:
    """Detection against false alarm, as the shared receiver threshold rises from 0.

    It runs until detection is below one in a million, with at most 2,000 points, or 100 past 16 symbols.

    Args:
        s: The system.
        rule: The fusion rule, as in `error_probability`.
        xi_fc: The fusion centre's threshold, which noisy reporting needs.
        average: "all" or "paper", as in `error_probability`.
        model: "molecules" or "poisson", with the same default as in `error_probability`.

    >>> from mcfusion import paper_scenario
    >>> roc = roc_curve(paper_scenario(reporting="perfect"), "or", model="poisson")
    >>> print(f"{roc.false_alarm[9]:.2e} {roc.detection[9]:.4f}")
    2.36e-03 0.9957
    """
    fusion_rule = read_rule(s, rule)
    read_fixed_fc(s, fusion_rule, xi_fc)
    network = read_model(s, fusion_rule, model)
    over = replace(read_average(s, average), replicates=4, target=0.04)  # enough for a logarithmic axis
    counts = list(set(network.rx_counts))
    unit = spacing(counts).unit
    top = max(highest_threshold(count, unit, 1e-6 / s.receivers) for count in counts)
    points = min(top + 1, 100 if over.is_drawn else 2_000)
    steps = np.linspace(0, top, points).round().astype(int)
    xi_rx = steps if unit == 1 else steps * unit
    thresholds = read_thresholds(s, fusion_rule, xi_rx, xi_fc)
    found = checked_error(network, over, thresholds)
    return RocCurve(xi_rx, found.false_alarm, 1 - found.miss, found.miss, found.uncertainty, found.model)
