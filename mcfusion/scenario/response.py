"""A measured response from a CSV file, whose columns `receiver`, `lag` and `sample` place each mean count."""

import itertools
import re

from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario.sheets import INDEX, NUMERIC, Sheet, check_decimal_mark, find_sheet
from mcfusion.scenario.units import to_si, to_whole

_AXES = ("receiver", "lag", "sample")
_HEADER = "such as 'receiver,lag,sample,mean' or 'lag,sample,rx1,rx2'."


def _number_in(label: str) -> int:
    """What orders 'rx2' before 'rx10'. Labels with no number keep the order of the file."""
    return int(match[0]) if (match := re.search(r"\d{1,9}", label)) else 0


def _counts(sheet: Sheet) -> dict[tuple[str, int, int], float]:
    """Each mean count, by its receiver, lag and sample."""
    header = [heading.lower() for heading in sheet.header]
    named = [heading for heading in header if heading not in _AXES and not INDEX.fullmatch(heading)]
    numeric = [
        name for name in named if any(NUMERIC.match(row.cells[header.index(name)]) for row in sheet.rows)
    ]
    # Several columns of counts run over the one axis that has no column, and must be numbered to show it.
    absent = [axis for axis in _AXES if axis not in header]
    spread = len(absent) == 1 and len({re.sub(r"\d+", "", name) for name in numeric}) == 1
    if not (len(numeric) == 1 or spread) or any(header.count(name) > 1 for name in (*_AXES, *numeric)):
        raise refuse("header", sheet.header, f"does not show which counts are which. Write one {_HEADER}")
    check_decimal_mark(
        [row.cells[header.index(name)] for row in sheet.rows for name in numeric], sheet.delimiter
    )
    counts = {}
    for (line, cells), name in itertools.product(sheet.rows, numeric):
        row = dict(zip(header, cells))
        own = str(_number_in(name)) if len(numeric) > 1 else "1"
        lag = to_whole(f"line {line}, lag", row["lag"].replace(",", "."), 0, 1e6)
        sample = to_whole(f"line {line}, sample", row.get("sample", own).replace(",", "."), 0, 1e6)
        place = row.get("receiver", own), lag, sample
        if place in counts:
            raise refuse(
                f"line {line}", cells, "repeats a receiver, lag and sample. Give each one mean count."
            )
        counts[place] = to_si(f"line {line}, {name}", row[name].replace(",", "."), wanted="a mean count")
    return counts


def parse_response(text: str) -> list[list[list[float]]]:
    """The mean counts in CSV text, as [receiver, lag, sample].

    >>> parse_response("lag,sample,rx1,rx2\\n0,1,9.5,8\\n1,1,2,1.5")
    [[[9.5], [2.0]], [[8.0], [1.5]]]
    """
    sheet = find_sheet(text, lambda header: "lag" in map(str.lower, header))
    if sheet is None:
        raise ScenarioError(
            f"no header names the column lag, the symbols since the release. Add one, {_HEADER}"
        )
    counts = _counts(sheet)
    labels, lags, samples = zip(*counts)
    receivers = sorted(dict.fromkeys(labels), key=_number_in)
    all_lags = range(max(lags) + 1)
    all_samples = range(min(1, *samples), max(samples) + 1)
    for receiver, lag, sample in itertools.product(receivers, all_lags, all_samples):
        if (receiver, lag, sample) not in counts:
            mend = "Add it. Lag 0 is the symbol of the release, and samples count from 0 or 1."
            raise ScenarioError(
                f"has no count for receiver {receiver[:80]!r}, lag {lag}, sample {sample}. {mend}"
            )
    return [[[counts[k, lag, sample] for sample in all_samples] for lag in all_lags] for k in receivers]
