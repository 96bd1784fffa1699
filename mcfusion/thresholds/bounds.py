"""The Gaussian approximation of a Scenario's error, and its upper bounds: `model.bounds`, for any system."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.analysis.histories import Histories, read_average
from mcfusion.analysis.network import Hops, Link, Network, poisson_network
from mcfusion.arrays import Array
from mcfusion.detection.rules import Rule, read_rule
from mcfusion.detection.thresholds import Threshold, Thresholds, read_thresholds
from mcfusion.error import checked_error
from mcfusion.exceptions import refuse
from mcfusion.model.bounds import constant_report_means, fusion_bound, gaussian_tails, noisy_link_bound
from mcfusion.model.link import Errors, Outcomes
from mcfusion.results import ErrorProbability
from mcfusion.scenario import Scenario

SYMMETRY_TOLERANCE = 0.005  # Table II is rounded: its receivers differ by up to 0.2%


def moments(link: Link, histories: Histories) -> Array:
    """U_0 and U_1 of eq. (3), then any V_0 and V_1 of (36), as [hop, mean or variance, bit, history]."""
    found = []
    for hop, count in enumerate(link):
        by_lag = np.array([count.mean, count.variance])
        sums = [
            constant_report_means(each, histories.full_lengths) if hop else histories.sums(each)
            for each in by_lag
        ]
        found.append(sums + np.array([count.noise_mean, count.noise_variance])[:, None, None])
    return np.array(found)


def gaussian_hop(mean: Array, variance: Array, step: float, xi: Array) -> Outcomes:
    """Eqs. (20)-(21) for a weighted sum. In units of variance / mean, it has a Poisson count's moments.

    `mean` and `variance` are [bit, history]. The continuity correction is half the `step` between values.
    """
    mean, variance = mean[..., None], variance[..., None]
    unit = (variance + 1e-300) / (mean + 1e-300)
    below, reached = gaussian_tails(mean / unit, np.where(mean > 0, (xi - step / 2) / unit + 0.5, xi))
    return Outcomes(below[0], reached[0], below[1], reached[1])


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
    if rule.shares_molecule or rule.weighs_votes:
        raise refuse("rule", rule.name, "the paper bounds only N-out-of-K rules. Use method='exact'.")
    links = poisson_network(s, rule).links
    for counts, place in zip(zip(*links), ("the receivers", "the fusion centre")):
        means = np.array([count.mean for count in counts])
        spread = np.ptp(means, axis=0).sum() / max(means.sum(axis=1).max(), 1e-300)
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
    if fusion_rule.shares_molecule:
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
