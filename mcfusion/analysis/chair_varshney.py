"""The rule of Chair and Varshney (1986): each vote counts for as much as it can be trusted."""

from dataclasses import replace

import numpy as np

from mcfusion.analysis.average import read_average
from mcfusion.analysis.network import network_of
from mcfusion.detection.rules import FusionRule
from mcfusion.detection.thresholds import Thresholds, VoteWeights
from mcfusion.scenario import Scenario


class ChairVarshney(FusionRule):
    """Decide "1" when the votes' log-likelihood ratios outweigh the prior:

    sum over "1" votes of ln((1 - P_md) / P_fa) - sum over "0" votes of ln((1 - P_fa) / P_md) >= ln(P0 / P1)

    P_md and P_fa are each link's average errors under the paper's model, whichever model judges the rule.
    """

    fixed_weights = False

    def vote_weights(
        self, s: Scenario, thresholds: Thresholds, average: str, history: tuple[int, ...] | None = None
    ) -> VoteWeights:
        over = replace(read_average(s, average, history), replicates=2)  # enough for a logarithm
        miss, false_alarm = np.empty((2, s.receivers, thresholds.points))
        for link, receivers in network_of(s, self).equal_links(thresholds):
            errors = over.of(link.errors, thresholds.of(link.receiver))
            miss[receivers], false_alarm[receivers] = np.clip(errors, 1e-300, 1 - 1e-15)

        informative = miss + false_alarm < 1
        for_one = informative * (np.log1p(-miss) - np.log(false_alarm))
        for_zero = informative * (np.log1p(-false_alarm) - np.log(miss))
        with np.errstate(divide="ignore"):
            prior = np.log1p(-s.p_one) - np.log(s.p_one)
        return VoteWeights(weights=for_one + for_zero, needed=prior + for_zero.sum(axis=0))


def vote_weights(s: Scenario, thresholds: Thresholds, average: str) -> VoteWeights:
    """The weight of each vote, and the total that makes a "1", at each point of `thresholds`."""
    return ChairVarshney("chair-varshney").vote_weights(s, thresholds, average)
