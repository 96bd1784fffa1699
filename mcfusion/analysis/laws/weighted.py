"""A sum of Poisson samples with unequal weights, which is no longer a Poisson count."""

import numpy as np
from scipy import special

from mcfusion.analysis.histories import EITHER, patterns
from mcfusion.analysis.laws.base import Tails
from mcfusion.analysis.laws.lattice import NEAR, Lattice, LatticeLaw, compound_poisson, tails_of
from mcfusion.analysis.laws.poisson import neighbouring_tails, poisson_chances
from mcfusion.analysis.laws.saddlepoint import Sources
from mcfusion.arrays import Array, blocks
from mcfusion.detection.thresholds import TIE

_COUNTLESS = 1e100  # a binomial count of so many molecules is a Poisson count


def every_sum(sizes: Array, rates: Array, top: float) -> tuple[Array, Array]:
    """Every way to a sum under `top`, in rising order, and its chance [way, case]. `rates` is [size, case].

    The last sum is infinite, and stands for all the rest.

    >>> every_sum(np.array([1, 1.7]), np.ones((2, 1)), top=2.5)[0]
    array([0. , 1. , 1.7, 2. , inf])
    """
    sums = np.zeros(1)
    chances = np.ones((1, rates.shape[1]))
    beyond = np.zeros(rates.shape[1])
    for size, rate in zip(sizes, rates):
        enough = np.ceil((top - sums) / size).astype(int)
        beyond += (chances * neighbouring_tails(rate, 0, enough.max()).reached[enough]).sum(axis=0)
        counts = np.arange(enough.max())
        way, count = np.nonzero(counts < enough[:, None])
        sums = sums[way] + size * count
        chances = chances[way] * poisson_chances(rate, counts)[count]
    order = np.argsort(sums)
    return np.append(sums[order], np.inf), np.vstack([chances[order], beyond])


def tails_by_halves(sizes: Array, rates: Array, thresholds: Array) -> Tails:
    """Exact tails. Each half of the sizes lists its own sums. One half must bring what the other lacks."""
    first_sums, first = every_sum(sizes[1::2], rates[1::2], thresholds.max())
    second_sums, second = every_sum(sizes[::2], rates[::2], thresholds.max())
    first_reached = tails_of(first.T).reached.T
    second_below, second_reached = (tail.T for tail in tails_of(second.T))
    below, reached = np.empty((2, len(thresholds), rates.shape[1]))
    for row, threshold in enumerate(thresholds * (1 - TIE)):
        short = np.searchsorted(first_sums, threshold)
        enough = np.searchsorted(second_sums, threshold - first_sums[:short])
        below[row] = np.einsum("wc,wc->c", first[:short], second_below[enough])
        reached[row] = np.einsum("wc,wc->c", first[:short], second_reached[enough]) + first_reached[short]
    return Tails(np.minimum(below, 1), np.minimum(reached, 1))


class WeightedPoissonLaw(LatticeLaw):
    """Each counted molecule adds the weight of its sample. There is one stream for each weight."""

    most_points = 2**14

    def __init__(self, sample_means: Array, weights: Array, noise: float) -> None:
        super().__init__(sample_means, weights, noise)
        has_size = weights[:, None] == self.sizes
        rates = sample_means @ has_size  # [lag, size]
        near = rates[:NEAR] / _COUNTLESS
        background = noise * has_size.sum(axis=0)
        self.describe(Sources(self.sizes, _COUNTLESS, near, np.eye(len(self.sizes)), background), rates)
        self.near_rates = patterns((EITHER,) * len(near)) @ rates[:NEAR]  # [pattern, size]
        self._known_far: dict[tuple[Lattice, bytes], Array] = {}

    def near_laws(self, lattice: Lattice) -> Array:
        return compound_poisson(self.on(lattice, self.near_rates))

    def far_laws(self, lattice: Lattice, strengths: Array) -> Array:
        key = lattice, strengths.tobytes()  # a search comes back with the same histories
        if key not in self._known_far:
            if len(self._known_far) > 16:
                self._known_far.clear()
            self._known_far[key] = compound_poisson(self.on(lattice, strengths + self.sources.background))
        return self._known_far[key]

    def tails(self, load: Array, thresholds: Array) -> Tails:
        """A sum with few ways to come about is lumpy, and rounding could push a lump over the threshold."""
        half = self.sizes[::2]
        log_ways = np.log((thresholds[:, None] + half.sum() / 2) / half).sum(axis=1)
        most_ways = 20_000 if len(self.sizes) <= 5 else 1_000  # more weights make smaller lumps
        few_ways = log_ways - special.gammaln(len(half) + 1) < np.log(most_ways)
        lumpy = few_ways & (thresholds > self.most_points * self.exact_step)
        if not lumpy.any():
            return super().tails(load, thresholds)
        below, reached = np.empty((2, len(thresholds), len(load)))
        below[~lumpy], reached[~lumpy] = super().tails(load, thresholds[~lumpy])
        rates = self.near_rates[load[:, 0].round().astype(int)] + load[:, 1:] + self.sources.background
        for cases in blocks(len(load), 256):
            found = tails_by_halves(self.sizes, rates[cases].T, thresholds[lumpy])
            below[lumpy, cases], reached[lumpy, cases] = found
        return Tails(below, reached)
