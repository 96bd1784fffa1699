"""The earlier bits that cause interference, and the weight that each history has in an average."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from mcfusion.arrays import Array
from mcfusion.detection.thresholds import interval_weights
from mcfusion.scenario import Scenario

Choices = tuple[tuple[int, ...], ...]
EITHER = (0, 1)


def pattern_sums(choices: Choices, response: Array) -> Array:
    """What each pattern of bits leaves in the symbol after it, as [pattern, ...]. Oldest bit first.

    >>> pattern_sums((EITHER, EITHER), np.array([100, 10, 1]))
    array([ 0., 10.,  1., 11.])
    """
    sums = np.zeros((1, *response.shape[1:]))
    for bits, added in zip(choices, response[len(choices) : 0 : -1]):
        sums = (sums[:, None] + np.multiply.outer(bits, added)).reshape(-1, *response.shape[1:])
    return sums


def pattern_chances(depth: int, p_one: float) -> tuple[Array, Array]:
    """The probability of each pattern of `depth` free bits, and whether it holds a "1"."""
    ones = np.bitwise_count(np.arange(2**depth)).astype(int)
    return p_one**ones * (1 - p_one) ** (depth - ones), ones > 0


@dataclass(frozen=True, eq=False)
class Histories:
    """Trees of histories. Each grows from a root of old bits, through every choice of the recent bits.

    A short sequence needs one tree with an empty root, whose depths are the symbol intervals.
    A long one adds trees with drawn roots. Results list histories by depth, then root, then pattern.
    """

    choices: Choices  # the values that each recent bit takes
    weights: dict[int, Array]  # depth -> [root, pattern], for the depths that count
    old: Array = field(default_factory=lambda: np.zeros((1, 0), dtype=bool))  # [root, bit], padded in front
    old_length: Array = field(default_factory=lambda: np.zeros(1, dtype=int))  # [root], without the padding
    seed: int = 0

    @property
    def flat_weights(self) -> Array:
        return np.concatenate([weights.ravel() for weights in self.weights.values()])

    def left_by(self, old: Array, response: Array, depth: int) -> Array:
        """What releases at the old symbols leave in the symbol `depth` after the root."""
        return old @ response[depth + old.shape[-1] : depth : -1]

    def interference(self, response: Array, depth: int) -> Array:
        """The interference after each history of one depth, as [root, pattern, moment]."""
        return self.left_by(self.old, response, depth)[:, None] + pattern_sums(self.choices[:depth], response)

    def flat_interference(self, response: Array) -> Array:
        """The interference after every history, as [history, moment]."""
        return np.concatenate([self.interference(response, depth).reshape(-1, 2) for depth in self.weights])

    def flat_lengths(self) -> Array:
        """The number of bits in every history."""
        return np.concatenate([(self.old_length + d).repeat(w.shape[1]) for d, w in self.weights.items()])


@lru_cache(maxsize=16)
def every_history(s: Scenario, average: str, intervals: int) -> Histories:
    """All the histories of the first `intervals` symbol intervals."""
    weights = {}
    for depth, factor in enumerate(interval_weights(s, average)[:intervals]):
        chances, holds_a_one = pattern_chances(depth, s.p_one)
        if factor:
            weights[depth] = (factor * chances * (holds_a_one | (average == "all")))[None]
    return Histories((EITHER,) * (intervals - 1), weights)
