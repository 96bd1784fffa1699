"""A search for the best point of a grid: it tries points, and remembers what it found."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mcfusion.arrays import Array
from mcfusion.detection.thresholds import Thresholds
from mcfusion.model.fusion import total_error
from mcfusion.model.link import Errors
from mcfusion.thresholds.grid import Grid

EQUAL = 1 - 1e-12  # errors closer than this differ by rounding alone


@dataclass(eq=False)
class Search:
    """The cost is the total error or, under a `cap` on false alarms, the miss probability."""

    errors_at: Callable[[Thresholds], Array]  # gives the miss and the false alarm in its first two rows
    grid: Grid
    p_one: float
    cap: float | None
    known: dict[tuple[int, ...], Array] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.best = self.grid.top
        self.best_cost = np.inf

    def cost(self, errors: Errors) -> Array:
        if self.cap is None:
            return total_error(errors, self.p_one)
        return np.where(errors.false_alarm <= self.cap, errors.miss, np.inf)

    def visit(self, points: Array) -> Errors:
        """The errors at `points` [..., axis]. Each is worked out only once, and the best is remembered."""
        keys = list(map(tuple, points.reshape(-1, points.shape[-1]).tolist()))
        if new := sorted(set(keys).difference(self.known)):
            found = self.errors_at(self.grid.thresholds(np.array(new)))[:2]
            self.known.update(zip(new, found.T))
            costs = self.cost(Errors(*found))
            if costs.min() < self.best_cost * EQUAL:
                self.best, self.best_cost = np.array(new[costs.argmin()]), costs.min()
        return Errors(*np.array([self.known[key] for key in keys]).T.reshape(2, *points.shape[:-1]))

    def descend(self, start: Array, far: bool = True) -> "Search":
        """Move one threshold at a time while that helps: by one step, or also by `far` strides."""
        self.visit(start)
        before = None
        while before != self.best_cost:
            before = self.best_cost
            centre = self.best if self.best_cost < np.inf else start
            moves = []
            for axis, top in zip(np.eye(len(start), dtype=int), self.grid.top):
                strides = 3 ** np.arange(max(1, math.ceil(math.log(top, 3)) - 1) if far else 1)
                moves += [stride * axis for stride in np.append(-strides, strides)]
            self.visit(np.clip(centre + moves, 0, self.grid.top))
        return self
