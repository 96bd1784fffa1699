"""What a kernel notes while it runs a notebook: its warnings, and a digest of each file that it reads.

Python announces each file that it opens, modules included, to its audit hooks (PEP 578). So there
is no need to guess from a notebook's code what it depends on. A file that only a C library or
another program opens goes unseen.
"""

import hashlib
import json
import os
import re
import sys
import sysconfig
import time
import warnings
from contextlib import suppress
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

# These belong to the machine and its libraries, and may well differ between two workers.
_LIBRARIES = (
    sysconfig.get_path("stdlib"),
    os.path.join(sys.prefix, "share", ""),
    f"{Path(__file__).parents[1]}{os.sep}",
)
_SYSTEM = "/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/System/"
_SETTINGS = os.path.expanduser(f"~{os.sep}.")
_PACKAGES_AND_FONTS = re.compile(
    r"(site|dist)-packages|__pycache__|fontlist-|\.(ttf|ttc|otf|afm|nbi|nbc)$", re.I
)


def file_digest(path: Path) -> str:
    """The SHA-256 of a file, however large."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def search_path(name: str, home: Path) -> list[Path]:
    """The folders in which an input may lie: the notebook's `home`, and for a module those of `sys.path`."""
    return [home, *map(Path, sys.path)] if name.endswith(".py") else [home]


def note_warnings(log: str) -> None:
    """Add each warning that the notebook shows to the file `log`, on a line of its own."""
    show = warnings.showwarning

    def show_and_note(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        show(message, category, *place, **more)
        with open(log, "a", encoding="utf-8", errors="replace") as file:
            print(f"{category.__name__}:", *str(message).split(), file=file)

    warnings.showwarning = show_and_note


def note_inputs(log: str, home: str) -> None:
    """Let the notebook import from its folder, and add each file that it reads to the file `log`.

    A line holds [name, digest] as JSON. The name is relative where it can be, so that it is the same
    on each machine. A file that the notebook writes is no input, and has the digest null.

    Args:
        log: The file for the notes.
        home: The notebook's folder. The working folder holds copies of its files.
    """
    notes = os.open(log, os.O_WRONLY | os.O_APPEND)
    work, started = Path.cwd(), time.time()
    module_folders = search_path(".py", Path(home))  # before the notebook adds any
    seen: set[str] = set()

    def note(path: Path, digest: str | None) -> None:
        folders = [work, *module_folders] if path.suffix == ".py" else [work, Path(home)]
        name = next((path.relative_to(folder) for folder in folders if path.is_relative_to(folder)), path)
        os.write(notes, f"{json.dumps([name.as_posix(), digest])}\n".encode())

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or isinstance(arguments[0], int):
            return
        file, _, flags = arguments
        file = os.path.abspath(os.fsdecode(file))
        with suppress(ValueError):  # an import may read only the compiled form of a module
            file = source_from_cache(file)
        if not _is_users(file, home):
            return
        path, is_new = Path(file), file not in seen
        seen.add(file)  # first, since a digest opens the file too
        if flags & os.O_CREAT:
            note(path, None)
        elif is_new and path.is_file():
            is_made_here = path.is_relative_to(work) and path.stat().st_mtime > started
            note(path, None if is_made_here else file_digest(path))

    sys.path.insert(0, home)
    sys.addaudithook(on_event)


def _is_users(file: str, home: str) -> bool:
    """Whether a file is the user's own, and no part of a library, of the system or of a cache."""
    if file.startswith(_LIBRARIES) or _PACKAGES_AND_FONTS.search(file):
        return False
    is_beside = file.startswith(home + os.sep) and not file.startswith(f"{home}{os.sep}.")
    return is_beside or not file.startswith((*_SYSTEM, _SETTINGS))
