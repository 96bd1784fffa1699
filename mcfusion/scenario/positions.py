"""Receiver positions from a spreadsheet's CSV file, or from a DataFrame."""

import re

from mcfusion import limits
from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario.sheets import INDEX, NUMERIC, Row, Sheet, check_decimal_mark, find_sheet, readings
from mcfusion.scenario.units import to_si, unit_factor, written_unit

_LENGTH = re.compile(
    r"(?:rx[_ ])?(?:pos(?:ition)?[_ ])?(x|y|z|radius|r)(?:[-_ ]?(?:axis|pos|position|coord))?"
    r"(?:[-_ /(\[]+(?:in )?([^\s)\]]+)\s*[)\]]?)?",
    re.IGNORECASE,
)
_NAME = re.compile(r"(?:(?:rx|receiver)[_ ])?name|label|receiver|devices?|rx", re.IGNORECASE)
_NOT_A_RECEIVER = re.compile(
    r"(?:tx|transmitter|fc|fusion[ _]cent(?:re|er)|(?:grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE
)


def _role(heading: str) -> tuple[str, str]:
    """What a column holds, and its unit."""
    if match := _LENGTH.fullmatch(heading):
        # Headings are often in capitals, where MM is surely not a megametre.
        return match[1].lower().replace("radius", "r"), (match[2] or "").lower()
    return ("name" if _NAME.fullmatch(heading) else ""), ""


def _sheet(text: str) -> Sheet:
    """The table under a header that names x, y and z, or else three bare columns of numbers."""
    if sheet := find_sheet(text, lambda header: {"x", "y", "z"} <= {_role(cell)[0] for cell in header}):
        return sheet
    mend = "such as 'x_um,y_um,z_um'."
    for rows, delimiter in readings(text):
        if rows and all(len(cells) == 3 and all(map(NUMERIC.match, cells)) for _, cells in rows):
            if rows[0].cells == ["0", "1", "2"]:  # what pandas writes over columns with no names
                raise ScenarioError(f"the row 0, 1, 2 may be a header or a receiver. Write a header, {mend}")
            return Sheet(["x", "y", "z"], rows, delimiter)
    raise ScenarioError(f"no header names the columns x, y and z. Add one, {mend}")


def _with_unit_row_read(header: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Move a first row of units into the header. It may have a dash for a column with none."""
    below = [cell[:80].strip("()[]").lower() for cell in rows[0].cells] if rows else []
    lengths = [i for i in range(len(below)) if _role(header[i])[0] not in ("", "name")]
    units = {i: below[i] for i in lengths if below[i] not in ("", "-")}
    is_blank = set(below) <= {"", "-"} and "-" in below
    if not (is_blank or units and all(unit_factor(unit, "m") for unit in units.values())):
        return header, rows
    merged = list(header)
    for i, unit in units.items():
        role, above = _role(header[i])
        if above and unit_factor(above, "m") != unit_factor(unit, "m"):
            raise refuse("column", header[i], f"has the unit {unit!r} below it. Keep one unit.")
        merged[i] = f"{role} ({unit})"
    return merged, rows[1:]


def _columns(header: list[str], rows: list[Row]) -> dict[str, int]:
    """The column of each role. A column of numbers is never passed over."""
    columns: dict[str, int] = {}
    for index, heading in enumerate(header):
        role, unit = _role(heading)
        if role in columns:
            raise refuse("column", heading, "repeats another column. Keep one.")
        if unit and unit_factor(unit, "m") is None:
            raise refuse("column", heading, "its unit is not a length. Write it like 'x_um' or 'X (µm)'.")
        if role:
            columns[role] = index
        elif not INDEX.fullmatch(heading) and any(NUMERIC.match(cells[index]) for _, cells in rows):
            raise refuse("column", heading, "is not one of x, y, z, radius and name. Rename or remove it.")
    return columns


def parse_positions(text: str) -> dict[str, object]:
    """Return `rx_positions`, and `rx_radius` and `rx_names` if the CSV text has those columns."""
    header, rows, delimiter = _sheet(text)
    header, rows = _with_unit_row_read(header, rows)
    if not 1 <= len(rows) <= limits.RECEIVERS:
        raise ScenarioError(f"holds {len(rows):,} receivers. Give from 1 to {limits.RECEIVERS:,}.")
    for line, cells in rows:
        if any(map(_NOT_A_RECEIVER.fullmatch, cells)):
            raise refuse(f"line {line}", cells, "does not seem to be a receiver. Remove or rename the row.")
    columns = _columns(header, rows)
    names = columns.pop("name", None)
    check_decimal_mark([row.cells[index] for row in rows for index in columns.values()], delimiter)

    def length(role: str, row: Row) -> float:
        heading = header[columns[role]]
        cell = row.cells[columns[role]].replace(",", ".")
        if re.match(r"\W*\d", cell) and not written_unit(cell):
            cell = f"{cell} {_role(heading)[1]}".strip()
        return to_si(f"line {row.line}, {heading}", cell, "m")

    keys: dict[str, object] = {"rx_positions": [[length(axis, row) for axis in "xyz"] for row in rows]}
    if "r" in columns:
        keys["rx_radius"] = [length("r", row) for row in rows]
    if names is not None:
        keys["rx_names"] = [row.cells[names] for row in rows]
    return keys
