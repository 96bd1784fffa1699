"""Sphinx's settings for the book, and two steps that let it work without Python or a server."""

import json
import re
from itertools import product
from pathlib import Path
from typing import Any

import jinja2
import nbformat
from sphinx.application import Sphinx

from mcfusion.display import explorers

project = html_title = "mcfusion"
extensions = ["myst_nb", "sphinx-mathjax-offline", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["*.md", "docs/*.md", "notebooks/[0-9A]*.ipynb"]

nb_execution_mode = "off"
nb_render_markdown_format = "myst"  # so that a cell's output may hold formulas and links
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
# MyST cannot see an <a id> anchor, but links to it all the same. A test follows every link.
suppress_warnings = ["myst.xref_missing", "misc.highlighting_failure"]
mathjax3_config = {
    # A centred formula gives up its number's width on both sides, which a phone cannot spare.
    "chtml": {"displayAlign": "left", "matchFontHeight": False},
    # Sphinx wraps a formula of several lines in `split`, which would refuse the formula's number.
    "tex": {"environments": {"split": ["", ""]}},
}

default_role = "code"
autodoc_typehints = "none"
add_module_names = False
autodoc_default_options = {"members": True, "member-order": "bysource"}

html_theme = "sphinx_book_theme"
html_theme_options = {
    "use_download_button": False,
    "footer_content_items": [],
    # Anything here brings a second, unseen header, whose buttons take over from the ones on show.
    "navbar_persistent": [],
}
html_static_path = ["static"]
html_css_files, html_js_files = ["book.css"], ["book.js"]
html_copy_source = False
html_use_index = html_domain_indices = False

_bodies: dict[str, str] = {}


def _record(name: str, app: Sphinx) -> str:
    """Draw a picture for every setting of an explorer, and return the HTML that shows them."""
    explorer = getattr(explorers, name)()
    folder = Path(app.outdir, "_explorers")
    folder.mkdir(parents=True, exist_ok=True)
    sentences = {}
    for first, second in product(*(control.options for control in explorer.controls.values())):
        key = f"{name}-{first}-{second}"
        sentences[key], picture = explorer.draw(first, second)
        (folder / f"{key}.png").write_bytes(picture)
    template = jinja2.Template(Path(app.confdir, "explorer.html").read_text(), autoescape=True)
    return template.render(name=name, explorer=explorer, sentences=sentences, about=explorers.ABOUT)


def _replace_explorers(app: Sphinx, page: str, source: list[str]) -> None:
    if page.startswith("notebooks/"):
        notebook = nbformat.reads(source[0], as_version=4)
        for cell in notebook.cells:
            if call := re.fullmatch(r"explorers\.(\w+_explorer)\(\)", cell.source):
                html = _record(call[1], app)
                cell.outputs = [nbformat.v4.new_output("display_data", {"text/html": html})]
        source[0] = nbformat.writes(notebook)


def _give_pages_to_search(app: Sphinx, page: str, _template: str, context: dict[str, Any], _: object) -> None:
    """A browser lets no local page read another. So the search page, written last, gets a copy of all."""
    if page == "search":
        Path(app.outdir, "_static/pages.js").write_text(f"const PAGES = {json.dumps(_bodies)};")
        app.add_js_file("pages.js")
        app.add_js_file("search.js")
    else:
        _bodies[f"{page}.html"] = context["body"]


def setup(app: Sphinx) -> None:
    app.connect("source-read", _replace_explorers)
    app.connect("html-page-context", _give_pages_to_search)
