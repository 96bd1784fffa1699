"""A scenario drawn to scale (Fig. 1)."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop
from mcfusion.display.style import INK, SIGNAL, panels
from mcfusion.scenario import Scenario

_MOST_LABELS = 12


def _arrow(ax: Axes, start: Array, end: Array, colour: str, style: str, gaps: tuple[float, float]) -> None:
    """An arrow that stays `gaps` clear of its two ends, if there is room for one."""
    length = np.linalg.norm(end - start)
    if length > sum(gaps):
        along = (end - start) / length
        ends = tuple(start + gaps[0] * along), tuple(end - gaps[1] * along)
        ax.add_artist(FancyArrowPatch(*ends, arrowstyle="-|>", mutation_scale=12, color=colour, ls=style))


def _view(ax: Axes, s: Scenario, plane: list[int], with_transmitter: bool) -> None:
    """Look straight at the plane of two coordinates. Spheres that hide each other share a label."""
    size = np.abs(first_hop(s).centres).max() + np.max(s.rx_radius)
    unit, scale = ("µm", 1e6) if size < 1e-3 else ("mm", 1e3) if size < 1 else ("m", 1.0)
    tx = np.array(s.tx_position)[plane] * scale
    centres = np.array(s.rx_positions)[:, plane] * scale
    names = s.rx_names or [f"RX{k + 1}" for k in range(s.receivers)]
    spheres = list(zip(names, centres, first_hop(s).radii * scale, ["#9CC4E6"] * s.receivers))
    if s.noisy:
        spheres.append(("FC", np.array(s.fc_position)[plane] * scale, s.fc_radius * scale, "#F2C46B"))
    labels: dict[tuple[float, float], list[str]] = {}
    for name, centre, radius, colour in spheres:
        ax.add_patch(Circle(centre, radius, facecolor=(colour, 0.6), edgecolor=INK, linewidth=0.8))
        labels.setdefault(tuple(centre.round(6)), []).append(name[:16])
    if s.receivers <= _MOST_LABELS:
        for (x, y), here in labels.items():
            ax.text(x, y, "\n".join(here), ha="center", va="center", fontsize=9, parse_math=False)
        for _, centre, radius, _ in spheres[: s.receivers]:
            if with_transmitter:
                _arrow(ax, tx, centre, SIGNAL, "-", gaps=(0, radius))
            elif s.noisy:
                _arrow(ax, centre, spheres[-1][1], INK, "--", gaps=(radius / 3, s.fc_radius * scale / 3))
    if with_transmitter:
        ax.plot(*tx, "o", color=SIGNAL, markersize=9)
        ax.annotate("TX", tuple(tx), (0, 10), textcoords="offset points", ha="center")
    ax.set(xlabel=f"{'xyz'[plane[0]]} ({unit})", ylabel=f"{'xyz'[plane[1]]} ({unit})")
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1)


def _widest_plane(points: Array) -> list[int]:
    """The two coordinates in which the points spread most, with y upward if it is one of them."""
    narrowest = 2 - int(np.ptp(points, axis=0)[::-1].argmin())
    return [[2, 1], [0, 2], [0, 1]][narrowest]


def draw_geometry(s: Scenario) -> Figure:
    """The whole system, and then the receivers alone, each in the plane where it spreads most.

    Args:
        s: The system. A measured one has no layout, and is refused.
    """
    first_hop(s).require_geometry("A picture of the layout")
    centres = np.array([*s.rx_positions, *([s.fc_position] if s.noisy else [])])
    if len(centres) == 1:
        figure, side = panels(figsize=(6.6, 2.6))
    else:
        figure, (side, front) = panels(2, figsize=(10.5, 4.4))
        _view(front, s, _widest_plane(centres), with_transmitter=False)
        front.set_title("Second hop: reports to the fusion centre" if s.noisy else "The receivers")
    _view(side, s, _widest_plane(np.vstack([centres, s.tx_position])), with_transmitter=True)
    side.set_title("First hop: from the transmitter")
    return figure


def device_table(s: Scenario) -> pd.DataFrame:
    """The numbers behind `draw_geometry`, as in Table II.

    Args:
        s: The system.
    """
    names = s.rx_names or [f"RX{k + 1}" for k in range(s.receivers)]
    rows = [("TX", *s.tx_position, 0.0)]
    rows += [(name, *centre, r) for name, centre, r in zip(names, s.rx_positions, first_hop(s).radii)]
    rows += [("FC", *s.fc_position, s.fc_radius)] if s.noisy else []
    table = pd.DataFrame(rows, columns=["device", "x_um", "y_um", "z_um", "radius_um"])
    return (table.set_index("device") * 1e6).reset_index()
