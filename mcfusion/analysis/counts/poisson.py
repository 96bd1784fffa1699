"""The paper's count: a sum of equally weighted Poisson samples, which is a Poisson count itself."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from mcfusion.arrays import Array
from mcfusion.model.link import Tails, poisson_tails
from mcfusion.rules.thresholds import steps_needed


class Count:
    """One detector's weighted sum of samples in one symbol. Subclasses give it other distributions.

    Releases add up. So a count says what each release adds to a *summary* of the bits sent, and turns a
    summary into tails. Here the summary is simply the mean count, eq. (3).

    Args:
        sample_means: What one release leaves, as [lag, sample].
        weights: The weight of each sample.
        noise: The mean background count in one sample.
    """

    is_sampled = False  # whether its distribution comes from drawn paths

    def __init__(self, sample_means: Array, weights: Array, noise: float) -> None:
        self.mean = sample_means @ weights  # [lag]
        self.variance = sample_means @ weights**2  # [lag], were the samples Poisson
        self.noise_mean = noise * weights.sum()
        self.noise_variance = noise * np.sum(weights**2)
        self.sizes = np.unique(weights[weights > 0])
        self.jumps = weights  # what one molecule can add
        self.most_jumps = sample_means.sum(axis=0) + noise  # the mean number of each, after a run of ones
        self.per_release = self.mean  # [lag, ...]: what a release adds to the summary

    def tails(self, summaries: Array, thresholds: Array) -> Tails:
        """The tails after each summary [case, ...], with the background added, as [case, threshold]."""
        mean = (summaries + self.noise_mean) / self.step
        return poisson_tails(mean[:, None], self.molecules_needed(thresholds))

    def molecules_needed(self, thresholds: Array) -> Array:
        """How many molecules reach each threshold, if all samples have the same weight."""
        return steps_needed(np.minimum(thresholds, self.unreachable), self.step)

    @property
    def step(self) -> float:
        """The spacing of the values that the sum can take, or 0 if the weights are unequal fractions."""
        if len(self.sizes) == 1:
            return float(self.sizes[0])
        has_fractions = np.any(self.sizes % 1)
        return 0 if has_fractions else math.gcd(*map(int, self.sizes))

    def ceiling(self, rarity: float) -> float:
        """A count that even a run of ones reaches with a chance below exp(-rarity).

        By Chernoff's bound, a count reaches x with a chance below exp(K(t) - t x), for any t > 0. Here

            K(t) = the sum over the jumps of their mean number x (exp(t x jump) - 1)

        We try many t, and keep the least x.
        """
        t = np.geomspace(1e-12, 600, 400) / self.jumps.max()
        cumulants = np.expm1(np.outer(t, self.jumps)) @ self.most_jumps
        return float(np.min((cumulants + rarity) / t))

    @cached_property
    def unreachable(self) -> float:
        """A threshold so high that its chance is 0 in floating point."""
        return self.ceiling(rarity=750)


def poisson_chances(means: Array, most: int) -> Array:
    """The chances exp(-mean) mean^n / n! of n = 0, ..., most - 1, as [case, n]."""
    return poisson_term(np.arange(most), means[:, None] + 1e-320)  # whose logarithm is finite


def poisson_term(n: Array, mean: Array) -> Array:
    """exp(-mean) mean^n / n!, also for a complex mean."""
    log_factorial = special.gammaln(n + 1)
    return np.exp(n * np.log(mean) - mean - log_factorial)
