"""Where the notebooks are, and which parameters each takes."""

from pathlib import Path

import mcfusion


def notebook_folder() -> Path:
    """The shipped notebooks: inside the package in a wheel, and beside it in a checkout."""
    package = Path(mcfusion.__file__).resolve().parent
    return package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"
