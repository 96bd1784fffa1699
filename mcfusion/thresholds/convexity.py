"""Where the bounds are convex: Theorems 1 and 2, and a corrected condition for Theorems 3 and 4."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from mcfusion.analysis.average import Average, read_average
from mcfusion.analysis.histories import Histories
from mcfusion.analysis.link import Link
from mcfusion.arrays import Array
from mcfusion.detection.rules import FusionRule, read_rule
from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario import Scenario
from mcfusion.thresholds.bounds import bound_terms, read_joint, symmetric_link


def hessian_margin(s: ArrayLike, t: ArrayLike, power: int) -> Array:
    """Zero or more exactly where the `power` of (48) or (49) has a positive semidefinite Hessian.

    Both are P = 1 - F(s) F(t), with F the normal CDF, and s, t >= 0 the distances of the two thresholds
    from mean + 0.5, in standard deviations. With g(s) = s F(s) / f(s) and c = (power - 1)(1 - P) / P, the
    Hessian is [[g(s) + c, c - 1], [c - 1, g(t) + c]] up to scaling. This is its determinant.

    >>> bool(hessian_margin(0.5, 0.5, 1) < 0 < hessian_margin(0.51, 0.51, 1))
    True
    """
    s, t = np.minimum(s, 15), np.minimum(t, 15)  # the sign is settled long before anything overflows
    g_s, g_t = (x * special.ndtr(x) * np.sqrt(2 * np.pi) * np.exp(x**2 / 2) for x in (s, t))
    wrong = special.ndtr(-s) + special.ndtr(s) * special.ndtr(-t)
    c = (power - 1) * (1 - wrong) / wrong
    return np.asarray(g_s * g_t + c * (g_s + g_t + 2) - 1)


@cache
def safe_distance(power: int) -> float:
    """The least distance, in standard deviations, that is enough for joint convexity on both axes.

    `hessian_margin` grows with s, t and the power, so the corner s = t is the worst case.

    >>> [round(safe_distance(power), 5) for power in (1, 2, 3)]
    [0.50605, 0.1129, 0.0]
    """
    if hessian_margin(0, 0, power) >= 0:
        return 0.0
    return float(optimize.brentq(lambda s: hessian_margin(s, s, power), 0, 1, xtol=1e-14))


def _extreme_histories(average: Average, link: Link) -> list[Histories]:
    """The histories with the most and the least interference, which drawing would miss."""
    s = average.s
    extremes = [Histories.only((1,) * (s.sequence_length - 1))] if s.p_one > 0 else []
    if average.name == "paper" and s.p_one < 1:
        zeros_after_the_one = int(link.rx_law.release.mean[1:].argmin())
        extremes.append(Histories.only((1,) + (0,) * zeros_after_the_one))
    return extremes


def feasible_box(average: Average, rule: FusionRule, joint: bool) -> Array:
    """[threshold, low or high]: the limits that every history allows. A row for xi_fc if `joint`.

        U_0 + 0.5 <= xi_rx <= U_1 + 0.5, eqs. (22)-(23)        V_0 + 0.5 <= xi_fc <= V_1 + 0.5, (50) and (53)

    For joint convexity each limit moves inward by its `safe_distance`.
    """
    s = average.s
    link = symmetric_link(s, rule)
    for key, law in zip(("rx_weights", "fc_weights"), link.laws):
        if law.sizes.tolist() != [1]:
            raise refuse(key, getattr(s, key), "the convex problems assume weights of 1. Use method='exact'.")
    parts = [part for part, _ in average.fixed_sample()]
    if average.is_drawn and average.history is None:
        parts += _extreme_histories(average, link)
    above_zero, under_one = (safe_distance(min(terms)) if joint else 0 for terms in bound_terms(rule))

    box = np.tile([-np.inf, np.inf], (2 if joint else 1, 1))
    for part in parts:
        possible = part.weights > 0
        for limits, (zero, one) in zip(box, link.counts(part)):
            lows = zero.mean + 0.5 + above_zero * np.sqrt(zero.variance)
            highs = one.mean + 0.5 - under_one * np.sqrt(one.variance)
            limits[:] = lows[possible].max(initial=limits[0]), highs[possible].min(initial=limits[1])
    for (low, high), name, equations in zip(box, ("xi_rx", "xi_fc"), ("(22)-(23)", "(50) and (53)")):
        if low > high:
            raise ScenarioError(
                f"method = 'convex': the convex region is empty. By {equations}, {name} must be at least "
                f"{low:.4g} to clear the strongest interference and noise, yet at most {high:.4g} to stay "
                "under the weakest signal. Use method='exact', which needs no such region."
            )
    return box


def convex_region(
    s: Scenario,
    rule: str | int,
    average: str = "all",
    *,
    history: ArrayLike | None = None,
    joint: bool | None = None,
) -> tuple[tuple[float, float], ...]:
    """The box on which `error_bound` is proven convex: (low, high) for xi_rx, then for xi_fc if `joint`.

    `joint` is true by default with noisy reporting. An empty region raises ScenarioError.

    >>> from mcfusion import paper_scenario
    >>> np.round(convex_region(paper_scenario(), "or", "paper"), 3).tolist()
    [[5.291, 11.625], [0.826, 10.363]]
    """
    fusion_rule = read_rule(s, rule)
    both = s.noisy if joint is None else read_joint(s, joint)
    box = feasible_box(read_average(s, average, history), fusion_rule, both)
    return tuple((float(low), float(high)) for low, high in box)
