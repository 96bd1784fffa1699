"""Prose, code and outputs as HTML. How each looks is in cells.html."""

import base64
import re
from pathlib import Path

import jinja2
import nbformat
from latex2mathml.converter import convert
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from pygments.formatters import HtmlFormatter

from mcfusion.commands.pages.frames import compact_picture, record_explorers

TEMPLATES = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
TEMPLATES.globals["code_colours"] = HtmlFormatter().get_style_defs(".highlight")


class _Renderer(IPythonRenderer):
    """Maths becomes MathML, which browsers draw by themselves. Headings get the anchors that GitHub gives."""

    def inline_math(self, body: str) -> str:
        return str(convert(body))

    def block_math(self, body: str) -> str:
        tag = re.search(r"\\tag\{(.*?)\}", body)
        formula = convert(body.replace(tag[0], "") if tag else body, display="block")
        return f'<span class="equation">{formula}<span>{f"({tag[1]})" if tag else ""}</span></span>'

    def heading(self, text: str, level: int, **_attributes: object) -> str:
        anchor = re.sub(r"<.*?>|&\w+;|[^\w -]", "", text).lower().replace(" ", "-")
        return f'<h{level} id="{anchor}">{text}</h{level}>\n'


def prose_html(markdown: str) -> str:
    return MarkdownWithMath(renderer=_Renderer(escape=False)).render(markdown)


def notebook_html(stored: str) -> str:
    """A notebook as it was stored. Only its explorers are run."""
    return TEMPLATES.get_template("cells.html").render(
        cells=nbformat.reads(stored, as_version=4).cells,
        prose=prose_html,
        code=lambda source: _Renderer().block_code(source, "python"),
        picture=lambda encoded: compact_picture(base64.b64decode(encoded)),
        explorers=record_explorers,
    )
