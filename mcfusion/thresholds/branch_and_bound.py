"""The proof that a point is the best of its grid, without trying them all.

Raising a threshold never lowers the miss probability, and never raises false alarms. So no point in a box
can beat the miss of its low corner together with the false alarm of its high corner. A box whose bound is
no better than the best point so far is dropped, and the others are cut in two.

A list of boxes is an array [box, low or high corner, axis].
"""

import itertools
from collections.abc import Callable

import numpy as np

from mcfusion.arrays import Array
from mcfusion.exceptions import progress
from mcfusion.model.link import Errors
from mcfusion.thresholds.search import EQUAL, Search

_BOXES_AT_ONCE = 64


def halves(boxes: Array) -> Array:
    """Each box cut in two along each of its axes in turn, as [box, axis of the cut, half, corner, axis].

    Halves meet at the geometric mean: errors change fast at low thresholds, and hardly at high ones.

    >>> halves(np.array([[[0], [15]]]))[0, 0, :, :, 0].tolist()
    [[0, 3], [4, 15]]
    """
    low, high = boxes[:, :1], boxes[:, 1:]
    middle = low + ((high - low) / (1 + np.sqrt((high + 1) / (low + 1)))).astype(int)
    is_cut = np.eye(boxes.shape[-1], dtype=bool)
    left = np.broadcast_arrays(low, np.where(is_cut, middle, high))
    right = np.broadcast_arrays(np.where(is_cut, np.minimum(middle + 1, high), low), high)
    return np.moveaxis(np.array([left, right]), (0, 1), (2, 3))


def _narrow(search: Search, bound: Callable[[Array], Array], boxes: Array) -> tuple[Array, Array]:
    """Smaller boxes that hold every point of these that might be best, and a bound for each."""
    cuts = halves(boxes)
    middles = cuts[:, :, 0, 1].min(axis=1)
    corners = cuts.reshape(-1, cuts.shape[-1])
    search.visit(np.concatenate([middles, corners]))  # one batch is quickest
    best = min(search.best_cost * EQUAL, 2.0)
    of_halves = np.minimum(bound(cuts), best)  # [box, axis, half]

    # Where one half is hopeless, the box shrinks to the other half, along all such axes at once.
    low = np.where(of_halves[..., 0] >= best, middles + 1, boxes[:, 0])
    high = np.where(of_halves[..., 1] >= best, middles, boxes[:, 1])
    shrunk = np.stack([low, high], axis=1)
    stuck = (shrunk == boxes).all(axis=(1, 2))

    # Any other box is cut where the bounds rise most or, if none tells anything yet, along its widest axis.
    whole = np.minimum(bound(boxes), best)[:, None]
    gain = (of_halves.sum(axis=-1) - 2 * whole) / np.maximum(best - whole, 1e-308)
    merit = np.where(high > low, gain + (high - low) / (high + low + 1) / 2, -np.inf)
    cut = stuck, merit[stuck].argmax(axis=1)
    kept = ~stuck & (low <= high).all(axis=1)
    return np.concatenate([shrunk[kept], *cuts[cut]]), np.concatenate([whole[kept, 0], *of_halves[cut]])


def prove(search: Search, least_errors: Callable[[Array], Errors], budget: int) -> bool:
    """Lead `search` to the global optimum, and say whether `budget` points were enough.

    Args:
        search: It remembers the best point.
        least_errors: For points [..., axis], errors that are monotonic and no greater than the true ones.
        budget: The most points to try.
    """

    def bound(boxes: Array) -> Array:
        corners = least_errors(boxes)
        return search.cost(Errors(corners.miss[..., 0], corners.false_alarm[..., 1]))

    boxes = np.array([[0 * search.grid.top, search.grid.top]])
    bounds = np.zeros(1)
    for _ in progress(itertools.count(), unit="rounds"):
        if len(boxes) == 0 or len(search.known) >= budget:
            break
        first, rest = np.split(np.argsort(bounds, kind="stable"), [_BOXES_AT_ONCE])
        new, new_bounds = _narrow(search, bound, boxes[first])
        boxes, bounds = np.concatenate([boxes[rest], new]), np.concatenate([bounds[rest], new_bounds])
        promising = bounds < search.best_cost * EQUAL
        single = (boxes[:, 0] == boxes[:, 1]).all(axis=1)
        search.visit(boxes[promising & single, 0])
        boxes, bounds = boxes[promising & ~single], bounds[promising & ~single]
    return len(boxes) == 0
