"""The three keys that may be a CSV file or a DataFrame: positions, a response and a trace."""

import os
import re
from collections.abc import Collection, Sequence
from itertools import product, repeat
from typing import Any

import numpy as np

from mcfusion.arrays import Array
from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario.keys import CLIP, read_value
from mcfusion.scenario.sheets import NUMERIC, Column, read_columns
from mcfusion.scenario.text import naming, read_text
from mcfusion.scenario.units import is_sensor_unit

Names = Sequence[str]
_NOT_A_RECEIVER = r"(?i:tx|transmitter|fc|fusion[ _]cent(re|er)|(grand |sub)?totals?|sum|mean|average)"
# Headings, with # for their number. It must count receivers or samples, which that of rx_trial1 does not.
_RECEIVER = r"\W*|.*(?:rx|receiver)[\W_]*#.*"
_SAMPLE = r"\W*|s_?#|.*sample[\W_]*#.*"
# Where a heading may hold a unit: signal (mV), signal / mV, signal in mV, signal_mV, or mV alone.
# Most single letters are likelier a label, as in count_A or N(k). So are S1 and Np.
_IN_BRACKETS = r"[(\[] *([^)\]]{2,}|[VAM%](?=[)\]]))"
_LAST_WORD = r"(?:^|[_ /])(?!N|[a-zA-Z]+\d+$)([^_ (\[]{2,}|V)$"
_NOT_COUNTS = (
    "is no unit of a count. Only counts of molecules are Poisson, so any other scale gives a wrong error. "
    "Calibrate the signal to counts first, as notebook 16 shows. If it does hold counts, rename the column."
)


def names_a_file(value: object) -> bool:
    """Whether a value of one of TABLE_KEYS is a path rather than a list."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    is_list = re.match(r"\s*(?:$|[\[(]|[-−+.]?\d[^,]*,)", value)
    return not is_list or value.lower().endswith((".csv", ".tsv", ".txt"))


def is_table(value: Any) -> bool:
    """Whether a value is a path, or a DataFrame with headings. One without them is an array."""
    if not hasattr(value, "to_csv"):
        return names_a_file(value)
    labels = [*getattr(value, "columns", ()), *value.index.names]
    return any(isinstance(label, (str, tuple)) for label in labels)


def _numbered(labels: Names, words: str = ".*") -> dict[str, int]:
    """The number in each of labels such as rx1 and rx10. Empty unless they differ in that alone."""
    numbers = {label: int(match[0]) for label in labels if (match := re.search(r"\d{1,9}", label))}
    rest = {re.sub(r"\d+", "#", label, count=1).casefold() for label in labels}
    is_alike = len(rest) == 1 and re.fullmatch(words, rest.pop())
    are_distinct = len({*numbers.values()}) == len(labels)
    return numbers if is_alike and are_distinct else {}


def _same_names(some: Names, others: Names) -> bool:
    """Whether two lists hold the same names, in any order and any case."""
    return sorted(map(str.casefold, some)) == sorted(map(str.casefold, others))


def _names(column: Column) -> list[str]:
    faults = (re.fullmatch(f"{_NOT_A_RECEIVER}:*", name) for name in column.cells)
    column.refuse(faults, "does not seem to be a receiver. Remove or rename the row.")
    return column.cells


def _counts(column: Column, names: Names) -> Array:
    """A column's mean counts. One whose heading has a sensor's unit is refused, unless that is a name."""
    heading = "" if column.heading in names else column.heading[:200]
    written = [bracketed or last for bracketed, last in re.findall(f"{_IN_BRACKETS}|{_LAST_WORD}", heading)]
    for unit in filter(None, [column.unit, *written]):
        if unit == "a.u." or is_sensor_unit(unit):
            raise refuse("column", column.heading, f"{unit!r} {_NOT_COUNTS}")
    counts = np.array(column.numbers("a mean count"))
    column.refuse(counts < 0, CLIP)
    return counts


def _indices(column: Column) -> list[int]:
    numbers = column.numbers("a whole number")
    column.refuse((n % 1 or not 0 <= n <= 1e6 for n in numbers), "give 0, 1, 2, ... up to 1e6.")
    return [int(n) for n in numbers]


def _receiver_headings(columns: list[Column], names: Names) -> list[str]:
    """The receiver of each column of counts. Trials or a spread must not pass for receivers."""
    headings = [column.heading for column in columns]
    if len(headings) == 1:
        return ["1"]
    if not headings or not (_same_names(headings, names) or _numbered(headings, _RECEIVER)):
        advice = "Keep one column for each receiver. Head them rx1, rx2, ..., or list them in rx_names."
        raise refuse("columns", headings, f"the header does not show which counts are which. {advice}")
    return headings


def _in_order(labels: Names, names: Names) -> tuple[list[str], dict[str, object]]:
    """A table's receivers in the scenario's order, and `rx_names` if only the table has names."""
    tidy = read_value("rx_names", labels)
    if _same_names(tidy, names):
        by_name = {name.casefold(): label for name, label in zip(tidy, labels)}
        return [by_name[name.casefold()] for name in names], {}
    numbers = _numbered(labels)
    listed = list(_numbered(names, _RECEIVER).values())
    if names and not numbers or listed != sorted(listed):
        raise refuse("receivers", labels, f"are not {list(names)}. Use the same names, or unset rx_names.")
    ordered = sorted(labels, key=lambda label: numbers.get(label, 0))
    in_turn = [number for number, _ in enumerate(labels, start=1)]
    is_plain = sorted(_numbered(labels, _RECEIVER).values()) == in_turn  # rx1, rx2, ... are no names
    return ordered, {} if names or is_plain else {"rx_names": ordered}


def _positions(text: str, _: Names) -> dict[str, object]:
    """The receivers' centres, and their radii and names if the table has them."""
    columns = read_columns(text, ["x", "y", "z", "radius", "name"], "x_um,y_um,z_um", bare=["x", "y", "z"])
    for column in (column for column in columns if not column.role):
        if column.heading.lower() in ("unit", "units"):
            raise refuse("column", column.heading, "is not read. Put the unit in each heading, as in x_um.")
        if any(map(NUMERIC.match, column.cells)):
            raise refuse("column", column.heading, "is not x, y, z, radius or name. Rename or remove it.")
        _names(column)  # a column such as "type" may show that a row is no receiver
    by_role = {column.role: column for column in columns}
    coordinates = [by_role[axis].numbers() for axis in "xyz"]
    keys: dict[str, object] = {"rx_positions": np.transpose(coordinates)}
    if radii := by_role.get("radius"):
        keys["rx_radius"] = radii.numbers()
    if (names := by_role.get("name")) and any(names.cells):
        keys["rx_names"] = _names(names)
    return keys


