"""Every scenario key: its unit, and how one written value becomes a checked SI value."""

import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from mcfusion import limits
from mcfusion.arrays import Array
from mcfusion.exceptions import ScenarioError, choose, refuse
from mcfusion.scenario.text import parse_yaml
from mcfusion.scenario.units import refuse_unit_in_label, to_si, to_si_array, to_whole, written_unit

Reader = Callable[[str, object, str], object]  # key, value, SI unit
Vector = tuple[float, float, float]
Response = tuple[tuple[tuple[float, ...], ...], ...]  # [receiver, lag, sample]
Trace = tuple[tuple[float, ...], ...]  # rows of a time and each receiver's count

CLIP = "give a mean count from 0 to 1e12. If taking off a background left it below zero, clip it to zero."
_SQUARE = str.maketrans("()", "[]")


def _with_unit(value: object, unit: str) -> object:
    return [_with_unit(item, unit) for item in value] if isinstance(value, list) else f"{value} {unit}"


def as_list(key: str, value: Any, longest: int, si: str = "") -> list[Any] | None:
    """The items of a list, an array or text such as '[2, 0.6, 0] um'. None for a single value."""
    if isinstance(value, str) and value.lstrip()[:1] in ("[", "("):
        body, bracket, unit = re.sub(r"\^\(([-−+]?\d+)\)", r"^\1", value).translate(_SQUARE).rpartition("]")
        try:
            items = parse_yaml(body + bracket if bracket else value)
        except ScenarioError:
            items = None
        if not isinstance(items, list) or len(unit.strip()) > 80:
            raise refuse(key, value, "not a readable list. Write it like [2 um, 0.6 um, 0].")
        _check_size(key, items)
        value = _with_unit(items, unit.strip()) if unit.strip() else items
    if not isinstance(value, list | tuple | range) and not getattr(value, "ndim", 0):
        return None
    if not 1 <= len(value[: longest + 1]) <= longest:
        raise refuse(key, value, f"has too many items, or none. Give from 1 to {longest:,}.")
    refuse_unit_in_label(key, value, si)
    return list(value.to_numpy() if hasattr(value, "to_numpy") else value)


def _between(low: float, high: float, advice: str) -> Callable[[str, object, str], float]:
    def read(key: str, value: object, unit: str) -> float:
        number = to_si(key, value, unit)
        if not low <= number <= high:
            raise refuse(key, value, advice)
        return number

    return read


_positive = _between(1e-30, 1e12, "give a value above zero (from 1e-30 to 1e12 in SI units).")
_not_negative = _between(0, 1e12, "give zero or a positive value, up to 1e12.")
_coordinate = _between(-1e12, 1e12, "give a value of size 1e12 or less.")
_probability = _between(0, 1, "give a probability from 0 to 1.")
_count = _between(1e-9, limits.MOLECULES, f"give a count above zero, up to {limits.MOLECULES:g}.")
_diffusion = _between(1e-30, 1, "give a value above 0 and up to 1 m^2/s, or add its unit: '79.4 um^2/s'.")


def _molecules(key: str, value: object, unit: str) -> float:
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d00", value.strip()):
        raise refuse(key, value, "may be a decimal or thousands. Leave out the point or the last zeros.")
    silent = key == "report_molecules" and to_si(key, value) == 0
    return 0.0 if silent else _count(key, value, unit)


def _whole(highest: int) -> Reader:
    return lambda key, value, _: to_whole(key, value, 1, highest)


def _one_of(options: Collection[str]) -> Reader:
    return lambda key, value, _: choose(key, value, options)


def _one_or_each(read: Reader) -> Reader:
    def read_each(key: str, value: object, unit: str) -> object:
        items = as_list(key, value, limits.RECEIVERS, unit)
        return read(key, value, unit) if items is None else tuple(read(key, item, unit) for item in items)

    return read_each


def _vector(key: str, value: object, unit: str) -> tuple[float, ...]:
    items = as_list(key, value, limits.RECEIVERS, unit)
    if items is None and key == "flow" and to_si(key, value, unit) == 0:
        items = [0, 0, 0]
    if items is None or len(items) != 3:
        raise refuse(key, value, "give three components, [x, y, z].")
    vector = tuple(_coordinate(key, item, unit) for item in items)
    # A length left bare in [1, 2, "3 um"] shows by its size, but a speed does not.
    has_unit = [isinstance(item, str) and bool(written_unit(item)) for item in items]
    if key == "flow" and any(has_unit) and any(size and not has for size, has in zip(vector, has_unit)):
        raise refuse(key, value, "only some components have a unit. Give one on each that is not zero.")
    return vector


