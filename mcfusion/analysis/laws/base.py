"""What every count law provides."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from mcfusion.arrays import Array
from mcfusion.channel.hop import Hop


class Tails(NamedTuple):
    """The two sides of a threshold. Both are kept, since 1 minus a number near 1 has lost its digits."""

    below: Array
    reached: Array


class Moments(NamedTuple):
    mean: Array
    variance: Array


class Counter(NamedTuple):
    """What is counted: the molecules of one hop in some of its spheres, and a background in each sample."""

    hop: Hop
    spheres: list[int]
    noise: float

    @property
    def sample_means(self) -> Array:
        """What one release leaves, as [lag, sample]."""
        return self.hop.molecules * self.hop.chances()[self.spheres].sum(axis=0)


class CountLaw(ABC):
    """The law of one detector's sum of samples in one symbol.

    Releases add up. So a law says what one release adds to the *load*, and turns a total load into tails.
    In the paper's model the load is simply the mean count, eq. (3).
    """

    per_release: Array  # [lag, ...]: the load of a release made `lag` symbols ago
    largest_jump: float  # the most that one molecule can add to the sum

    def __init__(self, sample_means: Array, weights: Array, noise: float) -> None:
        """`sample_means` [lag, sample] is what one release leaves, and `noise` is added to each sample."""
        powers = np.stack([weights, weights**2], axis=-1)
        self.release = Moments(*(sample_means @ powers).T)  # each [lag]
        self.background = Moments(*noise * powers.sum(axis=0))
        self.sizes = np.unique(weights[weights > 0])
        self.largest_jump = self.sizes[-1]

    @abstractmethod
    def tails(self, load: Array, thresholds: Array) -> Tails:
        """The tails under each load [case, ...], with the background added, as [threshold, case]."""

    @property
    def step(self) -> float:
        """The spacing of the values that the sum can take, or 0 if the weights are unequal fractions."""
        if len(self.sizes) == 1:
            return float(self.sizes[0])
        return math.gcd(*map(int, self.sizes)) if np.all(self.sizes % 1 == 0) else 0

    @property
    def unreachable(self) -> float:
        """A threshold so high that its chance underflows to 0, by Chernoff's bound on a run of ones."""
        mean = max(self.release.mean.sum() + self.background.mean, self.largest_jump)
        exponent = 750 * self.largest_jump / mean  # exp(-750) is 0 in floating point
        if exponent < 1e-6:  # Lambert's W has no digits to spare there, and the Gaussian form is as good
            return float(mean * (1 + 2 * math.sqrt(exponent)))
        return float(mean * np.exp(1 + special.lambertw((exponent - 1) / np.e).real))
