"""Independent Poisson counts with the means of eq. (3): the model that the paper assumes."""

import numpy as np
from numpy.random import Generator

from mcfusion.arrays import Array, convolved
from mcfusion.simulation.engines.base import Engine


class Poisson(Engine):
    def prepare(self) -> float:
        self.chances = self.hop.chances()[..., self.used]
        means = self.hop.molecules * self.chances
        self.one_draw = self.summed and np.ptp(self.weights) == 0  # a sum of Poisson counts is itself one
        if self.one_draw:
            means = means.sum(axis=-1, keepdims=True)
        self.response = means.swapaxes(1, 2)  # [sphere, sample, lag]
        return 10.0 * self.spheres * self.samples

    def counts(self, rng: Generator, amounts: Array, rows: Array, row_count: int) -> Array:
        released = np.zeros((row_count, self.symbols))
        released[rows, np.arange(self.symbols)] = amounts
        active = np.flatnonzero(released.any(axis=1))
        means = convolved(released[active, None, None], self.response)
        drawn = rng.poisson(means.swapaxes(2, 3))
        counts = np.zeros((row_count, *self.shape))
        counts[active] = drawn * self.weights[0] if self.one_draw else self.weigh(drawn)
        return counts
