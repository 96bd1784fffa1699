"""Four explorers. Each is a view, which draws one setting and says what it shows, with sliders on it."""

import html
import io
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import ipywidgets as widgets
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import mcfusion as mc
from mcfusion.display.plots import draw_box, draw_counts, draw_response, draw_surface
from mcfusion.display.style import GREY, INTERFERENCE, SIGNAL, curve, mark, panels


class Explorer(widgets.VBox):
    """Controls, the sentence that `view` returns for them, and the picture that it draws."""

    def __init__(self, view: Callable[..., str], columns: int = 1, **controls: Any) -> None:
        self.view, self.columns, self.controls = view, columns, controls
        self.reading, self.picture = widgets.HTML(), widgets.Image(layout={"max_width": "min(100%, 760px)"})
        super().__init__([*controls.values(), self.reading, self.picture])
        for control in controls.values():
            control.observe(self.redraw, "value")
        self.redraw()

    def redraw(self, _: object = None) -> None:
        # Fixed margins, since a computed layout would double the time of a redraw.
        margins = {"left": 0.09, "right": 0.95, "bottom": 0.14, "top": 0.96, "wspace": 0.28}
        figure, axes = panels(self.columns, figsize=(8, 3.6), layout="none", gridspec_kw=margins)
        plt.close(figure)
        setting = {name: control.value for name, control in self.controls.items()}
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                lines = [self.view(axes, **setting), *sorted({str(each.message) for each in caught})]
            self.picture.value, self.picture.layout.visibility = _png(figure), "visible"
        except mc.ScenarioError as error:
            lines, self.picture.layout.visibility = ["This setting is impossible.", str(error)], "hidden"
        self.reading.value = "<br>".join([f"<b>{html.escape(lines[0])}</b>", *map(html.escape, lines[1:])])

    def __repr__(self) -> str:
        return "(An explorer with sliders appears here when you run this cell in Jupyter.)"


def _png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100, facecolor="white", pil_kwargs={"compress_level": 1})
    return image.getvalue()


_WIDE = {"style": {"description_width": "230px"}, "layout": {"width": "600px", "max_width": "95%"}}


def _slider(label: str, value: float, low: float, high: float, step: float = 1) -> Any:
    kind, digits = (
        (widgets.IntSlider, ",d")
        if isinstance(step, int)
        else (widgets.FloatSlider, f".{len(str(step)) - 2}f")
    )
    look = _WIDE | {"description": label, "readout_format": digits, "continuous_update": False}
    return kind(value, min=low, max=high, step=step, **look)


def _channel_view(axes: Any, distance: float, radius: float, interval: float, diffusion: int) -> str:
    s = mc.paper_scenario(
        1,
        reporting="perfect",
        rx_model="sphere",
        rx_positions=f"[{distance}, 0, 0] um",
        rx_radius=f"{radius} um",
        symbol_interval=f"{interval} ms",
        diffusion=f"{diffusion} um^2/s",
    )
    by_lag = mc.mean_counts(s)[0].sum(axis=-1)
    draw_response(axes[0], s)
    axes[1].bar(0, by_lag[0], color=SIGNAL, label="Signal")
    axes[1].bar(range(1, len(by_lag)), by_lag[1:], color=INTERFERENCE, label="Interference")
    axes[1].legend(frameon=False)
    axes[1].set(xlabel="Symbols since the release", ylabel="Mean summed count")
    return f"Signal {by_lag[0]:.2f} molecules; interference after nine ones {by_lag[1:].sum():.2f}."


def channel_explorer() -> Explorer:
    """The channel's response, and the interference that it leaves."""
    return Explorer(
        _channel_view,
        columns=2,
        distance=_slider("Distance (µm)", 2.1, 0.5, 6, 0.1),
        radius=_slider("Receiver radius (µm)", 0.225, 0.05, 0.5, 0.025),
        interval=_slider("Symbol interval (ms)", 1.3, 0.3, 5, 0.1),
        diffusion=_slider("Diffusion coefficient (µm²/s)", 5000, 500, 10_000, 500),
    )


