"""Spheres that absorb each molecule that touches them, and so compete. docs/channels.md has the method.

Let w_j(x, s) be the Laplace transform of the time at which sphere j absorbs a molecule that starts at x.
With b = flow / 2D, the function u_j = w_j exp(b . x) solves

    laplacian(u_j) = kappa^2 u_j,   with kappa^2 = (s + degradation) / D + b . b,

and equals exp(b . x) on sphere j and 0 on the others. We write u_j as a sum of multipoles round every
sphere, fit those boundary values, read u_j at the source, and invert the transform. There is no time step.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from mcfusion import limits
from mcfusion.arrays import Array
from mcfusion.channel.model import Hop, ReceiverModel
from mcfusion.exceptions import ScenarioError, progress, refuse

ORDERS = (4, 6, 8, 10, 13, 16, 22, 28)  # tried in turn; SciPy has a Lebedev rule for each
MOST_MULTIPOLES = 2500  # of all spheres together, which bounds time and memory
TOLERANCE = 5e-5  # two orders that differ by less agree
USELESS = 0.05  # a result that is less sure than this is refused
_MEND = "Widen the gaps between the spheres and to the transmitter, or slow the flow."


class Absorbing(ReceiverModel):
    """A sample counts what was absorbed since the sample before it, or since the symbol began."""

    absorbs = True

    def check(self, hop: Hop) -> None:
        if len(hop.radii) > limits.ABSORBING_RECEIVERS:
            mend = f"takes up to {limits.ABSORBING_RECEIVERS} receivers, not {len(hop.radii)}. Give fewer."
            raise refuse("rx_model", "absorbing", mend)
        for k in np.flatnonzero(np.linalg.norm(hop.centres, axis=1) <= hop.radii * (1 + 1e-9)):
            raise ScenarioError(
                f"tx_position is inside receiver {k + 1} or on its surface, and an absorbing receiver would "
                "take every molecule at once. Move the transmitter out, or reduce rx_radius."
            )
        if (peclet := _peclet(hop)) > limits.ABSORBING_PECLET:
            mend = f"absorbing receivers take up to {limits.ABSORBING_PECLET}. Slow the flow."
            raise refuse("flow", hop.flow.tolist(), f"the Peclet number v d / D is {peclet:.4g}, and {mend}")

    def chances(self, hop: Hop) -> Array:
        return _solve(hop)[0]

    def problems(self, hop: Hop) -> list[str]:
        doubt = _solve(hop)[1]
        problem = f"The mean counts of the absorbing receivers are sure only to about {doubt:.2%}. {_MEND}"
        return [problem] if doubt > TOLERANCE else []


def _peclet(hop: Hop) -> float:
    """How much quicker flow is than diffusion, over the distance to the farthest receiver."""
    return float(np.linalg.norm(hop.flow) * np.linalg.norm(hop.centres, axis=1).max() / hop.diffusion)


@lru_cache(maxsize=16)
def _solve(hop: Hop) -> tuple[Array, float]:
    """Raise the order until two agree. Return the last chances, and their relative change as the doubt."""
    orders = [order for order in ORDERS if len(hop.radii) * (order + 1) ** 2 <= MOST_MULTIPOLES]
    chances = _chances(hop, orders[0])
    for order in orders[1:]:
        coarser = chances
        chances = _chances(hop, order)
        doubt = _difference(coarser, chances)
        if doubt <= TOLERANCE:
            break
    if not doubt <= USELESS:
        raise refuse("rx_model", "absorbing", f"the mean counts do not settle for this layout. {_MEND}")
    # Receivers that the solver cannot tell apart get the same numbers, so that their links count as equal.
    for k in range(len(chances)):
        twin = next(other for other in chances if _difference(other, chances[k]) <= max(doubt, 1e-9))
        chances[k] = twin
    return chances, doubt


def _difference(chances: Array, reference: Array) -> float:
    """The largest relative difference. A chance that is negligible beside others is judged by those."""
    peaks = reference.max(axis=(-2, -1), keepdims=True)
    floor = 1e-3 * peaks + 1e-6 * peaks.max() + 1e-16
    return float(np.max(np.abs(chances - reference) / np.maximum(reference, floor)))


def _chances(hop: Hop, order: int) -> Array:
    """[sphere, lag, sample]: the share absorbed by the end of each window, less that at its start."""
    nodes, weights = _contour(hop)
    terms = np.array(list(_transforms(hop, nodes, order))).T * weights / nodes  # 1 / s integrates over time
    symbol_starts = hop.times[:, 0] - hop.times[0, 0]
    edges = np.append(0, hop.times[0])
    until_symbol = np.exp(np.outer(symbol_starts, nodes))  # [lag, node]
    within_symbol = np.exp(np.outer(nodes, edges))  # [node, edge]
    absorbed = np.array([(sphere * until_symbol @ within_symbol).real for sphere in terms])
    absorbed[:, 0, 0] = 0  # the contour does not serve time 0
    return np.diff(absorbed).clip(min=0)


def _contour(hop: Hop) -> tuple[Array, Array]:
    """Nodes s and weights c on one hyperbola, such that f(t) = Re sum(c F(s) exp(s t)) at all of hop.times.

    Flow makes F grow in the left half-plane, so the hyperbola then stays nearer to the imaginary axis.
    """
    size = 4 / hop.times.max()
    angle = 1.5 / np.sqrt(max(4, _peclet(hop)))
    step = 2 * np.pi * angle / 25  # the trapezoid rule is then off by exp(4 - 25)
    end = np.arccosh((1 + 21 / (size * hop.times.min())) / np.sin(angle))  # and so is cutting it off here
    phase = 1j * np.arange(step / 2, end + step, step) - angle
    return size * (1 + np.sin(phase)), size * np.cos(phase) * step / np.pi


def _transforms(hop: Hop, nodes: Array, order: int) -> Iterator[Array]:
    """For each node s, w_j(source, s) as [sphere], from multipoles up to `order`."""
    from scipy.integrate import lebedev_rule  # slow to import, and only this model needs them
    from scipy.sparse.linalg import gmres

    spheres = len(hop.radii)
    drift = hop.flow / (2 * hop.diffusion)
    directions, areas = lebedev_rule(2 * order + 3)
    project = _harmonics(directions.T, order).T * areas  # from values on a sphere to their harmonics
    surface = hop.radii[:, None, None] * directions.T  # [sphere, direction, 3], from each centre
    boundary = np.exp(surface @ drift) @ project.T  # [sphere, harmonic]

    # Each multipole is needed at every point of every surface and, as a last point, at the source.
    homes = np.vstack([np.repeat(hop.centres, len(areas), axis=0), np.zeros(3)])
    points = homes + np.vstack([*surface, np.zeros(3)])
    offsets = points[:, None] - hop.centres  # [point, sphere, 3]
    distances = np.linalg.norm(offsets, axis=-1)
    balance = np.exp((hop.centres - homes[:, None]) @ drift)  # keeps the huge exp(b . centre) out of the sums
    angular = _harmonics(offsets, order) * balance[..., None]

    for s in progress(nodes, f"nodes of order {order}"):
        kappa = np.sqrt((s + hop.degradation_rate) / hop.diffusion + drift @ drift)
        values = _radial(kappa * distances, kappa * hop.radii, order) * angular
        on_surfaces = values[:-1].reshape(spheres, len(areas), -1)
        coupling = (project @ on_surfaces.view(float)).view(complex)  # a real product is twice as quick
        # The transposed system says what each boundary value adds at the source: one solve serves every j.
        system = coupling.reshape(boundary.size, -1).T
        influence, failed = gmres(system, values[-1].ravel(), rtol=1e-12, atol=1e-100, restart=100, maxiter=5)
        yield (influence.reshape(boundary.shape) * boundary).sum(axis=1) * (np.nan if failed else 1)


def _harmonics(vectors: Array, order: int) -> Array:
    """The real spherical harmonics Y_nm in the direction of `vectors` [..., 3], as [..., harmonic]."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    legendre = special.sph_legendre_p_all(order, order, np.arctan2(np.hypot(x, y), z))[0]
    azimuth = np.arctan2(y, x)
    waves = {m: np.cos(m * azimuth) + np.sin(m * azimuth) for m in range(-order, order + 1)}
    return np.stack([legendre[n, abs(m)] * waves[m] for n in range(order + 1) for m in range(-n, n + 1)], -1)


def _radial(x: Array, surface: Array, order: int) -> Array:
    """k_n(x) / k_n(surface) as [..., harmonic], where k_n is the spherical Bessel function that decays.

    Each k_n alone may overflow, so the recurrence runs on the ratios k_n / k_(n-1).
    """
    radial = [surface / x * np.exp(surface - x)]
    ratio = np.ones_like(x)
    surface_ratio = np.ones_like(surface)
    for n in range(order):
        ratio = 1 / ratio + (2 * n + 1) / x
        surface_ratio = 1 / surface_ratio + (2 * n + 1) / surface
        radial.append(radial[-1] * (ratio / surface_ratio))
    return np.repeat(np.stack(radial, axis=-1), 2 * np.arange(order + 1) + 1, axis=-1)
