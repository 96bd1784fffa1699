"""Laws that have no formula, listed value by value on a lattice 0, h, 2h, ... and combined by convolution.

A listed law ends in one cell for "this much or more". Every sum has positive terms, so far tails keep
their digits. Counts too large to list go to the saddlepoint formula, which is at its best there.
"""

import math
from abc import abstractmethod
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mcfusion.analysis.laws.base import CountLaw, Tails
from mcfusion.analysis.laws.saddlepoint import Sources, saddlepoint_tails
from mcfusion.arrays import Array, blocks, onto_grid
from mcfusion.detection.thresholds import TIE
from mcfusion.exceptions import progress

NEAR = 7  # the latest releases, whose every pattern is listed
ROUNDING_VARIANCE = 2e-4  # the share of the variance that rounding may add: 1% in a tail at 10 sigma


class Lattice(NamedTuple):
    step: float
    size: int


def common_step(values: Array) -> float:
    """The largest number that divides all `values`, or 0 if that is under a 100,000th of the largest.

    >>> common_step(np.array([0.5, 0.75])), common_step(np.array([1, np.pi]))
    (0.25, 0.0)
    """
    shares = values / values.max()
    parts = math.lcm(*(Fraction(share).limit_denominator(100_000).denominator for share in shares))
    divides = parts <= 100_000 and np.allclose(shares * parts, np.round(shares * parts), rtol=1e-13, atol=0)
    return float(values.max() / parts) if divides else 0.0


