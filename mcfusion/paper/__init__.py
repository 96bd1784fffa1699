"""What did the paper use, and print? Its tables, its values and one side method. Notebooks 7 and 8."""

from mcfusion.paper import published
from mcfusion.paper.per_history import error_optimised_per_history
from mcfusion.paper.tables import baseline_scenario, paper_scenario

__all__ = [
    "baseline_scenario",
    "error_optimised_per_history",
    "paper_scenario",
    "published",
]
