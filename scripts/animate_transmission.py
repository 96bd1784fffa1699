"""Make notebooks/transmission.gif, the animation of notebook 00.

The counts are those of the notebook's own run. The clouds are a separate random walk, for illustration.
"""

from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import nbformat
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from PIL import Image

from mcfusion import Scenario
from mcfusion.display.style import INK, INTERFERENCE, SIGNAL

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
DPI = 72
DRAWN = 1 / 6  # the share of the molecules that get a dot
REPORT_COLOUR = "#009E73"
# The frames of one symbol: the time in ms, how many rows of its column are shown, and what is happening.
MOMENTS = [
    (0.003, 1, "{sending}"),
    (0.02, 1, "{sending}"),
    (0.06, 1, "{sending}"),
    (0.12, 1, "The receivers count"),
    (0.25, 1, "The receivers count"),
    (0.5, 2, "The receivers count"),
    (0.8, 3, "They vote"),
    (1.002, 3, "{reporting}"),
    (1.015, 3, "{reporting}"),
    (1.05, 3, "{reporting}"),
    (1.15, 5, "The fusion centre counts the reports"),
    (1.29, 6, "{deciding}"),
]


def notebook_run() -> SimpleNamespace:
    """The variables of notebook 00, run as far as its first chart, so that the two cannot differ."""
    names: dict = {}
    for cell in nbformat.read(NOTEBOOKS / "00_overview.ipynb", as_version=4).cells:
        if cell.cell_type == "code" and "chart" not in names:
            exec(cell.source, names)
    return SimpleNamespace(**names)


def as_image(figure: Figure) -> Image.Image:
    figure.set_dpi(DPI)
    figure.canvas.draw()
    return Image.fromarray(np.array(figure.canvas.buffer_rgba())).convert("RGB")


def chart_so_far(chart: Figure, symbol: int, rows: int) -> Image.Image:
    """The notebook's picture, with a white curtain over all that has not happened yet."""
    curtains = []
    for row, ax in enumerate(chart.axes):
        edge = symbol + (1.5 if row < rows else 0.5)
        place = ax.get_xaxis_transform()
        curtains.append(ax.add_artist(Rectangle((edge, 0), 99, 1, color="white", transform=place, zorder=9)))
    image = as_image(chart)
    chart.set_layout_engine("none")  # so that nothing shifts between frames
    for curtain in curtains:
        curtain.remove()
    return image


def scene(s: Scenario, clouds: dict[str, np.ndarray], title: str) -> Image.Image:
    figure, ax = plt.subplots(figsize=(5.4, 7))
    figure.subplots_adjust(left=0.02, right=0.98, bottom=0.13, top=0.88)
    looks = {
        "fresh": (SIGNAL, "This symbol's puff"),
        "old": (INTERFERENCE, "Earlier puffs"),
        "reports": (REPORT_COLOUR, "Reports"),
    }
    for name, (colour, label) in looks.items():
        x, y = clouds[name].T * 1e6
        ax.plot(x, y, "s", color=colour, markersize=2, markeredgewidth=0, label=label)
    spheres = [(centre, s.rx_radius, "RX", "#9CC4E6") for centre in s.rx_positions]
    # The third receiver is behind the others. A view from a little to one side shows it.
    for centre, radius, name, colour in [*spheres, (s.fc_position, s.fc_radius, "FC", "#F2C46B")]:
        ax.add_patch(Circle(on_page(centre) * 1e6, radius * 1e6, facecolor=colour, edgecolor=INK, zorder=3))
        ax.text(*on_page(centre) * 1e6, name, ha="center", va="center", fontsize=11, zorder=4)
    ax.text(0, 0, "TX", ha="center", va="center", fontsize=11, bbox={"boxstyle": "circle", "fc": "white"})
    ax.set(xlim=(-1.4, 3.4), ylim=(-2.4, 2.4), aspect="equal", xticks=[], yticks=[])
    ax.set_title(title, fontsize=14, loc="left")
    figure.legend(loc="lower center", ncols=3, frameon=False, markerscale=4, fontsize=11, columnspacing=0.6)
    image = as_image(figure)
    plt.close(figure)
    return image


def on_page(point: tuple[float, float, float]) -> np.ndarray:
    """A point as seen after turning the system by 40 degrees about the y axis."""
    x, y, z = point
    return np.array([x * np.cos(0.7) + z * np.sin(0.7), y])


def captions(run: SimpleNamespace, symbol: int) -> dict[str, str]:
    bit = run.bits[symbol]
    decision = run.decisions[symbol]
    return {
        "sending": "TX sends a 1: a puff" if bit else "TX sends a 0: nothing",
        "reporting": "Each vote of 1 is a puff too" if run.votes[:, symbol].any() else "No reports",
        "deciding": f"FC decides {decision}: " + ("right" if decision == bit else "wrong!"),
    }


def frames(run: SimpleNamespace) -> Iterator[tuple[Image.Image, int]]:
    """Each frame, with how many milliseconds it is shown."""
    rng = np.random.default_rng(0)
    s, chart = run.s, run.chart
    clouds = {"fresh": np.empty((0, 2)), "old": np.empty((0, 2)), "reports": np.empty((0, 2))}

    def diffuse(seconds: float) -> None:
        for positions in clouds.values():
            positions += rng.normal(0, np.sqrt(2 * s.diffusion * seconds), positions.shape)

    for symbol, bit in enumerate(run.bits):
        clouds["old"] = np.vstack([clouds["old"], clouds["fresh"]])
        clouds["fresh"] = np.zeros((int(bit * s.tx_molecules * DRAWN), 2))
        now = 0.0
        for milliseconds, rows, caption in MOMENTS:
            time = milliseconds / 1000
            if now < s.report_time <= time:
                diffuse(s.report_time - now)
                now = s.report_time
                for centre, vote in zip(s.rx_positions, run.votes[:, symbol]):
                    puff = np.tile(on_page(centre), (int(vote * s.report_molecules * DRAWN), 1))
                    clouds["reports"] = np.vstack([clouds["reports"], puff])
            diffuse(time - now)
            now = time
            title = (
                f"Symbol {symbol + 1}, at {milliseconds:.2f} ms\n{caption.format(**captions(run, symbol))}"
            )
            left = scene(s, clouds, title)
            right = chart_so_far(chart, symbol, rows)
            yield Image.fromarray(np.hstack([left, right])), 1100 if rows == len(chart.axes) else 400
        diffuse(s.symbol_interval - now)


if __name__ == "__main__":
    plt.switch_backend("agg")
    images, durations = zip(*frames(notebook_run()))
    palette = Image.fromarray(np.vstack(images[-16::5])).quantize(32, Image.Quantize.FASTOCTREE)
    first, *rest = [image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images]
    pauses = [*durations[:-1], 5000]
    first.save(NOTEBOOKS / "transmission.gif", save_all=True, append_images=rest, duration=pauses, loop=0)
