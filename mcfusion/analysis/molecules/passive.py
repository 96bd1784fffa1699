"""Receivers that share a few molecules: a correction to first order in their covariance.

One molecule can visit two receivers, which ties their counts together. And a molecule that is at one
receiver is not at another, which pulls them apart. If the net effect is b shared molecules, then an error Q
changes by b (Q_km - Q_k - Q_m + Q), where an index gives that receiver one more molecule.

    b = N (E[X_k X_m] - E[X_k] E[X_m]),   with X_k what one molecule adds at k, over what an observed one adds

The *gross* b has a plus in place of that minus. It measures the doubt, which does not cancel as b may.
"""

import itertools
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mcfusion.analysis.counts.lattice import NEAR
from mcfusion.analysis.histories import Histories
from mcfusion.analysis.molecules.count import MoleculeCount, typical_lags
from mcfusion.analysis.molecules.one_molecule import product_moments
from mcfusion.arrays import Array
from mcfusion.channel.hop import Hop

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
    twins: tuple[int, ...],
    histories: Histories,
    errors: Callable[..., Array],
    needed: Array,
) -> tuple[Array, Array]:
    """The global errors, and their doubt as a share of them, each as [miss or false alarm, history, point].

    Args:
        hop: The first hop.
        counts: Each receiver's count.
        twins: For each receiver, the first one whose link is the same.
        histories: The earlier bits.
        errors: The global errors of independent links. `errors()` is Q, and `errors(k, m)` is Q_km.
        needed: The most observations that a global "1" takes, as [point].
    """

    def after_histories(by_lag: Array) -> Array:
        return np.array(histories.sums(by_lag)[::-1])[..., None]  # a miss follows a "1"

    pairs = shared_by_pairs(hop, counts, twins)
    change, gross_change, involved = np.zeros((3, *errors().shape))
    for (k, m), shared in pairs.items():
        net, gross = shared.T
        second_difference = errors(k, m) - (errors(twins[k]) + errors(twins[m])) + errors()
        change += after_histories(net) * second_difference
        gross_change += after_histories(gross) * np.abs(second_difference)

    # When Q happens, a count is off by about mean x |dQ / dmean| / Q molecules.
    for k in set(twins):
        mean = (after_histories(counts[k].mean) + counts[k].noise_mean) / counts[k].mean_when_observed
        involved += twins.count(k) * mean * np.abs(errors(k) - errors())

    # The share of a receiver's molecules that another receiver observes, or might have observed.
    all_observed = sum(count.mean.sum() / count.mean_when_observed for count in counts)
    overlap = 2 * sum(shared[:, 1].sum() for shared in pairs.values()) / (all_observed + 1e-300)
    q = np.maximum(errors(), 1e-300)
    rounds = np.maximum(involved / q / 2, 1)
    growth = _compounded(change / q, rounds)
    with np.errstate(divide="ignore"):
        result = np.exp(np.minimum(np.log(errors()) + growth, 0))
    return result, _doubt(_compounded(gross_change / q, rounds), rounds, needed / 2, overlap)


def _compounded(change: Array, rounds: Array) -> Array:
    """The logarithm of the factor by which an error grows, from its relative `change` to first order.

    An error comes about through a certain number of molecules too many or too few. Each pair of them could
    be one shared molecule, so the change compounds like interest, in a round for each pair.
    """
    return rounds * np.log1p(np.maximum(change / rounds, -0.9))


def _doubt(growth: Array, rounds: Array, most_pairs: Array, overlap: float) -> Array:
    """What the correction leaves out, as a share of the error. `growth` is the gross change, compounded.

    It leaves out how two shared molecules act together, which cannot matter if an error takes only one pair
    of observations. And it leaves out those that visit a third receiver, as the share `overlap` does. The
    factor 3 is fitted to joint distributions of Brownian molecules.

    The doubt must grow slowly. Long after a release that degrades, counts are so faint that the change is
    huge. But such a history hardly ever errs, and should cast no doubt on the others.
    """
    together = 3 * growth / rounds * (1 - 1 / np.maximum(most_pairs, rounds))
    return growth * (together + overlap)
