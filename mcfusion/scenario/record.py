"""The Scenario record."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcfusion.exceptions import refuse, suggest
from mcfusion.scenario.checks import check_together
from mcfusion.scenario.keys import KEYS, names_a_file, read_value
from mcfusion.scenario.positions import read_positions

Vector = tuple[float, float, float]


def _with_positions_read(keys: dict[str, Any]) -> dict[str, Any]:
    if not names_a_file(keys.get("rx_positions")):
        return keys
    columns = read_positions(Path(os.path.expanduser(keys["rx_positions"])))
    for key in ("rx_radius", "rx_names"):
        if key in columns and keys.get(key) is not None:
            raise refuse(key, keys[key], "is also a column of the rx_positions file. Keep one of the two.")
    return keys | columns


def _as_lists(value: Any) -> Any:
    return [_as_lists(item) for item in value] if isinstance(value, tuple) else value


@dataclass(frozen=True, init=False, repr=False)
class Scenario:
    """A transmitter, K receivers and perhaps a fusion centre (Section II), checked and in SI.

    docs/scenarios.md lists the keys. A bare number is SI, and text may carry a unit.
    With perfect reporting, the keys of the second hop are unused and may be None.

    >>> link = Scenario(diffusion="79.4 um^2/s", symbol_interval="0.2 s", tx_molecules=5000,
    ...                 rx_positions="[5, 0, 0] um", rx_radius="1 um", rx_samples=3, rx_sample_step="40 ms")
    >>> link.rx_radius, link.receivers, link.reporting
    (1e-06, 1, 'perfect')
    """

    diffusion: float
    symbol_interval: float
    sequence_length: int
    p_one: float
    tx_position: Vector
    tx_molecules: float
    rx_positions: tuple[Vector, ...]
    rx_names: tuple[str, ...] | None
    rx_radius: float | tuple[float, ...]
    rx_samples: int
    rx_sample_step: float
    rx_weights: tuple[float, ...] | None
    rx_model: str
    rx_noise: float
    flow: Vector
    degradation_rate: float
    reporting: str
    report_diffusion: float
    report_time: float
    report_molecules: float | tuple[float, ...]
    fc_position: Vector
    fc_radius: float
    fc_samples: int
    fc_sample_step: float
    fc_weights: tuple[float, ...] | None
    fc_noise: float
    # Kept so that a default which follows another key still follows it after replace().
    _given: dict[str, Any] = field(compare=False)

    def __init__(self, /, **keys: Any) -> None:
        for key in keys:
            if key == "receivers":
                raise refuse(key, keys[key], "only the paper's system takes this key. List rx_positions.")
            if key not in KEYS:
                raise refuse(key[:80], keys[key], f"unknown key. {suggest(key, KEYS)}")
        keys = _with_positions_read(keys)
        given = {key: read_value(key, value) for key, value in keys.items() if value is not None}
        defaults = {key: spec.default for key, spec in KEYS.items()}
        defaults["reporting"] = "noisy" if "fc_position" in given else "perfect"
        defaults["report_diffusion"] = given.get("diffusion")
        vars(self).update(defaults | given, _given=given)
        check_together(self, reporting_given="reporting" in given)

    @property
    def receivers(self) -> int:
        """K."""
        return len(self.rx_positions)

    @property
    def noisy(self) -> bool:
        """Whether the votes travel to the fusion centre as molecules."""
        return self.reporting == "noisy"

    def replace(self, /, **keys: Any) -> "Scenario":
        """A checked copy with some keys changed. None puts a key back to its default."""
        return Scenario(**self._given | _with_positions_read(keys))

    def to_dict(self) -> dict[str, Any]:
        """Plain SI values, fit for JSON, YAML or `Scenario(**keys)`. Keys that are unset are left out."""
        values = {key: getattr(self, key) for key in KEYS}
        values["report_diffusion"] = self._given.get("report_diffusion")
        return {key: _as_lists(value) for key, value in values.items() if value is not None}

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"


def require_scenario(s: object) -> None:
    """Refuse a first argument that is not a Scenario."""
    if not isinstance(s, Scenario):
        raise refuse("s", s, "give a Scenario, from paper_scenario(), load_scenario() or Scenario().")
