"""Notebooks before they run: where the shipped ones are, what each takes, and what lies beside it."""

import json
import os
import sys
from collections.abc import Mapping
from glob import escape, glob, iglob
from itertools import islice
from pathlib import Path
from textwrap import shorten
from typing import Any

import nbformat
from IPython.core.inputtransformer2 import TransformerManager
from papermill.translators import PythonTranslator

import mcfusion
from mcfusion.display.report import assigned_names
from mcfusion.exceptions import ScenarioError
from mcfusion.storage import digest

# What commands give the shipped notebooks' parameters. `seed` is 0, and any other is None. They are not
# read from the parameters cell, since in a checkout that holds whatever its reader last tried.
DEFAULTS: dict[str, dict[str, object]] = {
    "07": {"sequences": 50_000},
    "08": {"sequences": 50_000},
    "09": {"sequences": 500_000},
    "10": {"sequences": 1_000_000},
    "11": {"sequences": 50_000},
    "12": {"sequences": 20_000},
    "13": {"rules": "or, and, majority", "average": "all", "shared": True},
    "14": {"sequences": 40_000},
    "15": {"sequences": 40_000},
    "16": {"sequences": 10_000},
    "18": {"sequences": 12_000},
}
_MOST_FILES = 1000
_MOST_BYTES = 100e6


class Notebook:
    """A notebook, as read from its file.

    Args:
        which: The number of a shipped notebook, or the path of any other.

    Attributes:
        path: Its file.
        number: That of a shipped notebook, such as "08". None for any other.
        text: That file's JSON, without the outputs. A shipped notebook's parameters are reset.
        code: The source of each code cell.
        parameters: The names that the first cell tagged `parameters` assigns.
        defaults: Their values, in a shipped notebook.
        assigned_later: The names that the cells below it assign.
    """

    def __init__(self, which: str) -> None:
        self.number = f"{which:0>2}" if which.isdigit() else None
        self.path = next(notebook_folder().glob(f"{self.number}_*.ipynb"), Path(which).expanduser())
        try:
            node = nbformat.reads(self.path.read_text(encoding="utf-8"), as_version=4)
            cells = [cell for cell in node.cells if cell.cell_type == "code"]
        except FileNotFoundError:
            raise ScenarioError(f"{self.path}: no such file. Give its path, or a number like 08.") from None
        except (ValueError, AttributeError, TypeError, nbformat.ValidationError):
            raise ScenarioError(f"{self.path}: not a Jupyter notebook. Give an .ipynb file.") from None
        node.metadata.pop("widgets", None)
        node.cells = [cell for cell in node.cells if not _is_tagged(cell, "injected-parameters")]

        first = parameters_cell(node)
        self.parameters = _assigned(first.source)
        self.defaults: dict[str, object] = {}
        if self.number:
            self.parameters = ["scenario", *self.parameters]
            defaults = {"seed": 0, **DEFAULTS.get(self.number, {})}
            self.defaults = {name: defaults.get(name) for name in self.parameters}
            first.source = as_code(self.defaults, "Defaults")

        self.assigned_later: set[str] = set()
        for cell in reversed(node.cells):
            if cell is first:
                break
            if cell.cell_type == "code":
                self.assigned_later.update(_assigned(cell.source))
        for cell in cells:
            cell.update(outputs=[], execution_count=None)
        self.code = [cell.source for cell in cells]
        self.text = nbformat.writes(node)

    def take(self, offered: Mapping[str, object]) -> dict[str, object]:
        """Those of the `offered` values that it takes."""
        return as_json({name: value for name, value in offered.items() if name in self.parameters})


def as_json(value: object) -> Any:
    """A value as it comes back from JSON. Its tuples are lists, as papermill needs."""
    return json.loads(json.dumps(value))


def as_code(values: Mapping[str, object], comment: str) -> str:
    """The lines of Python with which papermill would assign these `values`."""
    return PythonTranslator.codify(values, comment)


def _is_tagged(cell: nbformat.NotebookNode, tag: str) -> bool:
    return cell.cell_type == "code" and tag in cell.metadata.get("tags", [])


def parameters_cell(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """The first cell tagged `parameters`, or else an empty one."""
    tagged = (cell for cell in notebook.cells if _is_tagged(cell, "parameters"))
    return next(tagged, nbformat.v4.new_code_cell())


def neighbours(home: Path) -> list[str]:
    """The files in and below a notebook's folder, of which each of its runs gets a copy.

    The folder may be a whole home directory, so the largest entries are left out, with a message.
    A subfolder is taken whole or not at all. Hidden files and sweeps are passed over.
    """
    entries = []
    for entry in glob("*", root_dir=home):
        if not os.path.exists(Path(home, entry, "sweep.json")):
            below = iglob(f"{escape(entry)}/**/*", root_dir=home, recursive=True)
            names = [entry, *islice(below, _MOST_FILES)]
            files = [name for name in names if os.path.isfile(home / name)]
            size = sum(os.path.getsize(home / name) for name in files)
            entries.append((size / _MOST_BYTES + len(names) / _MOST_FILES, entry, files))
    taken, left_out, share = [], [], 0.0
    for cost, entry, files in sorted(entries):
        share += cost
        if share <= 1:
            taken += files
        else:
            left_out.append(entry)
    if left_out:
        too_large = shorten(", ".join(left_out), 200)
        print(f"Too large to copy for each point, so name by full path: {too_large}", file=sys.stderr)
    return taken


def module_digest(folder: Path, name: str) -> str:
    """The digest of a module or a package in `folder`, without hidden files, such as checkpoints."""
    files = glob(f"{name}.py", root_dir=folder) + glob(f"{name}/**/*.py", root_dir=folder, recursive=True)
    in_order = sorted(map(Path, files), key=Path.as_posix)
    return digest(b"".join((folder / file).read_bytes() for file in in_order))


def package_digest() -> str:
    """Identifies mcfusion's own code, which in a clone can change while the version stays."""
    return module_digest(Path(mcfusion.__file__).parents[1], "mcfusion")


def _assigned(source: str) -> list[str]:
    """The global names that a cell assigns, which may hold magics. Papermill's own inspection misses some."""
    return assigned_names(TransformerManager().transform_cell(source))


def notebook_folder() -> Path:
    """The shipped notebooks: inside the package in a wheel, and beside it in a checkout."""
    package = Path(mcfusion.__file__).resolve().parent
    return package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"
