"""Receiver positions from a spreadsheet's CSV file."""

import csv
import io
import re
from itertools import islice
from pathlib import Path
from typing import Any

from mcfusion import limits
from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario.text import read_text
from mcfusion.scenario.units import to_si, unit_factor, written_unit

Row = tuple[int, list[str]]  # line number, cells

_ROWS = 5 * limits.RECEIVERS  # with titles and comments
_LENGTH = re.compile(
    r"(?:rx[_ ])?(?:pos(?:ition)?[_ ])?(x|y|z|radius|r)(?:[-_ ](?:axis|pos|position))?"
    r"(?:[-_ /(\[]+(?:in )?([^\s)\]]+)\s*[)\]]?)?",
    re.IGNORECASE,
)
_NAME = re.compile(r"(?:(?:rx|receiver)[_ ])?name|label|receiver|devices?|rx", re.IGNORECASE)
_INDEX = re.compile(r"|#|id|no\.?|index|row|unnamed: \d+", re.IGNORECASE)
_NUMERIC = re.compile(r"[-+−–]?[.,]?\d")
_GROUPED = re.compile(r"\D?[1-9]\d{0,2}([.,])\d{3}(?![\deE])")
_NOT_A_RECEIVER = re.compile(
    r"(?:tx|transmitter|fc|fusion[ _]cent(?:re|er)|(?:grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE
)


def _role(heading: str) -> tuple[str, str]:
    """What a column holds, and its unit."""
    if match := _LENGTH.fullmatch(heading):
        # Headings are often in capitals, where MM is surely not a megametre.
        return match[1].lower().replace("radius", "r"), (match[2] or "").lower()
    return ("name" if _NAME.fullmatch(heading) else ""), ""


def _table(text: str) -> tuple[list[str], list[Row], str]:
    """Find the delimiter under which a header shows. Return the header, the rows below, and it."""
    bare = None
    for delimiter in ";\t,|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            filled = islice((cells for cells in reader if "".join(cells).strip()), _ROWS + 1)
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in filled]
        except csv.Error:
            continue
        for index, (_, cells) in enumerate(rows[:50]):
            cells = [cells[0].removeprefix("#").strip(), *cells[1:]]
            if {"x", "y", "z"} <= {_role(cell[:80])[0] for cell in cells[: limits.CSV_COLUMNS]}:
                return cells, rows[index + 1 :], delimiter
        if not bare and rows and all(len(row) == 3 and all(map(_NUMERIC.match, row)) for _, row in rows):
            bare = ["x", "y", "z"], rows, delimiter
    if bare is None:
        raise ScenarioError("no header names the columns x, y and z. Add one, such as 'x_um,y_um,z_um'.")
    return bare


def _columns(header: list[str], rows: list[Row]) -> dict[str, tuple[int, str]]:
    """Map each role to its column and unit. A column of numbers is never passed over."""
    columns: dict[str, tuple[int, str]] = {}
    for index, heading in enumerate(header):
        role, unit = _role(heading[:80])
        if role in columns:
            raise refuse("column", heading, "repeats another column. Keep one.")
        if unit and unit_factor(unit, "m") is None:
            raise refuse("column", heading, "its unit is not a length. Write it like 'x_um' or 'X (µm)'.")
        if role:
            columns[role] = index, unit
        elif not _INDEX.fullmatch(heading) and any(_NUMERIC.match(cells[index]) for _, cells in rows):
            raise refuse("column", heading, "is not one of x, y, z, radius and name. Rename or remove it.")
    return columns


def _check_commas(cells: list[str], delimiter: str) -> None:
    """Refuse a file in which a comma or a point might group thousands."""
    marks = {mark for cell in cells for mark in ".," if mark in cell}
    proven = {mark for cell in cells for mark in marks if mark in cell and not _GROUPED.match(cell)}
    decimal = proven or {"," if delimiter == ";" else "."}
    for cell in cells:
        if _GROUPED.match(cell) and (len(marks) > 1 or marks != decimal):
            mend = "may be a decimal or thousands. Use one decimal mark and no thousands separator"
            raise refuse("cell", cell, f"{mend}. If it is a decimal, add a zero at its end.")


