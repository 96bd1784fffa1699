"""What every CSV file needs: its delimiter, its header, its rows and its decimal mark."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mcfusion import limits
from mcfusion.exceptions import ScenarioError, refuse

NUMERIC = re.compile(r"[-+−–]?[.,]?\d")
INDEX = re.compile(r"|#|id|no\.?|index|row|unnamed: \d+", re.IGNORECASE)  # a heading over row numbers
_GROUPED = re.compile(r"\D?[1-9]\d{0,2}([.,])\d{3}(?![\deE])")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    header: list[str]
    rows: list[Row]
    delimiter: str


def readings(text: str) -> Iterator[tuple[list[Row], str]]:
    """The rows that are not empty under each possible delimiter, and that delimiter."""
    text = re.sub(r"(?m)(?<! ) +$", "", text)  # or a space at the end of a line would add a cell
    for delimiter in ";\t,| ":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader if cells]
        except csv.Error:
            continue
        yield [row for row in rows if any(row.cells)], delimiter


def find_sheet(text: str, is_header: Callable[[list[str]], bool]) -> Sheet | None:
    """The table below the first row that `is_header`. Titles above it and comments are left out."""
    for rows, delimiter in readings(text):
        for index, (_, cells) in enumerate(rows[:50]):
            header = [cells[0].removeprefix("#").strip(), *cells[1:]]
            if delimiter == " " and cells[0] == "#":  # as np.savetxt writes a header
                header = cells[1:]
            if is_header([heading[:80] for heading in header[: limits.CSV_COLUMNS]]):
                body = [row for row in rows[index + 1 :] if row.cells != cells and not _is_comment(row.cells)]
                return _to_one_width(Sheet(header, body, delimiter))
    return None


def _is_comment(cells: list[str]) -> bool:
    """A row of words behind '#'. A receiver may be named '#1', so a row with numbers is kept."""
    return cells[0].startswith("#") and not any(map(NUMERIC.match, cells[1:]))


def _to_one_width(sheet: Sheet) -> Sheet:
    width = max(index for index, heading in enumerate(sheet.header) if heading) + 1
    if width > limits.CSV_COLUMNS:
        raise ScenarioError(f"has {width:,} columns. Keep it to {limits.CSV_COLUMNS}.")
    numbered = all(re.match(r"#\s*\d", row.cells[0]) for row in sheet.rows)
    for line, cells in sheet.rows:
        if any(cells[width:]):
            raise refuse(f"line {line}", cells, "has more cells than the header. Quote decimal commas.")
        if cells[0].startswith("#") and not numbered:
            raise refuse(f"line {line}", cells, "may be a comment or a receiver. Remove the row or its '#'.")
    rows = [Row(line, (cells + [""] * width)[:width]) for line, cells in sheet.rows]
    return Sheet([heading[:80] for heading in sheet.header[:width]], rows, sheet.delimiter)


def check_decimal_mark(cells: list[str], delimiter: str) -> None:
    """Refuse a file in which a comma or a point might group thousands."""
    marks = {mark for cell in cells for mark in ".," if mark in cell}
    proven = {mark for cell in cells for mark in marks if mark in cell and not _GROUPED.match(cell)}
    decimal = proven or {"," if delimiter == ";" else "."}
    for cell in cells:
        if _GROUPED.match(cell) and (len(marks) > 1 or marks != decimal):
            mend = "may be a decimal or thousands. Use one decimal mark and no thousands separator"
            raise refuse("cell", cell, f"{mend}. If it is a decimal, add a zero at its end.")
