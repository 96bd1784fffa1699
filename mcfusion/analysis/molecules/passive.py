"""Receivers that share a few molecules: a correction to first order in their covariance.

One molecule can visit two receivers, which ties their counts together. And a molecule that is at one
receiver is not at another, which pulls them apart. If the net effect is b shared molecules, then an error Q
changes by b (Q_km - Q_k - Q_m + Q), where an index gives that receiver one more molecule.

    b = N (E[X_k X_m] - E[X_k] E[X_m]),   with X_k what one molecule adds at k, over what an observed one adds

That is the second-order term of Q's Taylor series in the counts: their covariance times the mixed derivative,
here a difference. The *gross* b has a plus in place of the minus. It measures the doubt, which does not
cancel as b may.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np

from mcfusion.analysis.counts.lattice import NEAR
from mcfusion.analysis.histories import Histories
from mcfusion.analysis.molecules import doubt
from mcfusion.analysis.molecules.count import MoleculeCount, typical_lags
from mcfusion.analysis.molecules.one_molecule import product_moments
from mcfusion.arrays import Array, Numbers
from mcfusion.channel.hop import Hop
from mcfusion.rules.votes import Fuse, Group, LinkErrors

MOST_PAIRS = 28  # beyond this, pairs of about the same strength are taken together
Pair = tuple[int, int]


def shared_molecules(hop: Hop, counts: tuple[MoleculeCount, ...]) -> Array:
    """The net and the gross b of one release, as [net or gross, lag, k, m]."""
    total_mean = np.sum([count.mean for count in counts], axis=0)
    lags = typical_lags(total_mean)
    means = hop.chances()[:, lags] @ hop.weights
    together = product_moments(hop, *lags)
    apart = np.einsum("kl,ml->lkm", means, means)
    sizes = [count.mean_when_observed for count in counts]
    net, gross = together - apart, together + apart
    return hop.molecules * np.array([net, gross]) / np.outer(sizes, sizes)


@lru_cache(maxsize=8)
def shared_by_pairs(
    hop: Hop, counts: tuple[MoleculeCount, ...], groups: tuple[Group, ...]
) -> dict[Pair, Array]:
    """For one pair of receivers of each kind, b summed over that kind, as [lag, net or gross].

    Pairs are of one kind if they come from the same two `groups`. They have the same Q_km, so one will do.
    """
    shared = shared_molecules(hop, counts)
    group_of = {receiver: group for group in groups for receiver in group}
    by_kind = defaultdict(list)
    for k, m in itertools.combinations(range(len(counts)), 2):
        by_kind[frozenset([group_of[k], group_of[m]])].append((k, m))
    kinds = list(map(np.array, by_kind.values()))
    if len(kinds) > MOST_PAIRS:
        pairs = np.concatenate(kinds)
        weakest_first = np.argsort(shared[0, 0, *pairs.T])
        kinds = np.array_split(pairs[weakest_first], MOST_PAIRS)

    # One old lag stands for all, in proportion to their mean counts.
    total_mean = np.sum([count.mean for count in counts], axis=0)
    proportions = total_mean / (total_mean[typical_lags(total_mean)[-1]] + 1e-300)
    found = {}
    for pairs in kinds:
        typical = shared[..., *pairs.T].sum(axis=-1).T
        by_lag = np.outer(proportions, typical[-1])
        by_lag[:NEAR] = typical[:NEAR]
        found[tuple(pairs[len(pairs) // 2])] = by_lag
    return found


def errors_with_one_more(links: LinkErrors, raised: LinkErrors, fuse: Fuse) -> Callable[..., Array]:
    """A function that gives Q when called with no receiver, Q_k with one, and Q_km with two.

    `links` holds each link's errors as they are, and `raised` those with one more molecule at its receiver.
    """

    @cache
    def errors(*chosen: int) -> Array:
        split = {}
        for group in links:
            split[tuple(k for k in group if k not in chosen)] = links[group]
            split[tuple(k for k in group if k in chosen)] = raised[group]
        split.pop((), None)
        return np.array(fuse(split))

    return errors


def corrected(
    hop: Hop,
    counts: tuple[MoleculeCount, ...],
    groups: Sequence[Group],
    histories: Histories,
    errors: Callable[..., Array],
    needed: Array,
) -> tuple[Array, Array]:
    """The global errors, and their doubt as a share of them, each as [miss or false alarm, history, point].

    Args:
        hop: The first hop.
        counts: Each receiver's count.
        groups: The receivers whose links are equal.
        histories: The earlier bits.
        errors: The global errors of independent links, from `errors_with_one_more`.
        needed: The most observations that a global "1" takes, as [point].
    """
    independent = errors()
    first_of = {receiver: group[0] for group in groups for receiver in group}  # it stands for its equals
    pairs = shared_by_pairs(hop, counts, tuple(groups))

    # The change to first order, as a share of Q: the sum over pairs of b (Q_km - Q_k - Q_m + Q) / Q.
    q = np.maximum(independent, 1e-300)
    change, gross_change = np.zeros((2, *q.shape))
    for (k, m), shared in pairs.items():
        net, gross = shared.T
        each_alone = errors(first_of[k]) + errors(first_of[m])
        second_difference = errors(k, m) - each_alone + independent
        change += _after(histories, net) * second_difference / q
        gross_change += _after(histories, gross) * np.abs(second_difference) / q

    # Compound it, in a round for each pair of the molecules that an error involves.
    paired = {first_of[receiver] for pair in pairs for receiver in pair}
    examined = {group[0]: len(group) for group in groups if group[0] in paired}
    involved = _molecules_off(counts, examined, histories, errors) / q
    rounds = np.maximum(involved / 2, 1)
    with np.errstate(divide="ignore"):
        log_errors = np.log(independent) + _compounded(change, rounds)

    growth = _compounded(gross_change, rounds)
    left_out = doubt.of_sharing(growth, rounds, needed / 2, _overlap(counts, pairs), hop.absorbs)
    return np.exp(np.minimum(log_errors, 0)), left_out


def _after(histories: Histories, by_lag: Array) -> Array:
    """Eq. (3) for a quantity [lag], as [miss or false alarm, history, 1]. A miss follows a "1"."""
    after_zero, after_one = histories.sums(by_lag)
    return np.array([after_one, after_zero])[..., None]


def _molecules_off(
    counts: tuple[MoleculeCount, ...],
    examined: dict[int, int],
    histories: Histories,
    errors: Callable[..., Array],
) -> Array:
    """Q times the number of molecules by which the counts are off their means, when an error happens.

    For a Poisson number n of molecules, E[(n - mean) x error] = mean (Q_k - Q), by the Stein-Chen identity.
    The sizes of these terms are added up over the receivers. Each of the `examined` stands for a number of
    equal ones and, where there are many unequal receivers, those examined stand for all.
    """
    off: Numbers = 0
    for k, multiplicity in examined.items():
        count = counts[k]
        molecules = (_after(histories, count.mean) + count.noise_mean) / count.mean_when_observed
        slope = np.abs(errors(k) - errors())
        off += multiplicity * molecules * slope
    return off * len(counts) / sum(examined.values())


def _overlap(counts: tuple[MoleculeCount, ...], pairs: dict[Pair, Array]) -> float:
    """The share of a receiver's molecules that another observes, or might have observed."""
    all_observed = sum(count.mean.sum() / count.mean_when_observed for count in counts)
    all_shared = sum(by_lag[:, 1].sum() for by_lag in pairs.values())
    return 2 * all_shared / (all_observed + 1e-300)


def _compounded(change: Array, rounds: Array) -> Array:
    """The logarithm of the factor by which an error grows, from its relative `change` to first order.

    An error comes about through a certain number of molecules too many or too few. Each pair of them could
    be one shared molecule, so the change compounds like interest:

        factor = (1 + change / rounds)^rounds

    This is a heuristic. It is exact to first order, and the doubt covers the rest.

    >>> np.exp(_compounded(change=np.array([1.0]), rounds=np.array([1, 2, 1000]))).round(2)
    array([2.  , 2.25, 2.72])
    """
    return rounds * np.log1p(np.maximum(change / rounds, -0.9))
