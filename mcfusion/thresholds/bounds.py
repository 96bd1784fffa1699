"""The Gaussian approximation of the global error, and its upper bounds (Section IV)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.analysis.average import read_average
from mcfusion.analysis.error import checked_error
from mcfusion.analysis.histories import Histories
from mcfusion.analysis.network import Network, network_of
from mcfusion.analysis.outcome import Errors
from mcfusion.detection.rules import FusionRule, NOutOfK, read_rule
from mcfusion.detection.thresholds import Threshold, Thresholds, read_thresholds
from mcfusion.exceptions import refuse
from mcfusion.results import ErrorProbability
from mcfusion.scenario import Scenario
from mcfusion.thresholds.gaussian_link import GaussianLink

SYMMETRY_TOLERANCE = 0.005  # Table II is rounded: its receivers differ by up to 0.2%

Polynomial = dict[int, int]  # power of a link's error -> coefficient


def bound_terms(rule: FusionRule) -> Sequence[Polynomial]:
    """The bounds on the global error when a "0" is sent, and when a "1" is.

    If m wrong votes spoil the decision, (31)-(32) bound its chance by the sum of C(K, i) P^i over i >= m.
    If one is enough, the union bound K P is tighter: (26) for OR, and (28) for AND.

    >>> bound_terms(NOutOfK("or", n=1, k=3)), bound_terms(NOutOfK("majority", n=2, k=3))
    ([{1: 3}, {3: 1}], [{2: 3, 3: 1}, {2: 3, 3: 1}])
    """
    if not isinstance(rule, NOutOfK) or rule.shares_molecule:
        raise refuse("rule", rule.name, "the paper bounds only N-out-of-K rules. Use method='exact'.")
    k = rule.k
    return [
        {1: k} if least == 1 else {power: math.comb(k, power) for power in range(least, k + 1)}
        for least in (rule.n, k - rule.n + 1)
    ]


def symmetric_link(s: Scenario, rule: FusionRule, joint: bool = False) -> GaussianLink:
    """The link that all receivers share. Section IV holds only if there is one."""
    bound_terms(rule)
    links = network_of(s, rule).links
    for hop, place in zip(range(len(links[0].laws)), ("the receivers", "the fusion centre")):
        means = np.array([link.laws[hop].release.mean for link in links])
        spread = np.ptp(means, axis=0).sum() / max(means.sum(axis=1).max(), 1e-300)
        if spread > SYMMETRY_TOLERANCE:
            raise refuse(
                "receivers",
                s.receivers,
                f"the links are not symmetric: mean counts at {place} differ by {spread:.1%} between them, "
                "and the paper's bounds and convex problems assume identical links. Use method='exact'.",
            )
    return GaussianLink(0, 0, links[0].laws, joint)


def read_joint(s: Scenario, joint: object) -> bool:
    if not isinstance(joint, int | np.bool_ | None) or joint not in (None, True, False):
        raise refuse("joint", joint, "give True or False.")
    if joint and not s.noisy:
        raise refuse("joint", joint, "needs noisy reporting, with its second threshold. Leave it out.")
    return bool(joint)


@dataclass(frozen=True, eq=False)
class Bound(Network):
    """Fusion by the bounds. Its one link stands for all K."""

    def errors_after(self, histories: Histories, thresholds: Thresholds) -> Errors:
        link = self.links[0].errors(histories, thresholds)
        after_zero, after_one = bound_terms(self.rule)
        return Errors(
            miss=np.sum([float(c) * link.miss**power for power, c in after_one.items()], axis=0),
            false_alarm=np.sum(
                [float(c) * link.false_alarm**power for power, c in after_zero.items()], axis=0
            ),
        )


def gaussian_error(
    s: Scenario,
    rule: str | int,
    xi_rx: Threshold,
    xi_fc: Threshold | None = None,
    average: str = "all",
    *,
    history: ArrayLike | None = None,
) -> ErrorProbability:
    """`error_probability` with Gaussian counts: eqs. (20)-(21), or (37)-(38) with noisy reporting.

    The result is smooth in the thresholds, which need not be whole.
    """
    fusion_rule = read_rule(s, rule)
    if fusion_rule.shares_molecule:
        raise refuse("rule", rule, "the paper has no Gaussian form of it. Use error_probability.")
    thresholds = read_thresholds(s, fusion_rule, xi_rx, xi_fc)
    over = read_average(s, average, history)
    network = network_of(s, fusion_rule)
    links = tuple(GaussianLink(link.receiver, link.kind, link.laws) for link in network.links)
    return checked_error(replace(network, links=links, model="gaussian"), over, thresholds)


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
    """The objective of the convex problems: (27), (29) and (33), or (58)-(60) if `joint`.

    It bounds `gaussian_error`, not the Poisson error, and it can pass 1.

    >>> from mcfusion import paper_scenario
    >>> print(f"{error_bound(paper_scenario(reporting='perfect'), 'or', 9, average='paper').total:.2e}")
    1.49e-03
    """
    fusion_rule = read_rule(s, rule)
    thresholds = read_thresholds(s, fusion_rule, xi_rx, xi_fc)
    over = read_average(s, average, history)
    link = symmetric_link(s, fusion_rule, read_joint(s, joint))
    if len(thresholds.rows) > len(link.laws):
        raise refuse("thresholds", (xi_rx, xi_fc), "the bounds assume shared thresholds. Drop per_receiver.")
    return checked_error(Bound(s, fusion_rule, (link,), "bound"), over, thresholds)
