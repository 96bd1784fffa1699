"""The paper's law: a sum of equally weighted samples is a Poisson count."""

import numpy as np
from scipy import special

from mcfusion.analysis.laws.base import CountLaw, Tails
from mcfusion.arrays import Array
from mcfusion.detection.thresholds import TIE


def poisson_tails(mean: Array, threshold: Array) -> Tails:
    """Eq. (7): P(count < threshold) = exp(-mean) x the sum of mean^n / n! over n < threshold.

    That sum is an incomplete gamma function. The arguments broadcast, and thresholds are whole.

    >>> print(f"{poisson_tails(np.array([2.0]), np.array([1])).below[0]:.4f}")  # exp(-2)
    0.1353
    """
    mean, threshold = np.broadcast_arrays(mean, threshold)
    high = threshold > mean
    low = ~high & (threshold > 0)
    smaller = np.zeros(mean.shape)  # only the smaller tail is computed, since 1 minus it loses nothing
    smaller[low] = special.gammaincc(threshold[low], mean[low])
    smaller[high] = special.gammainc(threshold[high], mean[high])
    huge = high & (mean > 1e5)  # gammainc cuts its series short there: 4% too low at 1e7
    smaller[huge] = special.chndtr(2 * mean[huge], 2 * threshold[huge], 0)
    return Tails(np.where(high, 1 - smaller, smaller), np.where(high, smaller, 1 - smaller))


def poisson_chances(mean: Array, counts: Array) -> Array:
    """The terms of that sum, exp(-mean) mean^n / n!, as [count, case]."""
    log_mean = np.log(np.maximum(mean, 1e-320))
    logs = counts[:, None] * log_mean - mean - special.gammaln(counts[:, None] + 1)
    return np.exp(logs, where=logs > -746, out=np.zeros_like(logs))  # exp is slow to underflow


def neighbouring_tails(mean: Array, lowest: int, highest: int) -> Tails:
    """The tails at every threshold of a range, as [threshold, case]. Each is its neighbour plus one term."""
    terms = poisson_chances(mean, np.arange(lowest, highest))
    below = np.empty((len(terms) + 1, len(mean)))
    reached = np.empty_like(below)
    below[0] = poisson_tails(mean, np.array(lowest)).below
    reached[-1] = poisson_tails(mean, np.array(highest)).reached
    for index in range(len(terms)):
        below[index + 1] = below[index] + terms[index]
        reached[-index - 2] = reached[-index - 1] + terms[-index - 1]
    return Tails(np.minimum(below, 1), np.minimum(reached, 1))


class PoissonLaw(CountLaw):
    """For samples that all have the same weight, leaving aside those of weight zero."""

    def __init__(self, sample_means: Array, weights: Array, noise: float) -> None:
        super().__init__(sample_means, weights, noise)
        self.per_release = self.release.mean

    @classmethod
    def like(cls, law: CountLaw) -> "PoissonLaw":
        """The Poisson law with the mean of `law`, and about its variance: a quick stand-in."""
        total_mean = law.release.mean.sum()
        weight = (
            law.release.variance.sum() / total_mean if len(law.sizes) > 1 and total_mean else law.sizes[0]
        )
        return cls(law.release.mean[:, None] / weight, np.array([weight]), law.background.mean / weight)

    def tails(self, load: Array, thresholds: Array) -> Tails:
        mean = (load + self.background.mean) / self.step
        counts = np.ceil(np.minimum(thresholds, self.unreachable) / self.step * (1 - TIE))
        lowest, highest = int(counts.min()), int(counts.max())
        close_together = len(counts) > 2 and highest - lowest < 8 * len(counts) and highest < 10_000
        if not close_together or len(mean) < 100:
            return poisson_tails(mean, counts[:, None])
        every = neighbouring_tails(mean, lowest, highest)
        wanted = counts.astype(int) - lowest
        return Tails(every.below[wanted], every.reached[wanted])
