"""A quick, rough size of the gap between the paper's model and real molecules. It spares most calls the full one.

To first order, a count with b molecules seen twice changes a tail by b times the tail's second difference.
"""

import numpy as np
from scipy import special

from mcfusion.analysis.histories import Histories
from mcfusion.analysis.laws.base import CountLaw
from mcfusion.analysis.network import Network
from mcfusion.analysis.outcome import Errors
from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop, report_hops
from mcfusion.channel.model import Hop
from mcfusion.channel.sightings import seen_again
from mcfusion.detection.thresholds import Thresholds


def _pairs_per_count(hop: Hop) -> tuple[Array, Array]:
    """Half the covariance, beyond Poisson's, of each two spheres' counts, over the first's mean: [sphere, sphere].

    Also the share by which the exact mean count exceeds the model's, as [sphere, lag].
    """
    counted = hop.weights > 0
    exact = hop.exact().chances() * counted + 1e-300
    lag = int(exact.sum(axis=(0, 2)).argmax())
    again = seen_again(hop, list(range(len(exact))), [lag], highest_order=2)[0]
    means = exact[:, lag].sum(axis=1)
    pairs = np.einsum("km,mknl,n->kl", exact[:, lag], again, counted) / means[:, None]
    return pairs - means / 2, exact.sum(axis=2) / (hop.chances() @ counted + 1e-300) - 1


def _differences(law: CountLaw, histories: Histories, threshold: float) -> tuple[Array, Array]:
    """The mean count, and the error with its first three differences as counts are added: [order, bit, history]."""
    loads = np.array(histories.loads(law.per_release))
    tails = law.tails(loads.ravel(), np.maximum(threshold - law.step * np.arange(4), 0))
    errors = np.stack([tails.reached[:, : loads.shape[1]], tails.below[:, loads.shape[1] :]], axis=1)
    return loads / law.step, np.array([np.diff(errors, order, axis=0)[0] for order in range(4)])


def rough_gap(network: Network, n: int, histories: Histories, point: Thresholds) -> float:
    """About the share by which real molecules change the error of the rule "n out of K", for the worst link.

    Every link is taken to be like that one, and its earlier reports to follow the bits sent.
    """
    s = network.s
    first_pairs, mean_excess = _pairs_per_count(first_hop(s))
    k = len(network.links)
    if network.rule.pools_counts:
        first_pairs = first_pairs.sum(axis=1).max(keepdims=True)[None]
    wrong_votes = np.array([n, k - n + 1])[:, None]  # that spoil a "0", and a "1"
    gaps = []
    for link, _ in network.equal_links(point):
        repeats = [first_pairs[link.receiver, link.receiver]]
        repeats += [_pairs_per_count(report_hops(s)[link.receiver])[0].item()] if s.noisy else []
        hops = [_differences(law, histories, xi) for law, xi in zip(link.laws, point.of(link.receiver).rows[:, 0])]
        error = sum(differences[0] for _, differences in hops) + 1e-300
        change = sum(mean * (b * each[2] + b**2 * each[3]) for b, (mean, each) in zip(repeats, hops))

        mean, (_, slope, *_) = hops[0]
        change += slope * histories.loads(link.laws[0].per_release * mean_excess[link.receiver]) / link.laws[0].step
        shared = (first_pairs[link.receiver].sum() - repeats[0]) / max(k - 1, 1)
        gap = wrong_votes * (change / error + (wrong_votes - 1) * shared * mean * (slope / error) ** 2)
        ways = special.comb(k, wrong_votes)
        importance = np.minimum(ways * error**wrong_votes, 1) * histories.weights
        false_alarm, miss = importance.sum(axis=1)
        changed = Errors(*(importance * gap).sum(axis=1)[::-1])
        gaps.append(abs(changed.total(s.p_one)) / (Errors(miss, false_alarm).total(s.p_one) + 1e-300))
    return float(np.max(gaps))
