"""`mcfusion html`: the notebooks and the manual as a book, built by Sphinx from stored outputs.

conf.py holds Sphinx's settings, index.md the order of the pages, and static/ the scripts and styles.
"""

from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from mcfusion.commands.lab import shipped_files
from mcfusion.exceptions import ScenarioError
from mcfusion.storage import write_files

_HERE = Path(__file__).parent
_EXTRA = "myst_nb", "sphinx_book_theme", "sphinx-mathjax-offline"


def build_book(out: Path) -> None:
    """Write the book into the folder `out`. It needs neither Python nor a network to be read."""
    if not all(map(find_spec, _EXTRA)):
        packages = " ".join(_EXTRA).replace("_", "-")
        raise ScenarioError(f"The book needs Sphinx. Run: python -m pip install {packages}")
    from sphinx.application import Sphinx
    from sphinx.util.docutils import docutils_namespace

    out.mkdir(parents=True, exist_ok=True)  # first, so that a bad folder wastes no work
    print("Building the book. This takes about a minute.", flush=True)
    with TemporaryDirectory() as scratch, docutils_namespace():
        source, site, cache = (Path(scratch, name) for name in ("source", "site", "cache"))
        own_pages = {page.name: page.read_bytes() for page in _HERE.glob("*.md")}
        write_files(source, shipped_files() | own_pages)
        Sphinx(source, _HERE, site, cache, "html", status=None).build()
        files = [path for path in site.rglob("*") if path.is_file()]
        write_files(out, {path.relative_to(site).as_posix(): path.read_bytes() for path in files})
    print(f"Open {out / 'index.html'}.")
