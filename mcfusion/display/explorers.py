"""Four explorers. Each is a view, which draws one setting and says what it shows, with sliders on it."""

import html
import io
import warnings
from collections.abc import Callable

import ipywidgets as widgets
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import mcfusion as mc
from mcfusion.display.plots import draw_box, draw_counts, draw_response, draw_surface
from mcfusion.display.style import GREY, INTERFERENCE, SIGNAL, curve, mark, panels

_WHOSE_SYSTEM = "This explorer starts from the paper's system, whatever the notebook's parameters say."
_WIDE = {"style": {"description_width": "230px"}, "layout": {"width": "600px", "max_width": "95%"}}


class Explorer(widgets.VBox):
    """Controls, the sentence that `view` returns for them, and the picture that it draws on `rows` axes."""

    def __init__(self, view: Callable[..., str], rows: int = 1, **controls: widgets.ValueWidget) -> None:
        self.view = view
        self.rows = rows
        self.controls = controls
        self.start = {name: control.value for name, control in controls.items()}
        self.reading = widgets.HTML()
        self.picture = widgets.Image(layout={"max_width": "min(100%, 600px)"})
        super().__init__([widgets.HTML(_WHOSE_SYSTEM), *controls.values(), self.reading, self.picture])
        for control in controls.values():
            control.observe(self.redraw, "value")
        self.redraw()

    def redraw(self, _change: object = None) -> None:
        figure, axes = panels(rows=self.rows, figsize=(5.4, 2 + 1.5 * self.rows), layout="none")
        # Fixed margins, since a computed layout would double the time of a redraw.
        figure.subplots_adjust(left=0.17, right=0.96, bottom=0.13, top=0.96, hspace=0.36)
        plt.close(figure)
        setting = {name: control.value for name, control in self.controls.items()}
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", mc.ModelWarning)
                sentence = self.view(axes, **setting)
        except mc.ScenarioError as error:
            self.reading.value = f"<b>This setting is impossible.</b> {html.escape(str(error))}"
            self.picture.layout.visibility = "hidden"
            return
        is_rough = any(issubclass(warning.category, mc.ModelWarning) for warning in caught)
        self.reading.value = f"<b>{html.escape(sentence)}</b> {self._caution() if is_rough else ''}"
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=120, facecolor="white", pil_kwargs={"compress_level": 1})
        self.picture.value = image.getvalue()
        self.picture.layout.visibility = "visible"

    def _caution(self) -> str:
        """A ModelWarning names scenario keys, and here the reader has only the controls."""
        moves = [
            f"“{control.description}” toward {self.start[name]}"
            for name, control in self.controls.items()
            if control.value != self.start[name] and not isinstance(control, widgets.Dropdown)
        ]
        return f"The paper's model is rough here. For a closer match to molecules, move {' or '.join(moves)}."

    def __repr__(self) -> str:
        return "(An explorer with sliders appears here when you run this cell in Jupyter.)"


def _slider(label: str, start: float, low: float, high: float, step: float = 1) -> widgets.ValueWidget:
    look = _WIDE | {"description": label, "continuous_update": False}
    if isinstance(step, int):
        return widgets.IntSlider(start, min=low, max=high, step=step, readout_format=",d", **look)
    decimals = len(str(step).partition(".")[2])
    return widgets.FloatSlider(start, min=low, max=high, step=step, readout_format=f".{decimals}f", **look)


def _channel_view(axes: list[Axes], distance: float, radius: float, interval: float, diffusion: int) -> str:
    if round(interval, 6) < 0.5:
        raise mc.ScenarioError("The five samples take 0.5 ms. Raise “Symbol interval (ms)” to 0.5 or more.")
    s = mc.paper_scenario(1, reporting="perfect", rx_model="sphere", diffusion=f"{diffusion} um^2/s")
    s = s.replace(rx_positions=f"[{distance}, 0, 0] um", rx_radius=f"{radius} um")
    s = s.replace(symbol_interval=f"{interval} ms")
    by_lag = mc.mean_counts(s)[0].sum(axis=-1)
    top, bottom = axes
    draw_response(top, s)
    top.set_ylim(0, 1.15 * top.get_ylim()[1])  # room for its label
    bottom.bar(0, by_lag[0], color=SIGNAL, label="Signal")
    bottom.bar(range(1, len(by_lag)), by_lag[1:], color=INTERFERENCE, label="Interference")
    bottom.legend(frameon=False, ncols=2, loc="upper right")
    bottom.set(xlabel="Symbols since the release", ylabel="Mean summed count", ylim=(0, 1.3 * by_lag.max()))
    return f"Signal {by_lag[0]:.3g} molecules; interference after nine ones {by_lag[1:].sum():.3g}."


def channel_explorer() -> Explorer:
    """The channel's response, and the interference that it leaves."""
    return Explorer(
        _channel_view,
        rows=2,
        distance=_slider("Distance (µm)", 2.1, 0.6, 6, 0.1),
        radius=_slider("Receiver radius (µm)", 0.225, 0.05, 0.5, 0.025),
        interval=_slider("Symbol interval (ms)", 1.3, 0.3, 5, 0.1),
        diffusion=_slider("Diffusion coefficient (µm²/s)", 5000, 500, 10_000, 500),
    )


