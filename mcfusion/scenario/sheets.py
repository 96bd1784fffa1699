"""The one reader of tables: from CSV text, as people and spreadsheets save it, to named columns.

The header says what a column holds, and the header's own line says what parts the cells.
"""

import csv
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from mcfusion import limits
from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario.units import EXAMPLES, to_si, unit_factor, written_unit

_AXIS = r"(?:rx[_ ])?(?:pos(?:ition)?[_ ])?(?:{})(?:[-_ ]?(?:axis|pos|position|coord))?"
_UNIT = r"(?:[-_ /(\[]+(?:in )?(?P<unit>[^\s)\]]+)\s*[)\]]?)?"  # x_um, X (µm), x / um, x in um
_REMARK = r"(?:\s*[(\[].*)?"  # Lag (symbols)
_ROLES = {  # what a column may hold: the pattern of its heading, and its SI unit
    **{axis: (_AXIS.format(axis) + _UNIT, "m") for axis in "xyz"},
    "radius": (_AXIS.format("radius|r") + _UNIT, "m"),
    "time": (r"(?:elapsed[_ ])?(?:time(?:stamp)?|t)" + _UNIT, "s"),
    "lag": ("lag" + _REMARK, ""),
    "sample": ("sample" + _REMARK, ""),
    "name": (r"(?:(?:rx|receiver)[_ ])?name|label|receiver|devices?|rx", ""),
}
_INDEX = re.compile(r"#|id|no\.?|index|row|unnamed: \d+", re.IGNORECASE)
_NOTES = re.compile(r"notes?|comments?|remarks?", re.IGNORECASE)
_COMMENT = re.compile(r"```|%|#(?!N/A|\S+[!?]$)")  # but not a spreadsheet's #N/A or #DIV/0!
_PLAIN = re.compile(r"[-+]?\d{1,30}(?:\.\d{0,30})?(?:[eE][-+]?\d\d?)?")
_GROUPED = re.compile(r"\D?[1-9]\d{0,2}([.,])\d{3}(?![\deE])")  # such as 1,234 or 1.234
NUMERIC = re.compile(r"[-+−–]?[.,]?\d")


@dataclass
class Column:
    """One column of a table. Its role is "" if the heading is none that the table asked for."""

    heading: str
    role: str = ""
    unit: str = ""
    cells: dict[int, str] = field(default_factory=dict)  # by line of the file

    def refuse(self, faults: Iterable[object], advice: str) -> None:
        """Refuse the first cell whose item of `faults` is true, if any, by its line and column."""
        for line in itertools.compress(self.cells, faults):
            raise refuse(f"line {line}, {self.heading}", self.cells[line], advice)

    def numbers(self, wanted: str = "") -> list[float]:
        """The cells in SI. A cell's own unit wins over the column's. A refusal asks for `wanted`."""
        si = _ROLES[self.role][1] if self.role else ""
        factor = unit_factor(self.unit, si) if self.unit else 1
        if factor is None:
            raise refuse("column", self.heading, f"{self.unit!r} is no unit for {EXAMPLES[si]}.")
        numbers = []
        for line, cell in self.cells.items():
            cell = cell.replace(",", ".")
            if _PLAIN.fullmatch(cell):  # a short cut for long tables
                numbers.append(float(cell if factor == 1 else Fraction(cell) * factor))
            else:
                unit = self.unit if NUMERIC.match(cell) and not written_unit(cell) else ""
                numbers.append(to_si(f"line {line}, {self.heading}", f"{cell} {unit}".strip(), si, wanted))
        return numbers


def _column(heading: str, roles: list[str]) -> Column:
    for role in roles:
        if match := re.fullmatch(_ROLES[role][0], heading[:200], re.IGNORECASE):
            # Headings are often in capitals, where MM is surely not a megametre.
            return Column(heading, role, (match.groupdict().get("unit") or "").lower())
    return Column(heading)


def _header(
    lines: list[str], roles: list[str], example: str, bare: Sequence[str]
) -> tuple[int, str, list[str]]:
    """The header's line, delimiter and cells. Bare numbers get the header `bare`, on line 0.

    A title may use a header's words, so the last line that fits above the numbers is taken.
    """
    needed = [role for heading in example.split(",") if (role := _column(heading, roles).role)]
    headers = []
    for line, text in enumerate(lines[: limits.TITLE_LINES + 1], start=1):
        # A semicolon after a digit wins, since decimal commas may outnumber it.
        delimiter = ";" if re.search(r"\d;", text) else max("\t;,|", key=text.count)
        if delimiter not in text:
            delimiter, text = " ", text.replace(" (", "(").replace(" [", "[")  # time (ms) is one heading
        uncommented = re.sub(r'^[#%] *(?=[\w"])', "", text[:100_000])
        [row] = csv.reader([uncommented], delimiter=delimiter, skipinitialspace=True)
        cells = [cell.strip() for cell in row]
        numbers = sum(bool(NUMERIC.match(cell)) for cell in cells)
        if set(needed) <= {_column(cell, roles).role for cell in cells[: limits.CSV_COLUMNS]}:
            headers.append((line, delimiter, cells))
        elif headers and numbers > 1:
            break
        elif numbers == len(cells) == len(bare) > 0 and set(lines[: line - 1]) <= {"\n"}:
            if cells == ["0", "1", "2"][:numbers]:  # what pandas writes over columns with no names
                raise refuse(f"line {line}", cells, f"may be a header or data. Write a header: '{example}'.")
            headers.append((0, delimiter, list(bare)))
    if not headers:
        raise ScenarioError(f"no header names {', '.join(needed)}. Add one, such as '{example}'.")
    return max(headers, key=lambda header: (header[1] != " ", header[0]))