def _vectors(key: str, value: object, unit: str) -> tuple[tuple[float, ...], ...]:
    items = as_list(key, value, limits.RECEIVERS, unit) or [value]
    is_one_centre = as_list(key, items[0], limits.RECEIVERS) is None
    return tuple(_vector(key, item, unit) for item in ([value] if is_one_centre else items))


def _weights(key: str, value: object, unit: str) -> tuple[float, ...]:
    items = as_list(key, value, limits.SAMPLES) or []
    weights = tuple(_not_negative(key, item, unit) for item in items)
    if not np.any(np.array(weights) > 1e-30):
        raise refuse(key, value, "give a list with one weight for each sample, at least one above zero.")
    return weights


def _times(key: str, value: object, unit: str) -> tuple[float, ...]:
    items = as_list(key, value, limits.SAMPLES, unit) or [value]
    times = tuple(_positive(key, item, unit) for item in items)
    if np.any(np.diff(times) <= 0):
        raise refuse(key, value, "give times that increase, each with its unit: [100 us, 250 us].")
    return times


def _as_counts(key: str, value: object) -> Array:
    counts = to_si_array(key, value)
    for place in np.argwhere((counts < 0) | (counts > 1e12)):
        raise refuse(f"{key}{place.tolist()}", counts[tuple(place)].item(), CLIP)
    return counts


def _response(key: str, value: object, _: str) -> Response:
    counts = _as_counts(key, as_list(key, value, limits.RECEIVERS) or [])
    if counts.ndim != 3 or not counts.size or counts.shape[2] > limits.SAMPLES:
        advice = f"with 1 to {limits.SAMPLES:,} samples, as in [[[8, 3], [1, 0.5]]]. Or name a CSV file."
        raise refuse(key, value, f"give mean counts as [receiver, lag, sample], {advice}")
    return tuple(tuple(map(tuple, receiver)) for receiver in counts.tolist())


def _trace(key: str, value: object, _: str) -> Trace:
    if type(value) is not np.ndarray:  # so a time may have a unit
        items = as_list(key, value, limits.TRACE_NUMBERS) or []
        rows = (as_list(key, row, limits.TRACE_NUMBERS) for row in items)
        value = [[to_si(key, row[0], "s"), *row[1:]] if row else [] for row in rows]
    trace = to_si_array(key, value)
    if trace.ndim != 2 or min(trace.shape) < 2 or np.any(np.diff(trace[:, 0]) <= 0):
        advice = "give two or more rows of a time and each receiver's count, whose times increase"
        raise refuse(key, value, f"{advice}. Or name a CSV file.")
    to_whole(f"the receivers in {key}", trace.shape[1] - 1, 1, limits.RECEIVERS)
    _as_counts(key, np.insert(trace[:, 1:], 0, 0, axis=1))  # a time may be negative
    return tuple(map(tuple, trace.tolist()))


def _names(key: str, value: object, _: str) -> tuple[str, ...]:
    items = as_list(key, value, limits.RECEIVERS) or [value]
    if not all(isinstance(item, str | int | np.integer) and len(str(item)) <= 200 for item in items):
        raise refuse(key, value, "give a list of names, each of 200 characters or fewer.")
    return tuple(unicodedata.normalize("NFC", str(item)) for item in items)


class Key(NamedTuple):
    read: Reader
    unit: str = ""
    default: object = None


def _key(read: Reader, unit: str = "", default: object = None) -> Any:
    return field(metadata={"key": Key(read, unit, default)})


