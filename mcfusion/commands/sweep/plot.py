"""A sweep's pictures: curves along the key with most values, and a heat map if two keys are numbers."""

import io
import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from mcfusion.commands.sweep.results import Rows
from mcfusion.display import legend, panels, rule_colour, rule_label, simulated
from mcfusion.scenario.keys import KEYS

_MOST_PANELS = 12
_SIMULATED = {"simulated": "total", "simulated_low": "low", "simulated_high": "high"}


def _with_unit(key: str) -> str:
    return f"{key} ({KEYS[key].unit})" if key in KEYS and KEYS[key].unit else key


def _setting(key: str, value: str) -> str:
    return rule_label(value) if key in ("rule", "case") else f"{_with_unit(key)} = {value[:30]}"


def _panels(table: pd.DataFrame, keys: list[str], **options: bool) -> tuple[Figure, dict[Axes, pd.DataFrame]]:
    """A titled panel for each setting of `keys`, with its rows."""
    keys = [key for key in dict.fromkeys(keys) if table[key].nunique() > 1 or key == "rule"]
    groups = [rows for _, rows in table.groupby(keys, sort=False)] if keys else [table]
    shown = groups[:: math.ceil(len(groups) / _MOST_PANELS)]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    lines = math.ceil(len(shown) / columns)
    figure, axes = panels(columns, lines, figsize=(3.2 + 3.2 * columns, 1.6 + 2.6 * lines), **options)
    for ax, rows in zip(np.ravel(axes), shown):
        ax.set_title("\n".join(_setting(key, rows[key].iloc[0]) for key in keys), fontsize=10)
    for ax in np.ravel(axes)[len(shown) :]:
        ax.remove()
    if len(shown) < len(groups):
        figure.suptitle(f"{len(shown)} of {len(groups)} settings; results.csv has them all")
    return figure, dict(zip(np.ravel(axes), shown))


def _scale_x(ax: Axes, values: pd.Series) -> None:
    """A logarithmic axis if the values span a decade, and are more evenly spread on one."""
    steps = np.unique(values)
    wide = len(steps) > 2 and 0 < 9.99 * steps[0] <= steps[-1]
    if wide and np.median(steps) < (steps[0] + steps[-1]) / 3:
        ax.set_xscale("log")
        ticks = LogLocator(subs=(1, 2, 5) if steps[-1] < 100 * steps[0] else (1,))
        ax.xaxis.set(major_locator=ticks, major_formatter="{x:g}", minor_formatter=NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=bool(all(steps % 1 == 0)), min_n_ticks=1))


def draw_curves(table: pd.DataFrame, numbers: pd.DataFrame, y: str, x: str, others: list[str]) -> Figure:
    figure, shown = _panels(table, others, sharey=True)
    kinds = {"exact": "Analysis"}
    for ax, panel in shown.items():
        for rule, text in panel.groupby("rule", sort=False):
            rows = numbers.reindex(
                text.index, columns=list({x, y, "error_molecules", *_SIMULATED})
            ).sort_values(x)
            place = rows[x] if x in numbers else text[x].str[:30]
            ax.plot(place, rows[y], ".-", color=rule_colour(rule))
            if rows["error_molecules"].notna().any():
                ax.plot(place, rows["error_molecules"], ".-.", color=rule_colour(rule))
                kinds |= {"exact": "The paper's model", "other": "Real molecules"}
            if rows[list(_SIMULATED)].notna().all(axis="columns").any():
                run = rows.rename(columns=_SIMULATED)
                simulated(
                    ax,
                    place,
                    run.assign(low=run.low.clip(upper=run.total), high=run.high.clip(run.total)),
                    rule,
                )
                kinds["simulation"] = "Particles, 95% interval"
        ax.set_xlabel(_with_unit(x))
        if x in numbers:
            _scale_x(ax, numbers[x])
        if x in numbers and x in KEYS and KEYS[x].unit in ("m", "s"):
            ax.xaxis.set(major_formatter=EngFormatter(KEYS[x].unit), label_text=x)
        if y == "error" and numbers[y].max() > 0:
            ax.set_yscale("log", nonpositive="mask")
    figure.supylabel("Error probability" if y == "error" else y, size=10)
    if rules := [rule for rule in table["rule"].unique()[:_MOST_PANELS] if rule]:
        legend(figure, rules, kinds if len(kinds) > 1 else {}, columns=3)
    return figure


def draw_heat_map(
    table: pd.DataFrame, numbers: pd.DataFrame, y: str, keys: list[str], others: list[str]
) -> Figure:
    """Each point is one tile, coloured by `y`. The first of two `keys` runs across."""
    figure, shown = _panels(table, ["rule", *others])
    values = numbers[y].where(numbers[y] > 0) if y == "error" and numbers[y].max() > 0 else numbers[y]
    norm = "log" if y == "error" and values.min() > 0 else "linear"
    for ax, rows in shown.items():
        tiles = values[rows.index].groupby([numbers[key] for key in keys]).min().unstack(keys[0])
        image = ax.imshow(
            tiles, norm=norm, vmin=values.min(), vmax=values.max(), origin="lower", aspect="auto"
        )
        for axis, key, steps in zip((ax.xaxis, ax.yaxis), keys, (tiles.columns, tiles.index)):
            places = range(0, len(steps), math.ceil(len(steps) / 5))
            axis.set_ticks(places, [f"{steps[place]:.4g}" for place in places], fontsize=8)
            axis.set_label_text(_with_unit(key))
        ax.grid(False)
    figure.colorbar(image, ax=list(shown), label="Error probability" if y == "error" else y)
    return figure


def plot_results(rows: Rows, varied: list[str]) -> dict[str, bytes]:
    """PNG images of `error` or, if the notebook wrote no such column, of its first numeric one."""
    table = pd.DataFrame([{"rule": "", "case": ""} | row for row in rows]).fillna("")
    numbers = table.apply(pd.to_numeric, errors="coerce").replace([np.inf, -np.inf], np.nan)
    numbers = numbers.drop(columns=[key for key in varied if numbers[key].isna().any()]).dropna(
        axis=1, how="all"
    )
    measured = [column for column in numbers if column not in ("", "point", "rule", "case", *varied)]
    y = "error" if "error" in measured else next(iter(measured), "point")
    keys = sorted(
        varied, key=lambda key: (table[key].nunique() > 1, key in numbers, table[key].nunique()), reverse=True
    ) or ["point"]
    plt.switch_backend("agg")
    table = table.map(lambda text: text.replace("$", r"\$"))  # or what follows is read as mathematics
    figures = {"results.png": draw_curves(table, numbers, y, keys[0], [*keys[1:], "case"])}
    if len(keys) > 1 and keys[1] in numbers and table[keys[1]].nunique() > 1:
        figures["heatmap.png"] = draw_heat_map(table, numbers, y, keys[:2], [*keys[2:], "case"])
    images = {}
    for name, figure in figures.items():
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130, facecolor="white")
        plt.close(figure)
        images[name] = image.getvalue()
    return images
