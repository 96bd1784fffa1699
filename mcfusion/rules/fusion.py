"""Fusion rules: how the fusion centre turns what it hears into one decision (Section II).

A rule is one object, which holds both its simulation, `decide`, and its analysis, `fuse`. To add one, write
a subclass of `Rule` with those two methods, and give it a name in `read_rule`. No other file changes.
`tests/rules/test_rules.py` has an example.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mcfusion.arrays import Array, Bits
from mcfusion.exceptions import ScenarioError, refuse, suggest
from mcfusion.model.link import Errors
from mcfusion.rules import summed_reports, votes
from mcfusion.rules.thresholds import Thresholds, VoteWeights
from mcfusion.rules.votes import Fused, LinkErrors
from mcfusion.scenario.record import Scenario, require_scenario
from mcfusion.scenario.units import to_whole


@dataclass(frozen=True)
class Rule(ABC):
    """What every fusion rule provides. A further "1" among the votes must never turn a "1" into a "0".

    Attributes:
        name: What a user writes to get this rule.
        links: The number of counts that are held against xi_rx: K, or 1 if the receivers pool their counts.
        k: The number of votes that the fusion centre reads: one for each link, or 1 if it `reads_a_total`.
        n: How many of those votes make a "1". If that varies, give the usual number. Only `NOutOfK`
            computes with it. For other rules it just tells an error that is impossible from one too small
            to show.
    """

    name: int | str
    links: int
    k: int
    n: int

    is_symmetric = False  # whether equal links may swap their votes. They are then worked out together
    is_monotonic = True  # whether a higher threshold always trades false alarms for misses

    @property
    def reads_a_total(self) -> bool:
        """Whether the fusion centre sees only the sum of several links' reports."""
        return self.k < self.links

    @abstractmethod
    def decide(self, heard: Sequence[Bits], thresholds: Thresholds) -> Bits:
        """For the simulation: from each of the `k` votes [point, sequence, symbol] to the global decision."""

    def fuse(self, thresholds: Thresholds, links: LinkErrors) -> Errors:
        """For the analysis: from the errors [history, point] of independent links to the global ones.

        `votes.one_by_one(links)` lists them by receiver. Use only sums and products, since the analysis of
        absorbing receivers passes complex numbers. And avoid the form 1 - (1 - p)(1 - q), which rounds
        to 0 below 1e-16. Write p + (1 - p) q, or let `votes.count_votes` do so.
        """
        raise NotImplementedError("A rule needs `fuse`, unless it has `errors` of its own.")

    def errors(self, fused: Fused, thresholds: Thresholds, s: Scenario) -> Sequence[Array] | Array:
        """The global errors. `fused` works out the links at some thresholds, and puts them through a rule."""
        return fused(thresholds, partial(self.fuse, thresholds))

    def tuned(self, thresholds: Thresholds, link_errors: Callable[[], Errors], p_one: float) -> Thresholds:
        """The same thresholds, with whatever the rule derives from the links' mean errors [link, point]."""
        return thresholds

    def objection(self, s: Scenario) -> str:
        """Why the rule does not suit the system, and what to do about it. Empty if it does."""
        return ""


class NOutOfK(Rule):
    """The paper's rule: decide "1" when at least N of the K votes say so. Eqs. (8)-(13).

    >>> heard = np.array([[True, True], [True, False], [False, False]])
    >>> NOutOfK(name=2, links=3, k=3, n=2).decide(heard, thresholds=None)
    array([ True, False])
    """

    is_symmetric = True

    def decide(self, heard: Sequence[Bits], thresholds: Thresholds) -> Bits:
        return np.sum(heard, axis=0) >= self.n

    def fuse(self, thresholds: Thresholds, links: LinkErrors) -> Errors:
        return votes.count_votes(self.n, links)


class Soft(NOutOfK):
    """Soft fusion: the receivers hand over their counts, and so act as one large receiver with one vote."""

    def objection(self, s: Scenario) -> str:
        return "counts cannot be reported by one bit. Set reporting to 'perfect'." if s.noisy else ""