def _threshold_view(ax: Axes, threshold: int, molecules: int, ones: int) -> str:
    s = mc.paper_scenario(1, reporting="perfect", tx_molecules=molecules)
    by_lag = mc.mean_counts(s)[0].sum(axis=-1)
    interference = by_lag[1 : ones + 1].sum()
    draw_counts(ax, interference, interference + by_lag[0], threshold)
    ax.set_ylim(0, 1.45 * ax.get_ylim()[1])  # room for the key
    ax.legend(frameon=True, edgecolor="none", framealpha=1, ncols=2, loc="upper right")
    error = mc.error_probability(s, "or", threshold, history=[1] * ones)
    return f"Miss {error.miss:.2e}, false alarm {error.false_alarm:.2e}, error {error.total:.2e}."


def threshold_explorer() -> Explorer:
    """One receiver's two count distributions, with the error areas shaded."""
    return Explorer(
        _threshold_view,
        threshold=_slider("Threshold (molecules)", 7, 1, 30),
        molecules=_slider("Released for a 1 (molecules)", 8000, 1000, 24_000, 1000),
        ones=_slider("Ones just before (symbols)", 2, 0, 9),
    )


def _fusion_view(ax: Axes, receivers: int, n: int, radius: float) -> str:
    if n > receivers:
        raise mc.ScenarioError(f"Lower “N (votes needed)” to {receivers}, or raise “K (receivers)” to {n}.")
    s = mc.paper_scenario(receivers, reporting="perfect", rx_radius=f"{radius} um")
    signal = mc.mean_counts(s)[0, 0].sum()
    xi = np.arange(1, 8 + int(1.6 * signal))
    others = [other for other in range(1, receivers + 1) if other != n]
    for other in others:
        label = "Other N: a larger N dips further left" if other == others[0] else None
        ax.plot(xi, mc.error_probability(s, other, xi).total, color=GREY, linewidth=0.8, label=label)
    errors = mc.error_probability(s, n, xi).total
    rule = "or" if n == 1 else "and" if n == receivers else "majority" if n == (receivers + 1) // 2 else n
    curve(ax, xi, errors, rule, label=f"N = {n}")
    mark(ax, xi[errors.argmin()], errors.min(), rule)
    ax.set(xlabel="Receiver threshold (molecules)", ylabel="Error probability")
    ax.set_ylim(min(1e-3, ax.get_ylim()[0]), 1)
    ax.figure.subplots_adjust(top=0.88)
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1.03, 1))
    return f"{n} out of {receivers}: the error is {errors.min():.2e} at threshold {xi[errors.argmin()]}."


def fusion_explorer() -> Explorer:
    """The N-out-of-K rule, with perfect reporting."""
    return Explorer(
        _fusion_view,
        receivers=_slider("K (receivers)", 3, 1, 6),
        n=_slider("N (votes needed)", 2, 1, 6),
        radius=_slider("Receiver radius (µm)", 0.225, 0.1, 0.3, 0.025),
    )


def _joint_view(ax: Axes, rule: str, fc_radius: float, molecules: int, interval: float) -> str:
    if round(fc_radius, 6) > 0.375:
        raise mc.ScenarioError("Spheres would overlap. Lower “Fusion-centre radius (µm)” to 0.375 or less.")
    if round(interval, 6) < 1.2:
        raise mc.ScenarioError("Reports end at 1.15 ms. Raise “Symbol interval (ms)” to 1.2 or more.")
    s = mc.paper_scenario(tx_molecules=molecules, fc_radius=f"{fc_radius} um")
    s = s.replace(symbol_interval=f"{interval} ms")
    xi_rx = np.arange(1, 21)
    xi_fc = np.arange(1, 1 + max(12, round(1300 * fc_radius**3)))  # its count grows with its volume
    errors = mc.error_probability(s, rule, xi_rx[:, None], xi_fc, average="paper").total
    surface = draw_surface(ax, xi_rx, xi_fc, errors, vmin=min(1e-3, errors.min()), vmax=1)
    ax.figure.subplots_adjust(left=0.11, right=0.86)
    ax.figure.colorbar(surface, label="Error probability", fraction=0.05)
    row, column = np.unravel_index(errors.argmin(), errors.shape)
    mark(ax, xi_rx[row], xi_fc[column], rule)
    ax.set(xlim=(0.5, xi_rx[-1] + 0.5), ylim=(0.5, xi_fc[-1] + 0.5))
    least = f"The least error is {errors.min():.2e}, at thresholds ({xi_rx[row]}, {xi_fc[column]})."
    try:
        box = mc.convex_region(s, rule, average="paper")
    except mc.ScenarioError:
        return f"{least} The convex region is empty: interference comes too close to the signal."
    draw_box(ax, box)
    sides = " × ".join(f"[{low:.2f}, {high:.2f}]" for low, high in box)
    return f"{least} The bound is convex on {sides}, outlined."


def joint_explorer() -> Explorer:
    """The error against both thresholds, with the region where its bound is convex."""
    return Explorer(
        _joint_view,
        rule=widgets.Dropdown(options=["OR", "AND", "Majority"], description="Fusion rule", **_WIDE),
        fc_radius=_slider("Fusion-centre radius (µm)", 0.2, 0.05, 0.4, 0.025),
        molecules=_slider("Released for a 1 (molecules)", 8000, 1000, 14_000, 1000),
        interval=_slider("Symbol interval (ms)", 1.3, 1, 3, 0.1),
    )
