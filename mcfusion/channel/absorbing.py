"""Spheres that absorb each molecule that touches them, and so compete.

Let w_j(x, s) be the Laplace transform of the time at which sphere j absorbs a molecule that
starts at x. With the drift b = flow / 2D, the function u_j = w_j exp(b . x) solves

    laplacian(u_j) = kappa^2 u_j,   with kappa^2 = (s + degradation) / D + b . b,

and equals exp(b . x) on sphere j and 0 on the others. There is no time step:

1. `_transforms` writes u_j as a sum of multipoles round every sphere, fits the values on
   the surfaces, and reads u_j at the source.
2. `_chances` inverts the transform, for all times at once, on the hyperbola of `_contour`.
   The paper's timing takes about 40 nodes, and flow up to five times as many.
3. `solve` raises the order of the multipoles until two orders agree.

One sphere without flow is exact at any order. High orders are needed for a source or a small
sphere close to a large sphere that has a rival, and for flow that is fast across one sphere.
The inversion leaves an absolute error of about 1e-10 of a sphere's whole share, so counts
smaller than that have no correct digits.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import special

from mcfusion.arrays import Array
from mcfusion.channel.formulas import Geometry
from mcfusion.exceptions import ScenarioError, progress

ORDERS = (4, 6, 8, 10, 13, 16, 22, 28)  # tried in turn; SciPy has a Lebedev rule for each
MOST_MULTIPOLES = 2500  # of all spheres together, which bounds time and memory
TOLERANCE = 5e-5  # two orders that differ by less agree
USELESS = 0.05  # a result that is less sure than this is refused
ADVICE = "Widen the gaps between the spheres and to the source, or slow the flow."


def solve(hop: Geometry) -> tuple[Array, float]:
    """The chances [sphere, lag, sample], and their relative change from the order before.

    A sample counts what was absorbed since the sample before it, or since the symbol began.
    """
    orders = [n for n in ORDERS if len(hop.radii) * (n + 1) ** 2 <= MOST_MULTIPOLES]
    chances = _chances(hop, orders[0])
    for order in orders[1:]:
        coarser, chances = chances, _chances(hop, order)
        doubt = _difference(coarser, chances)
        if doubt <= TOLERANCE:
            break
    if not doubt <= USELESS:
        raise ScenarioError(f"The mean counts of the absorbing spheres do not settle. {ADVICE}")
    # Spheres that the solver cannot tell apart get the same numbers, and so equal links.
    for k, own in enumerate(chances):
        chances[k] = next(other for other in chances if _difference(other, own) <= max(doubt, 1e-9))
    return chances, doubt


def _difference(chances: Array, reference: Array) -> float:
    """The largest relative difference. A negligible chance is judged by the larger ones."""
    peaks = reference.max(axis=(-2, -1), keepdims=True)
    floor = 1e-3 * peaks + 1e-6 * peaks.max() + 1e-16
    differences = np.abs(chances - reference) / np.maximum(reference, floor)
    return float(differences.max())


def _chances(hop: Geometry, order: int) -> Array:
    """[sphere, lag, sample]: the share absorbed by each window's end, less that at its start."""
    nodes, weights = _contour(hop)
    transforms = np.array(list(_transforms(hop, nodes, order))).T  # [sphere, node]
    terms = transforms * weights / nodes  # 1 / s integrates over time
    offsets = hop.times[0]
    symbol_starts = hop.times[:, 0] - offsets[0]
    until_symbol = np.exp(np.outer(symbol_starts, nodes))  # [lag, node]
    within_symbol = np.exp(np.outer(nodes, [0, *offsets]))  # [node, window's edge]
    absorbed = np.array([(sphere * until_symbol @ within_symbol).real for sphere in terms])
    absorbed[:, 0, 0] = 0  # the contour does not serve time 0
    return np.diff(absorbed).clip(min=0)


def _contour(hop: Geometry) -> tuple[Array, Array]:
    """Nodes s and weights c such that f(t) = Re sum(c F(s) exp(s t)) at all of hop.times.

    This is the trapezoid rule in u on the hyperbola s(u) = size (1 + sin(i u - angle)), whose
    weights are c = size cos(i u - angle) step / pi. Flow makes F grow in the left half-plane, so
    a high Peclet number keeps the hyperbola nearer to the imaginary axis.
    """
    farthest = np.linalg.norm(hop.centres, axis=1).max()
    peclet = np.linalg.norm(hop.flow) * farthest / hop.diffusion
    size = 4 / hop.times.max()
    angle = 1.5 / np.sqrt(max(4, peclet))
    step = 2 * np.pi * angle / 25  # the rule is then off by exp(4 - 25), as is its cut at `end`
    decayed = 1 + 21 / (size * hop.times.min())
    end = np.arccosh(decayed / np.sin(angle))
    phase = 1j * np.arange(step / 2, end + step, step) - angle
    nodes = size * (1 + np.sin(phase))
    weights = size * np.cos(phase) * step / np.pi
    return nodes, weights


