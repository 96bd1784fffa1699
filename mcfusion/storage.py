"""Writes that never leave half a file."""

import os
import uuid
from pathlib import Path

PARTIAL = ".mcfusion-*.partial"


def write_files(folder: Path, files: dict[str, bytes]) -> None:
    """Put every file safely on the disk first, and only then give each its name, in order."""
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
            partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    finally:
        for partial in staged.values():
            partial.unlink(missing_ok=True)