def _is_comment(cells: list[str]) -> bool:
    """A row of words behind '#'. A receiver may be named '#1', so a row with numbers is kept."""
    return cells[0].startswith("#") and not any(map(_NUMERIC.match, cells[1:]))


def _receivers(header: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Cut the header and the rows to one width, and see that each row left is a receiver."""
    if rows and rows[-1][0] > _ROWS:  # _table may have stopped early
        raise ScenarioError(f"runs past line {_ROWS:,}. Give from 1 to {limits.RECEIVERS:,} receivers.")
    rows = [(line, cells) for line, cells in rows if cells != header and not _is_comment(cells)]
    width = max(index for index, heading in enumerate(header) if heading) + 1
    if width > limits.CSV_COLUMNS:
        raise ScenarioError(f"has {width:,} columns. Keep it to {limits.CSV_COLUMNS}.")
    header = header[:width]
    # The first row may hold units, with a dash for a column that has none.
    below = [cell.strip("()[]") for cell in rows[0][1][:width]] if rows else []
    units = {i: cell for i, cell in enumerate(below) if _role(header[i][:80])[0] not in ("", "name")}
    units = {i: unit for i, unit in units.items() if unit not in ("", "-")}
    is_blank = set(below) <= {"", "-"} and "-" in below
    if is_blank or units and all(unit_factor(unit[:80].lower(), "m") for unit in units.values()):
        for i, unit in units.items():
            role, above = _role(header[i][:80])
            if above and unit_factor(above, "m") != unit_factor(unit.lower(), "m"):
                raise refuse("column", header[i], f"has the unit {unit[:80]!r} below it. Keep one unit.")
            header[i] = f"{role} ({unit})"
        rows = rows[1:]
    if not 1 <= len(rows) <= limits.RECEIVERS:
        raise ScenarioError(f"holds {len(rows):,} receivers. Give from 1 to {limits.RECEIVERS:,}.")
    numbered = all(re.match(r"#\s*\d", cells[0]) for _, cells in rows)
    for line, cells in rows:
        if any(cells[width:]):
            raise refuse(f"line {line}", cells, "has more cells than the header. Quote decimal commas.")
        if cells[0].startswith("#") and not numbered:
            raise refuse(f"line {line}", cells, "may be a comment or a receiver. Remove the row or its '#'.")
        if any(map(_NOT_A_RECEIVER.fullmatch, cells)):
            raise refuse(f"line {line}", cells, "does not seem to be a receiver. Remove or rename the row.")
    return header, [(line, (cells + [""] * width)[:width]) for line, cells in rows]


def _read(text: str) -> dict[str, Any]:
    header, rows, delimiter = _table(text)
    header, rows = _receivers(header, rows)
    columns = _columns(header, rows)
    lengths = {role: place for role, place in columns.items() if role != "name"}
    _check_commas([cells[index] for _, cells in rows for index, _ in lengths.values()], delimiter)

    def length(role: str, line: int, cells: list[str]) -> float:
        index, unit = lengths[role]
        cell = cells[index].replace(",", ".")
        cell = f"{cell} {unit}".strip() if re.match(r"\W*\d", cell) and not written_unit(cell) else cell
        return to_si(f"line {line}, {header[index][:80]}", cell, "m")

    keys: dict[str, Any] = {"rx_positions": [[length(axis, *row) for axis in "xyz"] for row in rows]}
    if "r" in columns:
        keys["rx_radius"] = [length("r", *row) for row in rows]
    if "name" in columns:
        keys["rx_names"] = [cells[columns["name"][0]] for _, cells in rows]
    return keys


def read_positions(path: Path) -> dict[str, Any]:
    """Return `rx_positions`, and `rx_radius` and `rx_names` if the file has those columns."""
    try:
        text = read_text(path)
    except ScenarioError as error:
        raise ScenarioError(f"rx_positions = {error}") from None
    try:
        return _read(text)
    except ScenarioError as error:
        raise ScenarioError(f"rx_positions = {path}: {error}") from None
