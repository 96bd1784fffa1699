"""Fusion rules: how the fusion centre turns what it hears into one decision (Section II).

A rule only describes itself. The analysis and the simulator each work out its errors in their own way.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcfusion.detection.thresholds import Thresholds, VoteWeights
from mcfusion.exceptions import ScenarioError, refuse, suggest
from mcfusion.scenario.record import Scenario, require_scenario
from mcfusion.scenario.units import to_whole


@dataclass(frozen=True)
class FusionRule(ABC):
    """Every rule is a weighted vote. Some first add up the counts, which leaves a single vote."""

    pools_counts: ClassVar[bool] = False  # the receivers' counts are added, and held against xi_rx
    shares_molecule: ClassVar[bool] = False  # the reports' counts are added, and held against xi_fc
    fixed_weights: ClassVar[bool] = True  # the weights do not depend on the thresholds

    name: int | str  # what a user writes to get this rule

    @abstractmethod
    def vote_weights(
        self, s: Scenario, thresholds: Thresholds, average: str, history: tuple[int, ...] | None = None
    ) -> VoteWeights:
        """The weight of each vote, and the total that makes a "1", at each point of `thresholds`."""


@dataclass(frozen=True)
class NOutOfK(FusionRule):
    """Decide "1" when at least N of the K votes say so."""

    n: int
    k: int

    def vote_weights(
        self, s: Scenario, thresholds: Thresholds, average: str, history: tuple[int, ...] | None = None
    ) -> VoteWeights:
        return VoteWeights(np.ones((self.k, thresholds.points)), np.full(thresholds.points, self.n))


class SummedCounts(NOutOfK):
    """Soft fusion: the receivers hand over their counts, and act as one large receiver."""

    pools_counts = True


class SharedMolecule(NOutOfK):
    """All receivers report with one kind of molecule, so the fusion centre sees only their total.

    After Fang et al., "Simplified cooperative detection for multi-receiver molecular communication" (2017).
    """

    shares_molecule = True


def _counting(n: int, s: Scenario) -> FusionRule:
    return NOutOfK(name=n, n=n, k=s.receivers)


RULES: dict[str, Callable[[Scenario], FusionRule]] = {
    "or": lambda s: _counting(1, s),
    "and": lambda s: _counting(s.receivers, s),
    "majority": lambda s: _counting(math.ceil(s.receivers / 2), s),  # a tie gives "1"
    "soft": lambda s: SummedCounts("soft", n=1, k=1),
    "sum": lambda s: SharedMolecule("sum", n=1, k=1),
}


def read_rule(s: Scenario, rule: object) -> FusionRule:
    """The rule that a name or a number N stands for.

    >>> from mcfusion import paper_scenario
    >>> read_rule(paper_scenario(receivers=5), "Majority")
    NOutOfK(name=3, n=3, k=5)
    """
    require_scenario(s)
    if not isinstance(rule, str) or rule.strip().startswith(tuple("+-0123456789")):
        try:
            return _counting(to_whole("rule", rule, 1, s.receivers), s)
        except ScenarioError:
            mend = f"N must be a whole number from 1 to K = {s.receivers}. Or name a rule, such as 'or'."
            raise refuse("rule", rule, mend) from None
    name = "-".join(rule.lower().replace("_", " ").replace("–", " ").split())
    if name not in RULES:
        raise refuse("rule", rule, f"not a known rule, nor a number N. {suggest(name, RULES)}")
    found = RULES[name](s)
    if found.pools_counts and s.noisy:
        mend = "counts cannot be reported by one bit. Use s.replace(reporting='perfect')."
        raise refuse("rule", rule, mend)
    if found.shares_molecule and not s.noisy:
        mend = "adds up report molecules, so it needs noisy reporting. To add up the counts, use 'soft'."
        raise refuse("rule", rule, mend)
    return found
