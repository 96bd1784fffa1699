"""Notebooks before they run: where the shipped ones are, what each takes, and what code it runs."""

import json
import re
import symtable
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import nbformat
from IPython.core.inputtransformer2 import TransformerManager

import mcfusion
from mcfusion.exceptions import ScenarioError
from mcfusion.storage import digest


class Notebook(NamedTuple):
    """A notebook, as read from its file."""

    path: Path
    text: str  # the file, without its outputs
    code: list[str]  # of each code cell
    parameters: list[str]  # the names that the cell tagged `parameters` assigns
    assigned_later: set[str]  # the names that the cells below it assign

    def take(self, offered: Mapping[str, object]) -> dict[str, object]:
        """Those of the `offered` values that it takes, with lists for tuples, as papermill needs."""
        return json.loads(json.dumps({name: offered[name] for name in self.parameters if name in offered}))

    def modules(self) -> dict[str, str]:
        """A digest of each module or package beside it that it imports, directly or through another."""
        found: dict[str, str] = {}
        sources = list(self.code)
        for source in sources:  # which grows
            lines = re.findall(r".*(?:import|%run).*", source)
            for name in sorted(set(re.findall(r"\w+", " ".join(lines))) - {"mcfusion", *found}):
                if files := [*self.path.parent.glob(f"{name}.py"), *self.path.parent.glob(f"{name}/**/*.py")]:
                    found[name] = _digest_of(files)
                    sources += [file.read_text("utf-8", "replace") for file in files]
        return found


def _digest_of(files: Iterable[Path]) -> str:
    return digest(b"".join(file.read_bytes() for file in sorted(files, key=Path.as_posix)))


def package_digest() -> str:
    """Identifies mcfusion's own code, which in a clone can change while the version stays."""
    return _digest_of(Path(mcfusion.__file__).parent.rglob("*.py"))


def _assigned(source: str) -> list[str]:
    """The global names that a cell assigns. Papermill's own inspection misses some.

    >>> _assigned("%matplotlib inline\\na = b = 1\\nc: int = 2  # d=3")
    ['a', 'b', 'c']
    """
    try:
        symbols = symtable.symtable(TransformerManager().transform_cell(source), "cell", "exec").get_symbols()
    except SyntaxError:
        return []
    return [symbol.get_name() for symbol in symbols if symbol.is_assigned()]


def notebook_folder() -> Path:
    """The shipped notebooks: inside the package in a wheel, and beside it in a checkout."""
    package = Path(mcfusion.__file__).resolve().parent
    return package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"


def read_notebook(which: str) -> Notebook:
    """Read a notebook.

    Args:
        which: The number of a shipped notebook, or the path of any other.
    """
    path = Path(which).expanduser()
    if which.isdigit():
        path = next(notebook_folder().glob(f"{which:0>2}_*.ipynb"), path)
    try:
        node = nbformat.reads(path.read_text(encoding="utf-8"), as_version=4)
        code = [cell.source for cell in node.cells if cell.cell_type == "code"]
    except FileNotFoundError:
        raise ScenarioError(f"{path}: no such file. Give a notebook's path, or a number like 08.") from None
    except (ValueError, AttributeError, TypeError, nbformat.ValidationError):
        raise ScenarioError(f"{path}: not a Jupyter notebook. Give an .ipynb file.") from None
    node.metadata.pop("widgets", None)
    node.cells = [cell for cell in node.cells if "injected-parameters" not in cell.metadata.get("tags", [])]
    parameters: list[str] = []
    later: set[str] = set()
    for cell in (cell for cell in node.cells if cell.cell_type == "code"):
        cell.update(outputs=[], execution_count=None)
        if parameters:
            later.update(_assigned(cell.source))
        elif "parameters" in cell.metadata.get("tags", []):
            parameters = _assigned(cell.source)
    return Notebook(path, nbformat.writes(node), code, parameters, later)
