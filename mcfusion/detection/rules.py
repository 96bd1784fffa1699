"""Fusion rules: how the fusion centre turns what it hears into one decision (Section II).

A rule only describes itself. The analysis and the simulator each work out its errors in their own way.
"""

import math
from dataclasses import dataclass

from mcfusion.exceptions import ScenarioError, refuse, suggest
from mcfusion.scenario.record import Scenario, require_scenario
from mcfusion.scenario.units import to_whole


@dataclass(frozen=True)
class Rule:
    """Decide "1" when at least `n` of `k` votes say so, but for what the properties below change."""

    name: int | str  # what a user writes to get this rule
    n: int
    k: int

    @property
    def pools_counts(self) -> bool:
        """Soft fusion: the receivers hand over their counts, and act as one large receiver."""
        return self.name == "soft"

    @property
    def shares_molecule(self) -> bool:
        """All receivers report with one kind of molecule, so the fusion centre sees only their total.

        After Fang et al. (2017), "Simplified cooperative detection for multi-receiver molecular
        communication".
        """
        return self.name == "sum"

    @property
    def weighs_votes(self) -> bool:
        """Each vote counts for as much as it can be trusted, and `n` plays no part."""
        return self.name == "chair-varshney"


def read_rule(s: Scenario, rule: object) -> Rule:
    """The rule that a name or a number N stands for.

    >>> from mcfusion import paper_scenario
    >>> read_rule(paper_scenario(receivers=5), "Majority")
    Rule(name=3, n=3, k=5)
    """
    require_scenario(s)
    k = s.receivers
    if not isinstance(rule, str) or rule.strip().startswith(tuple("+-0123456789")):
        try:
            n = to_whole("rule", rule, 1, k)
        except ScenarioError:
            mend = f"N must be a whole number from 1 to K = {k}. Or name a rule, such as 'or'."
            raise refuse("rule", rule, mend) from None
        return Rule(n, n, k)
    half = math.ceil(k / 2)  # a tie gives "1"
    rules = {
        "or": Rule(1, 1, k),
        "and": Rule(k, k, k),
        "majority": Rule(half, half, k),
        "soft": Rule("soft", 1, 1),
        "sum": Rule("sum", 1, 1),
        "chair-varshney": Rule("chair-varshney", half, k),
    }
    name = "-".join(rule.lower().replace("_", " ").replace("–", " ").split())
    if name not in rules:
        raise refuse("rule", rule, f"not a known rule, nor a number N. {suggest(name, rules)}")
    found = rules[name]
    if found.pools_counts and s.noisy:
        mend = "counts cannot be reported by one bit. Set reporting to 'perfect'."
        raise refuse("rule", rule, mend)
    if found.shares_molecule and not s.noisy:
        mend = "adds up report molecules, so it needs noisy reporting. To add up the counts, use 'soft'."
        raise refuse("rule", rule, mend)
    return found
