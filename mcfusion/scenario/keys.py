"""Every scenario key: its unit, and how one written value becomes a checked SI value."""

import re
import unicodedata
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from mcfusion.arrays import Array
from mcfusion.exceptions import ScenarioError, choose, refuse
from mcfusion.scenario import limits
from mcfusion.scenario.text import parse_yaml
from mcfusion.scenario.units import refuse_unit_in_label, to_si, to_si_array, to_whole, written_unit

Reader = Callable[[str, object, str], object]  # key, value, SI unit
Vector = tuple[float, float, float]
Response = tuple[tuple[tuple[float, ...], ...], ...]  # [receiver, lag, sample]
Trace = tuple[tuple[float, ...], ...]  # rows of a time and each receiver's count

ROUNDING = 1 + 1e-9  # two times or lengths in this ratio count as equal
CLIP = "give a mean count from 0 to 1e12. If taking off a background left it below zero, clip it to zero."
_SQUARE = str.maketrans("()", "[]")


def _with_unit(value: object, unit: str) -> object:
    return [_with_unit(item, unit) for item in value] if isinstance(value, list) else f"{value} {unit}"


def _parse_list(key: str, text: str) -> object:
    """The list that text such as '[2, 0.6, 0] um' or '(1, 2)' holds. A unit after it goes to each item."""
    squared = re.sub(r"\^\(([-−+]?\d+)\)", r"^\1", text).translate(_SQUARE)  # but s^(-1) is no list
    body, bracket, after = squared.rpartition("]")
    unit = after.strip()
    items = None
    with suppress(ScenarioError):
        items = parse_yaml(body + bracket)
    if not isinstance(items, list) or len(unit) > 80:
        raise refuse(key, text, "not a readable list. Write it like [2 um, 0.6 um, 0].")
    _check_size(key, items)
    return _with_unit(items, unit) if unit else items


def as_list(key: str, value: Any, longest: int, si: str = "") -> list[Any] | None:
    """The items of a list, an array or text. None for a single value.

    >>> as_list("flow", "[1, 0, 0] mm/s", 3), as_list("flow", "1 mm/s", 3)
    (['1 mm/s', '0 mm/s', '0 mm/s'], None)
    """
    if isinstance(value, str) and re.match(r"\s*[\[(]", value):
        value = _parse_list(key, value)
    if not isinstance(value, (list, tuple, range)) and not getattr(value, "ndim", 0):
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
    if isinstance(value, str) and re.fullmatch(r"\s*[1-9]\d{0,2}\.\d00\s*", value):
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
    if key == "flow":
        has_unit = [bool(written_unit(str(item))) for item in items]
        is_bare = [size and not has for size, has in zip(vector, has_unit)]
        if any(has_unit) and any(is_bare):
            raise refuse(key, value, "only some components have a unit. Give one on each that is not zero.")
    return vector


def _vectors(key: str, value: object, unit: str) -> tuple[tuple[float, ...], ...]:
    items = as_list(key, value, limits.RECEIVERS, unit) or [value]
    is_one_centre = as_list(key, items[0], limits.RECEIVERS) is None
    return tuple(_vector(key, item, unit) for item in ([value] if is_one_centre else items))


def _weights(key: str, value: object, unit: str) -> tuple[float, ...]:
    items = as_list(key, value, limits.SAMPLES) or []
    weights = tuple(_not_negative(key, item, unit) for item in items)
    if max(weights, default=0) <= 1e-30:
        raise refuse(key, value, "give a list with one weight for each sample, at least one above zero.")
    return weights


def _increases(numbers: Any) -> np.bool_:
    return np.all(np.diff(numbers) > 0)


def _times(key: str, value: object, unit: str) -> tuple[float, ...]:
    items = as_list(key, value, limits.SAMPLES, unit) or [value]
    times = tuple(_positive(key, item, unit) for item in items)
    if not _increases(times):
        raise refuse(key, value, "give times that increase, each with its unit: [100 us, 250 us].")
    return times


