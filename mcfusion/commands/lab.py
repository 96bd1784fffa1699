"""`mcfusion lab`: open the notebooks in JupyterLab, with everything that they link to."""

import os
from glob import glob
from importlib.metadata import version
from pathlib import Path

from mcfusion.commands.notebooks import notebook_folder
from mcfusion.storage import write_files

_SHIPPED = "notebooks/*", "README.md", "CHANGELOG.md", "docs/*", "examples/*", "figures/*", "*.cff"


def shipped_files() -> dict[str, bytes]:
    """What a reader gets, from a wheel or a checkout alike, by its path. `glob` skips hidden files."""
    home = notebook_folder().parent
    names = [Path(name) for pattern in _SHIPPED for name in sorted(glob(pattern, root_dir=home))]
    return {name.as_posix(): (home / name).read_bytes() for name in names if (home / name).is_file()}


def lab_folder(folder: Path | None) -> Path:
    """A checkout is used where it is. Otherwise, copy whichever shipped files `folder` lacks."""
    home = notebook_folder().parent
    if folder is None and not (home / "__init__.py").exists():
        return home
    folder = folder or Path("mcfusion-notebooks")
    missing = {name: data for name, data in shipped_files().items() if not os.path.lexists(folder / name)}
    write_files(folder, missing)
    return folder


def open_lab(folder: Path | None, options: list[str]) -> None:
    """Serve the notebooks until the user stops the server. `options` go to JupyterLab."""
    root = lab_folder(folder).resolve()
    print(f"The notebooks are in {root / 'notebooks'}.", flush=True)
    if version("ipywidgets").startswith("7."):  # allowed, because Colab has it
        print("For working sliders in JupyterLab, run: pip install --upgrade ipywidgets", flush=True)
    os.environ.setdefault("JUPYTER_PREFER_ENV_PATH", "1")  # so that "python3" is this environment's kernel
    from jupyterlab.labapp import LabApp

    start = "/lab/tree/notebooks/00_overview.ipynb"
    LabApp.launch_instance([f"--ServerApp.root_dir={root}", f"--LabApp.default_url={start}", *options])
