"""`mcfusion html`: the stored notebooks as linked pages that need no network and no scripts."""

import html
import re
from pathlib import Path

import nbformat
from latex2mathml.converter import convert
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from mcfusion.commands.notebooks import notebook_folder
from mcfusion.storage import write_files


class _Renderer(IPythonRenderer):
    """Maths becomes MathML, which browsers draw by themselves."""

    def inline_math(self, body: str) -> str:
        return str(convert(body))

    def block_math(self, body: str) -> str:
        formula, _, tag = body.partition(r"\tag{")
        number = f"({tag.strip().removesuffix('}')})" if tag else ""
        return f'<span class="equation">{convert(formula, display="block")}<span>{number}</span></span>'


def _prose(source: str) -> str:
    text = MarkdownWithMath(renderer=_Renderer(escape=False)).render(source)
    text = re.sub(r"<strong>(?=[-\d.e%]+<)", '<strong class="number">', text)  # no break inside 1e-3
    return re.sub(r'href="(\w+)\.ipynb"', r'href="\1.html"', text)


def _output(output: nbformat.NotebookNode, heading: str) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        return f'<img alt="Figure: {html.escape(heading)}" src="data:image/png;base64,{data["image/png"]}">'
    if "text/html" in data:
        table = re.sub(r"<td>(?=\S+</td>)", '<td class="number">', data["text/html"])
        return f'<div class="table">{table}</div>'
    if "text/markdown" in data:
        return _prose(data["text/markdown"])
    return f'<pre class="output">{html.escape(output.get("text") or data.get("text/plain", ""))}</pre>'


def _body(notebook: nbformat.NotebookNode) -> str:
    parts, heading = [], ""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            heading = [heading, *re.findall(r"^#+ (.*)", cell.source, re.MULTILINE)][-1]
            parts.append(_prose(cell.source))
        else:
            parts.append(highlight(cell.source, PythonLexer(), HtmlFormatter()))
            parts += [_output(output, heading) for output in cell.get("outputs", [])]
    return "\n".join(parts)


def export_pages(out: Path) -> None:
    """Write a page for each numbered notebook. The overview is index.html too."""
    notebooks = {
        p.stem: nbformat.read(p, as_version=4) for p in sorted(notebook_folder().glob("[0-9]*.ipynb"))
    }
    titles = {
        name: html.escape(nb.cells[0].source.partition("\n")[0].lstrip("# "))
        for name, nb in notebooks.items()
    }
    style = Path(__file__).with_suffix(".css").read_text() + HtmlFormatter().get_style_defs(".highlight")
    pages = {}
    for name, notebook in notebooks.items():
        links = "".join(
            f'<a href="{other}.html"{" aria-current=page" * (other == name)}>{title}</a>'
            for other, title in titles.items()
        )
        pages[f"{name}.html"] = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            f'<meta name="viewport" content="width=device-width"><title>{titles[name]} - mcfusion</title>'
            f"<style>{style}</style><nav><b>mcfusion</b>{links}</nav><main>{_body(notebook)}</main></html>"
        ).encode()
    out.mkdir(parents=True, exist_ok=True)
    write_files(out, pages | {"index.html": next(iter(pages.values()))})
    print(f"Wrote {len(pages)} pages. Open {out / 'index.html'}.")
