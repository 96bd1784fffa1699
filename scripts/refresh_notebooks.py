"""Run the named notebooks in place, and keep only the outputs that belong in the repository."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    options = {"record_timing": False, "store_widget_state": False, "coalesce_streams": True}
    NotebookClient(notebook, timeout=None, **options).execute()
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        # Without its kernel a widget shows an error, so a reader of the stored page gets its text instead.
        output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(name, flush=True)
        refresh(Path(name))