def _threshold_view(ax: Any, threshold: int, molecules: int, ones: int) -> str:
    s = mc.paper_scenario(1, reporting="perfect", tx_molecules=molecules)
    by_lag = mc.mean_counts(s)[0].sum(axis=-1)
    draw_counts(ax, by_lag[1 : ones + 1].sum(), by_lag[: ones + 1].sum(), threshold)
    error = mc.error_probability(s, "or", threshold, history=[1] * ones)
    return f"Miss {error.miss:.2e}, false alarm {error.false_alarm:.2e}, error {error.total:.2e}."


def threshold_explorer() -> Explorer:
    """One receiver's two count distributions, with the error areas shaded."""
    return Explorer(
        _threshold_view,
        threshold=_slider("Threshold (molecules)", 7, 1, 40),
        molecules=_slider("Released for a 1 (molecules)", 8000, 1000, 24_000, 1000),
        ones=_slider("Ones just before (symbols)", 2, 0, 9),
    )


def _fusion_view(ax: Any, receivers: int, n: int, radius: float) -> str:
    s = mc.paper_scenario(receivers, reporting="perfect", rx_radius=f"{radius} um")
    xi = np.arange(1, 8 + int(1.6 * mc.mean_counts(s)[0, 0].sum()))
    chosen = mc.error_probability(s, n, xi).total
    for other in set(range(1, receivers + 1)) - {n}:
        errors = mc.error_probability(s, other, xi).total
        ax.plot(xi, errors, color=GREY, linewidth=0.8)
        ax.annotate(f"N = {other}", (xi[errors.argmin()], errors.min()), va="top", ha="center", color=GREY)
    rule = {(receivers + 1) // 2: "majority", receivers: "and", 1: "or"}.get(n, n)
    curve(ax, xi, chosen, rule)
    mark(ax, xi[chosen.argmin()], chosen.min(), rule)
    ax.set(xlabel="Receiver threshold (molecules)", ylabel="Error probability")
    ax.margins(y=0.1)
    return f"{n} out of {receivers}: the error is {chosen.min():.2e} at threshold {xi[chosen.argmin()]}."


def fusion_explorer() -> Explorer:
    """The N-out-of-K rule, with perfect reporting."""
    return Explorer(
        _fusion_view,
        receivers=_slider("K (receivers)", 3, 1, 6),
        n=_slider("N (votes needed)", 2, 1, 6),
        radius=_slider("Receiver radius (µm)", 0.225, 0.1, 0.325, 0.025),
    )


def _joint_view(ax: Any, rule: str, fc_radius: float, molecules: int, interval: float) -> str:
    s = mc.paper_scenario(
        fc_radius=f"{fc_radius} um", tx_molecules=molecules, symbol_interval=f"{interval} ms"
    )
    xi_rx, xi_fc = np.arange(1, 21), np.arange(1, 13)
    errors = mc.error_probability(s, rule, xi_rx[:, None], xi_fc, average="paper").total
    ax.figure.colorbar(draw_surface(ax, xi_rx, xi_fc, errors), label="Error probability", fraction=0.08)
    row, column = np.unravel_index(errors.argmin(), errors.shape)
    mark(ax, xi_rx[row], xi_fc[column], rule)
    region = "The convex region is empty."
    with suppress(mc.ScenarioError):
        draw_box(ax, box := mc.convex_region(s, rule, average="paper"))
        region = (
            "The bound is convex on "
            + " × ".join(f"[{low:.2f}, {high:.2f}]" for low, high in box)
            + ", outlined."
        )
    ax.set(xlim=(0.5, 20.5), ylim=(0.5, 12.5))
    return f"Least error shown: {errors.min():.2e} at ({xi_rx[row]}, {xi_fc[column]}). {region}"


def joint_explorer() -> Explorer:
    """The error against both thresholds, with the region where its bound is convex."""
    rules = [("OR", "or"), ("AND", "and"), ("Majority", "majority")]
    return Explorer(
        _joint_view,
        rule=widgets.Dropdown(options=rules, description="Fusion rule", **_WIDE),
        fc_radius=_slider("Fusion-centre radius (µm)", 0.2, 0.05, 0.4, 0.025),
        molecules=_slider("Released for a 1 (molecules)", 8000, 1000, 14_000, 1000),
        interval=_slider("Symbol interval (ms)", 1.3, 1, 3, 0.1),
    )
