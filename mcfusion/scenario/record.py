"""The Scenario record, made from keys or from a file."""

import copy
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from mcfusion.exceptions import ScenarioError, refuse, suggest
from mcfusion.scenario.checks import check_together
from mcfusion.scenario.keys import KEYS, REPLACED_BY_RESPONSE, REPLACED_BY_TRACE, Keys, read_value
from mcfusion.scenario.measured import refuse_chances, symbols_in_trace
from mcfusion.scenario.tables import TABLE_KEYS, is_table, names_a_file, open_table
from mcfusion.scenario.text import naming, parse_json, parse_toml, parse_yaml, read_text

_DEFAULTS = {key: spec.default for key, spec in KEYS.items()}
_MEDIUM = ("diffusion", "flow", "degradation_rate")
Function = TypeVar("Function", bound=Callable[..., object])


def shows_keys(function: Function) -> Function:
    """Let help() and tab completion show each scenario key and its SI unit, in place of `**keys`."""
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    for key, spec in KEYS.items():
        unit = spec.unit or rest.empty
        named.append(inspect.Parameter(key, rest.KEYWORD_ONLY, default=None, annotation=unit))
    vars(function)["__signature__"] = signature.replace(parameters=named)
    return function


def _read(keys: dict[str, Any], names: tuple[str, ...] | None = None) -> dict[str, Any]:
    """Each given value in SI, with tables opened. Their counts are paired with `names`. None stays None."""
    read = dict.fromkeys(keys)
    tables = [key for key in TABLE_KEYS if is_table(keys.get(key))]
    for key, value in keys.items():
        if key == "receivers":
            raise refuse(key, value, "only the paper's system takes this key. List rx_positions.")
        if key not in KEYS:
            raise refuse(key[:80], value, f"unknown key. {suggest(key, KEYS)}")
        if value is not None and key not in tables:
            read[key] = read_value(key, value)
    for key in tables:
        columns = open_table(key, keys[key], read.get("rx_names", names) or ())
        for name, column in columns.items():
            if read.get(name) not in (None, column):
                raise refuse(name, keys[name], f"is also a column of the {key} file. Keep one of the two.")
        read |= columns
    return read


def _in_use(given: dict[str, Any]) -> dict[str, Any]:
    """The value of every key: the given one, its default, or what follows from other keys."""
    values: dict[str, Any] = _DEFAULTS | {
        "reporting": "noisy" if "fc_position" in given else "perfect",
        "report_diffusion": given.get("diffusion"),
        "rx_samples": len(given.get("rx_sample_times", ())) or None,
    }
    values |= given
    if response := given.get("rx_response"):
        lags = response[0]
        values |= dict.fromkeys(REPLACED_BY_RESPONSE)
        values |= {"rx_model": "measured", "rx_samples": len(lags[0])}
    elif "rx_trace" in given:
        values |= dict.fromkeys(REPLACED_BY_TRACE)
        values |= {"rx_model": "measured"}
    return values


def _as_lists(value: object) -> object:
    return [_as_lists(item) for item in value] if isinstance(value, tuple) else value


