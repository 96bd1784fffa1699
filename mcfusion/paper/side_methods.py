"""Two methods that the paper uses in passing: the coin toss, and a threshold for each history."""

from dataclasses import dataclass, replace

import numpy as np

from mcfusion.analysis.average import EXACT_LENGTH, read_average
from mcfusion.analysis.error import averaged_error
from mcfusion.analysis.fusion import n_out_of_k
from mcfusion.analysis.histories import Histories
from mcfusion.analysis.laws.poisson import poisson_tails
from mcfusion.analysis.link import NoisyLink
from mcfusion.analysis.network import network_of
from mcfusion.analysis.outcome import EqualLinks, Errors
from mcfusion.detection.rules import NOutOfK, read_rule
from mcfusion.detection.thresholds import Threshold, Thresholds, read_thresholds
from mcfusion.exceptions import refuse
from mcfusion.results import ErrorProbability
from mcfusion.scenario import Scenario
from mcfusion.scenario.units import read_seed
from mcfusion.thresholds.bounds import bound_terms, symmetric_link
from mcfusion.thresholds.relaxation import log_polynomial


def _require(s: Scenario, reporting: str) -> None:
    if s.reporting != reporting:
        raise refuse("reporting", s.reporting, f"this method is for {reporting} reporting.")
    if s.sequence_length > EXACT_LENGTH:
        raise refuse(
            "sequence_length", s.sequence_length, f"this method lists histories, up to {EXACT_LENGTH}."
        )


@dataclass(frozen=True, eq=False)
class _TossedLink(NoisyLink):
    seed: int  # the same for every link, so that all receivers share the tossed pattern

    def errors(self, histories: Histories, thresholds: Thresholds) -> Errors:
        by_point = [self._at(histories, xi_rx, xi_fc) for xi_rx, xi_fc in thresholds.rows.T]
        return Errors(*np.stack(by_point, axis=1))

    def _at(self, histories: Histories, xi_rx: float, xi_fc: float) -> Errors:
        fc = self.fc_law
        rng = np.random.default_rng(self.seed)
        decides = [each[0, 0] for each in self.decision_chances(histories, np.array([xi_rx]))]
        by_depth = []
        for depth in histories.weights_by_depth:
            after_zero, after_one = decides[depth].swapaxes(0, 1)  # each [history, decision]
            load = np.zeros((2**depth, *fc.per_release.shape[1:]))
            for earlier in range(depth):
                decided_one = decides[earlier][..., 1].ravel().repeat(2 ** (depth - earlier - 1))
                load[rng.random(2**depth) < decided_one] += fc.per_release[depth - earlier]
            silent, reported = (fc.tails(load + now * fc.per_release[0], np.array([xi_fc])) for now in (0, 1))
            miss = after_one[:, 0] * silent.below[0] + after_one[:, 1] * reported.below[0]
            false_alarm = after_zero[:, 0] * silent.reached[0] + after_zero[:, 1] * reported.reached[0]
            by_depth.append([miss, false_alarm])
        return Errors(*np.concatenate(by_depth, axis=1))


def coin_toss_error(
    s: Scenario, rule: str | int, xi_rx: Threshold, xi_fc: Threshold, average: str = "all", seed: int = 0
) -> ErrorProbability:
    """Eqs. (17)-(18): one tossed pattern of earlier decisions for each history, in place of (15)-(16)."""
    network = network_of(s, read_rule(s, rule))
    thresholds = read_thresholds(s, network.rule, xi_rx, xi_fc)
    _require(s, "noisy")
    seed = read_seed(seed)
    links = tuple(_TossedLink(link.receiver, link.kind, link.laws, seed) for link in network.links)
    tossed = replace(network, links=links, model="poisson, coin toss")
    return averaged_error(tossed, read_average(s, average), thresholds)


def error_optimised_per_history(s: Scenario, rule: str | int, average: str = "all") -> float:
    """The average error if the convex problem were solved and rounded anew for every history (Fig. 3).

    A convex function of one variable is least where its slope changes sign, so bisection solves all the
    problems at once. A test checks it against cvxpy, history by history.
    """
    counting = read_rule(s, rule)
    _require(s, "perfect")
    link = symmetric_link(s, counting)
    if not isinstance(counting, NOutOfK) or counting.pools_counts or s.rx_weights is not None:
        raise refuse("rule", rule, "this method is for N-out-of-K rules with unweighted samples.")
    [histories] = read_average(s, average).counted
    counts = link.counts(histories)
    u_0, u_1 = (count.mean for count in counts[0])
    low, high = u_0 + 0.5, u_1 + 0.5  # (22) and (23)
    for _ in range(40):
        middle = (low + high) / 2
        slopes = []
        for bit, terms in enumerate(bound_terms(counting)):
            vote = link.wrong_vote(counts, bit, middle[None])
            slopes.append(log_polynomial(terms, vote.chance)[1] + vote.rx_slope)
        with np.errstate(divide="ignore"):
            rising = slopes[1] + np.log(s.p_one) > slopes[0] + np.log1p(-s.p_one)
        low, high = np.where(rising, [low, middle], [middle, high])
    rounded = np.array([np.floor(high), np.ceil(high)])
    wrong = Errors(miss=poisson_tails(u_1, rounded).below, false_alarm=poisson_tails(u_0, rounded).reached)
    errors = n_out_of_k(counting.n, [EqualLinks(tuple(range(s.receivers)), wrong)])
    return float(errors.total(s.p_one).min(axis=0) @ histories.weights)