def decimal_step(least: float) -> float:
    """The first of ..., 0.1, 0.2, 0.5, 1, 2, ... that reaches `least`. Round numbers lie on its lattice."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step for step in (decade, 2 * decade, 5 * decade, 10 * decade) if step >= least)


def places_on(step: float, values: Array) -> Array:
    """`values` in steps. A hair under a round number stays under it: eight times 0.99999 is not 8."""
    places = (values / step).round(7)
    return np.where(np.ceil(places) % 100 == 0, np.floor(places), places)


def convolve(first: Array, second: Array) -> Array:
    """The law of the sum of two independent counts."""
    full = np.convolve(first, second[: np.flatnonzero(second)[-1] + 1])
    law = np.append(full[: len(first) - 1], full[len(first) - 1 :].sum())
    return law / law.sum()


def compound_poisson(rates: Array) -> Array:
    """The law of a sum of jumps that come in Poisson numbers, with the means `rates` [case, jump].

    Panjer's recursion is n P(n) = the sum over jumps j of j rate(j) P(n - j).
    """
    size = rates.shape[1] - 1
    jumps = np.flatnonzero(rates[:, 1:].any(axis=0)) + 1
    if len(jumps) == 0:
        return np.eye(1, size + 1).repeat(len(rates), axis=0)
    largest = jumps[-1]
    length = size + int(6 * math.sqrt(size * largest)) + 4 * largest  # far enough to sum a small last cell
    weighted_rates = (rates[:, jumps] * jumps).T
    law = np.zeros((largest + length, len(rates)))  # the rows in front stand for sums below zero
    law[largest] = 1
    log_scale = -rates[:, 1:].sum(axis=1)  # kept apart, since P(0) itself may underflow
    for block in blocks(length - 1, min(jumps[0], 256)):  # values closer than a jump do not need each other
        n = np.arange(block.start + 1, block.stop + 1)
        found = np.einsum("njc,jc->nc", law[largest + n[:, None] - jumps], weighted_rates) / n[:, None]
        law[largest + n] = found
        if found.max() > 1e200:
            excess = np.maximum(found.max(axis=0), 1)
            law[: largest + n[-1] + 1] /= excess
            log_scale += np.log(excess)
    peak = law.max(axis=0)
    law = law[largest:] / peak * np.exp(log_scale + np.log(peak))
    beyond = 1 - law[:size].sum(axis=0)
    return np.vstack([law[:size], np.where(beyond > 1e-4, beyond, law[size:].sum(axis=0))]).T


def tails_of(laws: Array) -> Tails:
    """From laws [case, value] to their tails [case, threshold]."""
    below = np.cumsum(np.pad(laws[:, :-1], ((0, 0), (1, 0))), axis=1)
    return Tails(below, np.cumsum(laws[:, ::-1], axis=1)[:, ::-1])


class LatticeLaw(CountLaw):
    """The NEAR latest releases are listed exactly. Older ones, and the background, are Poisson streams.

    A load is a row: the pattern of the latest releases as a binary number, then each stream's strength.
    """

    most_points: int

    def describe(self, sources: Sources, stream_strengths: Array) -> None:
        """Finish the law. `stream_strengths` [lag, stream] is what a release adds once it is old."""
        self.sources = sources
        self.exact_step = common_step(sources.values)
        self.largest_jump = sources.values.max()
        self.per_release = np.pad(stream_strengths, ((0, 0), (1, 0)))
        self.per_release[:NEAR] = 0
        self.per_release[:NEAR, 0] = 2.0 ** np.arange(len(sources.near))
        self._near_tails: dict[Lattice, Tails] = {}

    @abstractmethod
    def near_laws(self, lattice: Lattice) -> Array:
        """The law of what each pattern of the latest releases leaves, as [pattern, value]."""

    @abstractmethod
    def far_laws(self, lattice: Lattice, strengths: Array) -> Array:
        """The law of what the streams [case, stream] and the background leave, as [case, value]."""

    def on(self, lattice: Lattice, chances: Array) -> Array:
        """Move `chances` [..., value] of one molecule's jump onto the lattice."""
        return onto_grid(chances, places_on(lattice.step, self.sources.values), lattice.size)

    def _lattice_for(self, threshold: float) -> Lattice | None:
        """A lattice that reaches `threshold`, or None. Nearby thresholds get the same one."""
        if self.exact_step and threshold <= self.most_points * self.exact_step:
            points = max(threshold / self.exact_step, 32)
            return Lattice(self.exact_step, 2 ** math.ceil(math.log2(points)))
        top = 2.0 ** math.ceil(math.log2(max(threshold, 8 * self.sizes[0])))
        step = decimal_step(top / self.most_points)
        values = self.sources.values
        between = values / step % 1
        usage = self.sources.near.sum(axis=0) + 1e-300
        added_variance = usage @ (between * (1 - between)) * step**2 / (usage @ values**2)
        few_jumps = threshold < 30 * self.sizes[-1]
        return (
            Lattice(step, math.ceil(top / step)) if few_jumps or added_variance < ROUNDING_VARIANCE else None
        )

    def tails(self, load: Array, thresholds: Array) -> Tails:
        patterns = load[:, 0].round().astype(int)
        # Many cases share their old releases. Irrational factors tell the different rows apart.
        mixed = load[:, 1:] @ np.sqrt(np.pi + np.arange(load.shape[1] - 1))
        _, firsts, far_index = np.unique(mixed, return_index=True, return_inverse=True)
        far_laws: dict[Lattice, Array] = {}

        below, reached = np.zeros((2, len(thresholds), len(load)))
        for row, threshold in enumerate(progress(thresholds, unit="thresholds")):
            if threshold >= self.unreachable:
                below[row] = 1
            elif lattice := self._lattice_for(threshold):
                if lattice not in far_laws:
                    far_laws[lattice] = self.far_laws(lattice, load[firsts, 1:])
                table = self._combined(lattice, far_laws[lattice], threshold)
                below[row] = table.below[far_index, patterns]
                reached[row] = table.reached[far_index, patterns]
            else:
                rates = load[:, 1:] @ self.sources.streams + self.sources.background
                below[row], reached[row] = saddlepoint_tails(
                    self.sources, patterns, rates, threshold, self.exact_step
                )
        return Tails(np.minimum(below, 1), np.minimum(reached, 1))

    def _combined(self, lattice: Lattice, far: Array, threshold: float) -> Tails:
        """The tails of near + far, as [far case, pattern]: if far brings i, near must bring the rest."""
        if lattice not in self._near_tails:
            self._near_tails[lattice] = tails_of(self.near_laws(lattice))
        near = self._near_tails[lattice]
        n = math.ceil(threshold / lattice.step * (1 - TIE))
        far_short_by = np.ascontiguousarray(far[:, :n][:, ::-1])  # by 1, 2, ..., n
        far_alone = far[:, n:].sum(axis=1, keepdims=True)
        below = far_short_by @ near.below[:, 1 : n + 1].T
        return Tails(below, far_short_by @ near.reached[:, 1 : n + 1].T + far_alone)