def _spread(counted: list[Column], axes: Collection[str], names: Names) -> list[tuple[str, int]]:
    """The receiver and sample of each column of counts. They run along an axis that has no column."""
    headings = [column.heading for column in counted]
    if len(headings) == 1:
        return [("1", 1)]
    samples = {} if "sample" in axes else _numbered(headings, _SAMPLE)
    if not samples and "name" not in axes:
        return [(label, 1) for label in _receiver_headings(counted, names)]
    if samples and ("name" in axes or not _numbered(headings, _RECEIVER)):  # a bare 1, 2 may be either
        return [("1", sample) for sample in samples.values()]
    advice = "Write a header such as 'receiver,lag,sample,mean' or 'lag,sample,rx1,rx2'."
    raise refuse("columns", headings, f"do not show which counts are which. {advice}")


def _response(text: str, names: Names) -> dict[str, object]:
    """Counts by receiver, lag and sample. Each of those must have one count, and only one."""
    columns = read_columns(text, ["name", "lag", "sample"], "lag,mean")
    axes: dict[str, Any] = {c.role: _names(c) if c.role == "name" else _indices(c) for c in columns if c.role}
    counted = [column for column in columns if not column.role]
    counts = {}
    spellings: dict[str, str] = {}  # so that NEAR and near are one receiver
    for column, (label, m) in zip(counted, _spread(counted, axes, names)):
        receivers = axes.get("name", repeat(label))
        samples = axes.get("sample", repeat(m))
        rows = zip(column.lines, receivers, axes["lag"], samples, _counts(column, names))
        for line, name, lag, sample, count in rows:
            place = spellings.setdefault(name.casefold(), name), lag, sample
            if place in counts:
                raise ScenarioError(f"line {line} repeats a receiver, lag and sample. Give each one count.")
            counts[place] = count
    _, all_lags, all_samples = zip(*counts)
    order, keys = _in_order(list(spellings.values()), names)
    first_sample = min(1, *all_samples)
    grid = order, range(max(all_lags) + 1), range(first_sample, max(all_samples) + 1)
    response = []
    for place in product(*grid):
        if place not in counts:
            missing = "has no count for receiver {!r}, lag {}, sample {}.".format(*place)
            raise ScenarioError(
                f"{missing} Add it. Lag 0 is the symbol of the release, and samples count from 0 or 1."
            )
        response.append(counts[place])
    return keys | {"rx_response": np.reshape(response, [len(axis) for axis in grid])}


def _trace(text: str, names: Names) -> dict[str, object]:
    """Rows of a time and each receiver's count."""
    columns = read_columns(text, ["time"], "time_s,count", bare=["time", "count"])
    [time] = [column for column in columns if column.role]
    counted = [column for column in columns if not column.role]
    by_label = dict(zip(_receiver_headings(counted, names), counted))
    order, keys = _in_order(list(by_label), names)
    times = time.numbers()
    advice = "is not later than the row above. Sort the rows, and average repeated runs."
    time.refuse(np.diff(times, prepend=-np.inf) <= 0, advice)
    counts = [_counts(by_label[label], names) for label in order]
    return keys | {"rx_trace": np.column_stack([times, *counts])}


TABLE_KEYS = {"rx_positions": _positions, "rx_response": _response, "rx_trace": _trace}


def open_table(key: str, table: Any, names: Names = ()) -> dict[str, Any]:
    """The scenario keys that a table holds, checked and in SI.

    Args:
        key: One of TABLE_KEYS. Positions may bring `rx_radius`, and any table `rx_names`.
        table: The path of a CSV file, or a DataFrame, which is read as its CSV would be.
        names: The scenario's `rx_names`. Counts are paired with them, and put in their order.
    """
    is_file = names_a_file(table)
    with naming(f"{key} = {table if is_file else '(a table)'}"):
        text = read_text(table) if is_file else table.to_csv(lineterminator="\n")
        return {name: read_value(name, value) for name, value in TABLE_KEYS[key](text, names).items()}
