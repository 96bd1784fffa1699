"""What did the paper use, and print? Notebooks 7 and 8.

This file holds the system of Section V: Tables I and II. `published` has the values that the paper prints,
and `per_history` one side method.
"""

import math

from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.paper import published
from mcfusion.paper.per_history import error_optimised_per_history
from mcfusion.scenario.record import Scenario, shows_keys
from mcfusion.scenario.units import to_whole

__all__ = ["baseline_scenario", "error_optimised_per_history", "paper_scenario", "published"]

REPORT_BUDGET = 2000

# Table II rounds this height to 0.5196 um (once to 0.519). The exact value keeps the ring symmetric.
_HEIGHT = 0.3e-6 * math.sqrt(3)
_RING = [
    (0.6e-6, 0),
    (-0.6e-6, 0),
    (-0.3e-6, _HEIGHT),
    (-0.3e-6, -_HEIGHT),
    (0.3e-6, _HEIGHT),
    (0.3e-6, -_HEIGHT),
]
_TABLE_I = {
    "diffusion": 5e-9,
    "symbol_interval": 1.3e-3,
    "tx_molecules": 8000,
    "rx_radius": 0.225e-6,
    "rx_samples": 5,
    "rx_sample_step": 100e-6,
    "rx_model": "uniform",
    "report_time": 1e-3,
    "fc_position": (2e-6, 0, 0),
    "fc_radius": 0.2e-6,
    "fc_samples": 5,
    "fc_sample_step": 30e-6,
}


@shows_keys
def paper_scenario(receivers: int | None = None, **keys: object) -> Scenario:
    """The paper's system with the first `receivers` (3 by default) of Table II. Any key may be changed.

    Reporting is noisy, and the receivers share 2000 report molecules.

    Args:
        receivers: How many of Table II's receivers to take, from 1 to 6.
        keys: Any keys of `Scenario` to change. `help(Scenario)` explains each.

    >>> s = paper_scenario(receivers=4, rx_radius="0.2 um")
    >>> s.receivers, s.report_molecules, s.rx_radius
    (4, 500.0, 2e-07)
    """
    try:
        count = 3 if receivers is None else to_whole("receivers", receivers, 1, len(_RING))
    except ScenarioError:
        raise refuse("receivers", receivers, "Table II places 1 to 6. For more, give rx_positions.") from None
    ring = [(2e-6, y, z) for y, z in _RING[:count]]
    s = Scenario(**_TABLE_I, rx_positions=ring, report_molecules=REPORT_BUDGET).replace(**keys)
    if receivers is not None and s.receivers != count:
        raise refuse("receivers", receivers, f"rx_positions lists {s.receivers}. Give one of the two.")
    return s if "report_molecules" in keys else s.replace(report_molecules=REPORT_BUDGET / s.receivers)


def baseline_scenario() -> Scenario:
    """The lone link of Fig. 3, whose transmitter also gets the receivers' 2000 molecules."""
    return paper_scenario(1, reporting="perfect", rx_radius=0.2e-6, tx_molecules=8000 + REPORT_BUDGET)
