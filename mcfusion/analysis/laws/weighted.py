"""A sum of Poisson samples with unequal weights, which is no longer a Poisson count."""

import numpy as np

from mcfusion.analysis.laws.lattice import NEAR, Lattice, LatticeLaw, compound_poisson
from mcfusion.analysis.laws.saddlepoint import Sources
from mcfusion.arrays import Array

_COUNTLESS = 1e100  # a binomial count of so many molecules is a Poisson count


class WeightedPoissonLaw(LatticeLaw):
    """Each counted molecule adds the weight of its sample. There is one stream for each weight."""

    most_points = 2**14

    def __init__(self, sample_means: Array, weights: Array, noise: float) -> None:
        super().__init__(sample_means, weights, noise)
        has_size = weights[:, None] == self.sizes
        rates = sample_means @ has_size  # [lag, size]
        near = rates[:NEAR] / _COUNTLESS
        self.describe(
            Sources(self.sizes, _COUNTLESS, near, np.eye(len(self.sizes)), noise * has_size.sum(0)), rates
        )

    def near_laws(self, lattice: Lattice) -> Array:
        lags = len(self.sources.near)
        released = np.arange(2**lags)[:, None] >> np.arange(lags) & 1
        return compound_poisson(self.on(lattice, released @ self.sources.near * _COUNTLESS))
