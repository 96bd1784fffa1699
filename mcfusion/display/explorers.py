"""Four explorers of the paper's model. Each draws one picture for each setting of two controls."""

import io
from collections.abc import Callable, Iterable
from typing import Any

import ipywidgets as widgets
import matplotlib.pyplot as plt
import numpy as np
from IPython.display import display
from matplotlib.axes import Axes

import mcfusion as mc
from mcfusion.display import plots, style

ABOUT = "This explorer uses the paper's system and its Poisson model."


class Explorer:
    """Controls, with a sentence and a picture that follow them.

    Args:
        view: Takes the axes and each control's value. It draws, and returns the sentence.
        controls: Each label with its widget, in the order of `view`'s parameters.
        rows: How many axes `view` draws on.
    """

    def __init__(self, view: Callable[..., str], controls: dict[str, Any], rows: int = 1):
        self.view, self.controls, self.rows = view, controls, rows
        self.sentence = widgets.HTML()
        self.picture = widgets.Image(layout={"max_width": "min(100%, 600px)"})
        for control in controls.values():
            control.observe(self.redraw, "value")
        self.redraw()

    def draw(self, *setting: object) -> tuple[str, bytes]:
        """The sentence and the PNG picture for these values of the controls."""
        size = (5.4, 2 + 1.5 * self.rows)
        figure, axes = style.panels(rows=self.rows, figsize=size, layout="none")
        # Fixed margins, since a computed layout would double the time of a redraw.
        figure.subplots_adjust(left=0.17, right=0.96, bottom=0.13, top=0.96, hspace=0.36)
        plt.close(figure)
        sentence = self.view(axes, *setting)
        figure.savefig(picture := io.BytesIO(), format="png", dpi=120)
        return sentence, picture.getvalue()

    def redraw(self, _change: object = None) -> None:
        setting = [control.value for control in self.controls.values()]
        self.sentence.value, self.picture.value = self.draw(*setting)

    def _ipython_display_(self) -> None:
        # A widget dies with its kernel, but printed text and a picture are saved with the notebook.
        print(ABOUT, 'If it has no controls, or says "model not found", choose Run All Cells.', sep="\n")
        parts = []
        for label, control in self.controls.items():
            parts += [widgets.Label(label), control]  # a label beside it would squeeze it
        box = widgets.VBox([*parts, self.sentence, self.picture])
        shown = {
            "application/vnd.jupyter.widget-view+json": {
                "version_major": 2,
                "version_minor": 0,
                "model_id": box.model_id,
            },
            "image/png": bytes(self.picture.value),
            "text/plain": "(The controls need a running notebook.)",
        }
        display(shown, raw=True)


def _slider(start: float, stops: Iterable[float]) -> widgets.SelectionSlider:
    look = {"continuous_update": False, "layout": {"width": "min(95%, 600px)"}}
    return widgets.SelectionSlider(value=start, options=stops, **look)


def _channel_view(axes: list[Axes], distance: float, interval: float) -> str:
    changes: dict[str, Any] = {"rx_positions": f"[{distance}, 0, 0] um", "symbol_interval": f"{interval} ms"}
    s = mc.paper_scenario(reporting="perfect", rx_model="sphere", **changes)
    signal, *interference = mc.mean_counts(s)[0].sum(axis=-1)
    top, bottom = axes
    plots.draw_response(top, s)
    bottom.bar(0, signal, color=style.SIGNAL, label="Signal")
    bottom.bar(range(1, 10), interference, color=style.INTERFERENCE, hatch="///", label="Interference")
    bottom.legend(frameon=False, ncols=2, loc="upper right")
    bottom.set(xlabel="Symbol intervals since the release", ylabel="Mean summed count", ymargin=0.3)
    return f"Signal {signal:.3g} molecules; interference after nine ones {sum(interference):.3g}."


def channel_explorer() -> Explorer:
    """The channel's response, and the interference that it leaves."""
    distance = _slider(2.1, [1, 1.5, 2.1, 2.5, 3, 4, 5])
    interval = _slider(1.3, [0.5, 0.9, 1.3, 2, 3, 5])
    controls = {"Distance (µm)": distance, "Symbol interval (ms)": interval}
    return Explorer(_channel_view, controls, rows=2)