def _check_counts(key: str, table: Array, is_count: Array | bool = True) -> None:
    """Refuse the first count that is negative or vast, by its place in the table."""
    is_wrong = (table < 0) | (table > 1e12)
    for place in np.argwhere(is_wrong & is_count).tolist():
        raise refuse(f"{key}{place}", table.item(*place), CLIP)


def _response(key: str, value: object, _: str) -> Response:
    counts = to_si_array(key, as_list(key, value, limits.RECEIVERS) or [])
    _check_counts(key, counts)
    if counts.ndim != 3 or not counts.size or counts.shape[2] > limits.SAMPLES:
        raise refuse(
            key,
            value,
            f"has the shape {counts.shape}. Give mean counts as [receiver, lag, sample], with 1 to "
            f"{limits.SAMPLES:,} samples: [[[8], [3]]] is two lags, and [[[8, 3]]] two samples of one lag. "
            "Or name a CSV file.",
        )
    return tuple(tuple(map(tuple, receiver)) for receiver in counts.tolist())


def _trace(key: str, value: object, _: str) -> Trace:
    table = value
    if type(value) is not np.ndarray:  # so a time may have a unit
        items = as_list(key, value, limits.TRACE_NUMBERS) or []
        rows = (as_list(key, row, limits.TRACE_NUMBERS) for row in items)
        table = [[to_si(key, row[0], "s"), *row[1:]] if row else [] for row in rows]
    trace = to_si_array(key, table)
    advice = "Give two or more rows of a time and each receiver's count, whose times increase."
    if trace.ndim != 2 or min(trace.shape) < 2:
        raise refuse(key, value, f"has the shape {trace.shape}. {advice} Or name a CSV file.")
    length, width = trace.shape
    if width > length + 1 and _increases(trace[0]):
        cause = f"has the shape {trace.shape}, and its first row looks like the times."
        raise refuse(key, value, f"{cause} {advice} np.transpose will turn it.")
    if not _increases(trace[:, 0]):
        raise refuse(key, value, f"has its times out of order. {advice}")
    to_whole(f"the receivers in {key}", width - 1, 1, limits.RECEIVERS)
    _check_counts(key, trace, np.arange(width) > 0)  # a time may be negative
    return tuple(map(tuple, trace.tolist()))


def _names(key: str, value: object, _: str) -> tuple[str, ...]:
    items = as_list(key, value, limits.RECEIVERS) or [value]
    names = [str(item) for item in items]
    is_text = all(isinstance(item, (str, int, np.integer)) for item in items)
    if not is_text or max(map(len, names)) > 200:
        raise refuse(key, value, "give a list of names, each of 200 characters or fewer.")
    return tuple(unicodedata.normalize("NFC", name) for name in names)


class Key(NamedTuple):
    """How a key is read, and what `help(Scenario)` and the manual say of it."""

    read: Reader
    meaning: str
    unit: str = ""
    default: object = None

    @property
    def description(self) -> str:
        """The meaning, with the SI unit."""
        return f"{self.meaning}, {self.unit}" if self.unit else self.meaning


def _key(read: Reader, meaning: str, unit: str = "", default: object = None) -> Any:
    return field(metadata={"key": Key(read, meaning, unit, default)})


_samples = _whole(limits.SAMPLES)
_ZERO = (0.0, 0.0, 0.0)


