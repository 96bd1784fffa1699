"""Notebooks before they run: where the shipped ones are, what each takes, and what code it runs."""

import json
import re
import symtable
from collections.abc import Mapping
from glob import glob
from itertools import dropwhile
from pathlib import Path

import nbformat
from IPython.core.inputtransformer2 import TransformerManager

import mcfusion
from mcfusion.exceptions import ScenarioError
from mcfusion.storage import digest


class Notebook:
    """A notebook, as read from its file.

    Args:
        which: The number of a shipped notebook, or the path of any other.

    Attributes:
        path: Its file.
        text: That file's JSON, without the outputs.
        code: The source of each code cell.
        parameters: The names that the first cell tagged `parameters` assigns.
        assigned_later: The names that the cells below it assign.
    """

    def __init__(self, which: str) -> None:
        path = Path(which).expanduser()
        self.path = next(notebook_folder().glob(f"{which:0>2}_*.ipynb"), path) if which.isdigit() else path
        try:
            node = nbformat.reads(self.path.read_text(encoding="utf-8"), as_version=4)
            self.code = [cell.source for cell in node.cells if cell.cell_type == "code"]
        except FileNotFoundError:
            raise ScenarioError(f"{path}: no such file. Give its path, or a number like 08.") from None
        except (ValueError, AttributeError, TypeError, nbformat.ValidationError):
            raise ScenarioError(f"{path}: not a Jupyter notebook. Give an .ipynb file.") from None
        node.metadata.pop("widgets", None)
        node.cells = [cell for cell in node.cells if not is_tagged(cell, "injected-parameters")]
        cells = [cell for cell in node.cells if cell.cell_type == "code"]
        for cell in cells:
            cell.update(outputs=[], execution_count=None)
        self.text = nbformat.writes(node)
        from_parameters = dropwhile(lambda cell: not is_tagged(cell, "parameters"), cells)
        names = (_assigned(cell.source) for cell in from_parameters)
        self.parameters = next(names, [])
        self.assigned_later = set().union(*names)

    def take(self, offered: Mapping[str, object]) -> dict[str, object]:
        """Those of the `offered` values that it takes, with lists for tuples, as papermill needs."""
        return json.loads(json.dumps({name: offered[name] for name in self.parameters if name in offered}))

    def digests(self) -> dict[str, str]:
        """A digest of each part of the code that it runs.

        The parts are mcfusion, its own cells, and each module or package beside it that it
        imports, directly or through another.
        """
        found = {"mcfusion": package_digest(), "the notebook": digest(repr(self.code).encode())}
        sources = list(self.code)
        for source in sources:  # which grows
            lines = re.findall(r".*(?:\bimport(?:_module)?\b|%run).*", source)
            for name in sorted(set(re.findall(r"\w+", " ".join(lines))) - {"mcfusion"}):
                if f"the module {name}" not in found and (code := _read_module(self.path.parent, name)):
                    found[f"the module {name}"] = digest(code)
                    sources.append(code.decode(errors="replace"))
        return found


def is_tagged(cell: nbformat.NotebookNode, tag: str) -> bool:
    """Whether `cell` is a code cell with this `tag`."""
    return cell.cell_type == "code" and tag in cell.metadata.get("tags", [])


def _read_module(folder: Path, name: str) -> bytes:
    """The code of a module or a package, without hidden files, such as JupyterLab's checkpoints."""
    files = glob(f"{name}.py", root_dir=folder) + glob(f"{name}/**/*.py", root_dir=folder, recursive=True)
    return b"".join((folder / file).read_bytes() for file in sorted(map(Path, files), key=Path.as_posix))


def package_digest() -> str:
    """Identifies mcfusion's own code, which in a clone can change while the version stays."""
    return digest(_read_module(Path(mcfusion.__file__).parents[1], "mcfusion"))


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
