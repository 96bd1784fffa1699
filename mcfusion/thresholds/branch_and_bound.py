"""The proof that a point is the best of its grid, without trying them all.

Raising a threshold never lowers the miss probability, and never raises false alarms. So no point in a box
can beat the miss of its low corner together with the false alarm of its high corner. A box whose bound is
no better than the best point so far is dropped, and the others are cut in two.
"""

import itertools
from typing import NamedTuple

import numpy as np

from mcfusion.analysis.outcome import Errors
from mcfusion.arrays import Array
from mcfusion.exceptions import progress
from mcfusion.thresholds.search import EQUAL, Search

_BOXES_AT_ONCE = 64


class Boxes(NamedTuple):
    low: Array  # [box, axis]
    high: Array  # [box, axis]
    bound: Array  # [box]

    def take(self, which: Array) -> "Boxes":
        return Boxes(self.low[which], self.high[which], self.bound[which])


def _joined(*several: Boxes) -> Boxes:
    return Boxes(*map(np.concatenate, zip(*several)))


def _narrow(search: Search, boxes: Boxes) -> Boxes:
    """Bound both halves of each box, along every axis. Drop hopeless halves, or else split the box."""
    low, high = boxes.low, boxes.high
    # Halves meet at the geometric mean: errors change fast at low thresholds, and hardly at high ones.
    middle = low + ((high - low) / (1 + np.sqrt((high + 1) / (low + 1)))).astype(int)
    along = np.eye(low.shape[1], dtype=bool)
    left_high = np.where(along, middle[:, None], high[:, None])  # [box, the axis that is cut, axis]
    right_low = np.where(along, np.minimum(middle + 1, high)[:, None], low[:, None])
    corners = [low[:, None], high[:, None], middle[:, None], left_high, right_low]
    search.visit(np.concatenate(corners, axis=1))  # in one batch, which is much quicker

    best = min(search.best_cost * EQUAL, 2.0)

    def bound(low_corner: Array, high_corner: Array) -> Array:
        least = Errors(search.visit(low_corner).miss, search.visit(high_corner).false_alarm)
        return np.minimum(search.least_cost(least), best)

    whole = bound(low[:, None], high[:, None])
    left = bound(low[:, None], left_high)
    right = bound(right_low, high[:, None])
    trimmed = Boxes(
        np.where(left >= best, middle + 1, low), np.where(right >= best, middle, high), whole[:, 0]
    )
    stuck = ((trimmed.low == low) & (trimmed.high == high)).all(axis=1)

    # Split where the bounds rise most or, where none tells anything yet, along the widest axis.
    gain = (left + right - 2 * whole) / np.maximum(best - whole, 1e-308)
    merit = np.where(high > low, gain + (high - low) / (high + low + 1) / 2, -np.inf)
    cut = np.flatnonzero(stuck), merit[stuck].argmax(axis=1)
    left_halves = Boxes(low[stuck], left_high[cut], left[cut])
    right_halves = Boxes(right_low[cut], high[stuck], right[cut])
    return _joined(trimmed.take(~stuck), left_halves, right_halves)


def prove(search: Search, budget: int) -> bool:
    """Lead `search` to the global optimum. Say whether `budget` points were enough."""
    top = search.grid.top
    if not search.network.rule.fixed_weights and not search.by_pattern:  # there is no bound, so try them all
        enough = np.prod(top + 1.0) <= budget
        if enough:
            search.visit(np.indices(top + 1).reshape(len(top), -1).T)
        return bool(enough)
    boxes = Boxes(0 * top[None], top[None], np.zeros(1))
    for _ in progress(itertools.count(), unit="rounds"):
        if len(boxes.bound) == 0 or len(search.known) >= budget:
            break
        order = np.argsort(boxes.bound, kind="stable")
        boxes = _joined(
            boxes.take(order[_BOXES_AT_ONCE:]), _narrow(search, boxes.take(order[:_BOXES_AT_ONCE]))
        )
        promising = (boxes.bound < search.best_cost * EQUAL) & (boxes.low <= boxes.high).all(axis=1)
        single = (boxes.low == boxes.high).all(axis=1)
        if (promising & single).any():
            search.visit(boxes.low[promising & single])
        boxes = boxes.take(promising & ~single)
    return len(boxes.bound) == 0
