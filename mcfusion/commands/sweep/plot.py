"""A sweep's pictures: curves along the key with most values, and a heat map if two keys are numbers."""

import math
from contextlib import suppress
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator

from mcfusion.commands.sweep.results import Rows
from mcfusion.display.output import save_figure
from mcfusion.display.style import legend, panels, rule_colour, rule_label, simulated
from mcfusion.scenario.keys import KEYS

_MOST_PANELS = 12
_MOST_TILES = 8  # along a side of the heat map, if each is to show its number
_SIMULATED = {"simulated": "total", "simulated_low": "low", "simulated_high": "high"}
_MODELS = {"molecules": "Real molecules", "poisson": "Poisson model"}
_WORDS = {"tx": "transmitter", "rx": "receiver", "fc": "fusion centre", "diffusion": "diffusion coefficient"}
_NAMES = {"error": "Error probability", "p_one": 'Probability of a "1"'}
_UNITS = {key: spec.unit.replace("^2", "²") for key, spec in KEYS.items()}


def _name(column: str) -> str:
    """A column's name in words.

    >>> _name("fc_radius"), _name("my_gain")
    ('Fusion centre radius', 'my_gain')
    """
    if column in _NAMES:
        return _NAMES[column]
    if column in (*KEYS, "receivers", "point"):
        return " ".join(_WORDS.get(word, word) for word in column.split("_")).capitalize()
    return column.replace("$", r"\$")


def _with_unit(key: str, value: object) -> str:
    """A varied value as people say it.

    >>> _with_unit("rx_radius", 2e-7), _with_unit("tx_molecules", 12000.0)
    ('200 nm', '12000')
    """
    unit = _UNITS.get(key, "")
    if not isinstance(value, float):
        return f"{str(value)[:30]} {unit if str(value).startswith('[') else ''}".strip()
    return EngFormatter(unit)(float(f"{value:.4g}")) if unit in ("m", "s") else f"{value:g} {unit}".strip()


def _panels(table: pd.DataFrame, keys: list[str], side: str) -> tuple[Figure, dict[Axes, pd.DataFrame]]:
    """A titled panel for each setting of `keys`, with its rows. The column `side` runs upward."""
    groups = [rows for _, rows in table.groupby(keys, sort=False)] if keys else [table]
    shown = groups[:: math.ceil(len(groups) / _MOST_PANELS)]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    lines = math.ceil(len(shown) / columns)
    figure, _ = panels(columns, lines, figsize=(3.2 + 3.4 * columns, 1.6 + 2.6 * lines), sharey=True)
    for ax in figure.axes[len(shown) :]:
        ax.remove()
    for ax, rows in zip(figure.axes, shown):
        settings = [f"{_name(key)}: {_with_unit(key, rows[key].iloc[0])}" for key in keys]
        ax.set_title("\n".join(text.removeprefix("case: ") for text in settings), fontsize=10)
    if len(shown) < len(groups):
        figure.suptitle(f"{len(shown)} of {len(groups)} settings; results.csv has them all")
    figure.supylabel(_name(side), size=10)
    return figure, dict(zip(figure.axes, shown))


def _scale_x(ax: Axes, key: str, steps: np.ndarray) -> None:
    """Ticks with units, on a logarithmic axis if the steps span a decade and crowd at its low end."""
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5], integer=all(steps % 1 == 0), min_n_ticks=1))
    if 0 < 9.99 * steps[0] <= steps[-1] and np.median(steps) < (steps[0] + steps[-1]) / 3:
        ax.set_xscale("log")
        ticks = LogLocator(subs=(1, 3) if steps[-1] < 100 * steps[0] else (1,))
        ax.xaxis.set(major_locator=ticks, minor_formatter="")
    ax.xaxis.set_major_formatter(lambda value, _: _with_unit(key, float(value)))


