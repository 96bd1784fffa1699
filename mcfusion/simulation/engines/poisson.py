"""Independent Poisson counts with the means of eq. (3): the model that the paper assumes."""

import numpy as np
from numpy.random import Generator
from scipy import fft

from mcfusion.arrays import Array
from mcfusion.simulation.engines.base import Engine


class Poisson(Engine):
    def prepare(self) -> float:
        self.chances = self.hop.chances()[..., self.used]
        means = self.hop.molecules * self.chances
        self.one_draw = self.summed and np.ptp(self.weights) == 0  # a sum of Poisson counts is itself one
        if self.one_draw:
            means = means.sum(axis=-1, keepdims=True)
        self.size = fft.next_fast_len(2 * self.symbols - 1, real=True)
        self.spectrum = fft.rfft(means, self.size, axis=1)
        return 10.0 * self.spheres * self.samples

    def counts(self, rng: Generator, amounts: Array, rows: Array, row_count: int) -> Array:
        released = np.zeros((row_count, self.symbols))
        released[rows, np.arange(self.symbols)] = amounts
        active = np.flatnonzero(released.any(axis=1))
        # Eq. (3) is a convolution of the releases with one release's means.
        spectrum = fft.rfft(released[active], self.size)[:, None, :, None] * self.spectrum
        means = fft.irfft(spectrum, self.size, axis=2)[:, :, : self.symbols]
        drawn = rng.poisson(np.maximum(means, 0))
        counts = np.zeros((row_count, *self.shape))
        counts[active] = drawn * self.weights[0] if self.one_draw else self.weigh(drawn)
        return counts
