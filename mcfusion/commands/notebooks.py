"""Notebooks before they run: where the shipped ones are, and what each takes."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import nbformat

import mcfusion
from mcfusion.display.report import assigned_names
from mcfusion.exceptions import ScenarioError


@dataclass(frozen=True)
class Notebook:
    path: Path
    data: bytes  # the file, without its outputs
    code: list[str]
    parameters: list[str]  # the names that the cell tagged `parameters` assigns

    @property
    def digest(self) -> str:
        """Identifies the notebook by its code alone, so that its prose and outputs may change."""
        return hashlib.sha256(json.dumps(self.code).encode()).hexdigest()

    @property
    def paper_only(self) -> bool:
        """Whether it audits the paper, and so takes no other system."""
        return any("paper_only=True" in source for source in self.code)

    def take(self, offered: dict[str, object]) -> dict[str, object]:
        """Those of the `offered` values that it takes, with lists for tuples, as papermill needs."""
        return json.loads(json.dumps({name: offered[name] for name in self.parameters if name in offered}))


def notebook_folder() -> Path:
    """The shipped notebooks: inside the package in a wheel, and beside it in a checkout."""
    package = Path(mcfusion.__file__).resolve().parent
    return package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"


def read_notebook(which: str) -> Notebook:
    """A shipped notebook by its number, or any other by its path."""
    path = Path(which).expanduser()
    if which.isdigit():
        path = next(notebook_folder().glob(f"{which:0>2}_*.ipynb"), path)
    try:
        node = nbformat.reads(path.read_text(encoding="utf-8"), as_version=4)
        cells = [cell for cell in node.cells if cell.cell_type == "code"]
    except FileNotFoundError:
        raise ScenarioError(f"{path}: no such file. Give a notebook's path, or a number like 08.") from None
    except (ValueError, AttributeError, TypeError, nbformat.ValidationError):
        raise ScenarioError(f"{path}: not a Jupyter notebook. Give an .ipynb file.") from None
    node.metadata.pop("widgets", None)
    for cell in cells:
        cell.update(outputs=[], execution_count=None)
    tagged = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    parameters = assigned_names(tagged[0]) if tagged else []
    return Notebook(path, nbformat.writes(node).encode(), [cell.source for cell in cells], parameters)
