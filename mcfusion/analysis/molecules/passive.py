"""Receivers that share a few molecules: a correction to first order in their covariance.

One molecule can visit two receivers, which ties their counts together. And a molecule that is at one
receiver is not at another, which pulls them apart. If the net effect is b shared molecules, then an error Q
changes by b (Q_km - Q_k - Q_m + Q), where an index gives that receiver one more molecule.

    b = N (E[X_k X_m] - E[X_k] E[X_m]),   with X_k what one molecule adds at k, over what an observed one adds

The *gross* b has a plus in place of that minus. It measures the doubt, which does not cancel as b may.
"""

import itertools
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from mcfusion.analysis.counts.lattice import NEAR
from mcfusion.analysis.histories import Histories
from mcfusion.analysis.molecules.count import MoleculeCount, typical_lags
from mcfusion.analysis.molecules.one_molecule import product_moments
from mcfusion.analysis.network import Fuse
from mcfusion.arrays import Array
from mcfusion.channel.hop import Hop
from mcfusion.model.link import Errors

MOST_PAIRS = 28  # beyond this, pairs of about the same strength are taken together


@lru_cache(maxsize=4)
def shared_by_pairs(
    hop: Hop, counts: tuple[MoleculeCount, ...], twins: tuple[int, ...]
) -> dict[tuple, Array]:
    """For one pair of receivers of each kind, b of one release, summed over that kind.

    Each value is [lag, 2]: the net b, and the gross b, in which the two effects do not cancel.
    """
    total_mean = np.sum([count.mean for count in counts], axis=0)
    lags = typical_lags(total_mean)
    means = (hop.chances()[:, lags] @ hop.weights).T
    together, apart = product_moments(hop, lags), means[:, :, None] * means[:, None, :]
    sizes = np.array([count.mean_when_observed for count in counts])
    shared = hop.molecules * np.stack([together - apart, together + apart], axis=1) / np.outer(sizes, sizes)

    kinds: dict[frozenset[int], list[tuple[int, int]]] = {}
    for one, other in itertools.combinations(range(len(counts)), 2):
        kinds.setdefault(frozenset([twins[one], twins[other]]), []).append((one, other))
    batches = [np.array(pairs) for pairs in kinds.values()]
    if len(batches) > MOST_PAIRS:
        pairs = np.concatenate(batches)
        batches = np.array_split(pairs[np.argsort(shared[0, 0, *pairs.T])], MOST_PAIRS)
    found = {}
    for batch in batches:
        typical = shared[:, :, *batch.T].sum(axis=-1)
        by_lag = np.outer(total_mean / (total_mean[lags[-1]] + 1e-300), typical[-1])
        by_lag[:NEAR] = typical[:NEAR]
        found[tuple(batch[len(batch) // 2])] = by_lag
    return found


def corrected(
    hop: Hop,
    counts: tuple[MoleculeCount, ...],
    histories: Histories,
    links: Sequence[Errors],
    with_one_more: Sequence[Errors],
    fuse: Fuse,
) -> tuple[Array, Array]:
    """The global errors, and their doubt as a share of them, each as [miss or false alarm, history, point].

    Args:
        hop: The first hop.
        counts: Each receiver's count.
        histories: The earlier bits.
        links: Each link's errors. Equal links are one object.
        with_one_more: The same, if the receiver had one more molecule in the current symbol.
        fuse: The fusion rule.
    """

    @cache
    def errors_with_more_at(*chosen: int) -> Array:
        return np.array(fuse([with_one_more[k] if k in chosen else link for k, link in enumerate(links)]))

    def after_histories(by_lag: Array) -> Array:
        return np.array(histories.sums(by_lag)[::-1])[..., None]  # a miss follows a "1"

    identities = [id(link) for link in links]
    twins = tuple(map(identities.index, identities))
    plain = errors_with_more_at()
    change, gross_change, involved = np.zeros((3, *plain.shape))
    pairs = shared_by_pairs(hop, counts, twins)
    for (one, other), shared in pairs.items():
        singly = errors_with_more_at(twins[one]) + errors_with_more_at(twins[other])
        second_difference = errors_with_more_at(one, other) - singly + plain
        change += after_histories(shared[:, 0]) * second_difference
        gross_change += after_histories(shared[:, 1]) * np.abs(second_difference)
    for twin in set(twins):  # by how many molecules the counts are off when Q happens: mean x |dQ / dmean|
        count = counts[twin]
        observed = (after_histories(count.mean) + count.noise_mean) / count.mean_when_observed
        involved += twins.count(twin) * observed * np.abs(errors_with_more_at(twin) - plain)
    # The share of a receiver's molecules that another receiver observes, or might have observed.
    all_observed = sum(count.mean.sum() / count.mean_when_observed for count in counts)
    overlap = 2 * sum(shared[:, 1].sum() for shared in pairs.values()) / (all_observed + 1e-300)
    change, gross_change, involved = np.array([change, gross_change, involved]) / np.maximum(plain, 1e-300)
    return _compounded(plain, change, gross_change, np.maximum(involved / 2, 1), overlap)


def _compounded(
    error: Array, change: Array, gross: Array, rounds: Array, overlap: float
) -> tuple[Array, Array]:
    """Carry a relative first-order `change` further, and estimate the second order that is left out.

    An error comes about through a certain number of molecules too many or too few. Each pair of them could
    be one shared molecule, so the change compounds like interest, in a round for each pair. Left out are
    how two such molecules act together, and those that visit a third receiver, as the share `overlap` does.
    """
    with np.errstate(divide="ignore", over="ignore"):
        growth = rounds * np.log1p(np.maximum(change / rounds, -0.9))
        doubt = np.expm1(np.minimum(gross * (2 * gross / rounds + overlap), 50))
        return np.exp(np.minimum(np.log(error) + growth, 0)), doubt
