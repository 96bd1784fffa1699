"""The thresholds that an exact search may try, numbered as whole-number points from 0 to a top."""

import numpy as np

from mcfusion.analysis.accuracy import SMALLEST
from mcfusion.analysis.laws.base import CountLaw
from mcfusion.analysis.laws.poisson import PoissonLaw
from mcfusion.analysis.network import Network
from mcfusion.arrays import Array
from mcfusion.detection.thresholds import Thresholds


def threshold_unit(laws: list[CountLaw]) -> float:
    """The spacing of the thresholds to try: one count, or a small part of a standard deviation."""
    spread = np.sqrt(max(law.release.variance.max() + law.background.variance for law in laws))
    return laws[0].step or float(10 ** np.floor(np.log10(max(spread, 1e-30) / 30)))


def highest_threshold(law: CountLaw, unit: float, chance: float) -> int:
    """The first multiple of `unit` that even an unbroken run of ones reaches with `chance` at most."""
    all_ones = law.per_release.sum(axis=0, keepdims=True)

    def is_reached(units: int) -> bool:
        return law.tails(all_ones, np.array([units * unit])).reached.item() > chance

    low, high = 0, 1
    while is_reached(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if is_reached(middle) else (low, middle)
    return high


def _law_of_the_total(laws: list[CountLaw]) -> CountLaw:
    """Roughly, the law of the sum of several counts."""
    size = laws[0].sizes[-1]
    means = np.sum([law.release.mean for law in laws], axis=0) / size
    return PoissonLaw(means[:, None], np.array([size]), sum(law.background.mean for law in laws) / size)


class Grid:
    """An axis for each free threshold: first those of the receivers, then those of the fusion centre."""

    def __init__(self, network: Network, shared: bool, fixed_fc: Array | None, negligible: float) -> None:
        """A link that detects with a `negligible` chance is as good as silent."""
        self.fixed_fc = fixed_fc
        self.rx_axes = 1 if shared else len(network.links)
        never = max(negligible / len(network.links), SMALLEST)
        axes = []
        for hop in range(2 if network.s.noisy and fixed_fc is None else 1):
            laws = [link.laws[hop] for link in network.links]
            unit = threshold_unit(laws)
            if hop == 1 and network.rule.shares_molecule:
                top = highest_threshold(_law_of_the_total(laws), unit, never)
                axes.append((unit, top, top))
            elif shared:
                top = max(highest_threshold(law, unit, never) for law in set(laws))
                axes.append((unit, top, top))
            else:
                # Past its top a link detects nothing, yet its false alarms may still dwarf the error of
                # the others. So the last point of its axis stands for a threshold that silences it.
                for law in laws:
                    axes.append(
                        (unit, highest_threshold(law, unit, never), highest_threshold(law, unit, SMALLEST))
                    )
        self.units, self.top, self._silent = map(np.array, zip(*axes))

    def thresholds(self, points: Array) -> Thresholds:
        """The thresholds that `points` [point, axis] stand for."""
        rows = (np.where(points == self.top, self._silent, points) * self.units).T
        xi_fc = rows[self.rx_axes :] if self.fixed_fc is None else self.fixed_fc.repeat(len(points), axis=1)
        return Thresholds(rows[: self.rx_axes], xi_fc if len(xi_fc) else None)
