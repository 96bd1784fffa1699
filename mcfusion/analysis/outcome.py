"""The two ways to be wrong, and the error probability that they make together."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mcfusion.arrays import Array


class Errors(NamedTuple):
    """A miss reads a "1" as "0". A false alarm reads a "0" as "1"."""

    miss: Array
    false_alarm: Array

    def total(self, p_one: float) -> Array:
        """Eq. (1): Q = P1 Q_md + (1 - P1) Q_fa.

        >>> Errors(miss=0.25, false_alarm=0.125).total(p_one=0.5)
        0.1875
        """
        return p_one * self.miss + (1 - p_one) * self.false_alarm

    def take(self, points: slice | Array) -> "Errors":
        """Some of the points, which are the first axis."""
        return Errors(self.miss[points], self.false_alarm[points])


class EqualLinks(NamedTuple):
    """Receivers whose votes are wrong with the same chances, though independently of each other."""

    receivers: tuple[int, ...]
    errors: Errors  # each [point, history]


Fuse = Callable[[Sequence[EqualLinks]], Errors]  # from the links' errors to the global ones
