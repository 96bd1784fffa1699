"""One look for each role: colour is the rule, line style is the model, markers with bars are simulation."""

from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from mcfusion.results import SimulatedError

INK = "#222222"
GREY = "#8A8A8A"
SIGNAL = "#332288"
INTERFERENCE = "#E69F00"

# Okabe and Ito's palette and a wine red, which colour-blind readers can tell apart.
_COLOURS = {
    "or": "#0072B2",
    "and": "#D55E00",
    "majority": "#009E73",
    "soft": "#CC79A7",
    "chair-varshney": "#E69F00",
    "best": "#56B4E9",
    "sum": "#661100",
}
_NEUTRAL_COLOURS = (INK, "#882255", SIGNAL, "#999933", GREY)
_LABELS = {"or": "OR", "and": "AND", "soft": "Summed counts", "best": "Best N", "sum": "Summed reports"}
_LINES = {"exact": "-", "gaussian": "--", "bound": ":", "other": "-."}
_MARKS: dict[str, dict[str, Any]] = {
    "optimum": {"marker": "D", "markersize": 8, "markeredgecolor": INK, "markeredgewidth": 0.8},
    "convex": {"marker": "s", "markersize": 12, "markerfacecolor": "none", "markeredgewidth": 1.5},
    "unrounded": {"marker": "*", "markersize": 15, "markerfacecolor": "none"},
    "simulation": {"marker": "o", "markersize": 4, "markerfacecolor": "white", "markeredgewidth": 1.1},
    "no error": {"marker": "v", "markerfacecolor": "white"},
}


def rule_label(rule: str | int) -> str:
    """The name of a rule in a legend.

    Args:
        rule: A rule's name, a number N of votes, or any other label.

    >>> rule_label("or"), rule_label("majority"), rule_label(2)
    ('OR', 'Majority', 'N = 2')
    """
    name = str(rule).lower()
    if name.isdigit():
        return f"N = {rule}"
    return _LABELS.get(name, name.title()) if name in _COLOURS else str(rule)


def rule_colour(rule: str | int) -> str:
    """The colour of a rule.

    Args:
        rule: A rule's name. A number N, or any other label, gets a neutral colour.
    """
    if str(rule).isdigit():
        return _NEUTRAL_COLOURS[int(rule) % len(_NEUTRAL_COLOURS)]
    return _COLOURS.get(str(rule).lower(), INK)


def panels(columns: int = 1, rows: int = 1, **options: Any) -> tuple[Figure, Any]:
    """`plt.subplots` in the house style, which leaves Matplotlib's global settings alone.

    Args:
        columns: The number of plots side by side.
        rows: The number of plots above each other.
        **options: Passed to `plt.subplots`, such as `figsize` or `sharey`.
    """
    size = (6.6, 4.2 * rows) if columns == 1 else (10.5, 3.8 * rows)
    options = {"figsize": size, "layout": "constrained"} | options
    figure, axes = plt.subplots(rows, columns, **options)
    for ax in np.ravel(axes):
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
        rule: Sets the colour.
        kind: Sets the line style: "exact", "gaussian", "bound" or "other".
        label: The curve's name in `ax.legend()`.
    """
    width = 1.7 if kind == "exact" else 1.4
    ax.plot(x, y, _LINES[kind], color=rule_colour(rule), linewidth=width, label=label)
    if np.any(np.asarray(y) > 0):  # a system that never errs has nothing to put on such an axis
        ax.set_yscale("log", nonpositive="mask")
    if np.asarray(x).dtype.kind == "i" and ax.get_xscale() == "linear":
        ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10], nbins=10)


def simulated(ax: Axes, x: ArrayLike, run: SimulatedError | pd.DataFrame, rule: str | int) -> None:
    """Simulated rates with their 95% intervals.

    A run that saw no error is drawn as a triangle at the top of its interval.

    Args:
        ax: Where to draw.
        x: The thresholds, or whatever else varies.
        run: The result of `simulate`, or a table with `total`, `low` and `high`.
        rule: Sets the colour.
    """
    x, total, low, high = np.broadcast_arrays(np.atleast_1d(x), run.total, run.low, run.high)
    colour = rule_colour(rule)
    seen = total > 0
    bars = [(total - low)[seen], (high - total)[seen]]
    look = _MARKS["simulation"]
    ax.errorbar(x[seen], total[seen], bars, ls="", color=colour, elinewidth=1, capsize=2, zorder=5, **look)
    if np.any(total == 0):
        ax.plot(x[~seen], high[~seen], linestyle="none", color=colour, gid="no error", **_MARKS["no error"])


def mark(ax: Axes, x: ArrayLike, y: ArrayLike, rule: str | int, kind: str = "optimum") -> None:
    """Mark a choice of threshold.

    Args:
        ax: Where to draw.
        x: The marker's place on the horizontal axis.
        y: Its place on the vertical axis.
        rule: Sets the colour.
        kind: "optimum" for a diamond, "convex" for an open square, or "unrounded" for an
            open star.
    """
    ax.plot(x, y, linestyle="none", color=rule_colour(rule), zorder=4, **_MARKS[kind])


def legend(
    figure: Figure, rules: Iterable[str | int] = (), kinds: Mapping[str, str] | None = None, columns: int = 4
) -> None:
    """Put a key under the figure.

    Args:
        figure: A figure from `panels`.
        rules: The rules whose colours are shown.
        kinds: A label for each kind of line or marker, as `curve` and `mark` name them,
            or "simulation". A kind such as "other+convex" is a line with markers on it.
        columns: The most entries side by side.
    """
    kinds = dict(kinds or {})
    if any(line.get_gid() == "no error" for ax in figure.axes for line in ax.lines):
        kinds["no error"] = "No error seen: at most this"
    handles: list[Patch | Line2D] = [Patch(color=rule_colour(rule), label=rule_label(rule)) for rule in rules]
    for kind, label in kinds.items():
        line, _, marker = kind.partition("+")
        look = _MARKS.get(marker or line, {})
        handles.append(Line2D([], [], ls=_LINES.get(line, "none"), color="#555555", label=label, **look))
    room = 4 if any("+" in kind for kind in kinds) else 2  # for the line to show beside its marker
    figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=columns,
        handlelength=room,
        frameon=False,
        fontsize=9,
    )
