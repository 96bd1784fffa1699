"""The checked description of a system, and the readers of what people write."""

from mcfusion.scenario.files import load_scenario
from mcfusion.scenario.record import Scenario

__all__ = ["Scenario", "load_scenario"]
