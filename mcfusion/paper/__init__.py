"""What belongs to the paper alone: its tables, its printed values, and its thresholds for each history."""

from mcfusion.paper import published
from mcfusion.paper.per_history import error_optimised_per_history
from mcfusion.paper.tables import baseline_scenario, paper_scenario

__all__ = [
    "baseline_scenario",
    "error_optimised_per_history",
    "paper_scenario",
    "published",
]
