"""The thresholds that a search may try, numbered as whole-number points from 0 to a top.

A `Grid` turns points into thresholds. A `Search` tries points of a grid, and remembers what it found.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mcfusion.analysis.counts.poisson import Count
from mcfusion.analysis.network import Network
from mcfusion.arrays import Array, common_step
from mcfusion.error import SMALLEST
from mcfusion.model.fusion import total_error
from mcfusion.model.link import Errors
from mcfusion.rules.thresholds import Thresholds

EQUAL = 1 - 1e-12  # errors closer than this differ by rounding alone
STRIDES = [sign * 3**power for sign in (1, -1) for power in range(30)]


class Spacing(NamedTuple):
    """How closely thresholds are tried."""

    unit: float
    finer: int  # the last steps divide the unit by this. If it is 1, no threshold in between is any different


def spacing(counts: Sequence[Count]) -> Spacing:
    """One count, as a rule. Strong noise and fractional weights get about a thirtieth of their spread."""
    noise = max(count.noise_variance for count in counts)
    if step := counts[0].step:
        finer = max(int(np.sqrt(noise) / 30 / step), 1)
        return Spacing(step * finer, finer)
    spread = np.sqrt(max(count.variance.max() for count in counts) + noise)
    thirtieth = max(spread, 1e-30) / 30
    decimal = 10 ** np.floor(np.log10(thirtieth))  # rounded down to a power of ten
    step = common_step(counts[0].sizes)
    return Spacing(step, 1) if 10 * step > decimal else Spacing(decimal, 10)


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
        if self.fixed_fc is None:
            return Thresholds.of_rows(rows, self.rx_axes)
        return Thresholds(rows, self.fixed_fc.repeat(len(points), axis=1))

    def refined(self) -> "Grid":
        """The same range in the finest steps."""
        return replace(self, units=self.units / self.finer, top=self.top * self.finer)


def make_grid(network: Network, shared: bool, fixed_fc: Array | None, negligible: float) -> Grid:
    """The grid of a network. A link that detects with a `negligible` chance is as good as silent.

    Each axis is listed as its unit, how much finer that may get, its top, and the threshold at the top.
    """
    rarity = -np.log(max(negligible / len(network.links), SMALLEST))
    at_receivers, *at_centre = zip(*network.links)
    axes = []
    for counts in [at_receivers, *at_centre] if fixed_fc is None else [at_receivers]:
        unit, finer = spacing(counts)
        tops = {count: int(count.ceiling(rarity) / unit) + 1 for count in set(counts)}
        if network.rule.reads_a_total and counts is not at_receivers:
            axes.append((unit, finer, sum(tops[count] for count in counts), np.inf))
        elif shared:
            axes.append(
                (unit, finer, max(tops.values()), np.ceil(max(count.unreachable for count in counts)))
            )
        else:
            axes += [(unit, finer, tops[count], np.ceil(count.unreachable)) for count in counts]
    units, finers, top_points, silent = map(np.array, zip(*axes))
    return Grid(units, finers, top_points, silent, 1 if shared else len(network.links), fixed_fc)


@dataclass(eq=False)
class Search:
    """The cost is the total error or, under a `cap` on false alarms, the miss probability."""

    errors_at: Callable[[Thresholds], Array]  # gives the miss and the false alarm in its first two rows
    grid: Grid
    p_one: float
    cap: float | None
    known: dict[tuple[int, ...], Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.best = self.grid.top
        self.best_cost = np.inf

    def cost(self, errors: Errors) -> Array:
        if self.cap is None:
            return total_error(errors, self.p_one)
        return np.where(errors.false_alarm <= self.cap, errors.miss, np.inf)

    def visit(self, points: Array) -> Errors:
        """The errors at `points` [..., axis]. Each is worked out only once, and the best is remembered."""
        *shape, axes = points.shape
        points = points.reshape(-1, axes)
        keys = [tuple(point) for point in points.tolist()]
        if new := sorted(set(keys).difference(self.known)):
            found = self.errors_at(self.grid.thresholds(np.array(new)))
            self.known.update(zip(new, found.T))
        errors = np.transpose([self.known[key][:2] for key in keys]).reshape(2, -1)
        costs = self.cost(Errors(*errors))
        if (least := costs.min(initial=np.inf)) < self.best_cost * EQUAL:
            self.best, self.best_cost = np.array(min(points[costs == least].tolist())), least
        return Errors(*errors.reshape(2, *shape))

    def descend(self, start: Array, reach: Array | int, step: Array | int = 1) -> "Search":
        """Move one threshold at a time while that helps, by 1, 3, 9, ... steps, up to `reach` [axis].

        On a fine grid short strides would crawl, so there they lengthen as soon as one has helped.
        """
        ones = np.ones_like(start)
        directions, reach = np.diag(ones * step), np.maximum(ones, reach)
        centre = start
        while True:
            points = [centre]
            for direction, longest in zip(directions, reach):
                points += [centre + stride * direction for stride in STRIDES if abs(stride) <= longest]
            self.visit(np.clip(points, 0, self.grid.top))
            if self.best_cost >= self.cost(self.visit(centre)) * EQUAL:
                return self
            centre = self.best
            reach = np.maximum(reach, centre // step // 30)
