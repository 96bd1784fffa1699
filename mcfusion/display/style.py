"""One look for each role, which also reads in greyscale.

Colour and marker tell the rule, and the line style tells the model. An open marker belongs to a
curve, and a small filled one with a bar is a simulation.
"""

from collections.abc import Iterable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from numpy.typing import ArrayLike

from mcfusion.exceptions import choose
from mcfusion.results import SimulatedError

INK = "#222222"
GREY = "#8A8A8A"
SIGNAL = "#332288"
INTERFERENCE = "#E69F00"
WHOLE_TICKS: dict[str, Any] = {"integer": True, "steps": [1, 2, 5, 10]}

# Okabe and Ito's palette and a wine red, which colour-blind readers can tell apart.
_RULES = {
    "or": ("OR", "#0072B2", "^"),
    "and": ("AND", "#D55E00", "s"),
    "majority": ("Majority", "#009E73", "o"),
    "soft": ("Summed counts", "#CC79A7", "P"),
    "chair-varshney": ("Chair-Varshney", "#E69F00", "X"),
    "best": ("Best N", "#56B4E9", "p"),
    "sum": ("Summed reports", "#661100", "h"),
}
# For any other names, in the order in which a figure meets them. Further ones get numerals.
_SPARE_LOOKS = {
    0: (INK, ">"),
    1: ("#AA4499", "d"),
    2: (SIGNAL, "x"),
    3: ("#999933", "<"),
    4: ("#44AA99", "+"),
}
_OTHER_NAMES: WeakKeyDictionary[object, dict[str, int]] = WeakKeyDictionary()

_LINES = {"exact": "-", "gaussian": "--", "approximated": "--", "bound": ":", "other": "-."}
_MARKS: dict[str, dict[str, Any]] = {
    "optimum": {"marker": "D", "markersize": 8, "markeredgecolor": INK, "markeredgewidth": 0.8},
    "convex": {"marker": "s", "markersize": 12, "markerfacecolor": "none", "markeredgewidth": 1.5},
    "unrounded": {"marker": "*", "markersize": 15, "markerfacecolor": "none"},
    "simulation": {"marker": "o", "markersize": 3},
    "no error": {"marker": "v", "markerfacecolor": "white"},
}
_OPEN: dict[str, Any] = {"markerfacecolor": "none", "markersize": 7}
_COLUMN_WIDTH = 3.5  # inches, in an IEEE journal


def rule_label(rule: str | int) -> str:
    """The name of a rule in a legend.

    Args:
        rule: A rule's name, a number N of votes, or any other label.

    >>> rule_label("or"), rule_label("majority"), rule_label(2)
    ('OR', 'Majority', 'N = 2')
    """
    name = str(rule)
    label, *_ = _RULES.get(name.lower(), [name])
    return f"N = {name}" if name.isdecimal() else label


def rule_colour(rule: str | int) -> str:
    """The colour of a rule.

    Args:
        rule: A rule's name. A number N, or any other label, gets black.
    """
    return _RULES.get(str(rule).lower(), ("", INK))[1]


def rule_look(ax: Axes, rule: str | int) -> dict[str, Any]:
    """The colour and marker of a rule, as keywords for `ax.plot`. No two in a figure are alike.

    Args:
        ax: Where it will be drawn.
        rule: A rule's name, a number N of votes, or any other label.
    """
    name = str(rule)
    if known := _RULES.get(name.lower()):
        _, colour, marker = known
    else:
        names = _OTHER_NAMES.setdefault(ax.figure, {})
        number = names.setdefault(name, len(names))
        colour, marker = _SPARE_LOOKS.get(number, (GREY, f"${number}$"))
    return {"color": colour, "marker": marker, **_OPEN}


def panels(columns: int = 1, rows: int = 1, **options: Any) -> tuple[Figure, Any]:
    """`plt.subplots` in the house style, which leaves Matplotlib's global settings alone.

    Args:
        columns: The number of plots side by side.
        rows: The number of plots above each other.
        **options: Passed to `plt.subplots`, such as `figsize` or `sharey`.
    """
    size = (6.6, 4.2 * rows) if columns == 1 else (10.5, 3.8 * rows)
    options = {"figsize": size, "layout": "constrained", **options}
    figure, axes = plt.subplots(rows, columns, **options)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#E6E6E6", linewidth=0.7)
        ax.set_axisbelow(True)
    return figure, axes


