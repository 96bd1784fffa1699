"""What is the system? Its checked description, and the readers of what people write. Notebook 13.

Start with `keys`, which lists what a system has, and `record`, which puts a `Scenario` together.
"""

from mcfusion.scenario.record import Scenario, load_scenario

__all__ = ["Scenario", "load_scenario"]
