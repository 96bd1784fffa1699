"""Tables for the screen, and figures and tables for the disk. Users' text stays text."""

import io
import os
import re
from collections.abc import Sequence
from pathlib import Path

import matplotlib as mpl
import pandas as pd
from IPython.display import display
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

from mcfusion.storage import as_csv, write_files

Folder = str | os.PathLike[str] | None

# LaTeX would read "[" or "*" at the start of a row as an option of the "\\" before it.
_LATEX = {sign: f"\\{sign}" for sign in "&%#_${}"} | {"[": "{[}", "*": "{*}", "\n": " ", "\r": " "}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\^{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def read_path(value: object) -> Path | None:
    """A path in full, so that it holds if the notebook changes folder.

    Args:
        value: A path, which may start with "~", or None. Papermill passes one such as 12000 as a number.
    """
    return None if value is None else Path(str(value)).expanduser().absolute()


def _write(out_dir: Folder, files: dict[str, bytes]) -> None:
    if folder := read_path(out_dir):
        write_files(folder, files)


def _four_digits(column: pd.Series) -> pd.Series:
    """Write the floats of a column alike: all with a power of ten, if any is small."""
    if column.dtype.kind != "f":
        return column
    small = column.abs().between(0, 0.05, inclusive="neither")
    form = "{:.3e}" if small.any() else "{:.4g}"
    return column.map(form.format).where(column.notna(), "")


def _has_row_labels(table: pd.DataFrame) -> bool:
    return table.index.name is not None or table.index.dtype.kind != "i"


def show_table(table: pd.DataFrame) -> None:
    """Show a table in full, with four digits: more would differ between machines.

    Args:
        table: The table. Row numbers are left out, and other row labels are shown.
    """
    shown, index = table.apply(_four_digits), _has_row_labels(table)
    # MathJax finds no formula whose signs stand in elements of their own.
    html = re.sub(r"[$\\]", r"<span>\g<0></span>", shown.to_html(index=index, border=0))
    display({"text/html": html, "text/plain": shown.to_string(index=index)}, raw=True)


def save_table(table: pd.DataFrame, out_dir: Folder, name: str) -> None:
    """Write a table as CSV, with six digits. No text in it can run as a formula.

    Args:
        table: The table. Its row labels are left out.
        out_dir: The folder. With None, nothing is written.
        name: The file's name, without ".csv".
    """
    _write(out_dir, {f"{name}.csv": as_csv(table, "%.6g")})


def as_latex(cell: object, is_number: bool = False) -> str:
    """A cell or a heading of a table, as LaTeX prints it.

    Args:
        cell: Text, a number, or a label with several levels.
        is_number: Whether text such as "1e-3" stands for a number.

    >>> print(as_latex("5% more"), as_latex(2e-7))
    5\\% more $2 \\times 10^{-7}$
    """
    if isinstance(cell, tuple):
        return " ".join(as_latex(part) for part in cell if part != "")
    text = "--" if cell == "" else str(cell).translate(str.maketrans(_LATEX))
    if is_number or isinstance(cell, float):
        return re.sub(r"(.+)e\+?(-?)0*(\d+)", r"$\1 \\times 10^{\2\3}$", text)
    return text


def save_latex(
    table: pd.DataFrame, out_dir: Folder, name: str, header: Sequence[str] = (), comment: str = ""
) -> None:
    """Write a table as a LaTeX tabular that needs no package.

    Numbers get four digits, a missing value is a dash, and text stays text.

    Args:
        table: The table. Row labels, such as a pivot table's, come first.
        out_dir: The folder. With None, nothing is written.
        name: The file's name, without ".tex".
        header: Headings in place of the columns' names. These are LaTeX.
        comment: A line for whoever writes the caption. It opens the file, and is not printed.
    """
    table = table.reset_index(drop=not _has_row_labels(table), allow_duplicates=True)
    numeric = [dtype.kind in "iuf" for dtype in table.dtypes]
    cells = table.apply(_four_digits).astype(object).where(table.notna(), "")
    rows = [header or map(as_latex, table.columns)]
    rows += [map(as_latex, row, numeric) for row in cells.to_numpy()]
    top, *body = [" & ".join(row) + r" \\" for row in rows]
    sides = "".join("r" if is_number else "l" for is_number in numeric)
    lines = [rf"\begin{{tabular}}{{{sides}}}", top, r"\hline\noalign{\smallskip}", *body, "\\end{tabular}\n"]
    comments = [f"% {line}" for line in comment.splitlines()]
    _write(out_dir, {f"{name}.tex": "\n".join([*comments, *lines]).encode()})


def _put_on_white(figure: Figure) -> None:
    """Undo a dark Matplotlib style, which neither paper nor our dark lines suit."""
    figure.set_facecolor("white")
    for ax in figure.axes:
        ax.set_facecolor("white")
        ax.spines[:].set_edgecolor("black")
        ax.tick_params(which="both", colors="black")
    for legend in figure.findobj(Legend):
        legend.get_frame().set_facecolor("white")
    for text in figure.findobj(Text):
        if min(to_rgb(text.get_color())) > 0.5:
            text.set_color("black")


def save_figure(figure: Figure, table: pd.DataFrame | None, out_dir: Folder, name: str) -> None:
    """Write a figure as PNG and PDF, on white, and its numbers as CSV.

    Args:
        figure: The figure.
        table: The numbers that it shows. With None, there is no CSV file.
        out_dir: The folder. With None, nothing is written.
        name: The name of all three files, without a suffix.
    """
    if out_dir is None:
        return
    if max(to_rgb(figure.get_facecolor())) < 0.5:
        _put_on_white(figure)
    png, pdf = io.BytesIO(), io.BytesIO()
    # Publishers refuse Type 3 fonts.
    with mpl.rc_context({"pdf.fonttype": 42, "savefig.facecolor": "white"}):
        figure.savefig(png, format="png", dpi=300)
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    _write(out_dir, {f"{name}.png": png.getvalue(), f"{name}.pdf": pdf.getvalue()})
    if table is not None:
        save_table(table, out_dir, name)
