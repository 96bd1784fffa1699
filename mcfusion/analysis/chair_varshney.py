"""The rule of Chair and Varshney (1986): each vote counts for as much as it can be trusted.

The fusion centre decides "1" when the votes' log-likelihood ratios outweigh the prior:

    sum over "1" votes of ln((1 - P_md) / P_fa) - sum over "0" votes of ln((1 - P_fa) / P_md) >= ln(P0 / P1)

P_md and P_fa are each link's average errors under the paper's model, whichever model judges the rule.
"""

from dataclasses import replace

import numpy as np

from mcfusion.analysis.histories import Histories, read_average
from mcfusion.analysis.network import link_errors, poisson_network
from mcfusion.analysis.votes import one_by_one
from mcfusion.arrays import Array
from mcfusion.detection.rules import read_rule
from mcfusion.detection.thresholds import Thresholds, VoteWeights
from mcfusion.scenario import Scenario


def vote_weights(
    s: Scenario, thresholds: Thresholds, average: str, history: tuple[int, ...] | None = None
) -> VoteWeights:
    """The weight of each vote, and the total that makes a "1", at each point of `thresholds`."""
    network = poisson_network(s, read_rule(s, 1))

    def errors_after(histories: Histories, some: Thresholds) -> Array:
        return np.concatenate(one_by_one(link_errors(network.hops(histories, some))))

    over = replace(read_average(s, average, history), replicates=2)  # enough for a logarithm
    errors = np.clip(over.of(errors_after, thresholds), 1e-300, 1 - 1e-15)
    miss, false_alarm = errors[0::2], errors[1::2]  # [link, point]
    for first, *others in network.groups(thresholds):  # equal links weigh the same, whatever was drawn
        miss[others], false_alarm[others] = miss[first], false_alarm[first]

    informative = miss + false_alarm < 1
    for_one = informative * (np.log1p(-miss) - np.log(false_alarm))
    for_zero = informative * (np.log1p(-false_alarm) - np.log(miss))
    with np.errstate(divide="ignore"):
        prior = np.log1p(-s.p_one) - np.log(s.p_one)
    return VoteWeights(weights=for_one + for_zero, needed=prior + for_zero.sum(axis=0))
