"""Tables for the screen, and figures and tables for the disk. A file is replaced whole or not at all."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from mcfusion.exceptions import ScenarioError
from mcfusion.storage import write_files

Folder = str | os.PathLike[str] | None


@contextmanager
def unless_refused(part: str = "This part") -> Iterator[None]:
    """Run a part of a notebook that does not apply to every system, or else say why it is left out."""
    try:
        yield
    except ScenarioError as refusal:
        reason = str(refusal).removeprefix("method = 'convex': ")  # the reader chose no method
        print(f"{part} is left out: {reason}")


def _as_text(column: pd.Series) -> pd.Series:
    if column.dtype.kind != "f":
        return column
    form = "{:.3e}" if column[column != 0].abs().min() < 0.05 else "{:.4g}"
    return column.map(form.format).replace("nan", "")


def show_table(table: pd.DataFrame) -> None:
    """Show a table in full, with four digits: more would differ between machines."""
    shown = table.apply(_as_text)
    index = table.index.name is not None or not isinstance(table.index, pd.RangeIndex)
    forms = {"text/html": shown.to_html(index=index, border=0), "text/plain": shown.to_string(index=index)}
    display(forms, raw=True)


def save_table(table: pd.DataFrame, out_dir: Folder, name: str) -> None:
    """Write `name`.csv with six digits. With no `out_dir`, write nothing."""
    if out_dir is not None:
        text = table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
        write_files(Path(out_dir), {f"{name}.csv": text.encode()})


def _as_latex(cell: object) -> str:
    text = str(cell)
    if power := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text):
        return rf"${power[1]} \times 10^{{{int(power[2])}}}$"
    return text if text.startswith("$") else re.sub(r"([&%#_${}])", r"\\\1", text)


def save_latex(table: pd.DataFrame, out_dir: Folder, name: str) -> None:
    """Write `name`.tex, a LaTeX tabular with four digits. Text that starts with $ is kept as mathematics."""
    if out_dir is not None:
        rows = [table.columns, *table.apply(_as_text).itertuples(index=False)]
        header, *body = [" & ".join(map(_as_latex, row)) + r" \\" for row in rows]
        sides = "".join("r" if dtype.kind in "if" else "l" for dtype in table.dtypes)
        lines = [rf"\begin{{tabular}}{{{sides}}}", header, r"\hline", *body, r"\end{tabular}", ""]
        write_files(Path(out_dir), {f"{name}.tex": "\n".join(lines).encode()})


def save_figure(figure: Figure, table: pd.DataFrame, out_dir: Folder, name: str) -> None:
    """Write `name`.png and .pdf, with the figure's numbers beside them. With no `out_dir`, write nothing."""
    if out_dir is None:
        return
    images = {"png": io.BytesIO(), "pdf": io.BytesIO()}
    with mpl.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(images["png"], format="png", dpi=200, facecolor="white")
        figure.savefig(images["pdf"], format="pdf", metadata={"CreationDate": None})
    write_files(Path(out_dir), {f"{name}.{suffix}": image.getvalue() for suffix, image in images.items()})
    save_table(table, out_dir, name)
