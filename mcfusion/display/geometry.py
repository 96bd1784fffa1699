"""A scenario drawn in perspective (Fig. 1)."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop
from mcfusion.display.style import INK, legend, panels
from mcfusion.scenario import Scenario

_MOST_LABELS = 12
_CAMERA_DISTANCE = 8  # from the middle of the system, in units of its half width
_CLEAR = 1.05  # two outlines this many summed radii apart show a gap
# Degrees to turn about y and then to tilt about x. The side view, with y upward, comes first.
_ANGLES = [*product(range(20, 200, 3), (12, 24, 0, -20, 40, 60))]
_VIEWS = Rotation.from_euler("yx", _ANGLES, degrees=True).as_matrix()
_GLINT = np.array([0.35, 0.55])
_CENTRED: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}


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


def _project(view: Array, centres: Array, radii: Array) -> tuple[Array, Array]:
    """The centres and radii of the spheres' outlines, which shrink with their distance from the camera."""
    x, y, nearness = view @ centres.T
    zoom = _CAMERA_DISTANCE / (_CAMERA_DISTANCE - nearness)
    return np.transpose([x * zoom, y * zoom]), radii * zoom


def _clearance(places: Array, radii: Array) -> float:
    """The least distance between two outlines over the sum of their radii, up to what is clear enough."""
    one, other = np.triu_indices(radii.size, 1)
    distances = pdist(places) / (radii[one] + radii[other])
    return distances.min(initial=_CLEAR)


def _lengths(centres: Array, end: Array) -> str:
    """How far these centres are from `end`, in µm: one length, or a range."""
    lengths = np.linalg.norm(centres - end, axis=1)
    ends = f"{lengths.min():.3g}", f"{lengths.max():.3g}"
    return " to ".join(dict.fromkeys(ends))


def draw_geometry(s: Scenario) -> Figure:
    """The system in perspective, from the first side on which no sphere hides another.

    If there is no such side, it is seen from the one on which the spheres overlap least.

    Args:
        s: The system. A measured one has no layout, and is refused.
    """
    first_hop(s).require_geometry("A picture of the layout")
    devices = device_table(s)
    centres = devices.filter(regex="[xyz]_um").to_numpy()
    middle = (centres.min(axis=0) + centres.max(axis=0)) / 2
    half_width = np.abs(centres - middle).max()
    # The transmitter is a point, but its dot needs room too.
    radii = devices.radius_um.to_numpy() / half_width
    scene = (centres - middle) / half_width, np.where(radii, radii, 0.03)
    view = max(_VIEWS, key=lambda view: _clearance(*_project(view, *scene)))
    places, radii = _project(view, *scene)

    figure, ax = panels(figsize=(6.6, 4.6))
    receivers = slice(1, 1 + s.receivers)
    colours = [INK, *["#BBD7EE"] * s.receivers, "#F2C46B"]
    for name, place, radius, colour in zip(devices.device, places, radii, colours):
        ax.add_patch(Circle(place, radius, facecolor=colour, edgecolor=INK, linewidth=0.8, gid="device"))
        ax.add_patch(Circle(place + radius * _GLINT, radius / 5, color="white", alpha=0.6, linewidth=0))
        if s.receivers <= _MOST_LABELS:
            # A small sphere's name stands above it. Its ground keeps an arrow from striking it out.
            lift, ground = (0, colour) if radius > 0.08 else (12, "white")
            box = {"facecolor": ground, "linewidth": 0, "pad": 0.5}
            ax.annotate(f"{name:.16}", place, (0, lift), bbox=box, parse_math=False, **_CENTRED)
    tx, *others = zip(places, radii)
    for rx in others[: s.receivers]:
        ax.add_artist(_arrow(*tx, *rx, 0.85, color=INK, linewidth=0.5))
        if s.noisy:
            ax.add_artist(_arrow(*rx, *others[-1], 0.65, color=INK, linestyle=(0, (3, 1.5)), linewidth=0.7))

    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.06)
    ax.set_axis_off()
    tx_centre, *_, fc_centre = centres
    hops = {"exact": f"First hop, {_lengths(centres[receivers], tx_centre)} µm"}
    if s.noisy:
        hops["gaussian"] = f"Report, {_lengths(centres[receivers], fc_centre)} µm"
    legend(figure, kinds=hops)
    return figure


def _arrow(
    start: Array, start_radius: float, end: Array, end_radius: float, share: float, **look: Any
) -> FancyArrowPatch:
    """An arrow between two outlines, which keeps this share of each one's radius from its centre."""
    step = end - start
    along = share * step / np.hypot(*step)
    ends = start + start_radius * along, end - end_radius * along
    return FancyArrowPatch(*ends, arrowstyle="-|>", mutation_scale=9, shrinkA=0, shrinkB=0, **look)
