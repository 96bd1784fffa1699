"""One look for each role: colour is the rule, line style is the model, markers with bars are simulation."""

from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from mcfusion.results import SimulatedError

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_RULES = {
    "or": ("OR", "#0072B2"),
    "and": ("AND", "#D55E00"),
    "majority": ("Majority", "#009E73"),
    "soft": ("Summed counts", "#CC79A7"),
    "chair-varshney": ("Chair-Varshney", "#E69F00"),
    "best": ("Best N", "#56B4E9"),
}
INK, GREY, SIGNAL, INTERFERENCE = "#222222", "#8A8A8A", "#332288", "#E69F00"

_LINES = {"exact": "-", "gaussian": "--", "bound": ":", "other": "-."}
_MARKS: dict[str, dict[str, Any]] = {
    "optimum": {"marker": "D", "markersize": 8, "markeredgecolor": INK, "markeredgewidth": 0.8},
    "convex": {"marker": "s", "markersize": 12, "markerfacecolor": "none", "markeredgewidth": 1.5},
    "simulation": {"marker": "o", "markersize": 4, "markerfacecolor": "white", "markeredgewidth": 1.1},
}


def rule_label(rule: str | int) -> str:
    """The name of a rule in a legend."""
    return f"N = {rule}" if str(rule).isdigit() else _RULES.get(str(rule).lower(), (str(rule),))[0]


def rule_colour(rule: str | int) -> str:
    """The colour of a rule. A number N, or any other name, is drawn in a neutral one."""
    if str(rule).isdigit():
        return (INK, "#882255", SIGNAL, "#999933", GREY)[int(rule) % 5]
    return _RULES.get(str(rule).lower(), ("", INK))[1]


def panels(columns: int = 1, rows: int = 1, **options: Any) -> tuple[Figure, Any]:
    """`plt.subplots` in the house style, which leaves Matplotlib's global settings alone."""
    size = (6.6, 4.2 * rows) if columns == 1 else (10.5, 3.8 * rows)
    options = {"figsize": size, "layout": "constrained"} | options
    figure, axes = plt.subplots(rows, columns, **options)
    for ax in np.ravel(axes):
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#E6E6E6", linewidth=0.7)
        ax.set_axisbelow(True)
    return figure, axes


def curve(
    ax: Axes, x: Any, y: ArrayLike, rule: str | int, kind: str = "exact", label: str | None = None
) -> None:
    """An error curve on a logarithmic axis. `kind` is "exact", "gaussian", "bound" or "other"."""
    ax.plot(
        x, y, _LINES[kind], color=rule_colour(rule), linewidth=1.7 if kind == "exact" else 1.4, label=label
    )
    if np.any(np.asarray(y) > 0):  # a system that never errs has nothing to put on such an axis
        ax.set_yscale("log", nonpositive="mask")
    if np.asarray(x).dtype.kind == "i" and ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def simulated(ax: Axes, x: Any, run: SimulatedError | Any, rule: str | int) -> None:
    """Simulated rates with their 95% intervals, from anything with `total`, `low` and `high`.

    A run that saw no error is drawn as a triangle at the top of its interval.
    """
    x, total, low, high = np.broadcast_arrays(*np.atleast_1d(x, run.total, run.low, run.high))
    seen, colour = total > 0, rule_colour(rule)
    bars = np.array([total - low, high - total])[:, seen]
    look: dict[str, Any] = _MARKS["simulation"] | {
        "color": colour,
        "elinewidth": 1,
        "capsize": 2,
        "zorder": 5,
    }
    ax.errorbar(x[seen], total[seen], bars, linestyle="none", **look)
    ax.plot(x[~seen], high[~seen], "v", color=colour, markerfacecolor="white")


def mark(ax: Axes, x: Any, y: Any, rule: str | int, kind: str = "optimum") -> None:
    """A diamond for the exact "optimum", or an open square for the "convex" solution."""
    ax.plot(x, y, linestyle="none", color=rule_colour(rule), zorder=4, **_MARKS[kind])


def legend(
    figure: Figure, rules: Iterable[str | int] = (), kinds: Mapping[str, str] | None = None, columns: int = 4
) -> None:
    """A key under the figure: a colour for each rule, and a label for each kind of line or marker.

    A kind such as "other+convex" is a line with markers on it.
    """
    handles: list[Any] = [Patch(color=rule_colour(rule), label=rule_label(rule)) for rule in rules]
    for kind, label in (kinds or {}).items():
        parts = kind.split("+")
        look = {"linestyle": _LINES.get(parts[0], "none"), **_MARKS.get(parts[-1], {})}
        handles.append(Line2D([], [], color="#555555", label=label, **look))
    room = 4 if any("+" in kind for kind in kinds or ()) else 2  # for the line to show beside its marker
    layout: dict[str, Any] = {"loc": "outside lower center", "ncols": columns, "handlelength": room}
    figure.legend(handles=handles, frameon=False, fontsize=9, **layout)
