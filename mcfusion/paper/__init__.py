"""What belongs to the paper alone: its tables, its printed values, and its side methods."""

from mcfusion.paper import published
from mcfusion.paper.side_methods import coin_toss_error, error_optimised_per_history
from mcfusion.paper.tables import baseline_scenario, paper_scenario

__all__ = [
    "baseline_scenario",
    "coin_toss_error",
    "error_optimised_per_history",
    "paper_scenario",
    "published",
]
