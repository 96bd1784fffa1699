"""The first release's path to these functions."""

from mcfusion.display.report import describe, read_rules, read_scenario, read_sequences

__all__ = ["describe", "read_rules", "read_scenario", "read_sequences"]