@dataclass(frozen=True, init=False, repr=False)
class Keys:
    """Each key of a scenario, with its reader, meaning, SI unit and default. A key not in use is None."""

    diffusion: float = _key(_diffusion, "The diffusion coefficient D0", "m^2/s")
    symbol_interval: float = _key(_positive, "The time T for each bit", "s")
    sequence_length: int = _key(_whole(limits.SEQUENCE_LENGTH), "The number L of symbols sent", default=10)
    p_one: float = _key(_probability, 'The chance P1 of a "1"', default=0.5)
    tx_position: Vector = _key(_vector, "The transmitter's place", "m", _ZERO)
    tx_molecules: float = _key(_molecules, 'The molecules S0 released for each "1"')
    rx_positions: tuple[Vector, ...] = _key(_vectors, "The receivers' centres: one, a list or a table", "m")
    rx_names: tuple[str, ...] | None = _key(_names, "A name for each receiver")
    rx_radius: float | tuple[float, ...] = _key(_one_or_each(_positive), "One radius, or one for each", "m")
    rx_samples: int = _key(_samples, "A receiver's samples in each symbol interval")
    rx_sample_step: float = _key(_positive, "The time before each sample", "s")
    rx_sample_times: tuple[float, ...] | None = _key(_times, "Uneven times, replacing those two keys", "s")
    rx_weights: tuple[float, ...] | None = _key(_weights, "Each sample's weight in the sum")
    rx_model: str = _key(
        _one_of(["sphere", "uniform", "absorbing"]), "`sphere`, `uniform` or `absorbing`", default="sphere"
    )
    rx_response: Response | None = _key(_response, "Measured mean counts by lag and sample")
    rx_trace: Trace | None = _key(_trace, "Measured mean counts against time")
    rx_noise: float = _key(_not_negative, "The mean background count in one sample", default=0.0)
    flow: Vector = _key(_vector, "The velocity on both hops", "m/s", _ZERO)
    degradation_rate: float = _key(_not_negative, "The molecules' decay on both hops", "1/s", 0.0)
    reporting: str = _key(
        _one_of(["perfect", "noisy"]), "`noisy`, or `perfect` to leave the keys below unused"
    )
    report_diffusion: float = _key(_diffusion, "The reports' diffusion coefficient", "m^2/s")
    report_time: float = _key(_positive, "When receivers report, which only limits both hops' sampling", "s")
    report_molecules: float | tuple[float, ...] = _key(
        _one_or_each(_molecules),
        "A report's molecules: one number, or one for each. Zero silences a receiver",
    )
    fc_position: Vector = _key(_vector, "The fusion centre's place", "m")
    fc_radius: float = _key(_positive, "Its radius", "m")
    fc_samples: int = _key(_samples, "Its samples of each report")
    fc_sample_step: float = _key(_positive, "The time before each", "s")
    fc_weights: tuple[float, ...] | None = _key(_weights, "The weight of each")
    fc_model: str = _key(_one_of(["sphere", "absorbing"]), "`sphere` or `absorbing`", default="sphere")
    fc_noise: float = _key(_not_negative, "As `rx_noise`, at the fusion centre", default=0.0)

    @property
    def receivers(self) -> int:
        """The number K of receivers."""
        if self.rx_trace:
            return len(self.rx_trace[0]) - 1  # the time comes first
        return len(self.rx_response or self.rx_positions)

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
    def fc_offsets(self) -> Array:
        """The time of each of the fusion centre's samples, from the report's release."""
        return self.fc_sample_step * np.arange(1, self.fc_samples + 1)

    def times_since_release(self, offsets: Array) -> Array:
        """The time j T + t_m from a release to sample m of lag j, as [lag, sample].

        Args:
            offsets: The times t_m, such as `rx_offsets`.
        """
        starts = (self.symbol_interval or np.nan) * np.arange(self.sequence_length)
        return np.add.outer(starts, offsets)

    @property
    def noisy(self) -> bool:
        """Whether the votes travel to the fusion centre as molecules."""
        return self.reporting == "noisy"


KEYS: dict[str, Key] = {each.name: each.metadata["key"] for each in fields(Keys)}
TIMING = ("symbol_interval", "rx_samples", "rx_sample_step")
REQUIRED = ("diffusion", "tx_molecules", "rx_positions", "rx_radius", *TIMING)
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
        lists = [item for item in level if isinstance(item, (list, tuple))]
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
    spec = KEYS[key]
    return spec.read(key, value, spec.unit)
