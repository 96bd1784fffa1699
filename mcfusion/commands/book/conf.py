"""Sphinx's settings for the book."""

project = html_title = "mcfusion"
extensions = [
    "myst_nb",
    "sphinx-mathjax-offline",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "mcfusion.commands.book.sliders",
]
include_patterns = ["*.md", "docs/*.md", "notebooks/[0-9]*.ipynb"]

nb_execution_mode = "off"
nb_render_markdown_format = "myst"  # so that a cell's output may hold formulas and links
nb_render_image_options = {"alt": "Figure drawn by this cell"}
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
html_theme_options = {"use_download_button": False, "footer_content_items": []}
html_static_path = ["static"]
html_css_files, html_js_files = ["book.css"], ["book.js"]
html_copy_source = False
html_show_search_summary = False  # a browser lets no local page read another
html_use_index = html_domain_indices = False
