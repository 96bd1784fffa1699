"""The one reader of tables: from CSV text, as people and spreadsheets save it, to named columns.

The header says what a column holds, and the header's own line says what parts the cells.
"""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import zip_longest
from typing import Any

from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario import limits
from mcfusion.scenario.units import EXAMPLES, to_si, unit_factor, written_unit

_AXIS = r"(?:rx[_ ])?(?:pos(?:ition)?[_ ])?(?:{})(?:[-_ ]?(?:axis|pos|position|coord))?"
_UNIT = r"(?:(?:^|[-_ /(\[]+)(?:in )?(?P<unit>[^\s)\]]+)\s*[)\]]?)?"  # x_um, X (µm), x / um, x in um
_REMARK = r"(?:\s*[(\[].*)?"  # Lag (symbols)
_CLOCK = r"(?:(?:[a-z]+[_ ])?time(?:stamp)?|t)(?:[_ ][a-z]+(?= ?[_(\[]))?"  # sim_time, t_rel before a unit
_TIME_UNIT = r"(?=(?:\w*seconds|secs?|minutes|ms)$)"  # a heading that is only a unit
_ROLES = {  # what a column may hold: the pattern of its heading, and its SI unit
    **{axis: (f"{_AXIS}{_UNIT}".format(axis), "m") for axis in "xyz"},
    "radius": (f"{_AXIS}{_UNIT}".format("radius|r"), "m"),
    "time": (f"(?:{_CLOCK}|{_TIME_UNIT}){_UNIT}", "s"),
    "lag": (f"lag{_REMARK}", ""),
    "sample": (f"sample{_REMARK}", ""),
    "name": (r"(?:(?:rx|receiver)[_ ])?name|label|receiver|devices?|rx", ""),
}
_END = re.compile(r"\W*(?:end|eof)\b\D*", re.IGNORECASE)  # an instrument's last line
_DURATION = re.compile(r"-?\d{1,5} days \+?\d\d:\d\d:\d\d(?:\.\d{1,9})?", re.ASCII)  # pandas's timedelta
_INDEX = re.compile(r"#|id|no\.?|index|row|unnamed: \d+", re.IGNORECASE)
_NOTES = re.compile(r"notes?|comments?|remarks?", re.IGNORECASE)
_COMMENT = re.compile(r"```|%|#(?!N/A|\S+[!?]$)")  # but not a spreadsheet's #N/A or #DIV/0!
_PLAIN = re.compile(r"[-+]?\d{1,30}(?:\.\d{0,30})?(?:[eE][-+]?\d\d?)?")
_GROUPED = re.compile(r"\D?[1-9]\d{0,2}([.,])\d{3}(?![\deE])")  # such as 1,234 or 1.234
NUMERIC = re.compile(r"[-+−–]?[.,]?\d")

Header = tuple[int, str, list[str]]  # its line, its delimiter and its cells


@dataclass
class Column:
    """One column of a table. Its role is "" if the heading is none that the table asked for."""

    heading: str
    role: str = ""
    si: str = ""  # the SI unit of its role
    unit: str = ""  # as written in its heading, or below that
    cells: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # where each cell stands in the file

    def refuse(self, faults: Iterable[object], advice: str) -> None:
        """Refuse the first cell whose item of `faults` is true, if any, by its line and column."""
        for line, cell, fault in zip(self.lines, self.cells, faults):
            if fault:
                raise refuse(f"line {line}, {self.heading}", cell, advice)

    def numbers(self, wanted: str = "") -> list[float]:
        """The cells in SI. A cell's own unit wins over the column's. A refusal asks for `wanted`."""
        unit = self.unit if self.si else ""
        factor: Any = unit_factor(unit, self.si) if unit else 1

        def read(line: int, cell: str) -> float:
            cell = cell.replace(",", ".")
            if _PLAIN.fullmatch(cell):  # a short cut for long tables
                return float(Fraction(cell) * factor if unit else cell)
            if _DURATION.fullmatch(cell):
                from pandas import Timedelta  # slow to import, and seldom needed

                cell = f"{Timedelta(cell).value} ns"
            elif unit and NUMERIC.match(cell) and not written_unit(cell):
                cell = f"{cell} {unit}"
            return to_si(f"line {line}, {self.heading}", cell, self.si, wanted)

        return list(map(read, self.lines, self.cells))


