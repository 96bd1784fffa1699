"""Section IV for any Scenario: the Gaussian error, its upper bounds, and the convex problems.

The equations are in `model/bounds.py` and `model/convex.py`, and notebooks 05 and 06 teach them. This file
gives them a system's mean counts, and refuses the systems that the paper's assumptions do not cover.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.analysis.histories import Average, Histories, read_average
from mcfusion.analysis.network import Hops, Link, Network, poisson_network
from mcfusion.arrays import Array
from mcfusion.error import checked_error
from mcfusion.exceptions import AccuracyWarning, ScenarioError, refuse, warn
from mcfusion.model.bounds import (
    constant_report_means,
    fusion_bound,
    gaussian_outcomes,
    gaussian_tails,
    noisy_link_bound,
)
from mcfusion.model.convex import PROMISED_GAP, convex_interval, flat_range, joint_objective, minimise
from mcfusion.model.fusion import total_error
from mcfusion.model.link import Errors, Outcomes, noisy_link
from mcfusion.results import ErrorProbability
from mcfusion.rules.fusion import NOutOfK, Rule, read_rule
from mcfusion.rules.thresholds import Threshold, Thresholds, read_thresholds
from mcfusion.scenario import Scenario

SYMMETRY_TOLERANCE = 0.005  # Table II is rounded: its receivers differ by up to 0.2%


def moments(link: Link, histories: Histories) -> Array:
    """U_0 and U_1 of eq. (3), then any V_0 and V_1 of (36), as [hop, mean or variance, bit, history]."""
    over_reports = partial(constant_report_means, length=histories.full_lengths)
    by_hop: list[Callable[[Array], tuple[Array, Array]]] = [histories.sums, over_reports]
    found = []
    for count, add_up in zip(link, by_hop):
        mean = np.add(add_up(count.mean), count.noise_mean)
        variance = np.add(add_up(count.variance), count.noise_variance)
        found.append([mean, variance])
    return np.array(found)


def gaussian_hop(mean: Array, variance: Array, step: float, xi: Array) -> Outcomes:
    """Eqs. (20)-(21) for a weighted sum. In units of variance / mean, it has a Poisson count's moments.

    `mean` and `variance` are [bit, history]. The continuity correction is half the `step` between values.
    """
    mean, variance = mean[..., None], variance[..., None]
    unit = (variance + 1e-300) / (mean + 1e-300)
    in_units = (xi - step / 2) / unit + 0.5  # `gaussian_tails` takes that 0.5 off again
    threshold = np.where(mean > 0, in_units, xi)
    (rejection, miss), (false_alarm, detection) = gaussian_tails(mean / unit, threshold)
    return Outcomes(rejection, false_alarm, miss, detection)


class GaussianNetwork(Network):
    """Every count is taken as Gaussian."""

    def hops_of(self, receiver: int, histories: Histories, thresholds: Thresholds) -> Hops:
        link = self.links[receiver]
        by_hop = zip(link, moments(link, histories), thresholds.rows)
        decision, *report = (
            gaussian_hop(mean, variance, count.step, xi) for count, (mean, variance), xi in by_hop
        )
        return Hops(decision, report[0] if report else None)


@dataclass(frozen=True, eq=False)
class Bound(GaussianNetwork):
    """Fusion by the bounds. Its one link stands for all K."""

    joint: bool = False

    def errors_after(self, histories: Histories, thresholds: Thresholds) -> Errors:
        hops = self.hops_of(0, histories, thresholds)
        link = noisy_link_bound(hops.decision, hops.report) if self.joint and hops.report else hops.errors
        return fusion_bound(self.rule.n, self.rule.k, link)


def symmetric_link(s: Scenario, rule: Rule) -> Link:
    """The link that all receivers share. Section IV holds only if there is one."""
    if not isinstance(rule, NOutOfK):
        raise refuse("rule", rule.name, "the paper bounds only N-out-of-K rules. Use method='exact'.")
    links = poisson_network(s, rule).links
    for counts, place in zip(zip(*links), ("the receivers", "the fusion centre")):
        means = np.array([count.mean for count in counts])
        largest = means.sum(axis=1).max(initial=1e-300)
        spread = np.ptp(means, axis=0).sum() / largest
        if spread > SYMMETRY_TOLERANCE:
            raise refuse(
                "receivers",
                s.receivers,
                f"the links are not symmetric: mean counts at {place} differ by {spread:.1%} between them, "
                "and the paper's bounds and convex problems assume identical links. Use method='exact'.",
            )
    return links[0]


def read_joint(s: Scenario, joint: object) -> bool:
    """Check a user's `joint` against the scenario."""
    if not isinstance(joint, int | np.bool_ | None) or joint not in (None, True, False):
        raise refuse("joint", joint, "give True or False.")
    if joint and not s.noisy:
        raise refuse("joint", joint, "needs noisy reporting, with its second threshold. Leave it out.")
    return bool(joint)


