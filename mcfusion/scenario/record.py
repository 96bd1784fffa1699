"""The Scenario record."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from mcfusion.exceptions import refuse, suggest
from mcfusion.scenario.checks import check_together, symbols_in_trace
from mcfusion.scenario.keys import KEYS, REPLACED_BY_RESPONSE, REPLACED_BY_TRACE, Keys, read_value
from mcfusion.scenario.tables import TABLE_KEYS, is_table, open_table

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


def _read(keys: dict[str, Any], names: tuple[str, ...] | None = None) -> dict[str, Any]:
    """Each given value in SI, with tables opened. Their counts are paired with `names`. None stays None."""
    tables = [key for key in TABLE_KEYS if is_table(keys.get(key))]
    read = {}
    for key, value in keys.items():
        if key == "receivers":
            raise refuse(key, value, "only the paper's system takes this key. List rx_positions.")
        if key not in KEYS:
            raise refuse(key[:80], value, f"unknown key. {suggest(key, KEYS)}")
        read[key] = None if value is None or key in tables else read_value(key, value)
    for key in tables:
        columns = open_table(key, keys[key], read.get("rx_names", names) or ())
        for name, column in columns.items():
            if read.get(name) not in (None, column):
                raise refuse(name, keys[name], f"is also a column of the {key} file. Keep one of the two.")
        read |= columns
    return read


def _in_use(given: dict[str, Any]) -> dict[str, Any]:
    """The value of every key: the given one, its default, or what follows from other keys."""
    values: dict[str, Any] = {key: spec.default for key, spec in KEYS.items()}
    values["reporting"] = "noisy" if "fc_position" in given else "perfect"
    values["report_diffusion"] = given.get("diffusion")
    if "rx_sample_times" in given:
        values["rx_samples"] = len(given["rx_sample_times"])
    if response := given.get("rx_response"):
        values["sequence_length"] = max(values["sequence_length"], len(response[0]))
        given = given | dict.fromkeys(REPLACED_BY_RESPONSE) | {"rx_samples": len(response[0][0])}
    if response or "rx_trace" in given:
        given = given | dict.fromkeys(REPLACED_BY_TRACE) | {"rx_model": "measured"}
    return values | given


def _as_lists(value: object) -> object:
    return [_as_lists(item) for item in value] if isinstance(value, tuple) else value


@dataclass(frozen=True, init=False, repr=False)
class Scenario(Keys):
    """A transmitter, K receivers and perhaps a fusion centre (Section II), checked and in SI.

    With perfect reporting, the keys of the second hop are unused and may be None. With `rx_response` or
    `rx_trace`, `rx_model` reads "measured", and the keys that the measurement replaces are None.

    Args:
        **keys: Any of the keys in docs/scenarios.md. A bare number is SI, and text may carry a unit.

    >>> link = Scenario(diffusion="79.4 um^2/s", symbol_interval="0.2 s", tx_molecules=5000,
    ...                 rx_positions="[5, 0, 0] um", rx_radius="1 um", rx_samples=3, rx_sample_step="40 ms")
    >>> link.rx_radius, link.receivers, link.reporting
    (1e-06, 1, 'perfect')
    """

    # Kept so that a default which follows another key still follows it after replace().
    _given: dict[str, object] = field(default_factory=dict, compare=False)

    @shows_keys
    def __init__(self, /, **keys: object) -> None:
        self._fill(_read(keys))

    def _fill(self, read: dict[str, Any]) -> None:
        given = {key: value for key, value in read.items() if value is not None}
        vars(self).update(_in_use(given), _given=given)
        if "sequence_length" not in given and (symbols := symbols_in_trace(self)):
            vars(self)["sequence_length"] = symbols
        check_together(self, given)

    @shows_keys
    def replace(self, /, **keys: object) -> "Scenario":
        """A checked copy with some keys changed.

        `rx_sample_times` takes over from `rx_samples` and `rx_sample_step`, and a step takes over from it.
        So do `rx_response` and `rx_trace` from each other.

        Args:
            **keys: The new values. None puts a key back to its default.
        """
        new = _read(keys, self.rx_names)
        kept = dict(self._given)
        if new.get("rx_sample_times"):
            kept |= {"rx_samples": None, "rx_sample_step": None}
        elif new.get("rx_sample_step") and self.rx_sample_times:
            kept |= {"rx_samples": self.rx_samples, "rx_sample_times": None}
        if new.get("rx_response") or new.get("rx_trace"):
            kept |= {"rx_response": None, "rx_trace": None}
        changed = copy.copy(self)
        changed._fill(kept | new)
        if changed.measured:
            _check_measurement_holds(self, changed, new)
        return changed

    def to_dict(self) -> dict[str, Any]:
        """Plain SI values, fit for JSON, YAML or `Scenario(**keys)`. Keys that are unset are left out."""
        values = {key: getattr(self, key) for key in KEYS}
        values |= {key: self._given.get(key) for key in ("report_diffusion", "fc_model")}
        if self.rx_sample_times or self.rx_response:
            values["rx_samples"] = None
        if self.measured:
            values |= {"rx_model": None, "sequence_length": self._given.get("sequence_length")}
        return {key: _as_lists(value) for key, value in values.items() if value is not None}

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"


def _check_measurement_holds(old: Scenario, changed: Scenario, new: dict[str, Any]) -> None:
    """Refuse a change that would move the first hop in a real system, but leaves a measured one as it is."""
    is_kept = not (new.get("rx_response") or new.get("rx_trace"))
    old_names, names = ([name.casefold() for name in s.rx_names or ()] for s in (old, changed))
    if is_kept and "rx_positions" in new and names != old_names and sorted(names) == sorted(old_names):
        raise refuse("rx_names", names, f"the counts are in the order {old_names}. Keep to that order.")
    fixed = [*REPLACED_BY_TRACE] if changed.rx_trace else [*REPLACED_BY_RESPONSE]
    if not changed.noisy or old.noisy and is_kept:  # or else these are news for the reports
        fixed += ["diffusion", "flow", "degradation_rate"] + ["symbol_interval"] * bool(changed.rx_response)
    if is_kept and old.rx_positions:
        fixed.append("rx_positions")
    for key in (key for key in fixed if new.get(key) not in (None, old._given.get(key, KEYS[key].default))):
        is_timing = key.startswith(("symbol_", "rx_sample"))
        advice = "Give rx_trace, the counts against time." if is_timing else "Give new counts."
        table = "rx_trace" if changed.rx_trace else "rx_response"
        raise refuse(key, new[key], f"has no effect on the counts of {table}. {advice}")


def require_scenario(s: object) -> None:
    """Refuse a first argument that is not a Scenario."""
    if not isinstance(s, Scenario):
        raise refuse("s", s, "give a Scenario, from paper_scenario(), load_scenario() or Scenario().")