def _column(heading: str, roles: list[str]) -> Column:
    """An empty column, with the role and the unit that its heading shows."""
    for role in roles:
        pattern, si = _ROLES[role]
        if match := re.fullmatch(pattern, heading[:200], re.IGNORECASE):
            # Headings are often in capitals, where MM is surely not a megametre.
            return Column(heading, role, si, (si and match["unit"] or "").lower())
    return Column(heading)


def _split(text: str) -> tuple[str, list[str]]:
    """A line's likeliest delimiter, and its cells if it is the header.

    >>> _split("# time (ms) count"), _split("1,5;2,5")
    ((' ', ['time(ms)', 'count']), (';', ['1,5', '2,5']))
    """
    # A semicolon after a digit wins, since decimal commas may outnumber it.
    delimiter = ";" if re.search(r"\d;", text) else max("\t;,|", key=text.count)
    if delimiter not in text:
        delimiter, text = " ", re.sub(r" (?=[(\[])", "", text)
    uncommented = re.sub(r'^[#%] *(?=[\w"])', "", text[:100_000])
    [row] = csv.reader([uncommented], delimiter=delimiter, skipinitialspace=True)
    return delimiter, [cell.strip() for cell in row]


def _header(lines: list[str], roles: list[str], example: str, bare: Sequence[str]) -> Header:
    """The header's line, delimiter and cells. Bare numbers get the header `bare`, on line 0.

    A title may use a header's words, so the last line that fits above the numbers is taken.
    """
    needed = [role for heading in example.split(",") if (role := _column(heading, roles).role)]
    headers: list[Header] = []
    words = []  # the last line that may have been meant as the header
    only_blank_lines = True
    for line, text in zip(range(1, limits.TITLE_LINES + 2), lines):
        delimiter, cells = _split(text)
        found = {_column(cell, roles).role for cell in cells[: limits.CSV_COLUMNS]}
        numbers = sum(1 for cell in cells if NUMERIC.match(cell))
        is_row_of_units = headers and any(re.match(_TIME_UNIT, cell, re.IGNORECASE) for cell in cells)
        if found.issuperset(needed) and not is_row_of_units:
            headers.append((line, delimiter, cells))
        elif headers and numbers > 1:
            break
        elif only_blank_lines and numbers == len(cells) == len(bare) > 0:
            if cells == ["0", "1", "2"][:numbers]:  # what pandas writes over columns with no names
                raise refuse(f"line {line}", cells, f"may be a header or data. Write a header: '{example}'.")
            headers.append((0, delimiter, [*bare]))
        elif cells[1:] and not numbers:
            words = cells
        only_blank_lines &= not cells
    if not headers:
        cause = f"no header names {', '.join(needed)}, with up to {limits.TITLE_LINES} lines above it."
        raise ScenarioError(f"{cause} The headings found are {words!s:.200}. Write some like '{example}'.")
    return max(headers, key=lambda header: (header[1] != " ", header[0]))  # spaces also part a title's words


def _rows(lines: list[str], delimiter: str, header: list[str]) -> dict[int, list[str]]:
    """The cells of each row of data, by its line."""
    reader = csv.reader([*lines, "\n"], delimiter=delimiter, skipinitialspace=True)
    try:
        *found, (_, last) = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ScenarioError(f"line {reader.line_num} is not CSV ({error}). Check its quotes.") from None
    if last:  # the blank line at the end was taken into a cell
        raise refuse("the last row", last, "has a quote that is never closed. Close or remove it.")
    found = [(line, cells) for line, cells in found if any(cells) and cells != header]
    if found and _END.fullmatch("".join(found[-1][1])):
        found.pop()
    rows = {}
    for line, cells in found:
        first, *others = cells
        if not _COMMENT.match(first):
            rows[line] = cells
            if any(cells[len(header) :]):
                raise refuse(f"line {line}", cells, "has more cells than the header. Quote decimal commas.")
        elif any(map(NUMERIC.match, others)):
            raise refuse(
                f"line {line}", cells, f"may be a comment or data. Remove the row or its {first[0]!r}."
            )
    return rows


