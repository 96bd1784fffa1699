"""Writing files so that nothing is lost. Every command and every notebook writes through here.

Each folder that mcfusion writes to gets a hidden list, `.mcfusion-written`, with the digest and
the name of all that it has written there. A file on that list may be replaced. Any other is the
user's, and is first renamed, from `results.csv` to `results.kept-1.csv`. A file's new digest is added
before the file is replaced, and its old one is dropped afterwards, so a crash leaves it known.
"""

import hashlib
import itertools
import os
import re
import sys
import uuid
from collections.abc import Container, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

if TYPE_CHECKING:
    import pandas as pd

WRITTEN = ".mcfusion-written"
PARTIAL = ".mcfusion-*.partial"
_DIGITS = 64  # of a digest
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"\s*[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf)\s*", re.IGNORECASE)


def as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Args:
        cell: A cell or a heading of a CSV table. Anything but such text is returned as it is.

    >>> as_text("=1+1"), as_text("-1.5e-3"), as_text(-2)
    ("'=1+1", '-1.5e-3', -2)
    """
    is_formula = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def as_csv(table: "pd.DataFrame", float_format: str | None = None, newline: str = "\n") -> bytes:
    """A table as CSV, in which no text can run as a formula or split a row.

    Args:
        table: The table. Its row labels are left out.
        float_format: Such as "%.6g". Left unset, every digit is kept.
        newline: What ends each row.
    """
    safe = table.map(as_text).rename(columns=as_text)
    # A cell is put in quotes if it holds either character of the line ending.
    text = safe.to_csv(index=False, float_format=float_format, lineterminator="\r\n")
    return text.replace("\r\n", newline).encode()


def digest(data: bytes) -> str:
    """The SHA-256 of `data`, whichever line endings git or an editor has given it."""
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()


def _listed(folder: Path) -> list[bytes]:
    written = folder / WRITTEN
    return written.read_bytes().splitlines() if written.is_file() else []


def _put_in_place(partial: Path, target: Path, also_ours: Container[str]) -> None:
    """Give `partial` the name `target`, and list it. A file of the user's there is first renamed."""
    name = os.fsencode(f"  {target.name}")
    entry = digest(partial.read_bytes()).encode() + name
    listed = _listed(target.parent)
    if entry not in listed:
        with open(target.parent / WRITTEN, "ab") as written:
            written.write(entry + b"\n")
    if target.is_file():
        old = digest(target.read_bytes())
        if old.encode() + name not in (entry, *listed) and old not in also_ours:
            names = (target.with_stem(f"{target.stem}.kept-{n}") for n in itertools.count(1))
            kept = target.rename(next(name for name in names if not os.path.lexists(name)))
            tqdm.write(f"{target} may hold work of yours, so it is kept as {kept.name}.", sys.stderr)
    partial.replace(target)
    if outdated := {line for line in listed if line[_DIGITS:] == name and line != entry}:
        current = sorted({*_listed(target.parent)} - outdated, key=lambda line: line[_DIGITS:])
        with suppress(OSError):  # a longer list does no harm
            partial.write_bytes(b"\n".join([*current, b""]))
            partial.replace(target.parent / WRITTEN)


def write_files(folder: Path, files: Mapping[str, bytes], also_ours: Container[str] = ()) -> None:
    """Write files, and keep under another name any file of the user's that is in their way.

    All of them are safely on the disk before the first gets its name, so a full disk or a crash
    never leaves half a file.

    Args:
        folder: Where to write. It is made if need be.
        files: The content of each file, by its path within `folder`.
        also_ours: The digests of further files that may be replaced.
    """
    staged: dict[Path, Path] = {}
    try:
        for name, data in files.items():
            target = folder / name
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[target] = target.with_name(PARTIAL.replace("*", uuid.uuid4().hex))
            with staged[target].open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for target, partial in staged.items():
            _put_in_place(partial, target, also_ours)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    finally:
        for partial in staged.values():
            partial.unlink(missing_ok=True)
