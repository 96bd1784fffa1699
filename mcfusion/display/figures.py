"""The chores of the paper's figures: axes that follow the data, and curves drawn from a table's columns."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mcfusion.arrays import Array
from mcfusion.display.style import INK, curve, legend, mark, panels, simulated

XI_RX = r"Receiver threshold $\xi_\mathrm{RX}$"
XI_FC = r"Fusion-centre threshold $\xi_\mathrm{FC}$"
ERROR = r"Average error probability $\overline{Q}_\mathrm{FC}$"

# The columns that can be drawn, each with its kind of line or marker, and its words in the key.
_LINES = {
    "expected": ("exact", "Expected error"),
    "gaussian": ("gaussian", "Gaussian approximation"),
    "bound": ("bound", "Convex bound"),
    "per_history": ("other", "Optimised for each history"),
}
_MARKS = {
    "best_error": ("optimum", "Exact optimum"),
    "convex_bound": ("convex", "Convex solution"),
    "convex": ("convex", "Rounded convex solution"),
}
_MARKED_AT = {"best_error": "best_xi", "convex_bound": "convex_xi"}


def thresholds_around(optima: ArrayLike, reach: float = 1.8) -> Array:
    """Up to 30 thresholds, out to `reach` times the highest of the optima, and the optima themselves."""
    optima = np.asarray(optima)
    if optima.dtype.kind == "f":  # a weighted sum need not be whole
        return np.union1d(np.linspace(0, reach * optima.max(), 31)[1:], optima)
    top = max(round(reach * optima.max()), optima.max() + 3)
    return np.union1d(np.arange(1, top + 1, np.ceil(top / 30), dtype=int), optima)


def draw_columns(ax: Axes, table: pd.DataFrame, rule: str | int) -> dict[str, str]:
    """Draw each known column against the table's index, and return what was drawn, for `legend`."""
    table = table.dropna(axis="columns", how="all")
    drawn: dict[str, str] = {}
    for column, (kind, words) in (_LINES | _MARKS).items():
        if column in table:
            rows = table.dropna(subset=column)
            if column in _LINES:
                curve(ax, rows.index, rows[column], rule, kind)
            elif column in _MARKED_AT:
                mark(ax, rows[_MARKED_AT[column]].iloc[0], rows[column].iloc[0], rule, kind)
            else:
                mark(ax, rows.index, rows[column], rule, kind)
            drawn[kind] = words
    if "simulated" in table:
        simulated(ax, table.index, table.rename(columns={"simulated": "total"}), rule)
        drawn["simulation"] = "Simulation, 95% interval"
    return drawn


def fit_error_axis(ax: Axes, table: pd.DataFrame) -> None:
    """Show every exact error and optimum. A bound or an error bar may run on for decades, and is cut."""
    errors = table.filter(["expected", "per_history", "simulated", "high", *_MARKS]).to_numpy(float)
    errors = errors[errors > 0]
    if errors.size:
        margin = max(2.2, (errors.max() / errors.min()) ** 0.04)
        ax.set_ylim(errors.min() / margin, errors.max() * margin)


def draw_errors(
    tables: Mapping[str, pd.DataFrame], xlabel: str = XI_RX, title: str = "", baseline: float | None = None
) -> Figure:
    """Figs. 2, 3, 4 and 7: one table for each rule, and perhaps a level line to compare them with."""
    figure, ax = panels(figsize=(6.6, 5.4 if len(tables) > 1 else 4.2))
    drawn: dict[str, str] = {}
    for rule, table in tables.items():
        drawn |= draw_columns(ax, table, rule)
    if baseline:
        ax.axhline(baseline, color=INK, linewidth=1)
        ax.text(1, baseline, "Baseline", transform=ax.get_yaxis_transform(), ha="right", va="bottom")
    fit_error_axis(ax, pd.concat([*tables.values(), pd.DataFrame({"expected": [baseline or np.nan]})]))
    ax.set(xlabel=xlabel, ylabel=ERROR)
    ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    ax.set_title(title, fontsize=10)
    legend(figure, tables, drawn, columns=3)
    return figure
