"""Receivers that share a few molecules: a correction for each pair of them.

One molecule can visit two receivers, which ties their counts together. And a molecule that is at one
receiver is not at another, which pulls them apart. With X_k what one of a release's N molecules adds at k,

    the covariance of two counts = N (E[X_k X_m] - E[X_k] E[X_m])

The *gross* covariance has a plus in place of the minus. It measures the doubt, which does not cancel.

Let q_k be the chance that receiver k decides wrongly. Two receivers are both wrong with the chance
q_k q_m (1 + excess), where Taylor's series in the counts gives, to first order,

    excess = covariance x slope_k x slope_m,    with the slope = (dq / d count) / q

That changes the global error Q by q_k q_m excess x d^2 Q / dq_k dq_m. Q is linear in each q, so this mixed
derivative is a plain difference of Q, with the one decision, the other or both made surely wrong.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcfusion.analysis.counts.lattice import NEAR
from mcfusion.analysis.histories import Histories
from mcfusion.analysis.molecules import doubt
from mcfusion.analysis.molecules.count import MoleculeCount, typical_lags
from mcfusion.analysis.molecules.one_molecule import product_moments
from mcfusion.analysis.network import decision_outcomes
from mcfusion.arrays import Array
from mcfusion.channel.hop import Hop
from mcfusion.rules.thresholds import Thresholds
from mcfusion.rules.votes import Group

MOST_PAIRS = 28  # beyond this, pairs of about the same strength are taken together
TINY = 1e-300


class Pair(NamedTuple):
    """Two receivers, which stand for a `number` of pairs like them."""

    receivers: tuple[int, int]
    number: int
    covariances: Array  # [lag, net or gross], that one release leaves
    strength: float  # its gross covariance, over the mean of all pairs


class Decision(NamedTuple):
    """One receiver's decision. Each array is [miss or false alarm, history, point]."""

    wrong: Array  # q
    odds: Array  # q / (1 - q)
    shift: Array  # by how much one further molecule changes q, as a share of it
    slope: Array
    molecules: Array  # how many take part in a wrong decision
    deviation: Array  # the count's standard deviation
    size_doubt: Array  # how much the shift depends on how often that molecule is observed


class Excess(NamedTuple):
    """How two receivers err together. Each array is [miss or false alarm, history, point]."""

    size: Array
    doubt: Array
    odds: Array  # the product of the two decisions'


def _kinds(pairs: list[tuple[int, int]], strength: Array, group_of: Mapping[int, Group]) -> Iterable[Array]:
    """The numbers of the `pairs` of each kind: those from the same two groups, which share about as much.

    >>> _kinds([(0, 1), (0, 2), (1, 2)], np.array([1.0, 2.0, 1.01]), dict.fromkeys(range(3), (0, 1, 2)))
    dict_values([[0, 2], [1]])
    """
    by_kind: dict = defaultdict(list)
    for number, level in enumerate(np.log(strength).round(1)):
        by_kind[frozenset(map(group_of.get, pairs[number])), level].append(number)
    return by_kind.values() if len(by_kind) <= MOST_PAIRS else np.array_split(strength.argsort(), MOST_PAIRS)


