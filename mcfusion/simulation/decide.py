"""What the receivers decide: counts [sequence, receiver, symbol, sample] become votes.

Votes are [link, rung, sequence, symbol]. A link's different thresholds form a rising ladder, and there is a
vote for each rung. `rungs` [link, point] says which of them each point of a curve uses.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mcfusion import limits
from mcfusion.arrays import Array
from mcfusion.detection.thresholds import TIE
from mcfusion.exceptions import ScenarioError
from mcfusion.scenario import Scenario

Function = Callable[[Array], ArrayLike]


class FixedThresholds:
    """Eq. (4): a "1" when the weighted sum of the samples reaches xi_rx. `pooled` adds up all receivers."""

    summed = True  # the engine may add up the samples as it draws them

    def __init__(self, s: Scenario, xi_rx: Array, pooled: bool) -> None:
        self.pooled = pooled
        xi_rx = np.broadcast_to(xi_rx, (1 if pooled else s.receivers, xi_rx.shape[1]))
        self.rungs = np.array([np.unique(row, return_inverse=True)[1] for row in xi_rx])
        self.ladders = np.full((len(xi_rx), self.rungs.max() + 1), np.inf)
        np.put_along_axis(self.ladders, self.rungs, xi_rx * (1 - TIE), axis=1)

    def __call__(self, counts: Array) -> Array:
        sums = counts[..., 0].swapaxes(0, 1).copy()
        if self.pooled:
            sums = sums.sum(axis=0, keepdims=True)
        return sums[:, None] >= self.ladders[:, :, None, None]


class UserDetector:
    """A user's function of every sample. It returns votes or, where they can be used, amounts."""

    summed = False

    def __init__(self, s: Scenario, function: Function, points: int, amounts: bool) -> None:
        self.function = function
        self.rungs = np.zeros((s.receivers, points), dtype=int)
        self.largest = limits.MOLECULES / max(1, np.max(s.report_molecules or 1)) if amounts else None

    def __call__(self, counts: Array) -> Array:
        result = self.function(counts.astype(np.int64))
        what = "The detector must return [sequence, receiver, symbol]"
        return read_returned(what, result, counts.shape[:-1], self.largest).swapaxes(0, 1)[:, None]


def read_returned(what: str, result: ArrayLike, shape: tuple[int, ...], largest: float | None) -> Array:
    """Check what a user's function returned: amounts up to `largest`, or else zeros and ones."""
    try:
        array = np.asarray(result)
    except ValueError:  # rows of unequal lengths
        array = np.asarray(None)
    if array.shape != shape or array.dtype.kind not in "biuf":
        got = f"{array.dtype} of shape {array.shape}" if array.ndim else type(result).__name__
        raise ScenarioError(f"{what}, here an array of numbers of shape {shape}. It returned {got}.")
    legal = (array == 0) | (array == 1) if largest is None else (array >= 0) & (array <= largest)
    if not legal.all():
        wanted = "0 or 1" if largest is None else f"a vote or an amount from 0 to {largest:.3g}"
        raise ScenarioError(f"{what}, each {wanted}. It returned {array[~legal][0]:g}.")
    return array.astype(bool if largest is None else float)
