"""What every engine does."""

import numpy as np
from numpy.random import Generator

from mcfusion.arrays import Array
from mcfusion.channel.hop import Hop


def whole_number(rng: Generator, molecules: Array) -> Array:
    """The whole number below or above, at random, so that the mean is right."""
    return molecules.astype(np.int64) + (rng.random(molecules.shape) < molecules % 1)


class Engine:
    """Draws the counts of one hop, as [row, sphere, symbol, sample].

    With `summed`, the last axis has one entry: the weighted sum. Samples of weight zero are then left out
    from the start. Setting `stop[0]` ends a draw early.
    """

    chances: Array  # [sphere, lag, sample], in the engines that draw from them

    def __init__(self, hop: Hop, summed: bool, stop: Array) -> None:
        self.hop = hop
        self.summed = summed
        self.stop = stop
        self.used = np.flatnonzero(hop.weights) if summed else np.arange(len(hop.weights))
        self.times = hop.times[:, self.used]
        self.weights = hop.weights[self.used]
        self.spheres = len(hop.radii)
        self.symbols, self.samples = self.times.shape
        self.shape = (self.spheres, self.symbols, 1 if summed else self.samples)
        self.work = self.prepare()

    def prepare(self) -> float:
        """Build whatever every release shares, and return roughly how many random draws one takes."""
        raise NotImplementedError

    def counts(self, rng: Generator, amounts: Array, rows: Array, row_count: int) -> Array:
        """The counts that releases leave, with no background.

        `amounts` [sequence, symbol] are multiples of the hop's molecules. `rows` [sequence, symbol] says
        in which of the result's rows each release is counted.
        """
        raise NotImplementedError

    def background(self, rng: Generator, row_count: int) -> Array:
        """Molecules from elsewhere: an independent Poisson count in every sample."""
        size = (row_count, self.spheres, self.symbols, self.samples)
        return self.weigh(rng.poisson(self.hop.noise, size))

    def receive(self, rng: Generator, bits: Array) -> Array:
        """All that the spheres count when `bits` [sequence, symbol] are sent, one row for each sequence."""
        counts = self.counts(rng, bits, np.indices(bits.shape)[0], len(bits))
        if self.hop.noise:
            counts += self.background(rng, len(bits))
        return counts

    def weigh(self, samples: Array) -> Array:
        return (samples * self.weights).sum(axis=-1, keepdims=True) if self.summed else samples.astype(float)
