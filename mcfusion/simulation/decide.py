"""What the receivers and the fusion centre decide, by thresholds or by a user's functions.

The points of a curve share their molecules. A link's different thresholds, in rising order, are its *levels*,
and it casts one vote for each. So votes, and what the fusion centre sees of them, are
[link, level, sequence, symbol], and `level_of` [link, point] says which of them each point uses.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.arrays import Array, Bits
from mcfusion.detection.thresholds import TIE, VoteWeights
from mcfusion.exceptions import ScenarioError

Function = Callable[[Array], ArrayLike]


def threshold_levels(xi_rx: Array) -> tuple[Array, Array]:
    """From `xi_rx` [link, point]: the thresholds as [link, level], and `level_of`."""
    level_of = np.array([np.unique(row, return_inverse=True)[1] for row in xi_rx])
    levels = np.full((len(xi_rx), level_of.max() + 1), np.inf)
    np.put_along_axis(levels, level_of, xi_rx, axis=1)
    return levels, level_of


def threshold_votes(levels: Array, counts: Array) -> Bits:
    """Eq. (4), for the weighted sums in `counts`. A single link for many receivers adds up their counts."""
    sums = counts[..., 0].swapaxes(0, 1).copy()
    if len(levels) == 1:
        sums = sums.sum(axis=0, keepdims=True)
    return sums[:, None] >= levels[:, :, None, None] * (1 - TIE)


def user_votes(function: Function, largest: float | None, counts: Array) -> Array:
    """A user's function of every sample. It returns votes, or amounts up to `largest`."""
    what = "The detector must return [sequence, receiver, symbol]"
    votes = _read_returned(what, function(counts.astype(np.int64)), counts.shape[:-1], largest)
    return votes.swapaxes(0, 1)[:, None]


def weighted_vote(xi_fc: Array, votes: VoteWeights, seen: Array, level_of: Array) -> Bits:
    """Every built-in rule, as [point, sequence, symbol]. Links that reach xi_fc add their weights."""
    score = np.zeros((level_of.shape[1], *seen.shape[2:]))
    for link, levels in enumerate(level_of):
        heard = seen[link, levels] >= xi_fc[link, :, None, None] * (1 - TIE)
        score += heard * votes.weights[link, :, None, None]
    return score >= votes.cut[:, None, None]


def user_rule(function: Function, seen: Array, level_of: Array) -> Bits:
    """A user's function of seen [sequence, receiver, symbol]. It is called once for each point."""
    decided = []
    for levels in level_of.T:
        bits = function(seen[np.arange(len(seen)), levels].swapaxes(0, 1).astype(float))
        decided.append(_read_returned("The rule must return [sequence, symbol]", bits, seen.shape[2:], None))
    return np.array(decided)


def _read_returned(what: str, result: ArrayLike, shape: tuple[int, ...], largest: float | None) -> Array:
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