def curve(
    ax: Axes, x: ArrayLike, y: ArrayLike, rule: str | int, kind: str = "exact", label: str | None = None
) -> None:
    """An error curve on a logarithmic axis.

    Args:
        ax: Where to draw.
        x: The thresholds, or whatever else varies.
        y: The error probabilities.
        rule: Sets the colour and the marker.
        kind: Sets the line style: "exact", "gaussian", "approximated", "bound" or "other".
        label: The curve's name in `ax.legend()`.
    """
    x = np.asarray(x)
    look = rule_look(ax, rule)
    if kind != "exact":
        look.update(linewidth=1.2, markersize=5)
    if x.size > 35:  # a smooth curve needs only a few markers to tell its rule
        look.update(markevery=(0.1, 0.25))
    ax.plot(x, y, linestyle=_LINES[kind], label=label, **look)
    if np.greater(y, 0).any():  # a system that never errs has nothing to put on such an axis
        ax.set_yscale("log", nonpositive="mask")
    if x.dtype.kind == "i" and ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=10, **WHOLE_TICKS)


def simulated(ax: Axes, x: ArrayLike, run: SimulatedError | pd.DataFrame, rule: str | int) -> None:
    """Simulated rates with their 95% intervals.

    A run that saw no error is drawn as a triangle at the top of its interval.

    Args:
        ax: Where to draw.
        x: The thresholds, or whatever else varies.
        run: The result of `simulate`, or a table with `total`, `low` and `high`.
        rule: Sets the colour and the marker.
    """
    x, total, low, high = np.broadcast_arrays(np.atleast_1d(x), run.total, run.low, run.high)
    look = rule_look(ax, rule)
    look.update(markerfacecolor=None, markersize=3, linestyle="none", zorder=5)
    seen = np.where(total > 0, total, np.nan)
    ax.errorbar(x, seen, [seen - low, high - seen], elinewidth=0.8, capsize=2, **look)
    if (unseen := total == 0).any():
        look.update(_MARKS["no error"], markersize=6, gid="no error")
        ax.plot(x[unseen], high[unseen], **look)


def mark(ax: Axes, x: ArrayLike, y: ArrayLike, rule: str | int, kind: str = "optimum") -> None:
    """Mark a choice of threshold.

    Args:
        ax: Where to draw.
        x: The marker's place on the horizontal axis.
        y: Its place on the vertical axis.
        rule: Sets the colour.
        kind: "optimum" for a diamond, "convex" for a large open square, or "unrounded" for an
            open star.
    """
    colour = rule_look(ax, rule)["color"]
    ax.plot(x, y, linestyle="none", color=colour, zorder=4, **_MARKS[kind])


def legend(
    figure: Figure, rules: Iterable[str | int] = (), kinds: Mapping[str, str] | None = None, columns: int = 4
) -> None:
    """Put a key under the figure.

    Args:
        figure: A figure from `panels`.
        rules: The rules whose colours and markers are shown.
        kinds: A label for each kind of line or marker, as `curve` and `mark` name them,
            or "simulation".
        columns: The most entries side by side.
    """
    kinds = {**(kinds or {})}
    if figure.findobj(lambda part: part.get_gid() == "no error"):
        kinds["no error"] = "No error seen: at most this"
    handles = []
    for rule in rules:
        look = rule_look(figure.axes[0], rule)
        handles += [Line2D([], [], label=rule_label(rule), **look)]
    for kind, label in kinds.items():
        look = _MARKS.get(kind, {})
        handles += [Line2D([], [], ls=_LINES.get(kind, "none"), color="#555555", label=label, **look)]
    spacing = {"handlelength": 2.1, "columnspacing": 0.8, "handletextpad": 0.4, "borderpad": 0.1}
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=9, **spacing
    )


def read_style(style: object) -> str:
    """Check the parameter `style`.

    Args:
        style: "screen", which None also means, or "journal".

    >>> read_style(None), read_style("Journal")
    ('screen', 'journal')
    """
    return choose("style", "screen" if style is None else style, ("screen", "journal"))


def fit_to_column(figure: Figure, height: float) -> None:
    """Fit a finished figure to one column of an IEEE page: 8 pt text, finer lines and no title.

    Args:
        figure: The figure. The titles of its panels stay.
        height: Its new height, in inches.
    """
    figure.set_size_inches(_COLUMN_WIDTH, height)
    figure.suptitle("", visible=False, in_layout=False)
    for ax in figure.axes:
        ax.tick_params(which="both", labelsize=8, width=0.6)
    for text in figure.findobj(Text):
        text.set(fontsize=8, fontfamily="STIXGeneral", math_fontfamily="stix")  # they match Times
    for line in figure.findobj(Line2D):
        line.set_linewidth(0.6 * line.get_linewidth())
        line.set(markersize=0.7 * line.get_markersize(), markeredgewidth=0.6)
