"""The three keys that may be a CSV file or a DataFrame: positions, a response and a trace."""

import itertools
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario.keys import CLIP, read_value
from mcfusion.scenario.sheets import NUMERIC, Column, read_columns
from mcfusion.scenario.text import read_file
from mcfusion.scenario.units import to_whole

Names = Sequence[str]
_NOT_A_RECEIVER = (
    r"(?i)(?:tx|transmitter|fc|fusion[ _]cent(?:re|er)|(?:grand |sub)?totals?|sum|mean|average):?"
)
_RECEIVER = r"(?i)\W*|.*(?:rx|receiver).*"  # the words round the number in a heading such as rx1
_SAMPLE = r"(?i)\W*|s_?|.*sample.*"


def names_a_file(value: object) -> bool:
    """Whether a value of one of TABLE_KEYS is a path rather than a list."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    is_list = not value.strip() or value.strip()[0] in "[(" or re.match(r"\s*[-−+.]?\d[^,]*,", value)
    return not is_list or value.lower().endswith((".csv", ".tsv", ".txt"))


def is_table(value: Any) -> bool:
    """Whether a value is a path, or a DataFrame with headings. One without them is an array."""
    labels = [*getattr(value, "columns", ()), *value.index.names] if hasattr(value, "to_csv") else []
    return names_a_file(value) or any(isinstance(label, str | tuple) for label in labels)


def _numbered(labels: Names, words: str = ".*") -> dict[str, int]:
    """The number in each of labels such as rx1 and rx10. Empty unless they differ in that alone."""
    found = {label: re.search(r"\d{1,9}", label) for label in labels}
    numbers = {label: int(match[0]) for label, match in found.items() if match}
    rest = {re.sub(r"\d+", "", label, count=1).casefold() for label in labels}
    is_alike = len(rest) == 1 and re.fullmatch(words, rest.pop())
    return numbers if is_alike and len(set(numbers.values())) == len(labels) else {}


def _names(column: Column) -> list[str]:
    """The receiver of each row. Names that differ only in case get the first spelling."""
    spellings: dict[str, str] = {}
    for line, name in column.cells.items():
        if re.fullmatch(_NOT_A_RECEIVER, name):
            raise refuse(
                column.place(line), name, "does not seem to be a receiver. Remove or rename the row."
            )
    return [spellings.setdefault(name.casefold(), name) for name in column.cells.values()]


def _counts(column: Column) -> list[float]:
    counts = column.numbers("a mean count")
    for line in (line for line, count in zip(column.cells, counts) if not 0 <= count <= 1e12):
        raise refuse(column.place(line), column.cells[line], CLIP)
    return counts


def _receiver_headings(columns: list[Column], names: Names) -> list[str]:
    """The receiver of each column of counts. Trials or a spread must not pass for receivers."""
    headings = [column.heading for column in columns]
    if len(headings) == 1:
        return ["1"]
    is_named = sorted(map(str.casefold, headings)) == sorted(map(str.casefold, names))
    if not headings or not (is_named or _numbered(headings, _RECEIVER)):
        advice = "Keep one column for each receiver. Head them rx1, rx2, ..., or list them in rx_names."
        raise refuse("columns", headings, f"the header does not show which counts are which. {advice}")
    return headings


def _in_order(labels: Names, names: Names) -> tuple[list[str], dict[str, object]]:
    """A table's receivers in the scenario's order, and `rx_names` if only the table has names."""
    spelling = {label.casefold(): label for label in read_value("rx_names", list(labels))}
    if sorted(spelling) == sorted(map(str.casefold, names)):
        return [labels[list(spelling).index(name.casefold())] for name in names], {}
    numbers = _numbered(labels)
    if names and not numbers:
        raise refuse("receivers", labels, f"are not {list(names)}. Use the same names, or unset rx_names.")
    ordered = sorted(labels, key=lambda label: numbers.get(label, 0))
    is_plain = sorted(_numbered(labels, _RECEIVER).values()) == list(range(1, len(labels) + 1))
    return ordered, {} if names or is_plain else {"rx_names": ordered}


def _positions(text: str, _: Names) -> dict[str, object]:
    columns = read_columns(text, ["x", "y", "z", "radius", "name"], ["x", "y", "z"], "x_um,y_um,z_um")
    for column in columns:
        if not column.role and any(map(NUMERIC.match, column.cells.values())):
            raise refuse("column", column.heading, "is not x, y, z, radius or name. Rename or remove it.")
    by_role = {column.role: column for column in columns}
    keys: dict[str, object] = {"rx_positions": list(zip(*(by_role[axis].numbers() for axis in "xyz")))}
    if "radius" in by_role:
        keys["rx_radius"] = by_role["radius"].numbers()
    if "name" in by_role:
        keys["rx_names"] = _names(by_role["name"])
    return keys


def _whole_numbers(column: Column) -> list[int]:
    return [
        to_whole(column.place(line), number, 0, 1e6) for line, number in zip(column.cells, column.numbers())
    ]


def _response(text: str, names: Names) -> dict[str, object]:
    columns = read_columns(text, ["name", "lag", "sample"], ["lag"], "receiver,lag,sample,mean")
    axes = {column.role: column for column in columns if column.role}
    counted = [column for column in columns if not column.role]
    # Several columns of counts run along the one axis that has no column of its own.
    spread = _numbered([column.heading for column in counted], _SAMPLE) if len(axes) == 2 else {}
    if set(axes) == {"lag", "sample"}:
        labels = _receiver_headings(counted, names)
    elif len(counted) == 1 or spread:
        labels = ["1"] * len(counted)
    else:
        advice = "Write a header such as 'receiver,lag,sample,mean' or 'lag,sample,rx1,rx2'."
        raise refuse("columns", [c.heading for c in counted], f"do not show which counts are which. {advice}")
    lags = _whole_numbers(axes["lag"])
    counts = {}
    for column, label in zip(counted, labels):
        receivers = _names(axes["name"]) if "name" in axes else [label] * len(lags)
        samples = _whole_numbers(axes["sample"]) if "sample" in axes else [1] * len(lags)
        samples = [spread[column.heading]] * len(lags) if len(counted) > 1 and "name" in axes else samples
        for line, place, count in zip(column.cells, zip(receivers, lags, samples), _counts(column)):
            if place in counts:
                raise ScenarioError(f"line {line} repeats a receiver, lag and sample. Give each one count.")
            counts[place] = count
    all_receivers, _, all_samples = zip(*counts)
    order, keys = _in_order(list(dict.fromkeys(all_receivers)), names)
    grid = order, range(max(lags) + 1), range(min(1, *all_samples), max(all_samples) + 1)
    for k, lag, sample in (place for place in itertools.product(*grid) if place not in counts):
        advice = "Add it. Lag 0 is the symbol of the release, and samples count from 0 or 1."
        raise ScenarioError(f"has no count for receiver {k!r}, lag {lag}, sample {sample}. {advice}")
    response = [counts[place] for place in itertools.product(*grid)]
    return keys | {"rx_response": np.reshape(response, [len(axis) for axis in grid])}


def _trace(text: str, names: Names) -> dict[str, object]:
    columns = read_columns(text, ["time"], ["time"], "time_s,count")
    time = next(column for column in columns if column.role)
    counted = [column for column in columns if not column.role]
    by_label = dict(zip(_receiver_headings(counted, names), counted))
    order, keys = _in_order(list(by_label), names)
    times = time.numbers()
    for line in np.array(list(time.cells))[1:][np.diff(times) <= 0]:
        advice = "is not later than the row above. Sort the rows, and average repeated runs."
        raise refuse(time.place(line), time.cells[line], advice)
    return keys | {"rx_trace": np.column_stack([times, *(_counts(by_label[label]) for label in order)])}


TABLE_KEYS = {"rx_positions": _positions, "rx_response": _response, "rx_trace": _trace}


def open_table(key: str, table: Any, names: Names | None = None) -> dict[str, Any]:
    """The scenario keys that a table holds, checked and in SI.

    Args:
        key: One of TABLE_KEYS. Positions may bring `rx_radius`, and any table `rx_names`.
        table: The path of a CSV file, or a DataFrame, which is read as its CSV would be.
        names: The scenario's `rx_names`. Counts are paired with them, and put in their order.
    """

    def parse(text: str) -> dict[str, object]:
        return {name: read_value(name, value) for name, value in TABLE_KEYS[key](text, names or ()).items()}

    if names_a_file(table):
        return read_file(table, parse, f"{key} = ")
    try:
        return parse(table.to_csv(lineterminator="\n"))
    except ScenarioError as error:
        raise ScenarioError(f"{key} = (a table): {error}") from None
