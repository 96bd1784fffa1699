"""Tails of large counts, from the cumulant generating function K(t) = ln E[exp(t x count)].

Tilt the distribution until its mean sits on the threshold, K'(t) = threshold. A Gaussian is then a fine fit
there, however far out that lay. The form is Barndorff-Nielsen's r*, whose error falls as 1 / count.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from mcfusion.arrays import Array
from mcfusion.model.link import Tails


class Sources(NamedTuple):
    """Where a count comes from. Each molecule that is seen adds one of `values` to it."""

    values: Array  # [value]
    molecules: float  # in one release
    near: Array  # [lag, value]: the chance that one molecule of a recent release adds that value
    streams: Array  # [stream, value]: mean numbers of molecules, for a stream of strength 1
    background: Array  # [value]: the same for the noise
    one_more: Array | None = None  # [value]: the distribution of one further molecule that is surely seen


def _cumulants(sources: Sources, released: Array, rates: Array, t: Array) -> tuple[Array, Array, Array]:
    """K, K' and K'' at t [case]. `released` is [case, lag], and the streams' `rates` [case, value]."""
    values = sources.values
    growth = np.expm1(t[:, None] * values)
    first = np.exp(t[:, None] * values) * values
    second = first * values
    k0, k1, k2 = ((rates * each).sum(axis=1) for each in (growth, first, second))
    groups = [(sources.molecules * released, sources.near)]
    if sources.one_more is not None:
        groups.append((np.ones((len(t), 1)), sources.one_more[None]))
    for molecules, chances in groups:
        excess = np.maximum(growth @ chances.T, 1e-15 - 1)  # E[exp(t x value)] - 1 of one molecule
        mean = first @ chances.T / (1 + excess)
        k0 += (molecules * np.log1p(excess)).sum(axis=1)
        k1 += (molecules * mean).sum(axis=1)
        k2 += (molecules * (second @ chances.T / (1 + excess) - mean**2)).sum(axis=1)
    return k0, np.maximum(k1, 1e-200), np.maximum(k2, 1e-200)


def saddlepoint_tails(
    sources: Sources, patterns: Array, strengths: Array, threshold: Array, step: float
) -> Tails:
    """The tails of a `LatticeCount`, case by case. `step` is the spacing of the count's values, or 0."""
    released = patterns[:, None] >> np.arange(len(sources.near)) & 1
    rates = strengths @ sources.streams + sources.background
    target = (np.ceil(threshold / step - 1e-6) - 0.5) * step if step else threshold
    usual_jump = np.average(sources.values, weights=sources.near.sum(axis=0) * sources.values + 1e-300)
    t = np.zeros(len(patterns))
    for _ in range(100):  # Newton's method on ln K'
        k0, k1, k2 = _cumulants(sources, released, rates, t)
        move = np.clip(np.log(target / k1) * k1 / k2, -3 / usual_jump, 3 / usual_jump)
        moved = np.clip(t + move, -30 / usual_jump, min(30 / usual_jump, 300 / sources.values.max()))
        if np.all(np.abs(moved - t) * np.sqrt(k2) < 1e-8):
            break
        t = moved
    w = np.sign(t) * np.sqrt(2 * np.maximum(t * target - k0, 0))
    u = (2 * np.sinh(t * step / 2) / step if step else t) * np.sqrt(k2)
    z = w.copy()
    clear = np.abs(w) > 1e-3  # at the mean itself the correction is 0 / 0
    z[clear] += np.log(u[clear] / w[clear]) / w[clear]
    return Tails(special.ndtr(z), special.ndtr(-z))
