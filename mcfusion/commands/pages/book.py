"""Which pages there are, and how they link to each other."""

import posixpath
import re
from fnmatch import fnmatch
from pathlib import Path

from tqdm import tqdm

from mcfusion.commands.lab import shipped_files
from mcfusion.commands.pages.cells import TEMPLATES, notebook_html, prose_html
from mcfusion.storage import write_files

_PARTS = {
    "Chapters": ["notebooks/[0-9]*.ipynb"],
    "Manual": ["README.md", "docs/*.md"],
    "Solutions": ["notebooks/solutions/[0-9]*.ipynb"],
}
_LOCAL_LINK = re.compile(r'(<a href|<img src)="(?!\w+:|#)([^"#]+)(#[^"]*)?"')


def _page_name(source: str) -> str:
    return ("solutions_" if "/solutions/" in source else "") + Path(source).stem.lower() + ".html"


def export_pages(out: Path) -> None:
    """Write the pages into one folder, with the files that they link to. The overview is index.html too."""
    out.mkdir(parents=True, exist_ok=True)  # first, so that a bad folder is reported before the work
    shipped = shipped_files()
    parts = {}
    for part, patterns in _PARTS.items():
        parts[part] = [source for source in shipped if any(fnmatch(source, each) for each in patterns)]
    sources = [source for part in parts.values() for source in part]
    site = {}

    def relink(link: re.Match[str]) -> str:
        opening, address, fragment = link.groups("")
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), address))
        if target in sources:
            return f'{opening}="{_page_name(target)}{fragment}"'
        if target in shipped:
            site[f"files/{target}"] = shipped[target]
            return f'{opening}="files/{target}"'
        return opening.split()[0]  # such as source code, which is not in the book: only the words stay

    pages = {}
    for source in tqdm(sources, unit="page", leave=False, disable=None):
        text = shipped[source].decode()
        body = notebook_html(text) if source.endswith(".ipynb") else prose_html(text)
        title = re.search(r"<h1[^>]*>(.*?)</h1>", body)
        body = _LOCAL_LINK.sub(relink, body)
        pages[source] = {"name": _page_name(source), "title": title[1] if title else source, "body": body}
    for source, page in pages.items():
        text = TEMPLATES.get_template("page.html").render(source=source, pages=pages, parts=parts)
        site[page["name"]] = text.encode()
    site["index.html"] = site[_page_name(sources[0])]
    write_files(out, site)
    print(f"Wrote {len(pages)} pages. Open {out / 'index.html'}.")
