"""The geometry of one release, and eqs. (2) and (14) of `mcfusion.model.channel` with units and checks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcfusion.arrays import Array, Numbers
from mcfusion.exceptions import refuse
from mcfusion.model import channel
from mcfusion.scenario.units import to_si_array

ORIGIN = np.zeros((1, 3))


@dataclass(frozen=True, eq=False)
class Geometry:
    """A point source at the origin, the spheres that count its molecules, and when."""

    centres: Array  # [sphere, 3]
    radii: Array  # [sphere]
    diffusion: float
    flow: Array  # [3]
    degradation_rate: float
    times: Array  # [lag, sample], since the release

    def passive_chances(self, formula: Callable[..., Array], starts: Array, times: Array) -> Array:
        """The chance that a molecule is inside each sphere, as [..., sphere].

        It began at `starts` [..., 3] so many `times` [...] before, and the two broadcast. A flow v carries
        the cloud's centre along, and the share exp(-k t) survives degradation:

            P(t) = formula(t, |centre - start - v t|, radius, D) exp(-k t),   with eq. (2) or (14) as formula
        """
        t = times[..., None]
        clouds = starts + t * self.flow
        distances = np.linalg.norm(clouds[..., None, :] - self.centres, axis=-1)
        return formula(t, distances, self.radii, self.diffusion) * np.exp(-self.degradation_rate * t)


def uniform_probability(time: Numbers, distance: Numbers, radius: Numbers, diffusion: Numbers) -> Array:
    """Eq. (2): the chance that a molecule is inside a sphere, if its density is uniform there.

        P = V / (4 pi D t)^(3/2) exp(-d^2 / (4 D t)),   with V = 4/3 pi r^3

    A bare number is SI, and text or a pint quantity may carry a unit. Arguments broadcast.

    Args:
        time: t, since the molecule's release. At 0, P is 1 inside the sphere and 0 outside.
        distance: d, from the source to the sphere's centre.
        radius: r, of the sphere.
        diffusion: D, the diffusion coefficient.

    >>> print(f"{uniform_probability('100 us', 2e-6, 0.2e-6, 5e-9):.3e}")
    2.880e-04
    """
    return _evaluate(channel.uniform_probability, time, distance, radius, diffusion)


def sphere_probability(time: Numbers, distance: Numbers, radius: Numbers, diffusion: Numbers) -> Array:
    """Eq. (14) with its sign corrected: the exact chance that a molecule is inside a sphere.

        P = [erf(a) + erf(b)] / 2 + sqrt(D t / pi) / d [exp(-a^2) - exp(-b^2)],
        with a = (r + d) / sqrt(4 D t) and b = (r - d) / sqrt(4 D t)

    A bare number is SI, and text or a pint quantity may carry a unit. Arguments broadcast.

    Args:
        time: t, since the molecule's release. At 0, P is 1 inside the sphere and 0 outside.
        distance: d, from the source to the sphere's centre.
        radius: r, of the sphere.
        diffusion: D, the diffusion coefficient.

    >>> print(f"{sphere_probability(30e-6, 0.6e-6, 0.2e-6, 5e-9):.8f}")
    0.00693785
    """
    return _evaluate(channel.sphere_probability, time, distance, radius, diffusion)


def _evaluate(formula: Callable[..., Array], *arguments: Numbers) -> Array:
    """Read a caller's arguments, and keep time 0 away from the formula's division by time."""
    units = {"time": "s", "distance": "m", "radius": "m", "diffusion": "m^2/s"}
    t, d, r, diffusion = map(to_si_array, units, arguments, units.values())
    for key, value, is_valid in zip(units, arguments, (t >= 0, d >= 0, r > 0, diffusion > 0)):
        if not is_valid.all():
            raise refuse(key, value, "give values above zero. Only a time or a distance may be zero.")
    with np.errstate(under="ignore"):
        later = formula(np.where(t > 0, t, 1), d, r, diffusion)
    return np.where(t > 0, later, np.heaviside(r - d, 0.5))[()]
