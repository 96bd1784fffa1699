"""Where the bounds are convex: Theorems 1 and 2, and a corrected condition for Theorems 3 and 4."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from mcfusion.analysis.averaging import Average
from mcfusion.analysis.counts import Link
from mcfusion.analysis.histories import Histories
from mcfusion.arrays import Array
from mcfusion.detection.thresholds import Rule, read_rule
from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario import Scenario
from mcfusion.thresholds.bounds import TOWARD_ERROR, Means, bound_terms, means_after, symmetric_link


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


def _extreme_histories(over: Average, link: Link) -> list[Histories]:
    """The histories with the most and the least interference, which drawing would miss."""
    s, longest = over.s, over.s.sequence_length - 1
    patterns = [np.ones(longest)] if s.p_one > 0 else []
    if over.name == "paper" and s.p_one < 1:
        patterns.append(np.arange(link.rx.response[1:, 0].argmin() + 1) == 0)
    return [Histories(tuple((int(bit),) for bit in bits), {len(bits): np.ones((1, 1))}) for bits in patterns]


def feasible_box(over: Average, rule: Rule, joint: bool) -> Array:
    """[threshold, low or high]: the limits that every history allows. A row for xi_fc if `joint`."""
    s = over.s
    link = symmetric_link(s, rule)
    for key, counter in zip(("rx_weights", "fc_weights"), link.counters):
        if not counter.poisson or counter.step != 1:
            raise refuse(key, getattr(s, key), "the convex problems assume weights of 1. Use method='exact'.")
    parts = [part for part, _ in over.parts()]
    parts += _extreme_histories(over, link) if over.is_drawn and over.given is None else []
    distances = np.array([safe_distance(min(side)) * joint for side in bound_terms(rule, s.receivers)])

    def limits(means: Means, part: Histories) -> list[Array]:
        edges = (
            m[..., 0] + 0.5 - TOWARD_ERROR * distances[:, None, None] * np.sqrt(m[..., 1])
            for m in means
            if m is not None
        )
        return [edge[:, 0, part.flat_weights > 0] for edge in edges]

    edges = np.concatenate([limits(means_after(link, part), part) for part in parts], axis=-1)[: 1 + joint]
    box = np.stack([edges[:, 1].max(axis=-1), edges[:, 0].min(axis=-1)], axis=-1)
    for (low, high), name, equations in zip(box, ("xi_rx", "xi_fc"), ("(22)-(23)", "(50) and (53)")):
        if low > high:
            raise ScenarioError(
                f"method = 'convex': the convex region is empty. By {equations}, {name} must be at least "
                f"{low:.4g} to clear the strongest interference and noise, yet at most {high:.4g} to stay "
                "under the weakest signal. Use method='exact', which needs no such region."
            )
    return box


def convex_region(
    s: Scenario, rule: str | int, average: str = "all", *, history: Any = None, joint: bool | None = None
) -> tuple[tuple[float, float], ...]:
    """The box on which `error_bound` is proven convex: (low, high) for xi_rx, then for xi_fc if `joint`.

    `joint` is true by default with noisy reporting. An empty region raises ScenarioError.

    >>> from mcfusion import paper_scenario
    >>> np.round(convex_region(paper_scenario(), "or", "paper"), 3).tolist()
    [[5.291, 11.625], [0.826, 10.363]]
    """
    n = read_rule(s, rule)
    if joint and not s.noisy:
        raise refuse("joint", joint, "needs noisy reporting, with its second threshold. Leave it out.")
    box = feasible_box(Average.read(s, average, history), n, s.noisy if joint is None else joint)
    return tuple((float(low), float(high)) for low, high in box)
