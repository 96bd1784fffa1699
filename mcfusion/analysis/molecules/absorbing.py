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

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from mcfusion.analysis.counts.poisson import Count, poisson_term
from mcfusion.analysis.histories import Histories
from mcfusion.analysis.molecules import doubt
from mcfusion.analysis.network import Hops
from mcfusion.arrays import Array
from mcfusion.model.link import Errors, poisson_tails
from mcfusion.rules.votes import Fuse, Group

NODES = 20  # on the upper half of the circle
GROUPING_LAGS = 5  # histories that agree in the bits of the strongest lags share one ratio
_quadrature = cache(special.roots_sh_legendre)


@dataclass(frozen=True, eq=False)
class PooledLink:
    """One link's miss, or its false alarm, with the releases pooled. Arrays are [group, point]."""

    side: int  # 0 for the miss, 1 for the false alarm
    pooled: Array  # the mean count from the pooled release
    rest: Array  # the mean count that stays Poisson
    needed: Array  # the molecules that reach the threshold
    if_right: Array  # the link's error if the receiver is right
    if_wrong: Array

    def error(self, scales: Array) -> Array:
        """The error with the pooled mean times each complex scale [node, ...]. The first scale is real.

        SciPy's tails take no complex mean. But their derivative in the mean is a single Poisson term, so
        that is integrated from each node to the next.
        """
        means = self.rest + self.pooled * scales + 1e-100
        steps = np.diff(means, axis=0)
        n = self.needed
        starts = means[:-1]
        turns = np.abs(steps * (1 - (n - 1) / starts))  # how far that term's phase moves in a step
        most_turns = turns.max(where=np.abs(starts) > 1e-9, initial=0)
        gains = 0 * steps
        order = 3 + int(min(most_turns, 200) / 2)
        for node, weight in zip(*_quadrature(order)):
            derivative = poisson_term(n - 1, starts + node * steps)
            gains += weight * steps * derivative
        start = poisson_tails(means[:1].real, self.needed)[self.side]
        wrong = np.cumsum(np.concatenate([start, gains if self.side else -gains]), axis=0)
        return self.if_right + (self.if_wrong - self.if_right) * wrong  # eqs. (15)-(16) are linear in it


def _saddle_point(error: Callable[[Array], Array], n: Array) -> tuple[Array, Array]:
    """The radius z / N of the circle on which the integral's terms do not cancel, and the variance there.

    At that z, the distribution proportional to Q_n z^n / n! has the mean N. Newton's method finds it. The
    mean and the variance come from turning z by a small angle, which gives their characteristic function.
    """
    radius = np.ones_like(n)
    angle = 0.01 / np.sqrt(n)
    small_turn = np.exp([0 * angle, 1j * angle])
    for _ in range(6):
        real, turned = error(radius * small_turn) + 1e-300
        change = np.log(turned / real)  # i angle mean - angle^2 variance / 2, of F's part
        z = n * radius
        mean = np.maximum(z + change.imag / angle, 1e-9)
        variance = np.maximum(z - 2 * change.real / angle**2, 0.1)
        step = np.log(n / mean) * mean / variance
        radius = radius * np.exp(np.clip(step, -1, 1))
        if np.all(step**2 * variance < 0.01):  # a tenth of a standard deviation is near enough
            break
    return radius, variance


def depoissonised(error: Callable[[Array], Array], n: Array) -> Array:
    """Q_N for N = `n`, by Cauchy's integral. `error` gives F(z) at z = N x scales [node, ...].

    The integral is a midpoint rule on the upper half of the circle, since the lower half is its mirror image.
    It is NaN where its terms cancel too far to leave any digits.

    With F(z) = exp(-z / 10), no molecule of a Poisson release is absorbed. Of exactly 20, that is 0.9^20:

    >>> n = np.array([20.0])
    >>> depoissonised(lambda scales: np.exp(-n * scales / 10), n).round(4), round(0.9**20, 4)
    (array([0.1216]), 0.1216)
    """
    radius, variance = _saddle_point(error, n)
    spacing = np.minimum(np.pi / NODES, 0.4 / np.sqrt(np.minimum(variance, n)))
    turns = 1j * np.multiply.outer(np.append(0, np.arange(NODES) + 0.5), spacing)
    z = n * radius
    kernel = np.exp(z * np.expm1(turns) - n * turns)  # exp(z) / z^N, over its value on the real axis
    on_the_axis, *terms = (error(radius * np.exp(turns)) * kernel).real
    integral = sum(terms) * spacing / np.pi
    has_no_digits = integral < np.maximum(1e-6 * on_the_axis / np.sqrt(n), 1e-280)
    integral[has_no_digits] = np.nan
    log_factorial = special.gammaln(n + 1)
    log_factor = log_factorial + z - n * np.log(z)
    return np.exp(np.minimum(np.log(integral) + log_factor, 0))


