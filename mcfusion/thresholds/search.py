"""A search for the best point of a grid: it tries points, and remembers what it found."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mcfusion.analysis.average import Average
from mcfusion.analysis.histories import Histories
from mcfusion.analysis.link import Link, NoisyLink
from mcfusion.analysis.network import Network
from mcfusion.analysis.outcome import EqualLinks, Errors
from mcfusion.analysis.weighted import one_by_one, outcomes
from mcfusion.arrays import Array
from mcfusion.detection.thresholds import Thresholds
from mcfusion.thresholds.grid import Grid

EQUAL = 1 - 1e-12  # errors closer than this differ by rounding alone
_MOST_PATTERN_RECEIVERS = 6


@dataclass(frozen=True, eq=False)
class _RememberingLink(Link):
    """With thresholds of their own, the links meet each of theirs in many combinations."""

    known: dict[tuple[float, ...], Array] = field(default_factory=dict, init=False)

    def errors(self, histories: Histories, thresholds: Thresholds) -> Errors:
        if len(self.known) * len(histories.weights) > 2**22:
            self.known.clear()
        keys = list(map(tuple, thresholds.rows.T.tolist()))
        new = {key: point for point, key in enumerate(keys) if key not in self.known}
        if new:
            link = (Link if thresholds.xi_fc is None else NoisyLink)(self.receiver, self.kind, self.laws)
            found = link.errors(histories, thresholds.take(np.array(list(new.values()))))
            self.known.update(zip(new, np.stack(found, axis=1)))
        return Errors(*np.stack([self.known[key] for key in keys], axis=1))


def _vote_patterns(links: Sequence[EqualLinks]) -> Errors:
    """What each pattern of votes adds to each error if decided wrongly: [point, pattern, history]."""
    misses, false_alarms = np.stack(one_by_one(links), axis=1)
    return Errors(outcomes(misses)[::-1].swapaxes(0, 1), outcomes(false_alarms).swapaxes(0, 1))


class Search:
    """The cost is the total error or, under a `cap` on false alarms, the miss probability."""

    def __init__(self, network: Network, average: Average, grid: Grid, cap: float | None) -> None:
        if grid.rx_axes > 1 and not average.is_drawn:
            links = tuple(_RememberingLink(link.receiver, link.kind, link.laws) for link in network.links)
            network = replace(network, links=links)
        self.network = network
        self.average = average
        self.grid = grid
        self.cap = cap
        self.best = grid.top
        self.best_cost = np.inf
        self.known: dict[tuple[int, ...], Array] = {}
        # Where vote weights move with the thresholds, bounds need the chance of each pattern of votes.
        self.by_pattern = not network.rule.fixed_weights and len(network.links) <= _MOST_PATTERN_RECEIVERS

    def cost(self, errors: Errors) -> Array:
        if self.cap is None:
            return errors.total(self.network.s.p_one)
        return np.where(errors.false_alarm <= self.cap, errors.miss, np.inf)

    def errors(self, points: Array) -> Errors:
        """The errors at `points` [point, axis]. The best of them is remembered."""
        thresholds = self.average.with_votes(self.network.rule, self.grid.thresholds(points))
        errors = self.average.of(self.network.errors_after, thresholds)
        costs = self.cost(errors)
        if costs.min() < self.best_cost * EQUAL:
            self.best = points[costs.argmin()]
            self.best_cost = costs.min()
        return errors

    def _patterns(self, points: Array) -> Errors:
        """The errors by pattern of votes. Only the points that might be best go on to `errors`."""
        patterns = self.average.of(
            partial(self.network.fused, fuse=_vote_patterns), self.grid.thresholds(points)
        )
        hopeful = self.least_cost(patterns) < self.best_cost
        if hopeful.any():
            self.errors(points[hopeful])
        return patterns

    def visit(self, points: Array) -> Errors:
        """Try `points` [..., axis], each only once. Return what `least_cost` needs, as [..., pattern]."""
        keys = list(map(tuple, points.reshape(-1, points.shape[-1]).tolist()))
        new = sorted(set(keys).difference(self.known))
        if new:
            found = (self._patterns if self.by_pattern else self.errors)(np.array(new))
            self.known.update(zip(new, np.stack(found, axis=1)))
        return Errors(*np.stack([self.known[key] for key in keys], axis=1).reshape(2, *points.shape[:-1], -1))

    def least_cost(self, errors: Errors) -> Array:
        """The cost of these errors. Errors by pattern each get whichever decision costs less."""
        if not self.by_pattern:
            return self.cost(errors)[..., 0]
        deciding_zero = self.cost(Errors(errors.miss, 0 * errors.false_alarm))
        deciding_one = self.cost(Errors(0 * errors.miss, errors.false_alarm))
        return np.minimum(deciding_zero, deciding_one).sum(axis=-1)

    def descend(self, far: bool = True) -> None:
        """Move one threshold at a time while that helps, by one step or also by `far` strides."""
        before = None
        while before != self.best_cost:
            before = self.best_cost
            for axis, top in zip(np.eye(len(self.best), dtype=int), self.grid.top):
                strides = 3 ** np.arange(max(1, math.ceil(math.log(top, 3)) - 1) if far else 1)
                self.visit(
                    np.clip(self.best + np.outer(np.append(-strides, strides), axis), 0, self.grid.top)
                )
