"""`mcfusion lab`: open the notebooks in JupyterLab, with everything that they link to."""

import json
import os
import sys
from glob import glob
from importlib.metadata import version
from pathlib import Path

from mcfusion.commands.notebooks import notebook_folder
from mcfusion.storage import digest, write_files

_SHIPPED = "notebooks/*", "README.md", "CHANGELOG.md", "docs/*", "examples/*", "figures/*", "*.cff"
_COPIED = ".mcfusion-copied"  # in the user's folder: the fingerprint of each file that was copied there
_OUT_OF_DATE = (
    "holds your edits, so it stays, but it is from an earlier release and may not run. "
    "To get the new one, rename yours and repeat this command."
)


def shipped_files() -> dict[str, bytes]:
    """What a reader gets, from a wheel or a checkout alike, by its path. `glob` skips hidden files."""
    home = notebook_folder().parent
    names = [Path(name) for pattern in _SHIPPED for name in sorted(glob(pattern, root_dir=home))]
    return {name.as_posix(): (home / name).read_bytes() for name in names if (home / name).is_file()}


def released_digests() -> set[str]:
    """The digests and fingerprints of what releases up to 0.3.0 shipped. Those left no `_COPIED`."""
    return set(Path(__file__).with_name("released.txt").read_text().split())


def fingerprint(data: bytes) -> str:
    """A file's digest. A notebook's is that of its cells' text, which running it does not change."""
    try:
        sources = ["".join(cell["source"]) for cell in json.loads(data)["cells"]]
        return digest("".join(sources).encode())
    except (ValueError, LookupError, TypeError):
        return digest(data)


def _update(folder: Path) -> None:
    """Copy the shipped files that `folder` lacks, or holds as an earlier release had them."""
    released = released_digests()
    record = folder / _COPIED
    copied = set(record.read_text().split() if record.is_file() else ())
    unedited = released | copied
    fresh = {}
    for name, data in shipped_files().items():
        path, ours = folder / name, fingerprint(data)
        theirs = fingerprint(path.read_bytes()) if path.is_file() else None
        if theirs == ours:
            copied.add(ours)
        elif theirs in unedited or not os.path.lexists(path):
            copied.add(ours)
            fresh[name] = data
        elif path.suffix == ".ipynb" and ours not in copied:
            print(path, _OUT_OF_DATE, file=sys.stderr)
    fresh[_COPIED] = "\n".join(sorted(copied)).encode()
    write_files(folder, fresh, also_ours=released)
    for path in folder.glob("notebooks/solutions/*.ipynb"):  # each lesson now holds its own solutions
        if digest(path.read_bytes()) in released:
            path.unlink()


def lab_folder(folder: Path | None) -> Path:
    """A checkout is used where it is. Otherwise, fill `folder` or bring it up to date, keeping all edits."""
    home = notebook_folder().parent
    if folder is None and not (home / "__init__.py").exists():
        return home
    folder = folder or Path("mcfusion-notebooks")
    _update(folder)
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
