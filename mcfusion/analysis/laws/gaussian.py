"""The Gaussian approximation of a count, which Section IV uses because it is smooth in the threshold."""

import numpy as np

from mcfusion.analysis.laws.base import Moments
from mcfusion.arrays import Array


def score(count: Moments, threshold: Array, step: float = 1) -> Array:
    """Eq. (19): P(count < threshold) is about F(z), the standard normal CDF, at this z.

        z = (threshold - step / 2 - mean) / sqrt(variance)

    Half a step puts the threshold between two values of the count. The paper's Lambda is erf(z / sqrt(2)).

    >>> score(Moments(mean=np.array([4.0]), variance=np.array([4.0])), np.array([8.5]))
    array([2.])
    """
    varies = count.variance > 0
    z = (threshold - step / 2 - count.mean) / np.sqrt(np.where(varies, count.variance, 1))
    return np.where(varies, z, np.where(threshold > 0, np.inf, -np.inf))


def log_density(count: Moments, z: Array) -> Array:
    """The logarithm of the count's density, z standard deviations from its mean."""
    return -(np.minimum(np.abs(z), 1e150) ** 2 + np.log(2 * np.pi * np.maximum(count.variance, 1e-300))) / 2
