"""The chores of the paper's figures, which are drawn from the columns of a table."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mcfusion.arrays import Array
from mcfusion.display import style
from mcfusion.exceptions import ScenarioError

XI_RX = r"Receiver threshold $\xi_\mathrm{RX}$"
XI_FC = r"Fusion-centre threshold $\xi_\mathrm{FC}$"
ERROR = r"Average error probability $\overline{Q}_\mathrm{FC}$"

# Each column that can be drawn: by which function, of which kind, and its words in the key.
_COLUMNS = {
    "expected": (style.curve, "exact", "Expected error"),
    "gaussian": (style.curve, "gaussian", "Gaussian approximation"),
    "bound": (style.curve, "bound", "Convex bound"),
    "per_history": (style.curve, "other", "Optimised for each history"),
    "per_history_poisson": (style.curve, "other", "For each history (Poisson)"),
    "best_error": (style.mark, "optimum", "Exact optimum"),
    "convex_bound": (style.mark, "unrounded", "Convex solution"),
    "convex": (style.mark, "convex", "Rounded convex solution"),
}
_ONE_POINT_AT = {"best_error": "best_xi", "convex_bound": "convex_xi"}


@contextmanager
def unless_refused(part: str, quiet: bool = False) -> Iterator[None]:
    """Compute a part of a figure, or say why it does not apply to this system.

    Args:
        part: What to call the part in that message.
        quiet: Say nothing, since the reason has been given before.
    """
    try:
        yield
    except ScenarioError as refusal:
        if not quiet:
            print(f"{part} is left out: {refusal}")


def thresholds_around(optima: ArrayLike, reach: float = 1.8) -> Array:
    """Up to 30 thresholds that are worth plotting, and the optima themselves.

    Args:
        optima: The best thresholds.
        reach: How far to go, as a multiple of the highest of them.
    """
    optima = np.asarray(optima)
    if optima.dtype.kind == "f":  # a weighted sum need not be whole
        return np.union1d(np.linspace(0, reach * optima.max(), 31)[1:], optima)
    top = max(round(reach * optima.max()), optima.max() + 3)
    return np.union1d(np.arange(1, top + 1, np.ceil(top / 30), dtype=int), optima)


def draw_columns(ax: Axes, table: pd.DataFrame, rule: str | int) -> dict[str, str]:
    """Draw each known column of a table, and return the `kinds` for `style.legend`.

    Args:
        ax: Where to draw.
        table: Columns such as "expected", "bound" and "simulated". Its index is x.
        rule: The fusion rule, which sets the colour.
    """
    table = table.dropna(axis="columns", how="all")
    drawn = {}
    for column in table.filter(list(_COLUMNS)):
        draw, kind, words = _COLUMNS[column]
        points = table.set_index(_ONE_POINT_AT[column]).head(1) if column in _ONE_POINT_AT else table
        errors = points[column].dropna()
        draw(ax, errors.index, errors, rule, kind)
        drawn[kind] = words
    if "simulated" in table:
        style.simulated(ax, table.index, table.assign(total=table.simulated), rule)
        drawn["simulation"] = "Simulation, 95% interval"
    return drawn


def fit_error_axis(ax: Axes, table: pd.DataFrame) -> None:
    """Show every error and optimum. A bound or an error bar may run on for decades, and is cut.

    Args:
        ax: The axes, whose y is logarithmic.
        table: All that is drawn on them.
    """
    errors = table.filter(regex="expected|per_history|simulated|high|convex(_bound)?$").to_numpy(float)
    errors = errors[errors > 0]
    if errors.size:
        margin = max(2.2, (errors.max() / errors.min()) ** 0.04)
        ax.set_ylim(errors.min() / margin, errors.max() * margin)


def draw_errors(tables: Mapping[str, pd.DataFrame], xlabel: str = XI_RX, title: str = "") -> Figure:
    """Draw errors as in Figs. 2, 3, 4 and 7.

    Args:
        tables: For each rule, a table that `draw_columns` takes.
        xlabel: What their index holds.
        title: A line above the plot.
    """
    figure, ax = style.panels(figsize=(6.6, 5.4 if len(tables) > 1 else 4.2))
    drawn: dict[str, str] = {}
    for rule, table in tables.items():
        drawn |= draw_columns(ax, table, rule)
    fit_error_axis(ax, pd.concat(tables))
    ax.set(xlabel=xlabel, ylabel=ERROR)
    ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    ax.set_title(title, fontsize=10)
    style.legend(figure, tables, drawn, columns=3)
    return figure
