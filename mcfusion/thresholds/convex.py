"""The paper's convex problems for a Scenario: `model.convex`, given its mean counts."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.analysis.histories import Average, read_average
from mcfusion.analysis.network import Link
from mcfusion.arrays import Array
from mcfusion.detection.rules import Rule, read_rule
from mcfusion.exceptions import AccuracyWarning, ScenarioError, refuse, warn
from mcfusion.model.bounds import fusion_bound, gaussian_outcomes
from mcfusion.model.convex import PROMISED_GAP, convex_interval, flat_range, joint_objective, minimise
from mcfusion.model.fusion import total_error
from mcfusion.model.link import noisy_link
from mcfusion.scenario import Scenario
from mcfusion.thresholds.bounds import moments, read_joint, symmetric_link


def mean_counts_by_history(link: Link, average: Average) -> tuple[Array, Array]:
    """U and any V as [hop, bit, history], and the weights, for the histories that count in the average."""
    sample = average.fixed_sample()
    weights = np.concatenate([share * part.weights for part, share in sample])
    means = np.concatenate([moments(link, part)[:, 0] for part, _ in sample], axis=-1)
    return means[..., weights > 0], weights[weights > 0]


def _extreme_histories(link: Link, average: Average) -> list[Average]:
    """The histories with the most and the least interference, which drawing would miss."""
    s = average.s
    extremes = [(1,) * (s.sequence_length - 1)] if s.p_one > 0 else []
    if average.name == "paper" and s.p_one < 1:
        extremes.append((1,) + (0,) * int(link[0].mean[1:].argmin()))
    return [replace(average, history=history, replicates=1) for history in extremes]


def feasible_box(average: Average, rule: Rule, joint: bool) -> Array:
    """The limits that every history allows, as [threshold, low or high]. A row for xi_fc if `joint`."""
    s = average.s
    link = symmetric_link(s, rule)
    for key, count in zip(("rx_weights", "fc_weights"), link):
        if count.sizes.tolist() != [1]:
            raise refuse(key, getattr(s, key), "the convex problems assume weights of 1. Use method='exact'.")
    extremes = _extreme_histories(link, average) if average.is_drawn and average.history is None else []
    means = np.concatenate([mean_counts_by_history(link, each)[0] for each in [average, *extremes]], axis=-1)
    powers = (rule.n, rule.k - rule.n + 1) if joint else None
    box = np.array([convex_interval(hop, powers) for hop in means[: 1 + joint]])
    for (low, high), name, equations in zip(box, ("xi_rx", "xi_fc"), ("(22)-(23)", "(50) and (53)")):
        if low > high:
            raise ScenarioError(
                f"method = 'convex': the convex region is empty. By {equations}, {name} must be at least "
                f"{low:.4g} to clear the strongest interference and noise, yet at most {high:.4g} to stay "
                "under the weakest signal. Use method='exact', which needs no such region."
            )
    return box


def relaxed_solution(average: Average, rule: Rule, xi_fc: float | None) -> tuple[Array, float, str]:
    """The real thresholds that minimise the bound, the certified gap, and a note if the bound is flat there.

    The problem is the joint one, unless reporting is perfect or `xi_fc` is fixed.
    """
    s = average.s
    joint = s.noisy and xi_fc is None
    if xi_fc is not None and xi_fc < 0.5:
        raise refuse("xi_fc", xi_fc, "Theorem 2 needs a threshold of 0.5 or more. Use method='exact'.")
    box = feasible_box(average, rule, joint)
    (u, *v), weights = mean_counts_by_history(symmetric_link(s, rule), average)

    def objective(xi: Array) -> Array:
        if joint:
            return joint_objective(xi, u, v[0], weights, rule.n, rule.k, s.p_one)
        decision = gaussian_outcomes(u[0], u[1], xi[0])
        link = noisy_link(decision, gaussian_outcomes(v[0][0], v[0][1], xi_fc)) if v else decision
        return weights @ total_error(fusion_bound(rule.n, rule.k, link), s.p_one)

    solution, gap = minimise(objective, box)
    if gap > PROMISED_GAP:
        warn(f"The convex solver stopped at a gap of {gap:.1e}. Use method='exact'.", AccuracyWarning)
    return solution, gap, _undetermined(flat_range(objective, solution, box))


def _undetermined(ranges: Array) -> str:
    """Words for each threshold that the bound leaves free over more than one count."""
    return " ".join(
        f"The bound is flat, so {name} is undetermined from {low:.1f} to {high:.1f}. Another solver may stop "
        "elsewhere in that range, with another error. Use method='exact'."
        for name, (low, high) in zip(("xi_rx", "xi_fc"), ranges)
        if high - low > 1
    )


def convex_region(
    s: Scenario,
    rule: str | int,
    average: str = "all",
    *,
    history: ArrayLike | None = None,
    joint: bool | None = None,
) -> tuple[tuple[float, float], ...]:
    """The box on which `error_bound` is proven convex. An empty one raises ScenarioError.

    Args:
        s: The system. Its links must be alike, and its samples unweighted.
        rule: "or", "and", "majority", a number N, or "soft".
        average: "all" or "paper". The box holds for every history of that average.
        history: The earlier bits, oldest first, for the box of that one history.
        joint: True for convexity in both thresholds at once, which is the default with noisy reporting.

    Returns:
        The limits (low, high) of xi_rx, then those of xi_fc if `joint`.

    >>> from mcfusion import paper_scenario
    >>> np.round(convex_region(paper_scenario(), "or", "paper"), 3).tolist()
    [[5.291, 11.625], [0.826, 10.363]]
    """
    fusion_rule = read_rule(s, rule)
    both = s.noisy if joint is None else read_joint(s, joint)
    box = feasible_box(read_average(s, average, history), fusion_rule, both)
    return tuple((float(low), float(high)) for low, high in box)