def gaussian_error(
    s: Scenario,
    rule: str | int,
    xi_rx: Threshold,
    xi_fc: Threshold | None = None,
    average: str = "all",
    *,
    history: ArrayLike | None = None,
) -> ErrorProbability:
    """The paper's error with Gaussian counts: eqs. (20)-(21), or (37)-(38) with noisy reporting.

    Args:
        s: The system.
        rule: As in `error_probability`, but not "sum".
        xi_rx: The receivers' threshold. The result is smooth in it, so it need not be whole.
        xi_fc: The same for the fusion centre, with noisy reporting only.
        average: "all" or "paper", as in `error_probability`.
        history: The earlier bits, oldest first, for the error in the one symbol after them.
    """
    fusion_rule = read_rule(s, rule)
    if fusion_rule.reads_a_total:
        raise refuse("rule", rule, "the paper has no Gaussian form of it. Use error_probability.")
    thresholds = read_thresholds(s, fusion_rule, xi_rx, xi_fc)
    over = read_average(s, average, history)
    network = GaussianNetwork(s, fusion_rule, poisson_network(s, fusion_rule).links, "gaussian")
    return checked_error(network, over, thresholds)


def error_bound(
    s: Scenario,
    rule: str | int,
    xi_rx: Threshold,
    xi_fc: Threshold | None = None,
    average: str = "all",
    *,
    history: ArrayLike | None = None,
    joint: bool = False,
) -> ErrorProbability:
    """The objective of the convex problems. It bounds `gaussian_error`, not the true error, and can pass 1.

    Args:
        s: The system. Its links must be alike.
        rule: "or", "and", "majority", a number N, or "soft".
        xi_rx: The threshold that the receivers share. It need not be whole.
        xi_fc: The same for the fusion centre, with noisy reporting only.
        average: "all" or "paper", as in `error_probability`.
        history: The earlier bits, oldest first, for the bound in the one symbol after them.
        joint: True for the objective of (58)-(60), in place of that of (27), (29) and (33).

    >>> from mcfusion import paper_scenario
    >>> print(f"{error_bound(paper_scenario(reporting='perfect'), 'or', 9, average='paper').total:.2e}")
    1.49e-03
    """
    fusion_rule = read_rule(s, rule)
    thresholds = read_thresholds(s, fusion_rule, xi_rx, xi_fc)
    over = read_average(s, average, history)
    link = symmetric_link(s, fusion_rule)
    if len(thresholds.rows) > len(link):
        raise refuse("thresholds", (xi_rx, xi_fc), "the bounds assume shared thresholds. Drop per_receiver.")
    return checked_error(Bound(s, fusion_rule, (link,), "bound", read_joint(s, joint)), over, thresholds)


def mean_counts_by_history(link: Link, average: Average) -> tuple[Array, Array]:
    """U and any V as [hop, bit, history], and the weights, for the histories that count in the average."""
    sample = average.fixed_sample
    weights = np.concatenate([share * part.weights for part, share in sample])
    means = np.concatenate([moments(link, part)[:, 0] for part, _ in sample], axis=-1)
    return means[..., weights > 0], weights[weights > 0]


def _extreme_histories(link: Link, average: Average) -> list[Average]:
    """The histories with the most and the least interference, which drawing would miss."""
    s = average.s
    extremes = [(1,) * (s.sequence_length - 1)] if s.p_one > 0 else []
    if average.name == "paper" and s.p_one < 1:
        echoes = link[0].mean[1:]
        extremes.append((1,) + (0,) * echoes.argmin())  # a single "1", where its echo is weakest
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
    means, weights = mean_counts_by_history(symmetric_link(s, rule), average)
    (u_0, u_1), (v_0, v_1) = means[[0, -1]]  # with perfect reporting there is no V, and none is used

    def objective(xi: Array) -> Array:
        if joint:
            return joint_objective(xi, (u_0, u_1), (v_0, v_1), weights, rule.n, rule.k, s.p_one)
        decision = gaussian_outcomes(u_0, u_1, xi[0])
        link = noisy_link(decision, gaussian_outcomes(v_0, v_1, xi_fc)) if s.noisy else decision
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
