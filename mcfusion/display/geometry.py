"""A scenario drawn to scale (Fig. 1)."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.spatial.distance import pdist

from mcfusion.arrays import Array
from mcfusion.display.style import INK, SIGNAL, panels
from mcfusion.scenario import Scenario

_MOST_LABELS = 12
_SLANTS = (0.8, -0.8, 0)  # z may be drawn partly along x, so that spheres behind each other come apart


def _arrow(ax: Axes, start: Array, end: Array, gaps: tuple[float, float], colour: str, style: str) -> None:
    length = np.linalg.norm(end - start)
    if length > sum(gaps):
        along = (end - start) / length
        look = {"arrowstyle": "-|>", "color": colour, "linestyle": style, "shrinkA": 0, "shrinkB": 0}
        ax.annotate(
            "",
            tuple(end - gaps[1] * along),
            tuple(start + gaps[0] * along),
            arrowprops=look,
            zorder=4 if style == "--" else 2,
        )


def _view(ax: Axes, s: Scenario, projection: Array, with_transmitter: bool) -> None:
    scale, few = np.linalg.norm(projection[1]), s.receivers <= _MOST_LABELS
    centres, radii = s.rx_positions @ projection.T, np.full(s.receivers, s.rx_radius) * scale
    names = s.rx_names or [f"RX{k + 1}" for k in range(s.receivers)]
    spheres = [(centre, radius, name, "#CFE3F3") for centre, radius, name in zip(centres, radii, names)]
    tx = projection @ s.tx_position
    if s.noisy:
        spheres.append((fc := projection @ s.fc_position, s.fc_radius * scale, "FC", "#F8DFA8"))
    for centre, radius, name, colour in spheres:
        ax.add_patch(Circle(centre, radius, facecolor=colour, edgecolor=INK, linewidth=0.8, zorder=3))
        if few:
            x, y = centre
            ax.text(x, y, name[:16], ha="center", va="center", fontsize=9, zorder=6, parse_math=False)
    for centre, radius in zip(centres, radii) if few else ():
        if with_transmitter:
            _arrow(ax, tx, centre, (0, radius), SIGNAL, "-")
        elif s.noisy:
            _arrow(ax, centre, fc, (radius / 2, s.fc_radius * scale / 2), INK, "--")
    if with_transmitter:
        ax.plot(*tx, "o", color=SIGNAL, markersize=9, zorder=5)
        ax.annotate("TX", tuple(tx), (0, 10), textcoords="offset points", ha="center")
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1)


def draw_geometry(s: Scenario) -> Figure:
    """The whole system from the side, and the receivers in the plane where they spread most."""
    size = np.abs(np.subtract(s.rx_positions, s.tx_position)).max() + np.max(s.rx_radius)
    unit, scale = ("µm", 1e6) if size < 1e-3 else ("mm", 1e3) if size < 1 else ("m", 1.0)
    centres = np.array([*s.rx_positions, *([s.fc_position] if s.noisy else [])])
    figure, axes = panels(2, figsize=(10.5, 4.4)) if len(centres) > 1 else panels(figsize=(6.6, 2.6))
    side, *fronts = np.ravel(axes)
    views = {slant: np.array([[1, 0, slant], [0, 1, 0]]) for slant in _SLANTS}
    everything = np.vstack([centres, s.tx_position])
    slant = max(
        views, key=lambda slant: (round(pdist(everything @ views[slant].T).min() / size, 6), slant == 0)
    )
    _view(side, s, views[slant] * scale, with_transmitter=True)
    across = f"x {'+' if slant > 0 else '−'} {abs(slant)} z" if slant else "x"
    side.set(title="Transmission", xlabel=f"{across} ({unit})", ylabel=f"y ({unit})")
    for front in fronts:
        plane = sorted(np.argsort(-np.ptp(centres, axis=0), kind="stable")[:2], key=(2, 0, 1).index)
        _view(front, s, np.eye(3)[plane] * scale, with_transmitter=False)
        across, up = (f"{'xyz'[axis]} ({unit})" for axis in plane)
        front.set(title="Reports to the fusion centre" if s.noisy else "Receivers", xlabel=across, ylabel=up)
    return figure