@dataclass(frozen=True, init=False, repr=False)
class Keys:
    """Each key of a scenario, with its reader, its SI unit and its default. A key not in use is None."""

    diffusion: float = _key(_diffusion, "m^2/s")
    symbol_interval: float = _key(_positive, "s")
    sequence_length: int = _key(_whole(limits.SEQUENCE_LENGTH), default=10)
    p_one: float = _key(_probability, default=0.5)
    tx_position: Vector = _key(_vector, "m", (0.0, 0.0, 0.0))
    tx_molecules: float = _key(_molecules)
    rx_positions: tuple[Vector, ...] = _key(_vectors, "m")
    rx_names: tuple[str, ...] | None = _key(_names)
    rx_radius: float | tuple[float, ...] = _key(_one_or_each(_positive), "m")
    rx_samples: int = _key(_whole(limits.SAMPLES))
    rx_sample_step: float = _key(_positive, "s")
    rx_sample_times: tuple[float, ...] | None = _key(_times, "s")
    rx_weights: tuple[float, ...] | None = _key(_weights)
    rx_model: str = _key(_one_of(["sphere", "uniform", "absorbing"]), default="sphere")
    rx_response: Response | None = _key(_response)
    rx_trace: Trace | None = _key(_trace)
    rx_noise: float = _key(_not_negative, default=0.0)
    flow: Vector = _key(_vector, "m/s", (0.0, 0.0, 0.0))
    degradation_rate: float = _key(_not_negative, "1/s", 0.0)
    reporting: str = _key(_one_of(["perfect", "noisy"]))
    report_diffusion: float = _key(_diffusion, "m^2/s")
    report_time: float = _key(_positive, "s")
    report_molecules: float | tuple[float, ...] = _key(_one_or_each(_molecules))
    fc_position: Vector = _key(_vector, "m")
    fc_radius: float = _key(_positive, "m")
    fc_samples: int = _key(_whole(limits.SAMPLES))
    fc_sample_step: float = _key(_positive, "s")
    fc_weights: tuple[float, ...] | None = _key(_weights)
    fc_model: str = _key(_one_of(["sphere", "absorbing"]), default="sphere")
    fc_noise: float = _key(_not_negative, default=0.0)

    @property
    def receivers(self) -> int:
        """K."""
        return len(self.rx_trace[0]) - 1 if self.rx_trace else len(self.rx_response or self.rx_positions)

    @property
    def measured(self) -> bool:
        """Whether `rx_response` or `rx_trace` stands in for the physics of the first hop."""
        return bool(self.rx_response or self.rx_trace)

    @property
    def rx_offsets(self) -> Array:
        """The time of each sample, from the start of its symbol. A response has none, and gives NaN."""
        even = (self.rx_sample_step or np.nan) * np.arange(1, self.rx_samples + 1)
        return np.array(self.rx_sample_times or even)

    @property
    def noisy(self) -> bool:
        """Whether the votes travel to the fusion centre as molecules."""
        return self.reporting == "noisy"


KEYS: dict[str, Key] = {each.name: each.metadata["key"] for each in fields(Keys)}
REQUIRED = ("diffusion", "symbol_interval", "tx_molecules", "rx_positions", "rx_radius", "rx_samples",
            "rx_sample_step")  # fmt: skip
REQUIRED_IF_NOISY = ("fc_position", "fc_radius", "fc_samples", "fc_sample_step", "report_time",
                     "report_molecules")  # fmt: skip
REPLACED_BY_TRACE = ("tx_position", "tx_molecules", "rx_radius", "rx_model")
REPLACED_BY_RESPONSE = (*REPLACED_BY_TRACE, "rx_samples", "rx_sample_step", "rx_sample_times")
SECOND_HOP = tuple(key for key in KEYS if key.startswith(("fc_", "report_")))


def _check_size(key: str, value: object) -> None:
    """Refuse a value that is too large or too deep. Each level is counted before it is opened."""
    most = limits.TRACE_NUMBERS if key == "rx_trace" else limits.RESPONSE_COUNTS
    level = [value]
    for _ in range(limits.NESTING + 1):
        lists = [item for item in level if isinstance(item, list | tuple)]
        # Long text may hold a list of its own.
        sizes = (len(item) // 50 if isinstance(item, str) else getattr(item, "size", 0) for item in level)
        if sum(map(len, lists)) + sum(sizes) > most:
            raise refuse(key, value, f"has too many items, past the limit of {most:,}. Shorten it.")
        if not lists:
            return
        level = [item for items in lists for item in items]
    raise refuse(key, value, f"past the limit of {limits.NESTING} levels of nesting. Write a flatter list.")


def read_value(key: str, value: object) -> Any:
    """One key's value, checked and in SI."""
    _check_size(key, value)
    return KEYS[key].read(key, value, KEYS[key].unit)
