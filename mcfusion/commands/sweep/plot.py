"""A sweep's picture: error against the key with most values, and a panel for each setting of the rest."""

import io
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from mcfusion.commands.sweep.results import Rows
from mcfusion.display import curve, legend, panels, rule_colour, simulated
from mcfusion.scenario.keys import KEYS

_MOST_PANELS = 12
_SIMULATED = {"total": "simulated", "low": "simulated_low", "high": "simulated_high"}


def _numbers(column: pd.Series) -> np.ndarray:
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _unit(key: str) -> str:
    return KEYS[key].unit if key in KEYS else ""


def _draw(ax: Axes, table: pd.DataFrame, x: np.ndarray, y_key: str) -> None:
    for rule, rows in table.groupby("rule", sort=False):
        rows = rows.iloc[np.argsort(x[rows.index], kind="stable")]
        xs, ys = x[rows.index], _numbers(rows[y_key])
        ax.plot(xs, ys, ".", color=rule_colour(rule))
        if y_key == "error":
            curve(ax, xs, ys, rule)
        else:
            ax.plot(xs, ys, color=rule_colour(rule))
        if y_key == "error" and set(_SIMULATED.values()) <= set(rows):
            total, low, high = (_numbers(rows[column]) for column in _SIMULATED.values())
            run = SimpleNamespace(total=total, low=np.minimum(low, total), high=np.maximum(high, total))
            simulated(ax, xs, run, rule)


def _unevenness(steps: np.ndarray) -> float:
    return np.diff(steps).std() / np.diff(steps).mean()


def _x_values(ax: Axes, column: pd.Series, key: str) -> tuple[np.ndarray, str]:
    """Set up the shared axis, and return each row's place on it, with the axis's label."""
    x, name = _numbers(column), f"{key} ({_unit(key)})" if _unit(key) else key
    if np.isnan(x).any():
        x, texts = pd.factorize(column)
        ax.set_xticks(range(len(texts)), [text[:30] for text in texts])
        return x, name
    steps = np.unique(x)
    wide = len(steps) > 2 and 0 < 9.99 * steps[0] <= steps[-1]
    if wide and _unevenness(np.log(steps)) < _unevenness(steps):
        ax.set_xscale("log")
        if steps[-1] < 100 * steps[0]:
            ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
            ax.xaxis.set_major_formatter("{x:g}")
    else:
        whole = bool((x % 1 == 0).all())
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=whole, steps=[1, 2, 5, 10], min_n_ticks=1))
    if _unit(key) in ("m", "s"):
        ax.xaxis.set_major_formatter(EngFormatter(_unit(key)))
        return x, key
    return x, name


def _plain(text: str) -> str:
    return text.replace("$", r"\$")  # or Matplotlib reads what follows as mathematics


def plot_results(rows: Rows, varied: list[str]) -> bytes:
    """A PNG image of `error` or, if the notebook wrote no such column, of its first numeric one."""
    plt.switch_backend("agg")
    table = pd.DataFrame([{"rule": ""} | row for row in rows]).fillna("")
    measured = [
        c for c in table if c not in ("", "point", "rule", *varied) and np.isfinite(_numbers(table[c])).any()
    ]
    y_key = "error" if "error" in measured else next(iter(measured), "point")
    table = table.map(_plain)
    x_key = max(
        varied, key=lambda k: (np.isfinite(_numbers(table[k])).all(), table[k].nunique()), default="point"
    )
    others = [key for key in varied if key != x_key and table[key].nunique() > 1]
    groups = [group for _, group in table.groupby(others, sort=False)] if others else [table]
    shown = [groups[i] for i in np.linspace(0, len(groups) - 1, min(len(groups), _MOST_PANELS)).astype(int)]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    lines = -(-len(shown) // columns)
    size = (3.2 + 3.2 * columns, 1.6 + 2.6 * lines)
    figure, axes = panels(columns, lines, figsize=size, sharex=True, sharey=True, squeeze=False)
    x, x_label = _x_values(axes[0, 0], table[x_key], x_key)
    for ax, group in zip(axes.flat, shown):
        _draw(ax, group, x, y_key)
        ax.set_title("\n".join(f"{k} = {group[k].iloc[0][:30]} {_unit(k)}" for k in others), fontsize=10)
        ax.set_xlabel(x_label)
        ax.tick_params(labelbottom=True)
    for ax in axes.flat[len(shown) :]:
        ax.set_visible(False)
    figure.supylabel(
        "Error probability at the best thresholds" if y_key == "error" else _plain(y_key), size=10
    )
    if len(shown) < len(groups):
        figure.suptitle(f"{len(shown)} of {len(groups)} settings; results.csv has them all")
    kinds = {"exact": "Analysis", "simulation": "Particles, 95% interval"} if "simulated" in measured else {}
    if rules := [rule for rule in table["rule"].unique()[:_MOST_PANELS] if rule]:
        legend(figure, rules, kinds, columns=5)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130, facecolor="white")
    plt.close(figure)
    return image.getvalue()
