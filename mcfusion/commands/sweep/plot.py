"""A sweep's pictures and its LaTeX table.

Curves run along the key with most values, and there is a heat map if two keys are numbers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, LogLocator

from mcfusion.commands.sweep.results import Rows
from mcfusion.display.figures import IN_WORDS
from mcfusion.display.output import as_latex, save_figure, save_latex
from mcfusion.display.style import fit_to_column, legend, panels, read_style, rule_label, rule_look, simulated
from mcfusion.scenario.keys import KEYS

_MOST_PANELS = 12
_MOST_TILES = 8  # along a side of the heat map, if each is to show its number
_SIMULATED = {"simulated": "total", "simulated_low": "low", "simulated_high": "high"}
_SETTINGS = ["model", "average", "sequence_length"]
_THRESHOLDS = {"xi_rx": r"$\xi_\mathrm{RX}$", "xi_fc": r"$\xi_\mathrm{FC}$"}
_WORDS = {"tx": "transmitter", "rx": "receiver", "fc": "fusion centre", "diffusion": "diffusion coefficient"}
_RULE = "name of the rule"  # a column of ours, which no parameter can be called
_NAMES = {_RULE: "Rule", "error": "Error probability", "p_one": "Probability of a 1"}
_PREFIXES = {"": 1, "m": 1e3, "µ": 1e6}


def _in_words(column: str, values: pd.Series) -> tuple[str, pd.Series]:
    """A column's heading, and its values in the unit that the heading names.

    >>> heading, values = _in_words("fc_radius", pd.Series([2e-7, 3e-7]))
    >>> heading, values.tolist()
    ('Fusion centre radius (µm)', [0.2, 0.3])
    """
    if column not in (*KEYS, *_NAMES, "receivers", "point", "case", "model", "average"):
        return column, values
    words = " ".join(_WORDS.get(word, word) for word in column.split("_"))
    name = _NAMES.get(column, words.capitalize())
    unit = getattr(KEYS.get(column), "unit", "").replace("^2", "²")
    if unit in ("m", "s") and values.dtype.kind != "O":
        prefix = next((prefix for prefix, scale in _PREFIXES.items() if values.max() * scale >= 0.1), "µ")
        unit, values = f"{prefix}{unit}", values.mul(_PREFIXES[prefix]).round(12)
    return f"{name} ({unit})" if unit else name, values


@dataclass
class _Results:
    """The rows of results.csv, ready to be shown."""

    table: pd.DataFrame
    headings: dict[str, str]
    y: str  # the column of the result
    differ: set[str]  # the columns that hold more than one value
    settings: str  # the model, average and length, where all rows agree on them


def _read(rows: Rows, varied: list[str], written: Callable[[str], str] = str) -> _Results:
    """Read the rows. The result is `error` or, if there is no such column, the first numeric one.

    Args:
        rows: The rows of results.csv.
        varied: The names of the varied keys.
        written: What to do to each piece of the user's text.
    """
    text = pd.DataFrame([{"rule": "", "case": "", **row} for row in rows]).fillna("").map(written)
    numbers = text.apply(pd.to_numeric, errors="coerce").replace([np.inf, -np.inf], np.nan)
    labels = ["point", "rule", "case", "", *_SETTINGS, *varied]
    measured = numbers.drop(columns=labels, errors="ignore").dropna(axis="columns", how="all")
    y, *_ = ["error"] if "error" in measured else [*measured, "point"]

    # Labels and thresholds are numbers only if every one is. A result such as "n/a" is just missing.
    complete = numbers.drop(columns=["rule", "case"]).dropna(axis="columns")
    table = pd.DataFrame({**text, **complete, **numbers.filter([y, *_SIMULATED])})
    table[_RULE] = text.rule.map(rule_label)
    headings = {}
    for column, values in table.items():
        headings[column], table[column] = _in_words(written(column), values)

    differ = {column for column, values in text.items() if values.nunique() > 1}
    settings = []
    for key, (first, *_) in text.filter(_SETTINGS).items():
        if key not in differ:
            settings += [IN_WORDS.get(first, f"{key} = {first}")]
    return _Results(table, headings, y, differ, ", ".join(settings))


def _plain(text: str) -> str:
    """Text in which Matplotlib finds no formula."""
    return text.replace("$", r"\$")


def _panels(
    results: _Results, keys: list[str], x: str, y: str, journal: bool
) -> tuple[Figure, dict[Axes, pd.DataFrame]]:
    """A titled panel for each setting of `keys`, with its rows. The columns `x` and `y` name the axes."""
    table, headings = results.table, results.headings
    groups = [rows for _, rows in table.groupby(keys, sort=False)] if keys else [table]
    shown = groups[:: math.ceil(len(groups) / _MOST_PANELS)]
    count = len(shown)
    narrow, wide = {1: (1, 1), 2: (1, 2), 3: (1, 3), 4: (2, 2)}.get(count, (2, 3))
    columns = narrow if journal else wide
    lines = math.ceil(count / columns)
    figure, _ = panels(columns, lines, figsize=(3.2 + 3.4 * columns, 1.8 + 2.6 * lines), sharey=True)
    for ax in figure.axes[count:]:
        ax.remove()
    for ax, rows in zip(figure.axes, shown):
        settings = []
        for key, (value, *_) in rows[keys].items():
            form = ".30" if isinstance(value, str) else "g"
            settings += [f"{headings[key]}: {value:{form}}"]
        ax.set_title("\n".join(settings).replace("Case: ", ""), fontsize=10)
        ax.set_xlabel(headings[x])
    some = f"\n{count} of {len(groups)} settings; results.csv has them all" if count < len(groups) else ""
    figure.suptitle(f"{results.settings}{some}", fontsize=10)
    figure.supylabel(headings[y], fontsize=10)
    return figure, dict(zip(figure.axes, shown))


def _scale_x(ax: Axes, steps: np.ndarray) -> None:
    """A logarithmic axis if the steps span a decade and crowd at its low end."""
    first, last = steps.min(), steps.max()
    ax.locator_params(axis="x", nbins=5, steps=[1, 2, 5], integer=steps.dtype.kind == "i", min_n_ticks=1)
    crowded = 3 * np.median(steps) < first + last
    if crowded and 0 < 9.99 * first <= last:
        ax.set_xscale("log")
        ticks = LogLocator(subs=(1, 3) if last < 100 * first else (1,))
        labels = LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
        ax.xaxis.set(major_locator=ticks, minor_formatter="", major_formatter=labels)


def _draw_curves(results: _Results, x: str, others: list[str], journal: bool) -> Figure:
    table, y = results.table, results.y
    figure, shown = _panels(results, others, x, y, journal)
    numeric = table[x].dtype.kind != "O"
    kinds = {}
    for ax, panel in shown.items():
        for rule, rows in panel.groupby("rule", sort=False):
            rows = rows.sort_values(x) if numeric else rows
            places = rows[x]
            ax.plot(places, rows[y], **rule_look(ax, rule))
            run = rows.reindex(columns=_SIMULATED).rename(columns=_SIMULATED)
            if (valid := run.total.between(run.low, run.high)).any():
                simulated(ax, places[valid], run[valid], rule)
                kinds = {"simulation": "Simulation, 95% interval"}
        if y == "error" and panel.error.max() > 0:
            ax.set_yscale("log", nonpositive="mask")
        if numeric:
            _scale_x(ax, table[x].unique())
        else:  # long labels would run into each other
            plt.setp(ax.get_xticklabels(), rotation=30, ha="right")
    rules = [rule for rule in table.rule.unique()[:_MOST_PANELS] if rule]
    if rules or kinds:
        legend(figure, rules, kinds, columns=2)
    return figure


def _draw_heat_map(results: _Results, across: str, up: str, others: list[str], journal: bool) -> Figure:
    table, y = results.table, results.y
    figure, shown = _panels(results, others, across, up, journal)
    heights = np.unique(table[up])
    least, most = table[y].agg(["min", "max"])
    norm, form = ("log", "{:.1e}") if y == "error" and least > 0 else ("linear", "{:.3g}")
    for ax, rows in shown.items():
        tiles = rows.pivot_table(y, up, across, "min", dropna=False).reindex(heights)
        image = ax.imshow(tiles, cmap="YlGnBu", norm=norm, clim=(least, most), origin="lower", aspect="auto")
        for axis, steps in (ax.xaxis, tiles.columns), (ax.yaxis, tiles.index):
            places = range(0, steps.size, math.ceil(steps.size / 5))
            axis.set_ticks(places, [f"{step:g}" for step in steps[places]], fontsize=8)
        if max(tiles.shape) <= _MOST_TILES and not journal:
            for (row, column), value in np.ma.ndenumerate(image.get_array()):
                ink = "white" if np.greater(image.norm(value), 0.55) else "black"
                text = form.format(value).replace("e-0", "e-")
                ax.text(column, row, text, color=ink, size=7, ha="center", va="center")
        ax.grid(False)
    figure.colorbar(image, ax=figure.axes, label=results.headings[y])
    return figure


@plt.style.context("default")
def plot_results(rows: Rows, varied: list[str], out: Path, style: str | None = None) -> None:
    """Write results.png and results.pdf, and perhaps a heat map.

    Args:
        rows: The rows of results.csv.
        varied: The names of the varied keys.
        out: The sweep's folder.
        style: "journal" draws for one column of an IEEE page.
    """
    results = _read(rows, varied, _plain)
    table, journal = results.table, read_style(style) == "journal"
    numeric = table.select_dtypes("number")
    keys = [key for key in varied if key in results.differ] or [*varied, "point"][:1]
    x, *others = sorted(keys, key=lambda key: (key not in numeric, -table[key].nunique()))
    cases = ["case"] if table.case.any() else []
    rules = [_RULE] if table.rule.any() else []

    plt.switch_backend("agg")
    pictures = {"results": _draw_curves(results, x, [*cases, *others], journal)}
    if others and others[0] in numeric:
        up, *others = others
        pictures["heatmap"] = _draw_heat_map(results, x, up, [*cases, *others, *rules], journal)
    for name, figure in pictures.items():
        if journal:
            fit_to_column(figure, 0.6 * figure.get_figheight())
        save_figure(figure, None, out, name)
    plt.close("all")


def tabulate_results(rows: Rows, varied: list[str], out: Path) -> None:
    """Write results.tex: the varied keys, the rule, its thresholds and its error, with names and units.

    Args:
        rows: The rows of results.csv.
        varied: The names of the varied keys.
        out: The sweep's folder.
    """
    results = _read(rows, varied)
    differing = [key for key in _SETTINGS if key in results.differ]
    columns = dict.fromkeys([*varied, *differing, "case", _RULE, *_THRESHOLDS, results.y])
    table = results.table.filter(columns)
    table = table.loc[:, table.ne("").any()]
    header = []
    for column in table:
        # One word above the other, so that the table fits a column of the page.
        words = r"\\".join(map(as_latex, results.headings[column].split()))
        header += [_THRESHOLDS.get(column, rf"\shortstack{{{words}}}")]
    save_latex(table, out, "results", header, results.settings)
