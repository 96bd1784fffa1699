"""A measured response from a CSV file, whose columns `receiver`, `lag` and `sample` place each mean count."""

import itertools
import re
from collections.abc import Iterable

from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario.sheets import INDEX, NUMERIC, Sheet, check_decimal_mark, find_sheet
from mcfusion.scenario.units import to_si, to_whole

_AXES = ("receiver", "lag", "sample")
_MEND = "Write a header such as 'receiver,lag,sample,mean' or 'lag,sample,rx1,rx2'."


def _numbers(labels: Iterable[str]) -> dict[str, int]:
    """The number in each of labels such as rx1, rx2 and rx10. Empty unless they differ in that alone."""
    parts = {label: re.split(r"(\d{1,9})", label, maxsplit=1) for label in labels}
    numbered = all(len(part) == 3 for part in parts.values())
    alike = numbered and len({(before, after) for before, _, after in parts.values()}) == 1
    return {label: int(number) for label, (_, number, _) in parts.items()} if alike else {}


def _count_columns(sheet: Sheet) -> dict[str, str]:
    """Each column of counts, with its number. Several must run along the one axis that has no column."""
    header = [heading.lower() for heading in sheet.header]
    columns = []
    for index, name in enumerate(header):
        cells = [row.cells[index] for row in sheet.rows]
        is_words = any(cells) and not any(map(NUMERIC.match, cells))
        if not (name in _AXES or INDEX.fullmatch(name) or is_words):
            columns.append(name)
    if all(header.count(name) <= 1 for name in (*_AXES, *columns)):
        if len(columns) == 1:
            return {columns[0]: "1"}
        if len(set(_AXES) - set(header)) == 1 and (numbers := _numbers(columns)):
            return {name: str(number) for name, number in numbers.items()}
    raise refuse("header", sheet.header, f"does not show which counts are which. {_MEND}")


def _counts(sheet: Sheet) -> dict[tuple[str, int, int], float]:
    """Each mean count, by its receiver, lag and sample."""
    columns = _count_columns(sheet)
    rows = {line: dict(zip(map(str.lower, sheet.header), cells)) for line, cells in sheet.rows}
    check_decimal_mark([row[name] for row in rows.values() for name in columns], sheet.delimiter)
    counts = {}
    for (line, row), (name, number) in itertools.product(rows.items(), columns.items()):
        lag = to_whole(f"line {line}, lag", row["lag"].replace(",", "."), 0, 1e6)
        sample = to_whole(f"line {line}, sample", row.get("sample", number).replace(",", "."), 0, 1e6)
        place = row.get("receiver", number), lag, sample
        if place in counts:
            raise ScenarioError(f"line {line} repeats a receiver, lag and sample. Give each one mean count.")
        counts[place] = to_si(f"line {line}, {name}", row[name].replace(",", "."), wanted="a mean count")
    return counts


def parse_response(text: str) -> list[list[list[float]]]:
    """The mean counts in CSV text, as [receiver, lag, sample].

    >>> parse_response("lag,sample,rx1,rx2\\n0,1,9.5,8\\n1,1,2,1.5")
    [[[9.5], [2.0]], [[8.0], [1.5]]]
    """
    sheet = find_sheet(text, lambda header: "lag" in map(str.lower, header))
    if sheet is None or not sheet.rows:
        raise ScenarioError(f"holds no table with a column lag, the symbols since the release. {_MEND}")
    counts = _counts(sheet)
    labels, lags, samples = zip(*counts)
    numbers = _numbers(labels)
    receivers = sorted(dict.fromkeys(labels), key=lambda label: numbers.get(label, 0))
    all_lags = range(max(lags) + 1)
    all_samples = range(min(1, *samples), max(samples) + 1)
    for k, lag, sample in itertools.product(receivers, all_lags, all_samples):
        if (k, lag, sample) not in counts:
            mend = "Add it. Lag 0 is the symbol of the release, and samples count from 0 or 1."
            raise ScenarioError(f"has no count for receiver {k[:80]!r}, lag {lag}, sample {sample}. {mend}")
    return [[[counts[k, lag, sample] for sample in all_samples] for lag in all_lags] for k in receivers]
