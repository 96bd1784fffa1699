"""A Sphinx extension: explorers that work without Python, from a picture of every setting."""

import re
from itertools import product
from pathlib import Path

import jinja2
import nbformat
from sphinx.application import Sphinx

from mcfusion.display import explorers

_TEMPLATE = jinja2.Template(Path(__file__).with_name("explorer.html").read_text(), autoescape=True)


def _record(name: str, folder: Path) -> str:
    """Draw an explorer's pictures into `folder`, and return the HTML that shows them."""
    explorer = getattr(explorers, name)()
    folder.mkdir(parents=True, exist_ok=True)
    sentences = {}
    for setting in product(*(control.options for control in explorer.controls.values())):
        key = "-".join(map(str, [name, *setting]))
        sentences[key], picture = explorer.draw(*setting)
        (folder / f"{key}.png").write_bytes(picture)
    return _TEMPLATE.render(name=name, explorer=explorer, sentences=sentences, about=explorers.ABOUT)


def _replace_explorers(app: Sphinx, page: str, source: list[str]) -> None:
    if page.startswith("notebooks/"):
        notebook = nbformat.reads(source[0], as_version=4)
        for cell in notebook.cells:
            if call := re.fullmatch(r"explorers\.(\w+_explorer)\(\)", cell.source):
                html = _record(call[1], app.outdir / "_explorers")
                cell.outputs = [nbformat.v4.new_output("display_data", {"text/html": html})]
        source[0] = nbformat.writes(notebook)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _replace_explorers)