def _draw_curves(table: pd.DataFrame, y: str, x: str, others: list[str]) -> Figure:
    figure, shown = _panels(table, others, y)
    numeric = table[x].dtype.kind == "f"
    model = table["model"].iloc[0]
    kinds = {"exact": _MODELS[model]} if model in _MODELS and table["model"].nunique() == 1 else {}
    for ax, panel in shown.items():
        for rule, rows in panel.groupby("rule", sort=False):
            rows = rows.sort_values(x) if numeric else rows
            # Rules can coincide, as OR and majority of two do. The earlier one then shows at the edges.
            for line in ax.lines:
                if np.array_equal(line.get_ydata(), rows[y]):
                    line.set(linewidth=line.get_linewidth() + 2.5, markersize=line.get_markersize() + 5)
            ax.plot(rows[x], rows[y], ".-", color=rule_colour(rule))
            if y == "error" and rows[y].max() > 0:
                ax.set_yscale("log", nonpositive="mask")
            if set(_SIMULATED) <= set(rows):
                run = rows[[x, *_SIMULATED]].rename(columns=_SIMULATED).query("low <= total <= high")
                simulated(ax, run[x], run, rule)
                kinds["simulation"] = "Simulation, 95% interval"
        ax.set_xlabel(f"{_name(x)} ({_UNITS[x]})" if _UNITS.get(x) and not numeric else _name(x))
        if numeric:
            _scale_x(ax, x, np.unique(table[x]))
        if not numeric or _UNITS.get(x, "") not in ("", "m", "s"):  # long labels would run into each other
            plt.setp(ax.get_xticklabels(), rotation=30, ha="right")
    if (rules := [rule for rule in table["rule"].unique()[:_MOST_PANELS] if rule]) or kinds:
        legend(figure, rules, kinds, columns=2)
    return figure


def _draw_heat_map(table: pd.DataFrame, y: str, across: str, up: str, others: list[str]) -> Figure:
    rules = ["Rule"] if table["rule"].any() else []
    figure, shown = _panels(table.assign(Rule=table["rule"].map(rule_label)), [*others, *rules], up)
    ends = table[y].min(), table[y].max()
    norm = "log" if y == "error" and ends[0] > 0 else "linear"
    for ax, rows in shown.items():
        tiles = rows.pivot_table(y, up, across, "min").reindex(np.unique(table[up]))
        image = ax.imshow(tiles, cmap="YlGnBu", norm=norm, clim=ends, origin="lower", aspect="auto")
        for axis, key, steps in (ax.xaxis, across, tiles.columns), (ax.yaxis, up, tiles.index):
            places = range(0, len(steps), math.ceil(len(steps) / 5))
            axis.set_ticks(places, [_with_unit(key, steps[place]) for place in places], fontsize=8)
        for (row, column), value in np.ndenumerate(tiles):
            if np.isfinite(value) and max(tiles.shape) <= _MOST_TILES:
                ink = "white" if np.asarray(image.norm(value)) > 0.55 else "black"
                text = f"{value:.1e}".replace("e-0", "e-") if norm == "log" else f"{value:.3g}"
                ax.text(column, row, text, color=ink, size=7, ha="center", va="center")
        ax.set_xlabel(_name(across))
        ax.grid(False)
    figure.colorbar(image, ax=list(shown), label=_name(y))
    return figure


@plt.style.context("default")
def plot_results(rows: Rows, varied: list[str], out: Path) -> None:
    """Draw `error` or, if the notebook wrote no such column, its first numeric one, as PNG and PDF.

    Args:
        rows: The rows of results.csv.
        varied: The names of the varied keys.
        out: The sweep's folder.
    """
    table = pd.DataFrame([{"rule": "", "case": "", "model": ""} | row for row in rows]).fillna("")
    table = table.map(lambda text: text.replace("$", r"\$"))  # or what follows is read as mathematics
    for column in table.columns.drop(["rule", "case", "model"]):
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
    save_figure(_draw_curves(table, y, x, cases + others), None, out, "results")
    if others and others[0] in numeric:
        heat_map = _draw_heat_map(table.dropna(subset=y), y, x, others[0], cases + others[1:])
        save_figure(heat_map, None, out, "heatmap")
    plt.close("all")