@dataclass(frozen=True, init=False, repr=False)
class Scenario(Keys):
    """A transmitter, K receivers and perhaps a fusion centre (Section II), checked and in SI.

    With perfect reporting, the keys of the second hop are unused and may be None. With `rx_response` or
    `rx_trace`, `rx_model` reads "measured", and the keys that the measurement replaces are None.

    Args:
        **keys: Any of the keys below. A bare number is SI, text may carry a unit, and None is the default.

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
        if self.measured and (molecules := self._given.get("tx_molecules")):
            refuse_chances(self, molecules)

    def _fill(self, read: dict[str, Any]) -> None:
        """Take on the values that were `read`, complete them, and check them together."""
        given = {key: value for key, value in read.items() if value is not None}
        values = vars(self)  # a frozen record can be filled only so
        values.update(_in_use(given), _given=given)
        if "sequence_length" not in given:  # the default grows to use all that was measured
            lags = len(self.rx_response[0]) if self.rx_response else symbols_in_trace(self)
            values["sequence_length"] = max(self.sequence_length, lags)
        check_together(self, given)

    @shows_keys
    def replace(self, /, **keys: object) -> "Scenario":
        """A checked copy with some keys changed.

        `rx_sample_times` takes over from `rx_samples` and `rx_sample_step`, and a step takes over from it.
        So do `rx_response` and `rx_trace` from each other.

        Args:
            **keys: The new values, for any keys of `Scenario`. A key that is left out keeps its value,
                and one that is given as None goes back to its default.
        """
        new = _read(keys, self.rx_names)
        kept = dict(self._given)
        if new.get("rx_sample_times"):
            kept |= {"rx_samples": None, "rx_sample_step": None}
        elif new.get("rx_sample_step") and self.rx_sample_times:
            kept |= {"rx_samples": self.rx_samples, "rx_sample_times": None}
        has_new_counts = new.get("rx_response") or new.get("rx_trace")
        if has_new_counts:
            kept |= {"rx_response": None, "rx_trace": None}
        changed = copy.copy(self)
        changed._fill(kept | new)
        if changed.measured:
            _check_measurement_holds(self, changed, new, is_kept=not has_new_counts)
        return changed

    def to_dict(self) -> dict[str, Any]:
        """Plain SI values, fit for JSON, YAML or `Scenario(**keys)`. Keys that are unset are left out."""
        values = {key: getattr(self, key) for key in KEYS}
        values |= {key: self._given.get(key) for key in ("report_diffusion", "fc_model")}
        if self.rx_sample_times or self.rx_response:
            values |= {"rx_samples": None}
        if self.measured:
            values |= {"rx_model": None, "sequence_length": self._given.get("sequence_length")}
        return {key: _as_lists(value) for key, value in values.items() if value is not None}

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"


# The keys are explained once, in `keys.Keys`, and help() and the book take their text from there.
_KEY_LINES = [f"    {key}: {spec.description}." for key, spec in KEYS.items()]
Scenario.__doc__ = "\n".join([f"{inspect.getdoc(Scenario)}\n\nKeyword Args:", *_KEY_LINES])


def _check_measurement_holds(old: Scenario, changed: Scenario, new: dict[str, Any], is_kept: bool) -> None:
    """Refuse a change that would move the first hop in a real system, but leaves a measured one as it is.

    Args:
        old: The system before the change.
        changed: The system after it, whose first hop is measured.
        new: The keys that were changed.
        is_kept: Whether the counts are the old ones.
    """
    table, fixed = (
        ("rx_trace", [*REPLACED_BY_TRACE]) if changed.rx_trace else ("rx_response", [*REPLACED_BY_RESPONSE])
    )
    if not changed.noisy or old.noisy and is_kept:  # or else these are news for the reports
        fixed += _MEDIUM if changed.rx_trace else (*_MEDIUM, "symbol_interval")
    if is_kept and "rx_positions" in new:
        old_names, names = ([name.casefold() for name in s.rx_names or ()] for s in (old, changed))
        if names != old_names and sorted(names) == sorted(old_names):
            raise refuse("rx_names", names, f"the counts are in the order {old_names}. Keep to that order.")
        if old.rx_positions:
            fixed += ["rx_positions"]
    before = _DEFAULTS | old._given
    for key in fixed:
        if (value := new.get(key)) not in (None, before[key]):
            is_timing = key.startswith(("symbol_", "rx_sample"))
            advice = "Give rx_trace, the counts against time." if is_timing else "Give new counts."
            raise refuse(key, value, f"has no effect on the counts of {table}. {advice}")


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a YAML, JSON or TOML scenario. docs/scenarios.md lists its keys.

    Args:
        path: The file. A CSV file that it names is found relative to it.
    """
    file = Path(os.path.expanduser(path))
    parse = {".json": parse_json, ".toml": parse_toml}.get(file.suffix.lower(), parse_yaml)
    with naming(file):
        keys = parse(read_text(file))
        if not isinstance(keys, dict) or not keys:
            raise ScenarioError("holds no keys. Write one on each line, as in 'diffusion: 5e-9'.")
        for key in TABLE_KEYS:
            if names_a_file(keys.get(key)):
                keys[key] = file.parent / os.path.expanduser(keys[key].replace("\\", "/"))
        return Scenario(**keys)


def require_scenario(s: object) -> None:
    """Refuse a first argument that is not a Scenario."""
    if not isinstance(s, Scenario):
        raise refuse("s", s, "give a Scenario, from paper_scenario(), load_scenario() or Scenario().")
