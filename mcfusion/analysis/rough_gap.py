"""A quick, rough gap between the paper's model and real molecules, which spares most calls the full one.

To first order, b molecules that are each seen twice change a tail by b times its second difference.
"""

import numpy as np
from scipy import special

from mcfusion.analysis.histories import Histories
from mcfusion.analysis.laws.base import CountLaw
from mcfusion.analysis.network import Network
from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop, report_hops
from mcfusion.channel.model import Hop
from mcfusion.channel.sightings import covariances
from mcfusion.detection.thresholds import Thresholds

_HISTORIES = 32  # of about as many sizes of interference stand for all


def _pairs_per_count(hop: Hop) -> Array:
    """Half the covariance of two spheres' counts beyond Poisson's, over the first's mean."""
    variances = hop.molecules * hop.exact().chances() @ hop.weights**2
    lag = int(variances.sum(axis=0).argmax())
    return covariances(hop, [lag], highest_order=2)[0] / 2 / (variances[:, [lag]] + 1e-300)


def _differences(law: CountLaw, loads: Array, threshold: float) -> list[Array]:
    """The error, and its first three differences as counts are added. All are [bit, history]."""
    tails = law.tails(loads.ravel(), np.maximum(threshold - law.step * np.arange(4), 0))
    errors = np.stack([tails.reached[:, : loads.shape[1]], tails.below[:, loads.shape[1] :]], axis=1)
    return [np.diff(errors, order, axis=0)[0] for order in range(4)]


def _few_histories(histories: Histories, by_lag: Array) -> tuple[Array, Array]:
    """Group the histories by interference. Give each group's weight, and its loads [load, bit, group]."""
    loads = np.array(histories.loads(by_lag))
    order = np.argsort(loads[0, :, 1])
    starts = np.arange(0, len(order), max(1, len(order) // _HISTORIES))
    middles = (starts + np.append(starts[1:], len(order))) // 2
    return np.add.reduceat(histories.weights[order], starts), np.moveaxis(loads[:, order[middles]], 2, 0)


def rough_gap(network: Network, n: int, histories: Histories, point: Thresholds) -> float:
    """About the share by which real molecules move the error of "n out of K", were every link the worst."""
    s, hop, k = network.s, first_hop(network.s), len(network.links)
    pairs = _pairs_per_count(hop)
    mean_shift = hop.molecules * (hop.exact().chances() - hop.chances()) @ hop.weights
    if network.rule.pools_counts:
        pairs = pairs.sum(axis=1).max(keepdims=True)[None]
        mean_shift = mean_shift.sum(axis=0, keepdims=True)
    wrong_votes = np.array([[n], [k - n + 1]])  # that spoil a "0", and a "1"
    gaps = []
    for link, _ in network.equal_links(point):
        # Earlier reports are taken to follow the bits that were sent.
        by_lag = np.column_stack([mean_shift[link.receiver], *(law.per_release for law in link.laws)])
        weights, (shift, *loads_by_hop) = _few_histories(histories, by_lag)
        weights = weights * [[1 - s.p_one], [s.p_one]]

        repeats = pairs[link.receiver, link.receiver]
        shared = (pairs[link.receiver].sum() - repeats) / max(k - 1, 1)
        rx, xi = link.rx_law, point.of(link.receiver).rows[:, 0]
        error, slope, second, third = _differences(rx, loads_by_hop[0], xi[0])
        mean = loads_by_hop[0] / rx.step
        change = slope * shift / rx.step + mean * repeats * (second + repeats * third)
        if s.noisy:
            repeats = _pairs_per_count(report_hops(s)[link.receiver]).item()
            fc_error, _, second, third = _differences(link.fc_law, loads_by_hop[1], xi[1])
            change += loads_by_hop[1] / link.fc_law.step * repeats * (second + repeats * third)
            error = error + fc_error

        error = np.maximum(error, 1e-100)
        gap = wrong_votes * (change / error + (wrong_votes - 1) * shared * mean * (slope / error) ** 2)
        importance = weights * np.minimum(special.comb(k, wrong_votes) * error**wrong_votes, 1)
        too_rare_to_judge = importance.sum() < 1e-90
        gaps.append(np.inf if too_rare_to_judge else abs((importance * gap).sum()) / importance.sum())
    return max(gaps)