def _take_row_of_units(columns: list[Column]) -> None:
    """Move a first row that has no numbers into the columns' units. A dash stands for none."""
    units = [column.cells[0][:80].strip("()[]-–") for column in columns]
    filled = {column.role for column, unit in zip(columns, units) if unit and column.role}
    data = [unit for column, unit in zip(columns, units) if not _INDEX.fullmatch(column.heading)]
    if any(map(NUMERIC.match, data)) or filled == {"name"}:
        return
    for column, unit in zip(columns, units):
        del column.cells[0], column.lines[0]
        if unit and column.si:
            unit = unit.lower()
            if column.unit and unit_factor(column.unit, column.si) != unit_factor(unit, column.si):
                raise refuse("column", column.heading, f"has the unit {unit!r} below it. Keep one unit.")
        column.unit = unit or column.unit


def _check_headings(columns: list[Column]) -> None:
    """Refuse a role that stands twice, and a unit that does not suit its column."""
    headings = [column.heading for column in columns]
    seen: set[str] = set()
    for column in (column for column in columns if column.role):
        if column.role in seen:
            raise refuse("column", column.heading, "repeats another column. Keep one.")
        if column.si and column.unit and unit_factor(column.unit, column.si) is None:
            cause = f"{column.unit!r} is no unit for {EXAMPLES[column.si]}."
            raise refuse("column", column.heading, f"{cause} Rename it among the headings {headings}.")
        seen |= {column.role}


def _check_decimal_mark(columns: list[Column], delimiter: str) -> None:
    """Refuse 1,234 or 1.234, unless the rest of the table shows that its mark is the decimal one."""
    cells = [cell for column in columns for cell in column.cells if NUMERIC.match(cell)]
    marks = {mark for cell in cells for mark in ".," if mark in cell}
    proven = {mark for cell in cells if not _GROUPED.match(cell) for mark in ".," if mark in cell}
    usual = {"," if delimiter == ";" else "."}
    if len(marks) > 1 or marks != (proven or usual):
        advice = "Use one decimal mark and no thousands separator, or add a zero to a decimal."
        for column in columns:
            column.refuse(map(_GROUPED.match, column.cells), f"may be a decimal or thousands. {advice}")


def _names_each_row(column: Column) -> bool:
    """Whether a column holds words, and another one in each row."""
    words = {cell for cell in column.cells if cell and not NUMERIC.match(cell)}
    return len(words) == len(column.cells)


def read_columns(text: str, roles: list[str], example: str, bare: Sequence[str] = ()) -> list[Column]:
    """The columns of a table, less its index and its notes. Titles and comments are passed over.

    Args:
        text: The table, as CSV.
        roles: The headings to look for, from `_ROLES`. Each may stand once.
        example: The shortest header that will do. Its roles must be there.
        bare: The headings of a table that has only numbers, if their order is beyond doubt.

    >>> x, other = read_columns("Run 7\\nX (mm);gain\\n1,5;2", ["x"], "x_um")
    >>> x.numbers(), other.heading, other.cells
    ([0.0015], 'gain', ['2'])
    """
    lines = [line.lstrip(" ").rstrip(" \t") + "\n" for line in text.split("\n")]
    start, delimiter, header = _header(lines, roles, example, bare)
    if (width := len(header)) > limits.CSV_COLUMNS:
        raise ScenarioError(f"has {width:,} columns. Keep it to {limits.CSV_COLUMNS}.")
    rows = _rows([""] * start + lines[start:], delimiter, header)
    columns = [_column(heading, roles) for heading in header]
    by_column = zip_longest(header, *rows.values(), fillvalue="")  # a short row ends in blanks
    for column, (_, *cells) in zip(columns, by_column):
        column.cells, column.lines = cells, [*rows]
    columns = [column for column in columns if column.heading or any(column.cells)]
    columns[0].heading = columns[0].heading or "index"  # pandas and R leave it blank
    columns = [column for column in columns if not _NOTES.fullmatch(column.heading)]
    first, found = columns[0], {column.role for column in columns}
    if rows:
        _take_row_of_units(columns)
    if not first.cells:
        raise ScenarioError("has no rows below its header.")
    if "x" in found and "name" not in found and not first.role and _names_each_row(first):
        first.role = "name"  # of positions, whatever its heading
    columns = [column for column in columns if column.role or not _INDEX.fullmatch(column.heading)]
    _check_headings(columns)
    _check_decimal_mark([column for column in columns if column.role != "name"], delimiter)
    return columns
