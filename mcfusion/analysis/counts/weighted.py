"""A sum of Poisson samples with unequal weights, which is no longer a Poisson count.

The first of these methods that fits is used.

1. The weights are multiples of one step, with up to 16,384 steps to the threshold: the lattice is exact.
2. There are few ways to stay under the threshold: each way is listed, which is exact too.
3. The weights are rounded to a fine lattice or, for large counts, go to the saddlepoint formula. Against
   exact sums both were within 2%, in the far tails too. That is measured, not proven.
"""

import numpy as np
from scipy import special

from mcfusion.analysis.counts.lattice import NEAR, Lattice, LatticeCount, compound_poisson, tails_of
from mcfusion.analysis.counts.poisson import poisson_chances
from mcfusion.analysis.counts.saddlepoint import Sources
from mcfusion.arrays import Array, blocks
from mcfusion.model.channel import bit_sequences, mean_count
from mcfusion.model.link import Tails, poisson_tails
from mcfusion.rules.thresholds import TIE

_COUNTLESS = 1e100  # a binomial count of so many molecules is a Poisson count


def every_sum(sizes: Array, rates: Array, top: float) -> tuple[Array, Array]:
    """Every way to a sum under `top`, in rising order, and its chance [case, way]. `rates` is [case, size].

    The last sum is infinite, and stands for all the rest.

    >>> every_sum(np.array([1, 1.7]), np.ones((1, 2)), top=2.5)[0]
    array([0. , 1. , 1.7, 2. , inf])
    """
    sums = np.zeros(1)
    chances = np.ones((len(rates), 1))
    beyond = np.zeros(len(rates))
    for size, rate in zip(sizes, rates.T):
        enough = np.ceil((top - sums) / size).astype(int)
        reached = poisson_tails(rate[:, None], np.arange(enough.max() + 1)).reached
        beyond += (chances * reached[:, enough]).sum(axis=1)
        way, count = np.nonzero(np.arange(enough.max()) < enough[:, None])
        sums = sums[way] + size * count
        chances = chances[:, way] * poisson_chances(rate, enough.max())[:, count]
    order = np.argsort(sums)
    return np.append(sums[order], np.inf), np.column_stack([chances[:, order], beyond])


def tails_by_halves(sizes: Array, rates: Array, thresholds: Array) -> Tails:
    """Exact tails. Each half of the sizes lists its own sums. One half must bring what the other lacks."""
    first_sums, first = every_sum(sizes[1::2], rates[:, 1::2], thresholds.max())
    second_sums, second = every_sum(sizes[::2], rates[:, ::2], thresholds.max())
    second_tails = tails_of(second)
    found = np.empty((2, len(rates), len(thresholds)))
    for column, threshold in enumerate(thresholds * (1 - TIE)):
        enough = np.searchsorted(second_sums, threshold - first_sums)
        found[..., column] = [np.vecdot(first, tail[:, enough]) for tail in second_tails]
    return Tails(*np.minimum(found, 1))


class WeightedCount(LatticeCount):
    """Each counted molecule adds the weight of its sample. There is one stream for each weight."""

    most_points = 2**14

    def __init__(self, sample_means: Array, weights: Array, noise: float) -> None:
        super().__init__(sample_means, weights, noise)
        has_size = weights[:, None] == self.sizes
        rates = sample_means @ has_size  # [lag, size]
        near = rates[:NEAR] / _COUNTLESS
        background = noise * has_size.sum(axis=0)
        self.describe(Sources(self.sizes, _COUNTLESS, near, np.eye(len(self.sizes)), background), rates)
        self.near_rates = mean_count(bit_sequences(len(near)), rates)  # [pattern, size]

    def near(self, lattice: Lattice) -> Array:
        return compound_poisson(self.on(lattice, self.near_rates))

    def far(self, lattice: Lattice, strengths: Array) -> Array:
        return compound_poisson(self.on(lattice, strengths + self.sources.background))

    def tails(self, summaries: Array, thresholds: Array) -> Tails:
        """A sum with few ways to come about is lumpy, and rounding could push a lump over the threshold."""
        half = self.sizes[::2]
        reach = thresholds[:, None] + half.sum() / 2
        log_box = np.log(reach / half).sum(axis=1)
        log_ways = log_box - special.gammaln(len(half) + 1)  # the volume of a simplex in that box
        most_ways = 20_000 if len(self.sizes) <= 5 else 1_000  # more weights make smaller lumps
        few_ways = log_ways < np.log(most_ways)
        lumpy = few_ways & (thresholds > self.most_points * self.exact_step)
        found = np.empty((2, len(summaries), len(thresholds)))
        found[..., ~lumpy] = super().tails(summaries, thresholds[~lumpy])
        if lumpy.any():
            patterns = summaries[:, 0].round().astype(int)
            rates = self.near_rates[patterns] + summaries[:, 1:] + self.sources.background
            for cases in blocks(len(rates), 256):
                found[:, cases, lumpy] = tails_by_halves(self.sizes, rates[cases], thresholds[lumpy])
        return Tails(*found)
