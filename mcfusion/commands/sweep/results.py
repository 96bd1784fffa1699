"""The CSV files of a sweep. Cells stay text from the notebook to results.csv, so no digit changes."""

import csv
import io
import json
import re
from pathlib import Path

from mcfusion.commands.execution.runner import Outcome
from mcfusion.commands.sweep.plan import RESULT_FILE

Rows = list[dict[str, str]]

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"\s*[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf)\s*", re.IGNORECASE)
_WARNING = re.compile(r"\b(?:Model|Accuracy)Warning: .*")


def _inert(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def to_csv(rows: Rows) -> bytes:
    """A table with every column that any row has."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    text = io.StringIO()
    lines = [columns, *([row.get(column, "") for column in columns] for row in rows)]
    csv.writer(text).writerows(map(_inert, line) for line in lines)
    return text.getvalue().encode()


def _from_csv(data: bytes) -> Rows:
    """The rows under the header, or none if this is not such a table."""
    try:
        header, *lines = filter(None, csv.reader(io.StringIO(data.decode("utf-8-sig"), newline="")))
        return [dict(zip(header, line, strict=True)) for line in lines if len(set(header)) == len(header)]
    except (ValueError, csv.Error):
        return []


def outcome_rows(outcome: Outcome) -> Rows:
    """What a notebook wrote to `result_file`, with the warnings that it showed."""
    outputs = (out for cell in json.loads(outcome.notebook)["cells"] for out in cell.get("outputs", []))
    shown = [found for out in outputs for found in _WARNING.findall("".join(out.get("text", "")))]
    rows = _from_csv(outcome.files.get(RESULT_FILE, b""))
    return [row | {"warning": row.get("warning") or " | ".join(dict.fromkeys(shown))} for row in rows]


def stored_rows(out: Path, name: str) -> Rows:
    """The rows of a point: an empty list if it has still to run."""
    table, notebook = out / "points" / f"{name}.csv", out / "points" / f"{name}.ipynb"
    return _from_csv(table.read_bytes()) if table.is_file() and notebook.is_file() else []