def _rows(lines: list[str], delimiter: str, header: list[str]) -> dict[int, list[str]]:
    """The cells of each row of data, by its line."""
    reader = csv.reader([*lines, "\n"], delimiter=delimiter, skipinitialspace=True)
    try:
        *found, (_, last) = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ScenarioError(f"line {reader.line_num} is not CSV ({error}). Check its quotes.") from None
    if last:  # the blank line at the end was taken into a cell
        raise refuse("the last row", last, "has a quote that is never closed. Close or remove it.")
    rows = {line: cells for line, cells in found if any(cells) and cells != header}
    for line, cells in rows.copy().items():
        if _COMMENT.match(cells[0]):
            del rows[line]
            if any(map(NUMERIC.match, cells[1:])):
                advice = f"Remove the row or its {cells[0][0]!r}."
                raise refuse(f"line {line}", cells, f"may be a comment or data. {advice}")
        elif any(cells[len(header) :]):
            raise refuse(f"line {line}", cells, "has more cells than the header. Quote decimal commas.")
    return rows


def _take_row_of_units(columns: list[Column]) -> None:
    """Move a first row that has no numbers into the columns' units. A dash stands for none."""
    line = min(columns[0].cells, default=0)
    below = [column.cells.get(line, "0")[:80].strip("()[]-–").lower() for column in columns]
    filled = {column.role for column, unit in zip(columns, below) if unit and column.role}
    data = [cell for column, cell in zip(columns, below) if not _INDEX.fullmatch(column.heading)]
    if any(map(NUMERIC.match, data)) or filled == {"name"}:
        return
    for column, unit in zip(columns, below):
        del column.cells[line]
        if unit and column.role and (si := _ROLES[column.role][1]):
            if column.unit and unit_factor(column.unit, si) != unit_factor(unit, si):
                raise refuse("column", column.heading, f"has the unit {unit!r} below it. Keep one unit.")
            column.unit = unit


def _check_decimal_mark(columns: list[Column], delimiter: str) -> None:
    """Refuse 1,234 or 1.234, unless the rest of the table shows that its mark is the decimal one."""
    cells = [cell for column in columns for cell in column.cells.values() if NUMERIC.match(cell)]
    marks = {mark for mark in ".," if any(mark in cell for cell in cells)}
    proven = {mark for mark in marks if any(mark in cell and not _GROUPED.match(cell) for cell in cells)}
    if len(marks) > 1 or marks != (proven or {"," if delimiter == ";" else "."}):
        advice = "Use one decimal mark and no thousands separator, or add a zero to a decimal."
        for column in columns:
            grouped = map(_GROUPED.match, column.cells.values())
            column.refuse(grouped, f"may be a decimal or thousands. {advice}")


def _names_each_row(column: Column) -> bool:
    """Whether a column holds words, and another one in each row."""
    words = {cell for cell in column.cells.values() if cell and not NUMERIC.match(cell)}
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
    ([0.0015], 'gain', {3: '2'})
    """
    lines = [line.lstrip(" ").rstrip(" \t") + "\n" for line in text.split("\n")]
    start, delimiter, header = _header(lines, roles, example, bare)
    if len(header) > limits.CSV_COLUMNS:
        raise ScenarioError(f"has {len(header):,} columns. Keep it to {limits.CSV_COLUMNS}.")
    rows = _rows([""] * start + lines[start:], delimiter, header)
    columns = [_column(heading, roles) for heading in header]
    for k, column in enumerate(columns):
        column.cells = {line: cells[k] if k < len(cells) else "" for line, cells in rows.items()}
        if column.role and column.role in [earlier.role for earlier in columns[:k]]:
            raise refuse("column", column.heading, "repeats another column. Keep one.")
    columns = [column for column in columns if column.heading or any(column.cells.values())]
    columns[0].heading = columns[0].heading or "index"  # pandas and R leave it blank
    columns = [column for column in columns if not _NOTES.fullmatch(column.heading)]
    _take_row_of_units(columns)
    first, found = columns[0], {column.role for column in columns}
    if "x" in found and "name" not in found and not first.role and _names_each_row(first):
        first.role = "name"  # of positions, whatever its heading
    columns = [column for column in columns if column.role or not _INDEX.fullmatch(column.heading)]
    if not columns[0].cells:
        raise ScenarioError("has no rows below its header.")
    _check_decimal_mark([column for column in columns if column.role != "name"], delimiter)
    return columns
