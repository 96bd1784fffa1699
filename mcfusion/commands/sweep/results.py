"""A point's files. Cells stay text from the notebook to results.csv, so no digit changes."""

import csv
import hashlib
import io
import json
import re
import shutil
from pathlib import Path

from mcfusion.commands.execution.runner import Outcome
from mcfusion.commands.sweep.plan import RESULT_FILE
from mcfusion.scenario.text import decode
from mcfusion.storage import write_files

Rows = list[dict[str, str]]

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"\s*[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf)\s*", re.IGNORECASE)
_WARNING = re.compile(r"\b(?:Model|Accuracy|Sweep)Warning: .*")


def _inert(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def to_csv(rows: Rows) -> bytes:
    """A table with every column that any row has."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [[row.get(column, "") for column in columns] for row in rows]
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, line) for line in [columns, *lines])
    return text.getvalue().encode()


def from_csv(data: bytes) -> Rows:
    """The rows under the header, or none if this is not such a table."""
    try:
        header, *lines = filter(None, csv.reader(io.StringIO(decode(data), newline="")))
        return [dict(zip(header, line, strict=True)) for line in lines if len(set(header)) == len(header)]
    except (ValueError, csv.Error):
        return []


def mark_finished(table: Path) -> None:
    """Store the table's digest beside it. A point is finished for as long as the two agree."""
    write_files(
        table.parent, {f"{table.stem}.sha256": hashlib.sha256(table.read_bytes()).hexdigest().encode()}
    )


def stored_rows(points: Path, name: str) -> Rows:
    """The rows of a point: none if it has still to run, or is damaged."""
    if not all((points / f"{name}.{suffix}").is_file() for suffix in ("csv", "ipynb", "sha256")):
        return []
    table = (points / f"{name}.csv").read_bytes()
    intact = hashlib.sha256(table).hexdigest().encode() == (points / f"{name}.sha256").read_bytes()
    return from_csv(table) if intact else []


def store_point(points: Path, name: str, outcome: Outcome) -> str:
    """Keep a point's notebook, its table and its other files. Return what went wrong, if anything did."""
    for suffix in "sha256", "csv":
        (points / f"{name}.{suffix}").unlink(missing_ok=True)
    shutil.rmtree(points / name, ignore_errors=True)
    if outcome.notebook:
        write_files(points, {f"{name}.ipynb": outcome.notebook})
    rows = from_csv(outcome.files.get(RESULT_FILE, b""))
    if outcome.error or not rows:
        return outcome.error or "it wrote no CSV table, with a header and a row, to result_file."
    outputs = [output for cell in json.loads(outcome.notebook)["cells"] for output in cell.get("outputs", [])]
    shown = _WARNING.findall("\n".join("".join(output.get("text", "")) for output in outputs))
    for row in rows:
        written = filter(None, row.get("warning", "").split(" | "))
        row["warning"] = " | ".join(dict.fromkeys([*written, *shown]))
    files = {f"{name}/{file}": data for file, data in outcome.files.items() if file != RESULT_FILE}
    write_files(points, files | {f"{name}.csv": to_csv(rows)})
    mark_finished(points / f"{name}.csv")
    return ""