def _threshold_view(ax: Axes, threshold: int, ones: int) -> str:
    s = mc.paper_scenario(1, reporting="perfect")
    by_lag = mc.mean_counts(s)[0].sum(axis=-1)
    interference = by_lag[1 : ones + 1].sum()
    plots.draw_counts(ax, interference, interference + by_lag[0], threshold)
    ax.set_ymargin(0.45)  # room for the key
    ax.legend(frameon=True, edgecolor="none", framealpha=1, ncols=2, loc="upper right")
    error = mc.error_probability(s, "or", threshold, history=[1] * ones, model="poisson")
    return f"Miss {error.miss:.2e}, false alarm {error.false_alarm:.2e}, error {error.total:.2e}."


def threshold_explorer() -> Explorer:
    """One receiver's two count distributions, with the error areas shaded."""
    threshold = _slider(7, range(1, 15))
    ones = _slider(2, [0, 1, 2, 4, 9])
    controls = {"Threshold (molecules)": threshold, "Ones just before (symbols)": ones}
    return Explorer(_threshold_view, controls)


def _fusion_view(ax: Axes, receivers: int, n: int) -> str:
    s = mc.paper_scenario(receivers, reporting="perfect")
    xi = np.arange(1, 25)
    for votes in range(receivers):
        errors = mc.error_probability(s, votes + 1, xi, model="poisson").total
        ax.semilogy(xi, errors, color=style.GREY, linewidth=0.8)
    ax.set(xlabel="Receiver threshold (molecules)", ylabel="Error probability", ylim=(1e-5, 1))
    ax.text(0.98, 0.03, "Grey: other N", transform=ax.transAxes, ha="right")
    if n > receivers:
        return f"N cannot exceed K. Lower N to {receivers}, or raise K to {n}."
    rule = {(receivers + 1) // 2: "majority", receivers: "and", 1: "or"}.get(n, n)
    errors = mc.error_probability(s, n, xi, model="poisson").total
    best, least = xi[errors.argmin()], errors.min()
    style.curve(ax, xi, errors, rule)
    style.mark(ax, best, least, rule)
    return f"{n} out of {receivers}: the least error is {least:.2e}, at threshold {best}."


def fusion_explorer() -> Explorer:
    """The N-out-of-K rule, with perfect reporting."""
    receivers, n = _slider(3, range(1, 7)), _slider(2, range(1, 7))
    return Explorer(_fusion_view, {"K (receivers)": receivers, "N (votes needed)": n})


def _joint_view(ax: Axes, rule: str, fc_radius: float) -> str:
    s = mc.paper_scenario(fc_radius=f"{fc_radius} um")
    xi_rx = np.arange(1, 21)
    xi_fc = np.arange(1, max(13, round(1300 * fc_radius**3)))  # counts grow with volume
    errors = mc.error_probability(s, rule, xi_rx[:, None], xi_fc, average="paper", model="poisson")
    surface = plots.draw_surface(ax, xi_rx, xi_fc, errors.total, vmin=1e-3, vmax=1)
    ax.figure.subplots_adjust(left=0.11, right=0.86)
    ax.figure.colorbar(surface, label="Error probability", fraction=0.05)
    best_rx, best_fc = np.add(np.unravel_index(errors.total.argmin(), errors.total.shape), 1)
    style.mark(ax, best_rx, best_fc, rule)
    plots.draw_box(ax, mc.convex_region(s, rule, average="paper"))
    ax.set(xlim=(0.5, 20.5), ylim=(0.5, xi_fc.size + 0.5))
    least = f"The least error is {errors.total.min():.2e}, at ({best_rx}, {best_fc})."
    return f"{least} The bound is convex inside the outline."


def joint_explorer() -> Explorer:
    """The error against both thresholds, with the region where its bound is convex."""
    rule = widgets.ToggleButtons(options=["OR", "AND", "Majority"], style={"button_width": "6em"})
    radius = _slider(0.2, [0.125, 0.15, 0.175, 0.2, 0.225, 0.25, 0.3])
    return Explorer(_joint_view, {"Fusion rule": rule, "Fusion-centre radius (µm)": radius})
