"""Receivers that share a few molecules: a correction for each pair of them.

Let q_k be the chance that receiver k decides wrongly. Two receivers are both wrong with the chance
q_k q_m (1 + excess), where Taylor's series in the counts gives, to first order,

    excess = covariance x slope_k x slope_m,    with the slope = (dq / d count) / q

That changes the global error Q by q_k q_m excess x d^2 Q / dq_k dq_m. Q is linear in each q, so this mixed
derivative is a plain difference of Q, with the one decision, the other or both made surely wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcfusion.analysis.histories import Histories
from mcfusion.analysis.molecules import doubt
from mcfusion.analysis.molecules.count import MoleculeCount
from mcfusion.analysis.molecules.sharing import TINY, Pair, Sharing
from mcfusion.analysis.network import decision_outcomes
from mcfusion.arrays import Array, Numbers
from mcfusion.model.link import Errors
from mcfusion.rules.thresholds import Thresholds
from mcfusion.rules.votes import Fuse, Group, LinkErrors, with_changes


class Decision(NamedTuple):
    """One receiver's decision. Each array is [miss or false alarm, history, point]."""

    wrong: Array  # q
    odds: Array  # q / (1 - q)
    shift: Array  # by how much one further molecule changes q, as a share of it
    slope: Array
    molecules: Array  # how many take part in a wrong decision
    deviation: Array  # the count's standard deviation
    size_doubt: Array  # how much the shift depends on how often that molecule is observed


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


@dataclass(frozen=True, eq=False)
class Correction:
    """Its methods take the `links`' errors as they are, and those `if_wrong` after a wrong decision."""

    sharing: Sharing
    decision: Callable[[Group], Decision]  # of a group of equal links
    columns: Numbers  # which of the decisions' points each point is
    histories: Histories
    wrong_votes: list[int]  # that a miss and a false alarm take

    @cached_property
    def released(self) -> Array:
        """The releases that count, as [miss or false alarm, history, typical lag, 1]."""
        return _after(self.histories, self.sharing.as_typical)

    def excess(self, pair: Pair) -> Array:
        """The excess of a pair, its doubt, and the product of the two decisions' odds.

        Each of the molecules that take part could be a shared one, so the excess compounds. If r of them take
        part at each receiver, r / 2 + 1 / 4 rounds give the second order of two Poisson counts. If further
        receivers must be wrong too, their pairs claim some of those molecules.
        """
        one, other = map(self.decision, pair.groups)
        # Eq. (3) for the covariances: `einsum` adds over l, the lag.
        net, gross = np.einsum("lg,shlp->gshp", pair.covariances, self.released)
        others_wrong = np.reshape(self.wrong_votes, (2, 1, 1)) - 2
        partners = 1 + np.maximum(others_wrong, 0) / pair.strength
        rounds = np.maximum(1 / (1 / one.molecules + 1 / other.molecules) + 0.25, 1) / partners
        slopes = one.slope * other.slope
        least_rare = np.maximum(one.wrong, other.wrong).clip(min=1e-100)  # both err no more often than one
        both = np.exp(np.minimum(_compounded(net * slopes, rounds), -np.log(least_rare)))

        growth = _compounded(gross * np.abs(slopes), rounds)
        correlation = partners * gross / (one.deviation * other.deviation)
        shift = np.sqrt(one.shift * other.shift)
        left_out = doubt.of_sharing(growth, correlation, shift, (one.size_doubt + other.size_doubt) / 2)
        return np.take([both - 1, both * left_out, one.odds * other.odds], self.columns, axis=-1)

    def errors(self, links: LinkErrors, if_wrong: LinkErrors, fuse: Fuse) -> tuple[Array, Array]:
        """The global errors, and their doubt as a share, each as [miss or false alarm, history, point]."""
        errors = with_changes(links, if_wrong, fuse)
        independent = errors()
        divisor = independent + TINY
        change, squares, left_out = np.zeros((3, *independent.shape))
        for pair in self.sharing.pairs:
            one, other = pair.groups
            k, m = one[:2] if one == other else (one[0], other[0])  # equal links have equal errors
            excess, its_doubt, odds = self.excess(pair)
            by_one, by_other = errors(k) - independent, errors(m) - independent
            difference = errors(k, m) - errors(m) - by_one
            in_an_error = pair.number * odds * difference / divisor  # such pairs, on average
            change += in_an_error * excess
            squares += np.abs(in_an_error) * excess**2

            # Near Q = 1/2 the difference passes through zero, but the higher orders do not.
            for_doubt = np.maximum(np.abs(difference), by_one * by_other)
            left_out += pair.number * odds * for_doubt / divisor * its_doubt

        # If an error takes n pairs that each have an excess, it grows by (1 + excess)^n.
        rounds = np.maximum(change**2 / (squares + TINY), 1)
        with np.errstate(divide="ignore"):
            log_errors = np.log(independent) + _compounded(change, rounds)
        return np.exp(np.minimum(log_errors, 0)), left_out / np.maximum(1 + change / rounds, 0.1)

    def misplaced_effect(self, links: LinkErrors, if_wrong: LinkErrors, fuse: Fuse) -> Array:
        """By what share the errors may be off, where a pair stands for others that are unlike it.

        That is each misplaced covariance times the mixed derivative of Q, over Q. For a rare error, this is
        at most the product of the two receivers' own (dQ / d count) / Q. Those take a fusion for each
        receiver, so the first history serves for all misses, and the last for all false alarms.
        """
        first, last = np.flatnonzero(self.histories.weights)[[0, -1]]
        worst = [[0], [1]], [[first], [last]]  # an index that keeps one history for each kind of error

        def in_the_worst(some: LinkErrors) -> LinkErrors:
            return {group: Errors(*np.array(errors)[worst]) for group, errors in some.items()}

        errors = with_changes(in_the_worst(links), in_the_worst(if_wrong), fuse)
        slopes = []
        for group in links:
            own = self.decision(group)
            by_count = (own.odds * own.slope)[worst].take(self.columns, axis=-1)
            slopes.append(by_count * (errors(group[0]) / (errors() + TINY) - 1))

        # Add over the groups k and m, and over the lag l.
        factors = self.sharing.misplaced, self.released[worst], slopes, slopes
        net, gross = np.abs(np.einsum("kmlg,shlp,kshp,mshp->gshp", *factors, optimize="optimal"))
        return np.maximum(net, gross)