class PooledRelease:
    """The one release that stands for all those of a history. Similar histories form a group, and share it.

    Releases of N molecules, of which a share p is absorbed, differ from Poisson ones by the sums S_2 of
    N p^2, S_3 of N p^3, ... over the ones sent. One release has the same S_2 and S_3 if it holds

        N' = S_2^3 / S_3^2 molecules,    of which the share p' = sqrt(S_2 / N') is absorbed.

    A Poisson count makes up the rest of the mean. The `mismatch` is what is then wrong in S_4 / S_2^2.

    Args:
        side: 0 for the miss, 1 for the false alarm.
        share: The p of a release, over all receivers, as [lag].
        molecules: The N of a release.
        histories: The earlier bits.
        error: The global error of independent links, as [history, point].
    """

    def __init__(self, side: int, share: Array, molecules: float, histories: Histories, error: Array) -> None:
        self.side, self.share, self.histories = side, share, histories
        self.members = _groups(histories, share)
        self.weights = histories.weights[:, None] * error + 1e-300
        self.weights /= self.members.T @ (self.members @ self.weights)  # each group's then add up to 1

        second, third, fourth = (self.summed(molecules * share**power) + 1e-60 for power in (2, 3, 4))
        n = second**3 / third**2
        whole = np.maximum(np.floor(n + 1e-6), 1)
        self.molecules = np.where(n > 20, n, whole)  # with few, the integral needs a whole power of z
        self.pooled_share = np.sqrt(second / self.molecules)
        mismatch = np.abs(fourth / second**2 - 1 / self.molecules)  # of the next such sum
        self.mismatch = np.where(second > 1e-30, mismatch, 0)

    def typical(self, values: Array) -> Array:
        """The mean in each group, in which a history counts for as much as it adds to the error."""
        return self.members @ (self.weights * values)

    def summed(self, by_lag: Array) -> Array:
        """The typical sum over the ones sent, as in eq. (3). A miss follows a "1"."""
        return self.typical(self.histories.sums(by_lag)[1 - self.side][:, None])

    def link(self, count: Count, hops: Hops, xi_rx: Array) -> PooledLink:
        """One receiver's link. What the pooled release does not bring of its mean count stays Poisson.

        If a release leaves the mean count u at this receiver, the pooled one leaves the sum of u p, over p'.
        That keeps the count's covariance with the total of all receivers.
        """
        by_lag = count.mean / count.step
        mean = self.summed(by_lag)
        pooled = np.minimum(self.summed(by_lag * self.share) / self.pooled_share, mean)
        rest = mean - pooled + count.noise_mean / count.step
        if_right, if_wrong = (self.typical(hops.errors_if(wrong, wrong)[self.side]) for wrong in (0, 1))
        return PooledLink(self.side, pooled, rest, count.molecules_needed(xi_rx), if_right, if_wrong)


def _groups(histories: Histories, means: Array) -> Array:
    """The group of each history, as [group, history] with a 1 for each member."""
    strongest = np.argsort(-means[1:])[:GROUPING_LAGS] + 1
    place_values = np.zeros(len(means))
    place_values[strongest] = 2 ** np.arange(len(strongest))
    patterns = histories.sums(place_values)[0]
    return (np.unique(patterns)[:, None] == patterns).astype(float)


@np.errstate(all="ignore")  # F can leave the range of floating point before Q does
def dependence(release: PooledRelease, links: Mapping[Group, PooledLink], fuse: Fuse) -> Array:
    """The global error over what independent links would give, and its doubt, as [2, history, point].

    Args:
        release: The pooled release.
        links: The link of each group of equal receivers.
        fuse: The fusion rule.
    """
    n = release.molecules

    def fused(errors: Mapping[Group, Array]) -> Array:
        """From the links' errors [node, group of histories, point] to the global one."""
        flat = {group: error.reshape(-1, n.shape[-1]) for group, error in errors.items()}
        both_sides = fuse({group: Errors(error, error) for group, error in flat.items()})
        return both_sides[release.side].reshape(-1, *n.shape)

    def global_error(scales: Array) -> Array:
        return fused({group: link.error(scales) for group, link in links.items()})

    # The true error fuses first, and then fixes the number of molecules. Independent links do the reverse.
    joint = depoissonised(global_error, n)
    independent = fused({group: depoissonised(link.error, n) for group, link in links.items()})[0]
    failed = ~np.isfinite(joint / independent)
    ratio = np.where(failed, 1, joint / independent)
    return release.members.T @ np.array([ratio, doubt.of_pooling(release.mismatch, ratio) + failed])
