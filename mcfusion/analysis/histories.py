"""Histories of earlier bits, listed as the branches of a tree."""

import itertools
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from mcfusion.arrays import Array, Bits

Choices = tuple[tuple[int, ...], ...]  # the values that each bit may take, oldest first
EITHER = (0, 1)


@lru_cache(maxsize=64)
def patterns(choices: Choices) -> Array:
    """Every pattern of bits, as [pattern, lag]: the newest bit comes first, and changes fastest.

    >>> patterns(((1,), EITHER))
    array([[0., 1.],
           [1., 1.]])
    """
    return np.array([bits[::-1] for bits in itertools.product(*choices)], dtype=float)


def pattern_chances(depth: int, p_one: float) -> Array:
    """The probability of each pattern of `depth` free bits. Pattern 0 is all zeros.

    >>> pattern_chances(2, 0.1)
    array([0.81, 0.09, 0.09, 0.01])
    """
    ones = np.bitwise_count(np.arange(2**depth)).astype(int)
    return p_one**ones * (1 - p_one) ** (depth - ones)


@dataclass(frozen=True, eq=False)
class Histories:
    """Trees of histories. Each grows from a root of old bits, through every choice of the recent bits.

    A short sequence needs one tree with an empty root, whose depths are the symbol intervals.
    A long one adds trees with drawn roots. Histories are listed by depth, then root, then pattern.
    """

    choices: Choices  # of the recent bits
    weights_by_depth: dict[int, Array]  # each [root, pattern]; only the depths that count
    old: Bits = field(default_factory=lambda: np.zeros((1, 0), dtype=bool))  # [root, bit], padded in front
    old_length: Array = field(default_factory=lambda: np.zeros(1, dtype=int))  # [root], without the padding
    seed: int = 0

    @classmethod
    def only(cls, bits: tuple[int, ...]) -> "Histories":
        """One given history."""
        return cls(tuple((bit,) for bit in bits), {len(bits): np.ones((1, 1))})

    @cached_property
    def weights(self) -> Array:
        """The weight of every history in the average."""
        return np.concatenate([weights.ravel() for weights in self.weights_by_depth.values()])

    @property
    def lengths(self) -> Array:
        """The number of bits in every history."""
        by_depth = self.weights_by_depth.items()
        return np.concatenate([(self.old_length + depth).repeat(w.shape[1]) for depth, w in by_depth])

    def grow(self, old: Bits, choices: Choices, per_release: Array) -> Array:
        """Eq. (3): the load, in the paper the mean count, is the sum over lags of bit x per_release[lag].

        The releases are `old`, then `choices`, then a current "0" or "1". The result is [case, ...], with
        cases listed by root, then pattern, then the current bit.
        """
        newest_old = len(choices) + 1
        recent = patterns((*choices, EITHER)) @ per_release[:newest_old]
        from_roots = old[:, ::-1] @ per_release[newest_old : newest_old + old.shape[1]]
        return (from_roots[:, None] + recent).reshape(-1, *per_release.shape[1:])

    def loads(self, per_release: Array) -> tuple[Array, Array]:
        """The loads U_0 and U_1 after every history: with a current "0", and with a current "1"."""
        by_depth = [self.grow(self.old, self.choices[:depth], per_release) for depth in self.weights_by_depth]
        both = np.concatenate(by_depth)
        return both[0::2], both[1::2]
