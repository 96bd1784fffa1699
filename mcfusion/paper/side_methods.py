"""Two methods that the paper uses in passing: the coin toss, and a threshold for each history."""

from dataclasses import dataclass

import numpy as np

from mcfusion.analysis.histories import EXACT_LENGTH, Histories, read_average
from mcfusion.analysis.network import Hops, Network, as_table, decision_outcomes, detector, poisson_network
from mcfusion.detection.rules import read_rule
from mcfusion.detection.thresholds import Threshold, Thresholds, read_thresholds
from mcfusion.error import checked_error
from mcfusion.exceptions import refuse
from mcfusion.model.bounds import fusion_bound, gaussian_outcomes
from mcfusion.model.channel import bit_sequences
from mcfusion.model.fusion import n_out_of_k, total_error
from mcfusion.model.link import Errors, Outcomes, hop_outcomes, poisson_tails, tossed_decisions
from mcfusion.results import ErrorProbability
from mcfusion.scenario import Scenario
from mcfusion.scenario.units import read_seed
from mcfusion.thresholds.convex import mean_counts_by_history, symmetric_link


def _require(s: Scenario, reporting: str) -> None:
    if s.reporting != reporting:
        raise refuse("reporting", s.reporting, f"this method is for {reporting} reporting.")
    if s.sequence_length > EXACT_LENGTH:
        advice = f"this method lists histories, up to {EXACT_LENGTH}."
        raise refuse("sequence_length", s.sequence_length, advice)


@dataclass(frozen=True, eq=False)
class _TossedNetwork(Network):
    seed: int = 0  # the same for every link, so that all receivers share the tossed pattern

    def hops_of(self, receiver: int, histories: Histories, thresholds: Thresholds) -> Hops:
        rx, fc = self.links[receiver]
        by_point = []
        for xi_rx, xi_fc in thresholds.rows.T[..., None]:
            rng = np.random.default_rng(self.seed)
            rx_tails, fc_tails = detector(rx, histories, xi_rx), detector(fc, histories, xi_fc)
            tossed = [tossed_decisions(rx_tails, bit_sequences(length), rng) for length in histories.lengths]
            by_point.append(as_table([hop_outcomes(fc_tails, decisions) for decisions in tossed]))
        return Hops(
            decision_outcomes(rx, histories, thresholds), Outcomes(*np.concatenate(by_point, axis=-1))
        )


def coin_toss_error(
    s: Scenario, rule: str | int, xi_rx: Threshold, xi_fc: Threshold, average: str = "all", seed: int = 0
) -> ErrorProbability:
    """Eqs. (17)-(18): one tossed pattern of earlier decisions for each history, in place of (15)-(16).

    Args:
        s: The system, with noisy reporting and up to 16 symbols. Its counts are taken as Poisson.
        rule: The fusion rule, as in `error_probability`.
        xi_rx: The receivers' threshold.
        xi_fc: The fusion centre's threshold.
        average: "all" or "paper".
        seed: For the coin.
    """
    fusion_rule = read_rule(s, rule)
    thresholds = read_thresholds(s, fusion_rule, xi_rx, xi_fc)
    _require(s, "noisy")
    links = poisson_network(s, fusion_rule).links
    tossed = _TossedNetwork(s, fusion_rule, links, "poisson, coin toss", read_seed(seed))
    return checked_error(tossed, read_average(s, average), thresholds)


def error_optimised_per_history(s: Scenario, rule: str | int, average: str = "all") -> float:
    """The average Poisson error if the convex problem were solved and rounded for every history (Fig. 3).

    A convex function of one variable is least where its slope changes sign, so bisection solves all the
    problems at once.

    Args:
        s: The system, with perfect reporting, equal links and up to 16 symbols.
        rule: "or", "and", "majority" or a number N.
        average: "all" or "paper".
    """
    counting = read_rule(s, rule)
    _require(s, "perfect")
    link = symmetric_link(s, counting)
    if counting.pools_counts or s.rx_weights is not None:
        raise refuse("rule", rule, "this method is for N-out-of-K rules with unweighted samples.")
    [(u_0, u_1)], weights = mean_counts_by_history(link, read_average(s, average))
    low, high = u_0 + 0.5, u_1 + 0.5  # (22) and (23)
    for _ in range(40):
        middle = (low + high) / 2
        bound = fusion_bound(counting.n, counting.k, gaussian_outcomes(u_0, u_1, middle + 1e-10j))
        rising = total_error(bound, s.p_one).imag > 0  # a complex step, as in `model.convex.gradient`
        low, high = np.where(rising, [low, middle], [middle, high])
    rounded = np.array([np.floor(high), np.ceil(high)])
    wrong = Errors(miss=poisson_tails(u_1, rounded).below, false_alarm=poisson_tails(u_0, rounded).reached)
    return float(total_error(n_out_of_k(counting.n, counting.k, wrong), s.p_one).min(axis=0) @ weights)
