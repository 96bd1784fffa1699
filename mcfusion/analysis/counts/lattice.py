"""Distributions with no formula, listed value by value on a lattice 0, h, 2h, ... and convolved.

A list ends in one cell for "this much or more". Every sum has positive terms, so far tails keep their
digits. Weights that are no multiples of h are shared between their two neighbours, which keeps their mean.
Counts too large to list go to the saddlepoint formula, which is at its best there.
"""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from mcfusion.analysis.counts.poisson import Count
from mcfusion.analysis.counts.saddlepoint import Sources, saddlepoint_tails
from mcfusion.arrays import Array, blocks, common_step, distinct_rows
from mcfusion.model.link import Tails
from mcfusion.rules.thresholds import steps_needed

NEAR = 7  # the latest releases, whose every pattern is listed
ENLARGED = 2.0**505
ROUNDING_VARIANCE = 2e-4  # the share of the variance that rounding may add: 1% in a tail at 10 sigma


class Lattice(NamedTuple):
    step: float
    size: int


def decimal_step(least: float) -> float:
    """The first of ..., 0.1, 0.2, 0.5, 1, 2, ... that reaches `least`. Round numbers lie on its lattice."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step for step in (decade, 2 * decade, 5 * decade, 10 * decade) if step >= least)


def _power_of_two(least: float) -> float:
    return 2.0 ** math.ceil(math.log2(least))


def in_steps(values: Array, step: float) -> Array:
    """`values` in steps. A hair under a round number stays under it: eight times 0.99999 is not 8.

    A round number, on which a threshold may well lie, is here a multiple of 100 steps.

    >>> in_steps(np.array([0.0025, 0.99999]), step=0.001)
    array([  2.5, 999. ])
    """
    places = (values / step).round(7)
    just_under = np.ceil(places) % 100 == 0
    return np.where(just_under, np.floor(places), places)


def onto_lattice(chances: Array, values: Array, lattice: Lattice) -> Array:
    """Move the `chances` [..., value] of `values` onto the lattice.

    >>> onto_lattice(np.array([0.5, 0.5]), np.array([0.25, 9]), Lattice(step=1, size=2))
    array([0.375, 0.125, 0.5  ])
    """
    places = np.minimum(in_steps(values, lattice.step), lattice.size)
    lower = places.astype(int)
    moved = np.zeros((lattice.size + 2, *chances.shape[-2::-1]))
    np.add.at(moved, lower, (chances * (lower + 1 - places)).T)
    np.add.at(moved, lower + 1, (chances * (places - lower)).T)
    return moved[:-1].T


def convolve(first: Array, second: Array) -> Array:
    """The distribution of the sum of two independent counts."""
    last = len(first) - 1
    highest = second.nonzero()[0][-1]  # the zeros after it would only cost time
    chances = np.convolve(first, second[: highest + 1])
    chances[last] = chances[last:].sum()
    chances = chances[: last + 1]
    return chances / chances.sum()


def enlarged(chances: Array) -> Array:
    """Chances times ENLARGED. Products of such numbers never come near underflow, where processors crawl."""
    return np.where(chances > 1e-303, chances, 0) * ENLARGED


def compound_poisson(rates: Array) -> Array:
    """The distribution [case, value] of a sum of jumps. Those of size j come Poisson(rates[case, j]) times.

    >>> compound_poisson(np.array([[0, 0, 1.0, 0]])).round(3)  # jumps of 2: none, one, or more
    array([[0.368, 0.   , 0.368, 0.264]])
    """
    size = rates.shape[1] - 1
    jumps = np.flatnonzero(rates[:, 1:].any(axis=0)) + 1
    if len(jumps) == 0:
        return np.eye(1, size + 1).repeat(len(rates), axis=0)
    largest = jumps[-1]
    deviation = math.sqrt(size * largest)  # at most, of a sum that reaches the end
    margin = int(6 * deviation) + 4 * largest
    chances = _panjer(jumps, rates[:, jumps], length=size + margin)
    listed, past_the_end = chances[:size], chances[size:].sum(axis=0)
    rest = 1 - listed.sum(axis=0)  # this loses its digits when it is small, and the margin then holds it all
    return np.vstack([listed, np.where(rest > 1e-4, rest, past_the_end)]).T


def _panjer(jumps: Array, rates: Array, length: int) -> Array:
    """Panjer's recursion for P(0), ..., P(length - 1), as [value, case]. `rates` is [case, jump].

    P(0) = exp(-the sum of the rates)        n P(n) = the sum over jumps j of j rate(j) P(n - j)
    """
    chances = np.zeros((length + jumps[-1], len(rates)))  # negative indices reach the zeros at the end
    chances[0] = 1
    log_scale = -rates.sum(axis=1)  # kept apart, since P(0) itself may underflow
    for block in blocks(length - 1, min(jumps[0], 256)):  # values closer than a jump do not need each other
        n = np.arange(block.start + 1, block.stop + 1)[:, None]
        found = np.einsum("njc,cj->nc", chances[n - jumps], rates * jumps) / n
        chances[n.ravel()] = found
        if found.max() > 1e200:
            excess = np.maximum(found.max(axis=0), 1)
            chances /= excess
            log_scale += np.log(excess)
    peak = chances.max(axis=0)
    true_peak = np.exp(log_scale + np.log(peak))
    return chances[:length] / peak * true_peak


def tails_of(chances: Array) -> Tails:
    """From distributions [case, value] to their tails [case, threshold]."""
    below = np.cumulative_sum(chances[:, :-1], axis=1, include_initial=True)
    return Tails(below, np.cumsum(chances[:, ::-1], axis=1)[:, ::-1])


@lru_cache(maxsize=64)  # of 33 MB at most
def _near_tails(count: "LatticeCount", lattice: Lattice) -> Array:
    """Those of the latest releases, as [threshold from the highest down, tail and pattern]."""
    near = np.transpose(tails_of(count.near(lattice)), (2, 0, 1))
    return enlarged(near[::-1].reshape(len(near), -1))


class LatticeCount(Count, ABC):
    """The NEAR latest releases are listed exactly. Older ones, and the background, are Poisson streams.

    A summary is a row: the pattern of the latest releases as a binary number, then each stream's strength.
    """

    most_points: int

    def describe(self, sources: Sources, stream_strengths: Array) -> None:
        """Finish the count. `stream_strengths` [lag, stream] is what a release adds once it is old."""
        self.sources = sources
        self.exact_step = common_step(sources.values)
        self.jumps = sources.values
        from_old = stream_strengths[NEAR:].sum(axis=0) @ sources.streams
        self.most_jumps = sources.molecules * sources.near.sum(axis=0) + from_old + sources.background
        self.per_release = np.pad(stream_strengths, ((0, 0), (1, 0)))
        self.per_release[:NEAR] = 0
        self.per_release[:NEAR, 0] = 2.0 ** np.arange(len(sources.near))
        self.near_tails = partial(_near_tails, self)  # a copy of the count shares them

    @abstractmethod
    def near(self, lattice: Lattice) -> Array:
        """The distribution of what each pattern of the latest releases leaves, as [pattern, value]."""

    @abstractmethod
    def far(self, lattice: Lattice, strengths: Array) -> Array:
        """The distribution of what the streams [case, stream] and the background leave, as [case, value].

        With `one_more` molecule, the cases are listed twice: for a "0" sent, and then for a "1".
        """

    def on(self, lattice: Lattice, chances: Array) -> Array:
        """Move the `chances` [..., value] of one molecule's jump onto the lattice."""
        return onto_lattice(chances, self.sources.values, lattice)

    def _lattice_for(self, threshold: float) -> Lattice | None:
        """A lattice that reaches `threshold`, or None if the saddlepoint formula is better.

        Sizes are powers of two, so that nearby thresholds share one. It is the values' own lattice, if that
        needs few enough points. Or else it is a coarser one. Rounding a value that lies a share f of the way
        between two points adds the variance f (1 - f) step^2, which must be small beside that of the count.
        But under 30 molecules the saddlepoint formula is too rough, so there any lattice is better.
        """
        if self.exact_step and threshold <= self.most_points * self.exact_step:
            points = max(threshold / self.exact_step, 32)
            return Lattice(self.exact_step, int(_power_of_two(points)))
        top = _power_of_two(max(threshold, 8 * self.sizes[0]))
        step = decimal_step(top / self.most_points)
        values = self.sources.values
        between = values / step % 1
        usage = self.sources.near.sum(axis=0) + 1e-300
        added_by_rounding = between * (1 - between) * step**2
        added_variance = usage @ added_by_rounding / (usage @ values**2)
        if threshold < 30 * self.sizes[-1] or added_variance < ROUNDING_VARIANCE:
            return Lattice(step, math.ceil(top / step))
        return None

    def tails(self, summaries: Array, thresholds: Array) -> Tails:
        patterns = summaries[:, 0].round().astype(int)
        strengths = summaries[:, 1:]
        by_lattice: dict = defaultdict(list)
        for row in np.flatnonzero(thresholds < self.unreachable):
            by_lattice[self._lattice_for(thresholds[row])].append(row)
        too_large = by_lattice.pop(None, [])

        found = np.zeros((2, len(thresholds), len(summaries)))
        found[0] = 1  # where a threshold is unreachable
        for lattice, rows in by_lattice.items():
            found[:, rows] = self._listed_tails(lattice, patterns, strengths, thresholds[rows])
        large = np.array(too_large, dtype=int)
        size = max(2**14 // len(self.jumps), 256)  # small arrays are quickest
        for block in blocks(large.size * len(summaries), size):  # each large threshold with each case
            which, cases = np.divmod(np.arange(block.start, block.stop), len(summaries))
            rows = large[which]
            asked = patterns[cases], strengths[cases], thresholds[rows]
            found[:, rows, cases] = saddlepoint_tails(self.sources, *asked, self.exact_step)
        return Tails(*np.minimum(found, 1).swapaxes(1, 2))

    def _listed_tails(self, lattice: Lattice, patterns: Array, strengths: Array, thresholds: Array) -> Array:
        """The tails of near + far, as [tail, threshold, case]. Near must bring what far lacks:

        P(near + far >= n) = the sum over v of P(far = v) P(near >= n - v)
        """
        near = self.near_tails(lattice)
        firsts, far_of = distinct_rows(strengths)  # many cases share their old releases
        if self.sources.one_more is not None:
            far_of += len(firsts) * (patterns % 2)
        far = enlarged(self.far(lattice, strengths[firsts]))
        far = far[:, : np.flatnonzero(far.sum(axis=0))[-1] + 1]  # the rest has no chance
        found = np.empty((2, len(thresholds), len(patterns)))
        for row, n in enumerate(steps_needed(thresholds, lattice.step).astype(int)):
            short, enough = far[:, :n], far[:, n:]
            lacking = near[lattice.size - n :][: short.shape[1]]  # the tails at n, n - 1, ...
            both = (short @ lacking).reshape(len(far), 2, -1)
            both[:, 1] += ENLARGED * enough.sum(axis=1, keepdims=True)
            found[:, row] = both[far_of, :, patterns].T
        return found / ENLARGED**2
