"""A point's files. Cells stay text from the notebook to results.csv, so no digit changes."""

import csv
import hashlib
import io
import re
from pathlib import Path

import nbformat
import pandas as pd

from mcfusion.commands.running import RESULT_FILE, Outcome
from mcfusion.scenario.text import decode
from mcfusion.storage import as_csv, write_files

Rows = list[dict[str, str]]


def to_csv(rows: Rows) -> bytes:
    """A table with every column that any of the `rows` has."""
    return as_csv(pd.DataFrame(rows), newline="\r\n")


def from_csv(data: bytes) -> Rows:
    """The rows under the header, or none if `data` is not such a table."""
    try:
        text = io.StringIO(decode(data), newline="")
        header, *lines = filter(None, csv.reader(text))
        rows = [dict(zip(header, line, strict=True)) for line in lines]
    except (ValueError, csv.Error):
        return []
    return [row for row in rows if len(row) == len(header)]  # no heading may stand twice


def checksum(table: bytes) -> bytes:
    """What a point's .sha256 file holds: the digest of its `table`, with the line endings that we wrote."""
    return hashlib.sha256(re.sub(rb"\r?\n", b"\r\n", table)).hexdigest().encode()


def stored_rows(point: Path) -> Rows:
    """The rows of a `point`, such as points/0000: none if it has still to run, or is damaged."""
    try:
        table, stored = (point.with_suffix(suffix).read_bytes() for suffix in (".csv", ".sha256"))
    except FileNotFoundError:
        return []
    has_notebook = point.with_suffix(".ipynb").is_file()
    return from_csv(table) if has_notebook and checksum(table) == stored.strip() else []


def store_point(point: Path, outcome: Outcome) -> str:
    """Keep a point's notebook, its table and its other files, even if it failed. Return any failure.

    Args:
        point: Its path without a suffix, such as points/0000.
        outcome: What its notebook made.
    """
    point.with_suffix(".sha256").unlink(missing_ok=True)
    write_files(point.parent, {f"{point.name}.ipynb": nbformat.writes(outcome.notebook).encode()})
    rows = from_csv(outcome.files.get(RESULT_FILE, b""))
    if outcome.error or not rows:
        write_files(point, outcome.files)
        return outcome.error or "to write a CSV table, with a header and a row, to result_file."
    for row in rows:
        warnings = dict.fromkeys([*row.get("warning", "").split(" | "), *outcome.warnings])
        row["warning"] = " | ".join(filter(None, warnings))
    table = to_csv(rows)
    del outcome.files[RESULT_FILE]
    write_files(point, outcome.files)
    write_files(point.parent, {f"{point.name}.csv": table, f"{point.name}.sha256": checksum(table)})
    return ""
