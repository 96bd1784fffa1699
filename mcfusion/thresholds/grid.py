"""The thresholds that a search may try, numbered as whole-number points from 0 to a top."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcfusion.accuracy import SMALLEST
from mcfusion.analysis.counts.lattice import common_step
from mcfusion.analysis.counts.poisson import Count
from mcfusion.analysis.network import Network
from mcfusion.arrays import Array
from mcfusion.detection.thresholds import Thresholds


class Spacing(NamedTuple):
    """How closely thresholds are tried."""

    unit: float
    finer: int  # the last steps divide the unit by this. If it is 1, no threshold in between is any different


def spacing(counts: list[Count]) -> Spacing:
    """One count, as a rule. Strong noise and fractional weights get about a thirtieth of their spread."""
    noise = max(count.noise_variance for count in counts)
    if step := counts[0].step:
        finer = max(int(np.sqrt(noise) / 30 / step), 1)
        return Spacing(step * finer, finer)
    spread = np.sqrt(max(count.variance.max() for count in counts) + noise)
    decimal = float(10 ** np.floor(np.log10(max(spread, 1e-30) / 30)))
    step = common_step(counts[0].sizes)
    return Spacing(step, 1) if 10 * step > decimal else Spacing(decimal, 10)


def highest_threshold(count: Count, unit: float, chance: float) -> int:
    """The first multiple of `unit` that even an unbroken run of ones reaches with `chance` at most."""
    all_ones = count.per_release.sum(axis=0, keepdims=True)

    def is_reached(units: int) -> bool:
        return count.tails(all_ones, np.array([units * unit])).reached.item() > chance

    low, high = 0, 1
    while is_reached(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if is_reached(middle) else (low, middle)
    return high


@dataclass(frozen=True, eq=False)
class Grid:
    """An axis for each free threshold: first those of the receivers, then those of the fusion centre.

    Past its top an axis detects nothing, yet its false alarms may still dwarf the error of the other
    links. So the top itself stands for a threshold that is never reached.
    """

    units: Array  # [axis]
    finer: Array  # [axis]
    top: Array  # [axis]
    silent: Array  # [axis], the threshold at the top
    rx_axes: int
    fixed_fc: Array | None

    def thresholds(self, points: Array) -> Thresholds:
        """The thresholds that `points` [point, axis] stand for."""
        rows = np.where(points == self.top, self.silent, points * self.units).T
        xi_fc = rows[self.rx_axes :] if self.fixed_fc is None else self.fixed_fc.repeat(len(points), axis=1)
        return Thresholds(rows[: self.rx_axes], xi_fc if len(xi_fc) else None)

    def refined(self) -> "Grid":
        """The same range in the finest steps."""
        return replace(self, units=self.units / self.finer, top=self.top * self.finer)


def make_grid(network: Network, shared: bool, fixed_fc: Array | None, negligible: float) -> Grid:
    """The grid of a network. A link that detects with a `negligible` chance is as good as silent."""
    never = max(negligible / len(network.links), SMALLEST)
    axes = []
    for hop in range(2 if network.s.noisy and fixed_fc is None else 1):
        counts = [link[hop] for link in network.links]
        unit, finer = spacing(counts)
        tops = {count: highest_threshold(count, unit, never) for count in set(counts)}
        if hop == 1 and network.rule.shares_molecule:
            top = sum(tops[count] for count in counts)
            axes.append((unit, finer, top, top * unit))
        elif shared:
            axes.append((unit, finer, max(tops.values()), max(tops.values()) * unit))
        else:
            axes += [(unit, finer, tops[count], np.ceil(count.unreachable)) for count in counts]
    units, finers, top_points, silent = map(np.array, zip(*axes))
    return Grid(units, finers, top_points, silent, 1 if shared else len(network.links), fixed_fc)
