"""Warn where the channel's own formulas are in doubt."""

from mcfusion.channel.hop import first_hop
from mcfusion.exceptions import ModelWarning, warn
from mcfusion.scenario import Scenario


def warn_if_model_is_poor(s: Scenario) -> None:
    """Raise a ModelWarning for each reason to doubt the mean counts."""
    hop = first_hop(s)
    for problem in hop.model.problems(hop):
        warn(problem, ModelWarning)
