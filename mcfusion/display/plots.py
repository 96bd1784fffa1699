"""Plots that several notebooks and explorers share."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike
from scipy.stats import poisson

from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop
from mcfusion.display.style import GREY, INK, INTERFERENCE, SIGNAL, WHOLE_TICKS
from mcfusion.scenario import Scenario
from mcfusion.scenario.measured import known_lags

_RECEIVER_LOOKS = [(SIGNAL, "o"), ("#44AA99", "^"), ("#882255", "s"), ("#999933", "x"), (INK, "d")]
_FURTHER_RECEIVERS = [(GREY, ".")] * 20


def draw_response(ax: Axes, s: Scenario) -> None:
    """The mean count that one release leaves over three symbols, with dots at the samples.

    Args:
        ax: Where to draw.
        s: The system. Receivers with the same response share one curve.
    """
    symbols = min(3, known_lags(s)) if s.rx_trace else 3  # a trace may end sooner
    hop = first_hop(s.replace(sequence_length=symbols))
    sampled = hop.molecules * hop.chances().reshape(s.receivers, -1)
    # Only a passive sphere holds a count between its samples. Otherwise the line just joins the dots.
    passive = hop.has_geometry and not hop.absorbs
    line = replace(hop, times=np.linspace(0, 3 * s.symbol_interval, 601)[None, 1:]) if passive else hop
    smooth = hop.molecules * line.chances().reshape(s.receivers, -1)
    if s.rx_response:  # it has no clock
        unit, scale, interval = "samples", 1.0, hop.times.shape[1] + 0.5
        line = hop = replace(hop, times=np.arange(1, hop.times.size + 1))
    else:
        unit, scale = ("ms", 1e3) if s.symbol_interval < 0.1 else ("s", 1.0)
        interval = s.symbol_interval * scale
    _, unlike = np.unique((smooth / (smooth.max() or 1)).round(3), axis=0, return_index=True)
    for k, (colour, marker) in zip(sorted(unlike), [*_RECEIVER_LOOKS, *_FURTHER_RECEIVERS]):
        name = s.rx_names[k] if s.rx_names else f"RX{k + 1}"
        label = name.replace("$", r"\$") if colour != GREY else None
        ax.plot(line.times.ravel() * scale, smooth[k], "-" if passive else ":", color=colour)
        ax.plot(hop.times.ravel() * scale, sampled[k], marker, color=colour, markersize=4, label=label)
    ax.axvspan(interval, 3 * interval, color=INTERFERENCE, alpha=0.12, linewidth=0)
    ax.text(2 / 3, 0.97, "Later symbol intervals", transform=ax.transAxes, ha="center", va="top")
    ax.set(xlabel=f"Time since the release ({unit})", ylabel="Mean count in one sample", ymargin=0.15)
    ax.set(xlim=(0, 3 * interval), ylim=(0, None))
    if unlike.size > 1:
        ax.legend(frameon=False, loc="center right")


def draw_counts(ax: Axes, mean_zero: float, mean_one: float, threshold: int) -> None:
    """The Poisson distributions of a count for a "0" and a "1", with both errors shaded.

    Args:
        ax: Where to draw.
        mean_zero: The mean count when "0" is sent.
        mean_one: The mean count when "1" is sent.
        threshold: The least count that is read as "1".
    """
    counts = np.arange(max(poisson.isf(5e-4, mean_one), threshold) + 2)
    edges = np.arange(-0.5, counts.size)
    sides = (0, mean_zero, INTERFERENCE, "--", "False alarm"), (1, mean_one, SIGNAL, "-", "Miss")
    for bit, mean, colour, line, error in sides:
        chances = poisson.pmf(counts, mean)
        wrong = (counts >= threshold) != bit
        label = f'"{bit}" sent, mean {mean:.1f}'
        ax.stairs(chances, edges, color=colour, linestyle=line, linewidth=1.6, label=label)
        ax.stairs(chances * wrong, edges, color=colour, fill=True, alpha=0.55, label=error)
    ax.axvline(threshold - 0.5, color=INK, linestyle=":", label=f"Threshold {threshold}")
    ax.set(xlabel="Summed count in one symbol interval", ylabel="Probability", xmargin=0)
    ax.locator_params(axis="x", **WHOLE_TICKS)
    ax.legend(frameon=False)


def draw_surface(ax: Axes, xi_rx: Array, xi_fc: Array, errors: Array, **colours: Any) -> QuadMesh:
    """The error at each pair of thresholds, as coloured cells on a logarithmic scale.

    Args:
        ax: Where to draw.
        xi_rx: The receivers' thresholds.
        xi_fc: The fusion centre's thresholds.
        errors: The error probabilities, as [xi_rx, xi_fc].
        **colours: `vmin` and `vmax`, the ends of the scale.

    Returns:
        The cells, for `figure.colorbar`.
    """
    norm = LogNorm(**colours)
    mesh = ax.pcolormesh(np.ravel(xi_rx), xi_fc, errors.T, norm=norm, cmap="YlGnBu", edgecolors="face")
    ax.set(xlabel="Receiver threshold", ylabel="Fusion-centre threshold")
    ax.locator_params(**WHOLE_TICKS)
    ax.grid(False)
    return mesh


def draw_box(ax: Axes, box: ArrayLike, colour: str = "#D81B60", label: str | None = None) -> None:
    """Outline a region of thresholds.

    Args:
        ax: Where to draw.
        box: (low, high) of xi_rx and then of xi_fc, as `convex_region` returns them.
        colour: The outline's colour.
        label: Its name in `ax.legend()`.
    """
    (left, right), (bottom, top) = np.asarray(box)
    size = right - left, top - bottom
    ax.add_patch(Rectangle((left, bottom), *size, fill=False, color=colour, lw=1.8, zorder=3, label=label))
