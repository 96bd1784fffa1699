"""The Scenario record."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from mcfusion.exceptions import refuse, suggest
from mcfusion.scenario.checks import check_together
from mcfusion.scenario.keys import KEYS, REPLACED_BY_RESPONSE, Keys, names_a_file, read_value
from mcfusion.scenario.positions import parse_positions
from mcfusion.scenario.text import read_table

Function = TypeVar("Function", bound=Callable[..., object])


def shows_keys(function: Function) -> Function:
    """Let help() and tab completion show each scenario key and its SI unit, in place of `**keys`."""
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    for key, spec in KEYS.items():
        unit = spec.unit or rest.empty
        named.append(inspect.Parameter(key, rest.KEYWORD_ONLY, default=..., annotation=unit))
    vars(function)["__signature__"] = signature.replace(parameters=named)
    return function


def _with_positions_read(keys: dict[str, Any]) -> dict[str, object]:
    """Open out a CSV file or a DataFrame of positions, which may also hold radii and names."""
    table = keys.get("rx_positions")
    has_headings = any(isinstance(label, str) for label in getattr(table, "columns", ()))
    if not (names_a_file(table) or has_headings):
        return keys
    columns = read_table("rx_positions", table, parse_positions)
    for key in ("rx_radius", "rx_names"):
        if key in columns and keys.get(key) is not None:
            raise refuse(key, keys[key], "is also a column of the rx_positions file. Keep one of the two.")
    return keys | columns


def _in_use(given: dict[str, Any]) -> dict[str, object]:
    """The value of every key: the given one, its default, or what follows from other keys."""
    values = {key: spec.default for key, spec in KEYS.items()}
    values["reporting"] = "noisy" if "fc_position" in given else "perfect"
    values["report_diffusion"] = given.get("diffusion")
    if "rx_sample_times" in given:
        values["rx_samples"] = len(given["rx_sample_times"])
    values |= given
    if "rx_response" in given:
        values |= dict.fromkeys(REPLACED_BY_RESPONSE)
        values["rx_model"] = "measured"
        values["rx_samples"] = len(given["rx_response"][0][0])
    return values


def _as_lists(value: object) -> object:
    return [_as_lists(item) for item in value] if isinstance(value, tuple) else value


@dataclass(frozen=True, init=False, repr=False)
class Scenario(Keys):
    """A transmitter, K receivers and perhaps a fusion centre (Section II), checked and in SI.

    docs/scenarios.md lists the keys. A bare number is SI, and text may carry a unit.
    With perfect reporting, the keys of the second hop are unused and may be None. With `rx_response`,
    `rx_model` reads "measured", and the keys that the response replaces are None.

    >>> link = Scenario(diffusion="79.4 um^2/s", symbol_interval="0.2 s", tx_molecules=5000,
    ...                 rx_positions="[5, 0, 0] um", rx_radius="1 um", rx_samples=3, rx_sample_step="40 ms")
    >>> link.rx_radius, link.receivers, link.reporting
    (1e-06, 1, 'perfect')
    """

    # Kept so that a default which follows another key still follows it after replace().
    _given: dict[str, object] = field(default_factory=dict, compare=False)

    @shows_keys
    def __init__(self, /, **keys: object) -> None:
        for key in keys:
            if key == "receivers":
                raise refuse(key, keys[key], "only the paper's system takes this key. List rx_positions.")
            if key not in KEYS:
                raise refuse(key[:80], keys[key], f"unknown key. {suggest(key, KEYS)}")
        keys = _with_positions_read(keys)
        given = {key: read_value(key, value) for key, value in keys.items() if value is not None}
        vars(self).update(_in_use(given), _given=given)
        check_together(self, given)

    @shows_keys
    def replace(self, /, **keys: object) -> "Scenario":
        """A checked copy with some keys changed. None puts a key back to its default.

        `rx_sample_times` takes over from `rx_samples` and `rx_sample_step`, and a step takes over from it.
        """
        kept = dict(self._given)
        if keys.get("rx_sample_times") is not None:
            kept |= {"rx_samples": None, "rx_sample_step": None}
        elif keys.get("rx_sample_step") is not None and self.rx_sample_times:
            kept |= {"rx_samples": self.rx_samples, "rx_sample_times": None}
        changed = Scenario(**kept | _with_positions_read(keys))
        medium = () if changed.noisy else ("diffusion", "symbol_interval", "flow", "degradation_rate")
        for key in (*REPLACED_BY_RESPONSE, *medium):
            if changed.rx_response and keys.get(key) is not None:
                raise refuse(key, keys[key], "has no effect beside rx_response. Change the response itself.")
        return changed

    def to_dict(self) -> dict[str, Any]:
        """Plain SI values, fit for JSON, YAML or `Scenario(**keys)`. Keys that are unset are left out."""
        values = {key: getattr(self, key) for key in KEYS}
        values["report_diffusion"] = self._given.get("report_diffusion")
        values["fc_model"] = self._given.get("fc_model")
        if self.rx_sample_times or self.rx_response:
            values["rx_samples"] = None
        if self.rx_response:
            values["rx_model"] = None
        return {key: _as_lists(value) for key, value in values.items() if value is not None}

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"


def require_scenario(s: object) -> None:
    """Refuse a first argument that is not a Scenario."""
    if not isinstance(s, Scenario):
        raise refuse("s", s, "give a Scenario, from paper_scenario(), load_scenario() or Scenario().")
