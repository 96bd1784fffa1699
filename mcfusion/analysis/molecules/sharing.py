"""How many molecules each pair of receivers shares, and which few pairs can stand for all the others.

One molecule can visit two receivers, which ties their counts together. And a molecule that is at one
receiver is not at another, which pulls them apart. With X_k what one of a release's N molecules adds at k,

    the covariance of two counts = N (E[X_k X_m] - E[X_k] E[X_m])

The *gross* covariance has a plus in place of the minus. It measures the doubt, which does not cancel.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcfusion.analysis.counts.lattice import NEAR
from mcfusion.analysis.molecules.count import MoleculeCount, typical_lags
from mcfusion.analysis.molecules.one_molecule import product_moments
from mcfusion.arrays import Array
from mcfusion.channel.hop import Hop
from mcfusion.rules.votes import Group

MOST_KINDS = 66  # of pairs, as twelve unequal receivers have
ROUGH_KINDS = 28  # if there would be more, pairs of about the same strength are taken together
TINY = 1e-300


class Pair(NamedTuple):
    """Two receivers from these `groups` of equal links, which stand for a `number` of pairs like them."""

    groups: tuple[Group, Group]
    number: int
    covariances: Array  # [typical lag, net or gross], that one release leaves
    strength: float  # its gross covariance, over the mean of all pairs


class Sharing(NamedTuple):
    """What all the receivers share."""

    pairs: list[Pair]  # one of each kind
    as_typical: Array  # [lag, typical lag]: one old lag stands for all, in proportion to their mean counts
    misplaced: Array  # [group, group, typical lag, net or gross]: true covariances, less those assumed


def _kinds(groups: Array, strength: Array) -> Iterable[Array]:
    """The pairs of each kind: those that come from the same two `groups` [pair, 2], and share about as much.

    >>> list(_kinds(groups=np.zeros((3, 2)), strength=np.array([1.0, 2.0, 1.01])))
    [[0, 2], [1]]
    """
    by_kind: dict = defaultdict(list)
    for pair, level in enumerate(np.log(strength).round(1)):
        by_kind[*groups[pair], level].append(pair)
    return by_kind.values() if len(by_kind) <= MOST_KINDS else np.array_split(strength.argsort(), ROUGH_KINDS)


@lru_cache(maxsize=8)
def sharing_of(hop: Hop, counts: tuple[MoleculeCount, ...], groups: tuple[Group, ...]) -> Sharing:
    """The covariances of the `counts`. The `groups` are those of equal links."""
    total_mean = np.sum([count.mean for count in counts], axis=0)
    lags = typical_lags(total_mean)
    typical = np.eye(len(lags))[np.arange(len(hop.times)).clip(max=NEAR)]
    as_typical = typical * total_mean[:, None] / (total_mean[lags] + TINY)

    first, second = np.triu_indices(len(counts), 1)
    means = hop.chances()[:, lags] @ hop.weights
    together = product_moments(hop, *lags).T[first, second]  # [pair, typical lag]
    apart = means[first] * means[second]
    net, gross = together - apart, together + apart
    covariances = hop.molecules * np.dstack([net, gross])
    strength = gross.sum(axis=1) + TINY
    strength /= strength.mean()

    group_of = {receiver: number for number, group in enumerate(groups) for receiver in group}
    own_groups = np.sort([(group_of[k], group_of[m]) for k, m in np.column_stack([first, second])])
    assumed_groups = own_groups.copy()
    pairs = []
    for kind in _kinds(own_groups, strength):
        one, other = assumed_groups[kind] = own_groups[kind[len(kind) // 2]]
        typical_covariances = covariances[kind].mean(axis=0)
        pairs.append(
            Pair((groups[one], groups[other]), len(kind), typical_covariances, strength[kind].mean())
        )

    true, assumed = np.zeros((2, len(groups), len(groups), len(lags), 2))
    np.add.at(true, (*own_groups.T,), covariances)
    np.add.at(assumed, (*assumed_groups.T,), covariances)
    return Sharing(pairs, as_typical, true - assumed)
