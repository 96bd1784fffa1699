"""Passive receivers, which count the molecules inside them and disturb none. Eqs. (2) and (14)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mcfusion.arrays import Array
from mcfusion.channel.model import Hop, ReceiverModel
from mcfusion.exceptions import refuse
from mcfusion.scenario.units import to_si_array

UNIFORM_TOLERANCE = 0.05

Formula = Callable[[Array, Array, Array, Array], Array]  # of time, distance, radius and diffusion


def uniform_probability(time: ArrayLike, distance: ArrayLike, radius: ArrayLike, diffusion: float) -> Array:
    """Eq. (2): the chance that a molecule is inside a sphere, if its density is uniform there.

        P = V / (4 pi D t)^(3/2) exp(-d^2 / (4 D t)),   with V = 4/3 pi r^3

    The molecule was released `time` ago, at `distance` from the centre. A bare number is SI, and text or a
    pint quantity may carry a unit. Arguments broadcast. At time 0, P is 1 inside the sphere and 0 outside.

    >>> print(f"{uniform_probability('100 us', 2e-6, 0.2e-6, 5e-9):.3e}")
    2.880e-04
    """
    return _evaluate(_density_times_volume, time, distance, radius, diffusion)


def sphere_probability(time: ArrayLike, distance: ArrayLike, radius: ArrayLike, diffusion: float) -> Array:
    """Eq. (14) with its sign corrected: the exact chance that a molecule is inside a sphere.

        P = [erf(a) + erf(b)] / 2 + sqrt(D t / pi) / d [exp(-a^2) - exp(-b^2)],
        with a = (r + d) / sqrt(4 D t) and b = (r - d) / sqrt(4 D t)

    The arguments are those of `uniform_probability`.

    >>> print(f"{sphere_probability(30e-6, 0.6e-6, 0.2e-6, 5e-9):.8f}")
    0.00693785
    """
    return _evaluate(density_integrated, time, distance, radius, diffusion)


def _density_times_volume(time: Array, distance: Array, radius: Array, diffusion: Array) -> Array:
    spread = 4 * diffusion * time
    volume = 4 / 3 * np.pi * radius**3
    return volume / (np.pi * spread) ** 1.5 * np.exp(-(distance**2) / spread)


def density_integrated(time: Array, distance: Array, radius: Array, diffusion: Array) -> Array:
    """The terms of eq. (14) cancel when P is small, so each range gets a form of it that keeps its digits."""
    sigma = np.sqrt(2 * diffusion * time)
    d, r = np.broadcast_arrays(distance / sigma, radius / sigma)
    deep_inside = r - d > 10
    near = ~deep_inside & (d <= 3)
    small = ~deep_inside & ~near & (d * r < 0.05)
    far = ~deep_inside & ~near & ~small

    chance = np.ones(d.shape)
    # The squared distance from the centre is noncentral chi-square. SciPy's series for it underflows far out.
    chance[near] = special.chndtr(r[near] ** 2, 3, d[near] ** 2)
    chance[far] = _beyond_edge(d[far] - r[far], d[far]) - _beyond_edge(d[far] + r[far], d[far])
    chance[small] = _small_sphere(d[small], r[small])
    return chance


def _beyond_edge(edge: Array, d: Array) -> Array:
    """The terms of eq. (14) that belong to one edge of the sphere. Lengths are in standard deviations."""
    return np.exp(-(edge**2) / 2) * (special.erfcx(edge / 2**0.5) - (2 / np.pi) ** 0.5 / d) / 2


def _small_sphere(d: Array, r: Array) -> Array:
    """Eq. (2) times the Taylor series that corrects it, for a sphere so small that its two edges cancel."""
    series = 1 + r**2 * (d**2 - 3) / 10 + r**4 * (d**4 - 10 * d**2 + 15) / 280
    return (2 / np.pi) ** 0.5 / 3 * r**3 * np.exp(-(d**2) / 2) * series


def _read(key: str, value: ArrayLike, unit: str, may_be_zero: bool = False) -> Array:
    numbers = to_si_array(key, value, unit)
    if np.any(numbers < 0 if may_be_zero else numbers <= 0):
        raise refuse(key, value, f"give SI numbers {'of zero or more' if may_be_zero else 'above zero'}.")
    return numbers


def _evaluate(
    formula: Formula, time: ArrayLike, distance: ArrayLike, radius: ArrayLike, diffusion: float
) -> Array:
    """Read a caller's arguments, and keep the moment of release away from the formula's division by time."""
    t = _read("time", time, "s", may_be_zero=True)
    d = _read("distance", distance, "m", may_be_zero=True)
    r = _read("radius", radius, "m")
    later = formula(np.where(t > 0, t, 1), d, r, _read("diffusion", diffusion, "m^2/s"))
    at_release = np.heaviside(r - d, 0.5)
    return np.where(t > 0, later, at_release)[()]


def _chances(formula: Formula, hop: Hop) -> Array:
    """Flow carries the cloud's centre along, and degradation thins the cloud."""
    cloud = hop.times[..., None] * hop.flow  # [lag, sample, 3]
    distance = np.linalg.norm(hop.centres[:, None, None] - cloud, axis=-1)  # [sphere, lag, sample]
    inside = formula(hop.times, distance, hop.radii[:, None, None], np.asarray(hop.diffusion))
    return inside * np.exp(-hop.degradation_rate * hop.times)


class Sphere(ReceiverModel):
    """The exact passive sphere of eq. (14)."""

    def chances(self, hop: Hop) -> Array:
        return _chances(density_integrated, hop)


class Uniform(ReceiverModel):
    """The paper's receiver, eq. (2): the concentration at the centre holds throughout the sphere."""

    def chances(self, hop: Hop) -> Array:
        return _chances(_density_times_volume, hop)

    def exact(self) -> ReceiverModel:
        return Sphere()

    def problems(self, hop: Hop) -> list[str]:
        """Compare with the exact sphere, in the symbol where each receiver counts most."""
        uniform = hop.chances() @ hop.weights + 1e-300  # [sphere, lag]; the floor avoids 0 / 0
        exact = hop.exact().chances() @ hop.weights + 1e-300
        peaks = np.arange(len(exact)), exact.argmax(axis=1)
        excess = uniform[peaks] / exact[peaks] - 1
        worst = int(np.abs(excess).argmax())
        if abs(excess[worst]) <= UNIFORM_TOLERANCE:
            return []
        return [
            f"The uniform-concentration formula (2) is off by {excess[worst]:+.0%} in the mean count of "
            f"receiver {worst + 1}. Set rx_model='sphere', or check the result with mc.simulate."
        ]