@lru_cache(maxsize=8)
def typical_pairs(hop: Hop, counts: tuple[MoleculeCount, ...], groups: tuple[Group, ...]) -> list[Pair]:
    """One pair of each kind. The `groups` are those of equal links."""
    pairs = list(itertools.combinations(range(len(counts)), 2))
    first, second = np.transpose(pairs)
    total_mean = sum(count.mean for count in counts)
    lags = typical_lags(total_mean)
    means = hop.chances()[:, lags] @ hop.weights
    together = product_moments(hop, *lags).T[first, second]  # [pair, lag]
    apart = means[first] * means[second]
    net, gross = together - apart, together + apart
    covariances = hop.molecules * np.dstack([net, gross])
    strength = gross.sum(axis=1) + TINY
    strength /= strength.mean()

    # One old lag stands for all, in proportion to their mean counts.
    stands_in = np.arange(len(hop.times)).clip(max=NEAR)
    proportions = total_mean / (total_mean[lags][stands_in] + TINY)
    group_of = {receiver: group for group in groups for receiver in group}
    found = []
    for kind in _kinds(pairs, strength, group_of):
        by_lag = covariances[kind].mean(axis=0)[stands_in] * proportions[:, None]
        one, other = map(group_of.__getitem__, pairs[kind[len(kind) // 2]])
        receivers = one[0], other[one == other]  # equal links have equal errors, so take the first of them
        found.append(Pair(receivers, len(kind), by_lag, strength[kind].mean()))
    return found


def _after(histories: Histories, by_lag: Array) -> Array:
    """Eq. (3) for a quantity [lag, ...], as [miss or false alarm, history, ..., 1]. A miss follows a "1"."""
    after_zero, after_one = histories.sums(by_lag)
    return np.array([after_one, after_zero])[..., None]


def decision_of(count: MoleculeCount, histories: Histories, thresholds: Thresholds) -> Decision:
    """How a receiver decides at its own `thresholds`, and how that changes with one further molecule.

    If that molecule multiplies q by d, a wrong decision is made by about (d - 1)^2 / d times the variance of
    the number of molecules. For a Gaussian count that is the square of the threshold's distance, in standard
    deviations. For a faint Poisson count it is the threshold itself.
    """
    rejection, false_alarm, miss, detection = decision_outcomes(count, histories, thresholds)
    _, raised_false_alarm, raised_miss, _ = decision_outcomes(count.with_one_more, histories, thresholds)
    wrong, raised = np.array([[miss, false_alarm], [raised_miss, raised_false_alarm]]) + TINY
    odds = wrong / np.maximum([detection, rejection], 1e-7)  # beyond that they would only magnify rounding
    factor = np.clip(raised / wrong, 1e-30, 1e30)
    shift = np.abs(factor - 1)

    sizes = np.flip(count.when_observed, axis=0)[:, None, None]  # [miss or false alarm, 1, 1, value]
    mean_size, mean_square = sizes @ count.jumps, sizes @ count.jumps**2
    variance = _after(histories, count.mean) * mean_square / mean_size + count.noise_variance + TINY
    slope = (factor - 1) / mean_size
    molecules = variance * slope**2 / factor + TINY
    next_shift = np.minimum(shift, 1 / raised)  # a second molecule cannot raise q beyond 1
    size_doubt = doubt.of_size(mean_square / mean_size**2, next_shift)
    return Decision(wrong, odds, shift, slope, molecules, np.sqrt(variance), size_doubt)


def _compounded(change: Array, rounds: Array) -> Array:
    """The logarithm of (1 + change / rounds)^rounds: a relative `change` that compounds like interest.

    >>> np.exp(_compounded(change=np.array([1.0]), rounds=np.array([1, 2, 1000]))).round(2)
    array([2.  , 2.25, 2.72])
    """
    return rounds * np.log1p(np.maximum(change / rounds, -0.9))


def excess_of(
    pair: Pair, decisions: Mapping[int, Decision], histories: Histories, wrong_votes: Array
) -> Excess:
    """The excess of a pair, where a miss and a false alarm each take so many `wrong_votes`.

    Each of the molecules that take part could be a shared one, so the excess compounds. If r of them take
    part at each receiver, r / 2 + 1 / 4 rounds give the second order of two Poisson counts. If further
    receivers must be wrong too, their pairs claim some of those molecules.
    """
    one, other = (decisions[k] for k in pair.receivers)
    net, gross = np.moveaxis(_after(histories, pair.covariances), 2, 0)
    others_wrong = np.maximum(wrong_votes - 2, 0)[:, None, None]
    partners = 1 + others_wrong / pair.strength
    rounds = np.maximum(1 / (1 / one.molecules + 1 / other.molecules) + 0.25, 1) / partners
    slopes = one.slope * other.slope
    least_rare = np.maximum(one.wrong, other.wrong).clip(min=1e-100)  # both are wrong no more often than one
    both = np.exp(np.minimum(_compounded(net * slopes, rounds), -np.log(least_rare)))

    growth = _compounded(gross * np.abs(slopes), rounds)
    correlation = partners * gross / (one.deviation * other.deviation)
    shift = np.sqrt(one.shift * other.shift)
    left_out = doubt.of_sharing(growth, correlation, shift, (one.size_doubt + other.size_doubt) / 2)
    return Excess(both - 1, both * left_out, one.odds * other.odds)


def corrected(
    pairs: list[Pair], excesses: Iterable[Excess], errors: Callable[..., Array]
) -> tuple[Array, Array]:
    """The global errors, and their doubt as a share of them, each as [miss or false alarm, history, point].

    Args:
        pairs: One pair of each kind.
        excesses: The excess of each.
        errors: Gives Q for independent links, if the receivers that it is called with are surely wrong.
    """
    independent = errors()
    change, squares, left_out = np.zeros((3, *independent.shape))
    for pair, excess in zip(pairs, excesses):
        k, m = pair.receivers
        difference = errors(k, m) - errors(k) - errors(m) + independent
        in_an_error = pair.number * excess.odds * difference / (independent + TINY)  # such pairs, on average
        change += in_an_error * excess.size
        squares += np.abs(in_an_error) * excess.size**2
        left_out += np.abs(in_an_error) * excess.doubt

    # If an error takes n pairs that each have an excess, it grows by (1 + excess)^n.
    rounds = np.maximum(change**2 / (squares + TINY), 1)
    with np.errstate(divide="ignore"):
        log_errors = np.log(independent) + _compounded(change, rounds)
    return np.exp(np.minimum(log_errors, 0)), left_out / np.maximum(1 + change / rounds, 0.1)
