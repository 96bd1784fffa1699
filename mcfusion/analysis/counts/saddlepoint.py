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
    one_more: Array | None = None  # [bit sent, value]: what one further molecule adds, which is surely seen


def _cumulants(sources: Sources, released: Array, rates: Array, t: Array) -> tuple[Array, Array, Array]:
    """K, K' and K'' at t [case]. `released` is [lag, case], and the streams' `rates` [value, case]."""
    values, squares = sources.values, sources.values**2
    growth = np.expm1(np.outer(values, t))  # [value, case]
    tilt = growth + 1
    k0 = np.einsum("vc,vc->c", rates, growth)
    k1, k2 = np.array([values, squares]) @ (rates * tilt)
    groups = [(sources.molecules * released, sources.near)]
    if sources.one_more is not None:
        groups.append((np.array([1 - released[0], released[0]]), sources.one_more))
    for molecules, chances in groups:
        excess = np.maximum(chances @ growth, 1e-15 - 1)  # E[exp(t x value)] - 1 of one molecule
        mean = (chances * values) @ tilt / (1 + excess)
        mean_square = (chances * squares) @ tilt / (1 + excess)
        k0 += np.sum(molecules * np.log1p(excess), axis=0)
        k1 += np.sum(molecules * mean, axis=0)
        k2 += np.sum(molecules * (mean_square - mean**2), axis=0)
    return k0, np.maximum(k1, 1e-200), np.maximum(k2, 1e-200)


def _saddle_point(sources: Sources, released: Array, rates: Array, target: Array) -> tuple[Array, ...]:
    """The t at which K'(t) is the `target`, with K and K'' there. It is Newton's method on ln K'.

    The last step is so short that Taylor's series gives K after it.
    """
    usage = sources.near.sum(axis=0) * sources.values + 1e-300
    scale = 1 / np.average(sources.values, weights=usage)  # a change of t by this multiplies the mean by e
    longest_move, lowest = 3 * scale, -30 * scale
    highest = min(30 * scale, 300 / sources.values.max())
    t = np.zeros(1)  # one for all cases, which makes the first step cheap
    for _ in range(100):
        k0, k1, k2 = _cumulants(sources, released, rates, t)
        move = np.log(target / k1) * k1 / k2
        move = np.clip(move.clip(-longest_move, longest_move), lowest - t, highest - t)
        t = t + move
        if np.max(move**2 * k2) < 1e-8:  # a ten-thousandth of a standard deviation
            break
    return t, k0 + move * (k1 + move * k2 / 2), k2


def saddlepoint_tails(
    sources: Sources, patterns: Array, strengths: Array, threshold: Array, step: float
) -> Tails:
    """The tails of a `LatticeCount`, case by case. `step` is the spacing of the count's values, or 0.

    P(count < x) = Phi(w + ln(u / w) / w),    with w = sign(t) sqrt(2 (t x - K(t))) and u = t sqrt(K''(t))
    """
    released = patterns >> np.arange(len(sources.near))[:, None] & 1
    rates = sources.streams.T @ strengths.T + sources.background[:, None]
    target = threshold
    if step:  # the continuity correction: halfway between the two values that the threshold parts
        first_reached = np.ceil(threshold / step - 1e-6)
        target = (first_reached - 0.5) * step
    t, k0, k2 = _saddle_point(sources, released, rates, target)
    exponent = np.maximum(t * target - k0, 0)
    w = np.sign(t) * np.sqrt(2 * exponent)
    if step:
        t = 2 * np.sinh(t * step / 2) / step
    u = t * np.sqrt(k2)
    clear = np.abs(w) > 1e-3  # at the mean itself the correction is 0 / 0
    u, w_there = u[clear], w[clear]
    w[clear] += np.log(u / w_there) / w_there
    return Tails(special.ndtr(w), special.ndtr(-w))