class SummedReports(Rule):
    """All receivers report with one kind of molecule, so the fusion centre reads one vote from their total.

    After Fang et al. (2017), "Simplified cooperative detection for multi-receiver molecular communication".
    """

    is_symmetric = True

    def decide(self, heard: Sequence[Bits], thresholds: Thresholds) -> Bits:
        return heard[0]

    def errors(self, fused: Fused, thresholds: Thresholds, s: Scenario) -> Array:
        return summed_reports.errors_of_the_total(fused, s, thresholds)

    def objection(self, s: Scenario) -> str:
        mend = "adds up report molecules, so it needs noisy reporting. To add up the counts, use 'soft'."
        return "" if s.noisy else mend


class ChairVarshney(Rule):
    """Each vote counts for as much as it can be trusted (Chair and Varshney, 1986).

    The fusion centre decides "1" when the votes' log-likelihood ratios outweigh the prior:

        the sum over "1" votes of ln((1 - P_md) / P_fa) - that over "0" votes of ln((1 - P_fa) / P_md)
        >= ln(P0 / P1)

    P_md and P_fa are each link's average errors under the paper's model, whichever model judges the rule.
    """

    is_symmetric = True
    is_monotonic = False  # since the weights move with the thresholds

    def decide(self, heard: Sequence[Bits], thresholds: Thresholds) -> Bits:
        assert thresholds.vote_weights
        score = np.einsum("kp,kpsj->psj", thresholds.vote_weights.weights, heard)
        return score >= thresholds.vote_weights.cut[:, None, None]

    def fuse(self, thresholds: Thresholds, links: LinkErrors) -> Errors:
        assert thresholds.vote_weights
        return votes.weighted_vote(thresholds.vote_weights, links)

    def tuned(self, thresholds: Thresholds, link_errors: Callable[[], Errors], p_one: float) -> Thresholds:
        miss, false_alarm = np.clip(link_errors(), 1e-300, 1 - 1e-15)
        informative = miss + false_alarm < 1
        for_one = informative * (np.log1p(-miss) - np.log(false_alarm))
        for_zero = informative * (np.log1p(-false_alarm) - np.log(miss))
        with np.errstate(divide="ignore"):
            prior = np.log1p(-p_one) - np.log(p_one)
        weights = VoteWeights(weights=for_one + for_zero, needed=prior + for_zero.sum(axis=0))
        return replace(thresholds, vote_weights=weights)


def read_rule(s: Scenario, rule: object) -> Rule:
    """The rule that a name or a number N stands for.

    >>> from mcfusion import paper_scenario
    >>> read_rule(paper_scenario(receivers=5), "Majority")
    NOutOfK(name=3, links=5, k=5, n=3)
    """
    require_scenario(s)
    k = s.receivers
    if not isinstance(rule, str) or rule.strip().startswith(tuple("+-0123456789")):
        try:
            n = to_whole("rule", rule, 1, k)
        except ScenarioError:
            mend = f"N must be a whole number from 1 to K = {k}. Or name a rule, such as 'or'."
            raise refuse("rule", rule, mend) from None
        return NOutOfK(n, k, k, n)
    half = math.ceil(k / 2)  # a tie gives "1"
    rules = {
        "or": NOutOfK(name=1, links=k, k=k, n=1),
        "and": NOutOfK(name=k, links=k, k=k, n=k),
        "majority": NOutOfK(name=half, links=k, k=k, n=half),
        "soft": Soft(name="soft", links=1, k=1, n=1),
        "sum": SummedReports(name="sum", links=k, k=1, n=1),
        "chair-varshney": ChairVarshney(name="chair-varshney", links=k, k=k, n=half),
    }
    name = "-".join(rule.lower().replace("_", " ").replace("–", " ").split())
    if name not in rules:
        raise refuse("rule", rule, f"not a known rule, nor a number N. {suggest(name, rules)}")
    if objection := rules[name].objection(s):
        raise refuse("rule", rule, objection)
    return rules[name]
