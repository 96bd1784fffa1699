"""Absorbing receivers compete for the molecules of a release, so their counts are multinomial.

If a release held a Poisson number of molecules, with mean z, the counts would be independent after all. The
paper's equations would then give the error F(z). But F is also a mixture of the errors Q_n for exactly n
molecules, which makes Q_N a Taylor coefficient. Cauchy's integral extracts it (de-Poissonisation):

    exp(z) F(z) = the sum of Q_n z^n / n!
    Q_N = N! / (2 pi i) times the integral of exp(z) F(z) / z^(N+1)

That is exact for one release. Several are pooled into one with the same first three cumulants. Only the
ratio of the joint error to that of independent links is taken from here, so most of what pooling changes
cancels, and similar histories can share one ratio.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from mcfusion.analysis.counts.poisson import Count
from mcfusion.analysis.histories import Histories
from mcfusion.analysis.network import Fuse, Hops
from mcfusion.arrays import Array
from mcfusion.model.link import Errors, poisson_tails

NODES = 20  # on the upper half of the circle
GROUPING_LAGS = 5  # histories that agree in the bits of the strongest lags share one ratio
_quadrature = cache(special.roots_sh_legendre)


class PooledLink(NamedTuple):
    """One link's miss, or its false alarm, with the releases pooled. Arrays are [group, point]."""

    side: int  # 0 for the miss, 1 for the false alarm
    pooled: Array  # the mean count from the pooled release
    rest: Array  # the mean count that stays Poisson
    needed: Array  # the molecules that reach the threshold
    added: Array  # the link's error if the receiver is right
    passed_on: Array  # how much more if it is wrong

    def error(self, scales: Array) -> Array:
        """The error with the pooled mean times each complex scale [node, ...]. The first scale is real.

        SciPy's tails take no complex mean. But their derivative in the mean is a single Poisson term, so
        that is integrated from each node to the next.
        """
        means = self.rest + self.pooled * scales + 1e-100
        steps = np.diff(means, axis=0)
        n = self.needed
        turns = np.abs(steps * (1 - (n - 1) / means[:-1]))  # how far that term's phase moves in a step
        gains = 0 * steps
        for node, weight in zip(
            *_quadrature(3 + int(min(turns[np.abs(means[:-1]) > 1e-9].max(initial=0), 200) / 2))
        ):
            mean = means[:-1] + node * steps
            gains += weight * steps * np.exp((n - 1) * np.log(mean) - mean - special.gammaln(n))
        start = poisson_tails(means[:1].real, self.needed)[self.side]
        wrong = np.cumsum(np.concatenate([start, gains if self.side else -gains]), axis=0)
        return self.added + self.passed_on * wrong


def depoissonised(error: Callable[[Array], Array], n: Array) -> Array:
    """Q_N for N = `n`, from `error`, which gives F(z) at z = N x scales [node, ...].

    The circle goes through the saddle point, where the terms of the integral do not cancel. There the
    distribution proportional to Q_n z^n / n! has mean N, which Newton's method finds.
    """
    radius = np.ones_like(n)
    angle = 0.01 / np.sqrt(n)
    for _ in range(6):
        real, turned = error(radius * np.exp([0 * angle, 1j * angle])) + 1e-300
        change = np.log(turned / real)  # i angle mean - angle^2 variance / 2, of F's part
        mean = np.maximum(n * radius + change.imag / angle, 1e-9)
        variance = np.maximum(n * radius - 2 * change.real / angle**2, 0.1)
        radius = radius * np.exp(np.clip(np.log(n / mean) * mean / variance, -1, 1))

    spacing = np.minimum(np.pi / NODES, 0.4 / np.sqrt(np.minimum(variance, n)))
    angles = np.multiply.outer(np.append(0, np.arange(NODES) + 0.5), spacing)
    terms = error(radius * np.exp(1j * angles)) * np.exp(n * (radius * np.expm1(1j * angles) - 1j * angles))
    integral = terms[1:].real.sum(axis=0) * spacing / np.pi
    integral[(integral < 1e-280) | (integral < 1e-6 * terms[0].real / np.sqrt(n))] = (
        np.nan
    )  # no digits are left
    log_factor = special.gammaln(n + 1) + n * radius - n * np.log(n * radius)
    return np.exp(np.minimum(np.log(integral) + log_factor, 0))


