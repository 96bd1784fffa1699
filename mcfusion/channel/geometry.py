"""All that decides where the molecules of one release go."""

from dataclasses import dataclass

from mcfusion.arrays import Array


@dataclass(frozen=True, eq=False)
class Geometry:
    """A point source at the origin, the spheres that count its molecules, and when."""

    centres: Array  # [sphere, 3]
    radii: Array  # [sphere]
    diffusion: float
    flow: Array  # [3]
    degradation_rate: float
    times: Array  # [lag, sample], since the release
