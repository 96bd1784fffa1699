"""What belongs to the paper alone: its tables, its printed values and formulas, and its side methods."""

import importlib
from types import ModuleType

from mcfusion.paper.side_methods import coin_toss_error, error_optimised_per_history
from mcfusion.paper.tables import baseline_scenario, paper_scenario

__all__ = ["baseline_scenario", "coin_toss_error", "error_optimised_per_history", "paper_scenario"]


def __getattr__(name: str) -> ModuleType:
    """Load `printed` and `published` on first use, so that importing mcfusion does not import mpmath."""
    if name not in ("printed", "published"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
