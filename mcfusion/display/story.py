"""One short transmission from end to end (notebook 00), and two remarks that the early notebooks share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop, mean_counts, report_hops
from mcfusion.display.style import INK, INTERFERENCE, SIGNAL, panels
from mcfusion.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Counts:
    """What is counted on one hop, as [link, symbol]: from the symbol's own release, and from all else."""

    fresh: Array
    left_over: Array
    threshold: float

    @property
    def read(self) -> Array:
        """The bit that each count is taken for, eq. (4)."""
        return (self.fresh + self.left_over >= self.threshold).astype(int)


@dataclass(frozen=True, eq=False)
class Transmission:
    """The bits, the counts on each hop, and the majority's decisions."""

    bits: Array
    at_receivers: Counts
    at_fusion_centre: Counts | None
    decisions: Array


def _count(s: Scenario, at: str, releases: Array, threshold: float, rng: np.random.Generator) -> Counts:
    hop = first_hop(s) if at == "rx" else report_hops(s)[0]
    means = mean_counts(s, at)
    fresh = releases[:, :, None] * means[:, None, 0]  # [link, symbol, sample]
    left_over = np.full(fresh.shape, float(hop.noise))
    for lag in range(1, s.sequence_length):
        left_over[:, lag:] += releases[:, :-lag, None] * means[:, None, lag]
    return Counts(rng.poisson(fresh) @ hop.weights, rng.poisson(left_over) @ hop.weights, threshold)


def transmit(
    s: Scenario, bits: Sequence[int], xi_rx: float, xi_fc: float | None, rng: np.random.Generator
) -> Transmission:
    """Send the bits once, drawing each count from the paper's Poisson model, and decide by majority."""
    s = s.replace(sequence_length=len(bits))
    at_receivers = _count(s, "rx", np.array([bits]), xi_rx, rng)
    at_fusion_centre = None if xi_fc is None else _count(s, "fc", at_receivers.read, xi_fc, rng)
    ones = (at_fusion_centre or at_receivers).read.sum(axis=0)
    return Transmission(np.array(bits), at_receivers, at_fusion_centre, (2 * ones >= s.receivers).astype(int))


def _places(rows: Array) -> Array:
    """Where each link stands within each symbol's column, as [link, symbol]."""
    links, symbols = rows.shape
    return np.arange(1, symbols + 1) + 0.75 * ((np.arange(links)[:, None] + 0.5) / links - 0.5)


def _draw_bits(ax: Axes, rows: Array, sent: Array, title: str) -> None:
    for (link, symbol), place in np.ndenumerate(_places(rows)):
        colour = INK if rows[link, symbol] == sent[symbol] else "#D81B60"
        size = min(14, 60 / len(rows))
        ax.text(place, 0.4, str(rows[link, symbol]), color=colour, size=size, ha="center", va="center")
    ax.set_title(title, loc="left", fontsize=10)
    ax.axis("off")


def _draw_bars(ax: Axes, counts: Counts, title: str) -> None:
    places = _places(counts.fresh).ravel()
    width = 0.62 / len(counts.fresh)
    left_over = counts.left_over.ravel()
    ax.bar(places, counts.fresh.ravel(), width, left_over, color=SIGNAL, label="Released in this symbol")
    ax.bar(places, left_over, width, color=INTERFERENCE, label="Left over from earlier symbols")
    ax.axhline(counts.threshold, color=INK, linestyle="--", linewidth=1, label="Threshold")
    ax.set_title(title, loc="left", fontsize=10)
    ax.set(ylabel="Molecules", xticks=[], ylim=(0, 1.05 * ax.dataLim.ymax))
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))


def draw_transmission(run: Transmission) -> Figure:
    """One column for each symbol, and one row for each stage. A wrong bit is red."""
    reports = run.at_fusion_centre
    heights = [1, 6, 1, 4, 1, 1] if reports else [1, 6, 1, 1]
    figure, axes = panels(1, len(heights), figsize=(7, 1 + len(heights)), sharex=True, height_ratios=heights)
    _draw_bits(axes[0], run.bits[None], run.bits, "The transmitter sends these bits")
    _draw_bars(axes[1], run.at_receivers, "Each receiver counts molecules (one bar each)")
    _draw_bits(axes[2], run.at_receivers.read, run.bits, "It votes 1 if its count reaches the threshold")
    if reports:
        _draw_bars(axes[3], reports, "It reports a 1 with its own molecules, which the fusion centre counts")
        _draw_bits(axes[4], reports.read, run.bits, "The fusion centre reads each report")
    _draw_bits(axes[-1], run.decisions[None], run.bits, "The majority decides (red is wrong)")
    axes[0].set_xlim(0.5, len(run.bits) + 0.5)
    figure.legend(*axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def say_if_links_differ(s: Scenario) -> None:
    """Warn the reader if work by hand, which assumes equal links and plain sums, cannot match mcfusion's."""
    means = [mean_counts(s, at) for at in (("rx", "fc") if s.noisy else ("rx",))]
    if s.rx_weights or s.fc_weights or not all(np.allclose(each, each[0], rtol=1e-3) for each in means):
        print("This system has unequal links or weighted samples. Work by hand takes K copies of the first")
        print("link, with no weights. mcfusion's numbers are for the system as it is, so they differ.")


def means_after_two_ones(s: Scenario, at: str = "rx", share: float = 1) -> tuple[float, float]:
    """The first link's mean counts for a "0" and a "1", after two puffs that each had the chance `share`."""
    response = mean_counts(s.replace(sequence_length=3), at)[0]
    noise = (s.rx_noise if at == "rx" else s.fc_noise) * response.shape[1]
    interference = max(share * response[1:].sum() + noise, 1e-9)  # a Gaussian needs some spread
    return interference, interference + response[0].sum()
