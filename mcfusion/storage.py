"""Writing files so that nothing is lost. Every command and every notebook writes through here.

Each folder that mcfusion writes to gets a hidden list, `.mcfusion-written`, with the digest and
the name of all that it has written there. A file on that list may be replaced. Any other is the
user's, and is first renamed, from `results.csv` to `results.kept-1.csv`. The list only grows, so
a crash cannot spoil it, and a file that git brings back from an older commit is still known.
"""

import hashlib
import itertools
import os
import re
import sys
import uuid
from collections.abc import Mapping
from pathlib import Path

from tqdm import tqdm

WRITTEN = ".mcfusion-written"
PARTIAL = ".mcfusion-*.partial"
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


def digest(data: bytes) -> str:
    """The SHA-256 of `data`, whichever line endings git or an editor has given it."""
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()


def _listed(folder: Path | None) -> list[bytes]:
    return (folder / WRITTEN).read_bytes().splitlines() if folder and (folder / WRITTEN).is_file() else []


def _make_way(target: Path, data: bytes, also_ours: Path | None) -> None:
    """Rename `target` if it is the user's, and put `data` on its folder's list."""
    new = os.fsencode(f"{digest(data)}  {target.name}")
    known = _listed(target.parent)
    if new not in known:
        with open(target.parent / WRITTEN, "ab") as written:
            written.write(new + b"\n")
    known += [new, *_listed(also_ours)]
    if target.is_file() and os.fsencode(f"{digest(target.read_bytes())}  {target.name}") not in known:
        names = (target.with_stem(f"{target.stem}.kept-{n}") for n in itertools.count(1))
        kept = target.rename(next(name for name in names if not os.path.lexists(name)))
        tqdm.write(f"{target} may hold work of yours, so it is kept as {kept.name}.", sys.stderr)


def write_files(folder: Path, files: Mapping[str, bytes], also_ours: Path | None = None) -> None:
    """Write files, and keep under another name any file of the user's that is in their way.

    All of them are safely on the disk before the first gets its name, so a full disk or a crash
    never leaves half a file.

    Args:
        folder: Where to write. It is made if need be.
        files: The content of each file, by its path within `folder`.
        also_ours: Another folder, whose listed files may be replaced here too.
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
            _make_way(target, partial.read_bytes(), also_ours)
            partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    finally:
        for partial in staged.values():
            partial.unlink(missing_ok=True)