def _second_hop(link: Hops, side: int) -> tuple[Array, Array]:
    """Eqs. (15)-(16) are linear in the receiver's own error. These are the constant and the slope."""
    if link.report is None:
        return np.zeros(1), np.ones(1)
    added = link.report.false_alarm if side else link.report.miss
    return added, link.report.detection - link.report.false_alarm


def _groups(histories: Histories, means: Array) -> Array:
    """The group of each history, as [group, history] with a 1 for each member."""
    strongest = np.argsort(-means[1:])[:GROUPING_LAGS] + 1
    place_values = np.zeros(len(means))
    place_values[strongest] = 2 ** np.arange(len(strongest))
    patterns = histories.sums(place_values)[0]
    return (np.unique(patterns)[:, None] == patterns).astype(float)


def dependence(
    side: int,
    molecules: float,
    counts: Sequence[Count],
    histories: Histories,
    links: Sequence[Hops],
    xi_rx: Array,
    fuse: Fuse,
    independent: Array,
) -> Array:
    """The global error over what `independent` links would give, and its doubt, as [2, history, point].

    Args:
        side: 0 for the miss, 1 for the false alarm.
        molecules: The number in one release.
        counts: Each receiver's count. All samples have one weight.
        histories: The earlier bits.
        links: Each link's outcomes. Equal links are one object.
        xi_rx: The thresholds, as [receiver, point].
        fuse: The fusion rule.
        independent: The global error of independent links, as [history, point].
    """
    share = np.sum([count.mean / count.step for count in counts], axis=0) / molecules  # [lag], absorbed
    members = _groups(histories, share)
    weights = histories.weights[:, None] * independent + 1e-300
    weights /= members.T @ members @ weights

    def typical(values: Array) -> Array:
        """The mean in each group, in which a history counts for as much as it adds to the error."""
        return members @ (weights * values)

    def summed(by_lag: Array) -> Array:
        return typical(histories.sums(by_lag)[1 - side][:, None])

    second, third, fourth = (summed(molecules * share**power) + 1e-60 for power in (2, 3, 4))
    n = second**3 / third**2  # the molecules of the pooled release
    n = np.where(n > 20, n, np.maximum(np.floor(n + 1e-6), 1))  # with few, the integral needs a whole power
    pooled = {}
    for count, link, xi in zip(counts, links, xi_rx):
        if id(link) not in pooled:
            mean = summed(count.mean / count.step)
            part = np.minimum(summed(count.mean / count.step * share) * np.sqrt(n / second), mean)
            rest = mean - part + count.noise_mean / count.step
            added, passed_on = map(typical, _second_hop(link, side))
            pooled[id(link)] = PooledLink(side, part, rest, count.molecules_needed(xi), added, passed_on)

    def fused(errors: dict[int, Array]) -> Array:
        flat = {key: Errors(*[each.reshape(-1, each.shape[-1])] * 2) for key, each in errors.items()}
        return fuse([flat[id(link)] for link in links])[side].reshape(-1, *n.shape)

    with np.errstate(all="ignore"):  # F can leave the range of floating point before Q does
        joint = depoissonised(
            lambda scales: fused({key: each.error(scales) for key, each in pooled.items()}), n
        )
        ratio = joint / fused({key: depoissonised(each.error, n) for key, each in pooled.items()})[0]
    failed = ~np.isfinite(ratio)
    ratio[failed] = 1
    log_ratio = np.log(ratio + 1e-300)
    # Pooling misses the fourth cumulant, whose effect grows as the square of the second's.
    mismatch = np.where(second > 1e-30, np.abs(fourth / second**2 - 1 / n), 0)
    doubt = (
        2e-3 * np.minimum(np.abs(log_ratio), 2)
        + np.expm1(np.minimum(5 * mismatch * log_ratio**2, 50))
        + failed
    )
    return members.T @ np.array([ratio, doubt])
