"""The paper's count: a sum of equally weighted Poisson samples, which is a Poisson count itself."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from mcfusion.arrays import Array
from mcfusion.detection.thresholds import TIE
from mcfusion.model.link import Tails, poisson_tails


class Count:
    """One detector's weighted sum of samples in one symbol. Subclasses give it other distributions.

    Releases add up. So a count says what each release adds to a *summary* of the bits sent, and turns a
    summary into tails. Here the summary is simply the mean count, eq. (3).

    Args:
        sample_means: What one release leaves, as [lag, sample].
        weights: The weight of each sample.
        noise: The mean background count in one sample.
    """

    def __init__(self, sample_means: Array, weights: Array, noise: float) -> None:
        self.mean = sample_means @ weights  # [lag]
        self.variance = sample_means @ weights**2  # [lag], were the samples Poisson
        self.noise_mean = noise * weights.sum()
        self.noise_variance = noise * np.sum(weights**2)
        self.sizes = np.unique(weights[weights > 0])
        self.largest_jump = self.sizes[-1]  # the most that one molecule can add
        self.per_release = self.mean  # [lag, ...]: what a release adds to the summary

    def tails(self, summaries: Array, thresholds: Array) -> Tails:
        """The tails after each summary [case, ...], with the background added, as [case, threshold]."""
        mean = (summaries + self.noise_mean) / self.step
        return poisson_tails(mean[:, None], self.molecules_needed(thresholds))

    def molecules_needed(self, thresholds: Array) -> Array:
        """How many molecules reach each threshold, if all samples have the same weight."""
        return np.ceil(np.minimum(thresholds, self.unreachable) / self.step * (1 - TIE))

    @property
    def step(self) -> float:
        """The spacing of the values that the sum can take, or 0 if the weights are unequal fractions."""
        if len(self.sizes) == 1:
            return float(self.sizes[0])
        return math.gcd(*map(int, self.sizes)) if np.all(self.sizes % 1 == 0) else 0

    @cached_property
    def unreachable(self) -> float:
        """A threshold so high that its chance underflows to 0, even after a run of ones.

        By Chernoff's bound, a Poisson count reaches x times its mean with a chance below

            exp(-mean (x ln x - x + 1))

        Lambert's W function gives the x at which that is exp(-750).
        """
        mean = max(self.mean.sum() + self.noise_mean, self.largest_jump)
        exponent = 750 * self.largest_jump / mean  # exp(-750) is 0 in floating point
        if exponent < 1e-6:  # Lambert's W has no digits to spare there, and the Gaussian form is as good
            return float(mean * (1 + 2 * math.sqrt(exponent)))
        return float(mean * np.exp(1 + special.lambertw((exponent - 1) / np.e).real))


def poisson_chances(means: Array, most: int) -> Array:
    """The chances exp(-mean) mean^n / n! of n = 0, ..., most - 1, as [case, n]."""
    n = np.arange(most)
    return np.exp(special.xlogy(n, means[:, None]) - means[:, None] - special.gammaln(n + 1))