def _transforms(hop: Geometry, nodes: Array, order: int) -> Iterator[Array]:
    """For each node s, the transform w_j(source, s) of every sphere j.

    Each multipole solves the equation, so only their strengths c are unknown. Like any
    function on a sphere, the values on a surface are a sum of harmonics. Matching them gives

        coupling @ c = boundary_j,   and then   w_j = at_source . c

    where `coupling` holds the harmonics of each multipole on each surface, and boundary_j
    those of exp(b . x) on sphere j, with zeros on the others. Solving the transposed system,

        coupling.T @ influence = at_source,   gives   w_j = influence . boundary_j,

    so one solve serves every j. It needs only products with `coupling`, which is too dear to form.
    """
    from scipy.integrate import lebedev_rule  # slow to import, and seldom needed
    from scipy.sparse.linalg import LinearOperator, gmres

    drift = hop.flow / (2 * hop.diffusion)
    directions, areas = lebedev_rule(2 * order + 3)  # points that integrate over a sphere
    to_harmonics = _harmonics(directions.T, order).T * areas  # [harmonic, direction]
    surfaces = hop.radii[:, None, None] * directions.T  # [sphere, direction, 3]
    boundary = np.exp(surfaces @ drift) @ to_harmonics.T  # [sphere, harmonic]
    on_surfaces = _multipoles(hop, hop.centres[:, None], surfaces, order)
    at_source = _multipoles(hop, np.zeros(3), np.zeros(3), order)

    def times_coupling(row: Array, values: Array) -> Array:
        by_direction = row.reshape(boundary.shape) @ to_harmonics
        return by_direction.ravel() @ values.reshape(-1, boundary.size)

    for s in progress(nodes, f"nodes of order {order}"):
        kappa = np.sqrt((s + hop.degradation_rate) / hop.diffusion + drift @ drift)
        product = partial(times_coupling, values=on_surfaces(kappa))
        transposed = LinearOperator((boundary.size, boundary.size), product, dtype=complex)
        influence, failed = gmres(
            transposed, at_source(kappa), rtol=1e-12, atol=1e-100, restart=100, maxiter=5
        )
        transform = np.sum(influence.reshape(boundary.shape) * boundary, axis=1)
        yield transform * np.nan if failed else transform


def _multipoles(hop: Geometry, origins: Array, offsets: Array, order: int) -> Callable[..., Array]:
    """A function of kappa: every multipole at the points `origins + offsets` [..., 3].

    Multipole (n, m) of a sphere is k_n(kappa distance) Y_nm(direction), seen from its centre.
    Each is scaled by exp(b . (centre - origin)), which keeps the huge exp(b . centre) out of
    the boundary values. The function returns [..., multipole], sphere by sphere.
    """
    to_centres = hop.centres - origins[..., None, :]  # [..., sphere, 3]
    from_centres = offsets[..., None, :] - to_centres
    distances = np.linalg.norm(from_centres, axis=-1)
    scale = np.exp(to_centres @ hop.flow / (2 * hop.diffusion))
    angular = _harmonics(from_centres, order) * scale[..., None]

    def values(kappa: complex) -> Array:
        # In one expression NumPy reuses the first array's memory, which is much quicker.
        product = _radial(kappa * distances, kappa * hop.radii, order) * angular
        return product.reshape(*offsets.shape[:-1], -1)

    return values


def _harmonics(vectors: Array, order: int) -> Array:
    """The real spherical harmonics in the direction of `vectors` [..., 3], as [..., harmonic].

    Each is the real plus the imaginary part of the complex Y_nm, for n up to `order` and m from -n to n.
    """
    x, y, z = np.moveaxis(vectors, -1, 0)
    polar = np.arctan2(np.hypot(x, y), z)
    azimuth = np.arctan2(y, x)
    table = special.sph_harm_y_all(order, order, polar, azimuth)  # [n, m, ...]
    degrees = [(n, m) for n in range(order + 1) for m in range(-n, n + 1)]
    return np.stack([table.real[n, m] + table.imag[n, m] for n, m in degrees], axis=-1)


def _radial(x: Array, surface: Array, order: int) -> Array:
    """k_n(x) / k_n(surface) as [..., harmonic], where k_n is the spherical Bessel function that decays.

    Each k_n alone may overflow, so the recurrence runs on the ratios k_n / k_(n-1):

        k_0(x) = exp(-x) / x,   and   k_(n+1) / k_n = k_(n-1) / k_n + (2 n + 1) / x
    """
    radial = [surface / x * np.exp(surface - x)]
    ratio = np.ones_like(x)
    surface_ratio = np.ones_like(surface)
    widths = range(1, 2 * order + 2, 2)  # degree n has 2 n + 1 harmonics
    for width in widths[:-1]:
        ratio = 1 / ratio + width / x
        surface_ratio = 1 / surface_ratio + width / surface
        radial.append(radial[-1] * (ratio / surface_ratio))
    return np.repeat(np.stack(radial, axis=-1), widths, axis=-1)
