"""The "average approximated" curves of Fig. 3, which give each history a threshold of its own."""

import numpy as np

from mcfusion.analysis.histories import EXACT_LENGTH, read_average
from mcfusion.exceptions import refuse
from mcfusion.model.bounds import fusion_bound, gaussian_outcomes
from mcfusion.model.fusion import n_out_of_k, total_error
from mcfusion.model.link import poisson_outcomes
from mcfusion.optimum.convex import mean_counts_by_history, symmetric_link
from mcfusion.rules.fusion import read_rule
from mcfusion.scenario import Scenario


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
    if s.noisy:
        raise refuse("reporting", s.reporting, "this method is for perfect reporting.")
    if s.sequence_length > EXACT_LENGTH:
        advice = f"this method lists histories, up to {EXACT_LENGTH}."
        raise refuse("sequence_length", s.sequence_length, advice)
    link = symmetric_link(s, counting)
    if counting.links < s.receivers or s.rx_weights is not None:
        raise refuse("rule", rule, "this method is for N-out-of-K rules with unweighted samples.")
    [(u_0, u_1)], weights = mean_counts_by_history(link, read_average(s, average))
    low, high = u_0 + 0.5, u_1 + 0.5  # (22) and (23)
    for _ in range(40):
        middle = (low + high) / 2
        bound = fusion_bound(counting.n, counting.k, gaussian_outcomes(u_0, u_1, middle + 1e-10j))
        rising = total_error(bound, s.p_one).imag > 0  # a complex step, as in `model.convex.gradient`
        low, high = np.where(rising, [low, middle], [middle, high])
    rounded = np.array([np.floor(high), np.ceil(high)])
    fused = n_out_of_k(counting.n, counting.k, poisson_outcomes(u_0, u_1, rounded))
    return float(total_error(fused, s.p_one).min(axis=0) @ weights)
