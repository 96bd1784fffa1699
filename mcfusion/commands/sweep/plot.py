"""A sweep's pictures: curves along the key with most values, and a heat map if two keys are numbers."""

import io
import math
from contextlib import suppress

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from mcfusion.commands.sweep.results import Rows
from mcfusion.display import curve, legend, panels, rule_colour, rule_label, simulated
from mcfusion.scenario.keys import KEYS

_MOST_PANELS = 12
_SIMULATED = {"simulated": "total", "simulated_low": "low", "simulated_high": "high"}
_KINDS = {"exact": "The paper's model", "other": "Real molecules", "simulation": "Simulation, 95% interval"}


def _in_words(key: str, value: object) -> str:
    """A varied value as people say it.

    >>> _in_words("rx_radius", 2e-7), _in_words("tx_molecules", 12000.0)
    ('200 nm', '12000')
    """
    unit = KEYS[key].unit if key in KEYS else ""
    if isinstance(value, float) and unit in ("m", "s"):
        return EngFormatter(unit)(value)
    return f"{value:.6g} {unit}".strip() if isinstance(value, float) else f"{str(value)[:30]} {unit}".strip()


def _panels(table: pd.DataFrame, keys: list[str]) -> tuple[Figure, dict[Axes, pd.DataFrame]]:
    """A titled panel for each setting of `keys`, with its rows."""
    groups = [rows for _, rows in table.groupby(keys, sort=False)] if keys else [table]
    shown = groups[:: math.ceil(len(groups) / _MOST_PANELS)]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    lines = math.ceil(len(shown) / columns)
    figure, _ = panels(columns, lines, figsize=(3.2 + 3.2 * columns, 1.6 + 2.6 * lines), sharey=True)
    for ax in figure.axes[len(shown) :]:
        ax.remove()
    for ax, rows in zip(figure.axes, shown):
        settings = [f"{key} = {_in_words(key, rows[key].iloc[0])}" for key in keys]
        ax.set_title("\n".join(settings).removeprefix("case = "), fontsize=10)
    if len(shown) < len(groups):
        figure.suptitle(f"{len(shown)} of {len(groups)} settings; results.csv has them all")
    return figure, dict(zip(figure.axes, shown))


def _scale_x(ax: Axes, key: str, steps: np.ndarray) -> None:
    """A logarithmic axis if the steps span a decade and crowd at its low end."""
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=all(steps % 1 == 0), min_n_ticks=1))
    if 0 < 9.99 * steps[0] <= steps[-1] and np.median(steps) < (steps[0] + steps[-1]) / 3:
        ax.set_xscale("log")
        ticks = LogLocator(subs=(1, 2, 5) if steps[-1] < 100 * steps[0] else (1,))
        ax.xaxis.set(major_locator=ticks, major_formatter="{x:g}", minor_formatter=NullFormatter())
    if key in KEYS and KEYS[key].unit in ("m", "s"):
        ax.xaxis.set(major_formatter=EngFormatter(KEYS[key].unit), label_text=key)


def _draw_curves(table: pd.DataFrame, y: str, x: str, others: list[str]) -> Figure:
    figure, shown = _panels(table, others)
    numeric = table[x].dtype.kind == "f"
    drawn = {"exact"}
    for ax, panel in shown.items():
        for rule, rows in panel.groupby("rule", sort=False):
            rows = rows.sort_values(x) if numeric else rows
            ax.plot(rows[x], rows[y], ".-", color=rule_colour(rule))
            if y == "error" and rows[y].max() > 0:
                ax.set_yscale("log", nonpositive="mask")
            if "error_molecules" in rows:
                curve(ax, rows[x], rows["error_molecules"], rule, "other")
                drawn.add("other")
            if set(_SIMULATED) <= set(rows):
                run = rows[[x, *_SIMULATED]].rename(columns=_SIMULATED).query("low <= total <= high")
                simulated(ax, run[x], run, rule)
                drawn.add("simulation")
        ax.set_xlabel(f"{x} ({KEYS[x].unit})" if x in KEYS and KEYS[x].unit else x)
        if numeric:
            _scale_x(ax, x, np.unique(table[x]))
    figure.supylabel(y, size=10)
    if rules := [rule for rule in table["rule"].unique()[:_MOST_PANELS] if rule]:
        legend(figure, rules, {kind: _KINDS[kind] for kind in sorted(drawn) if len(drawn) > 1}, columns=3)
    return figure


def _draw_heat_map(table: pd.DataFrame, y: str, across: str, up: str, others: list[str]) -> Figure:
    rules = ["rule"] if table["rule"].any() else []
    figure, shown = _panels(table.assign(rule=table["rule"].map(rule_label)), [*others, *rules])
    ends = table[y].min(), table[y].max()
    norm = "log" if y == "error" and ends[0] > 0 else "linear"
    for ax, rows in shown.items():
        tiles = rows.pivot_table(y, up, across, "min").reindex(np.unique(table[up]))
        image = ax.imshow(tiles, cmap="YlGnBu", norm=norm, clim=ends, origin="lower", aspect="auto")
        for axis, key, steps in (ax.xaxis, across, tiles.columns), (ax.yaxis, up, tiles.index):
            places = range(0, len(steps), math.ceil(len(steps) / 5))
            axis.set_ticks(places, [_in_words(key, steps[place]) for place in places], fontsize=8)
        ax.set_xlabel(across)
        ax.grid(False)
    figure.supylabel(up, size=10)
    figure.colorbar(image, ax=list(shown), label=y)
    return figure


def plot_results(rows: Rows, varied: list[str]) -> dict[str, bytes]:
    """PNG images of `error` or, if the notebook wrote no such column, of its first numeric one."""
    table = pd.DataFrame([{"rule": "", "case": ""} | row for row in rows]).fillna("")
    table = table.map(lambda text: text.replace("$", r"\$"))  # or what follows is read as mathematics
    for column in table.columns.drop(["rule", "case"]):
        with suppress(ValueError):
            numbers = table[column].replace("", "nan").astype(float)
            if column not in varied or np.isfinite(numbers).all():
                table[column] = numbers.where(np.isfinite(numbers))
    table = table.dropna(axis="columns", how="all")
    numeric = list(table.select_dtypes("number"))
    measured = [column for column in numeric if column not in ("", "point", *varied)]
    y = "error" if "error" in measured else next(iter(measured), "point")
    keys = [key for key in varied if table[key].nunique() > 1] or varied[:1] or ["point"]
    x, *others = sorted(keys, key=lambda key: (key not in numeric, -table[key].nunique()))
    cases = ["case"] if table["case"].any() else []

    plt.switch_backend("agg")
    figures = {"results.png": _draw_curves(table, y, x, cases + others)}
    if others and others[0] in numeric:
        figures["heatmap.png"] = _draw_heat_map(table.dropna(subset=y), y, x, others[0], cases + others[1:])
    images = {name: io.BytesIO() for name in figures}
    for name, figure in figures.items():
        figure.savefig(images[name], format="png", dpi=130, facecolor="white")
        plt.close(figure)
    return {name: image.getvalue() for name, image in images.items()}
