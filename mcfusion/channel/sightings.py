"""One molecule, followed through the samples of a symbol: how often is it seen, and by whom?"""

import math
from functools import cache

import numpy as np
from scipy import linalg, special

from mcfusion.arrays import Array
from mcfusion.channel.model import Hop
from mcfusion.channel.passive import sphere_probability
from mcfusion.exceptions import ScenarioError

_MOST_RADII = 600
_MOST_SIGHTINGS = 2000  # receivers x samples
_legendre = cache(special.roots_sh_legendre)  # Gauss's nodes and weights on (0, 1)


@cache
def _ball_rule(order: int) -> tuple[Array, Array]:
    """Quadrature nodes [node, 3] and weights in the unit ball."""
    nodes, weights = _legendre(order)
    r, z, angle = np.meshgrid(nodes, 2 * nodes - 1, np.arange(order) * 2 * np.pi / order, indexing="ij")
    ring = np.sqrt(1 - z**2)
    directions = np.stack([ring * np.cos(angle), ring * np.sin(angle), z], axis=-1)
    return (r[..., None] * directions).reshape(-1, 3), (r**2 * np.outer(weights, weights)[..., None]).ravel()


def seen_again(hop: Hop, spheres: list[int], lags: list[int], highest_order: int = 14) -> Array:
    """The chance of a later sighting, given one now, as [lag, sample, sphere, later sample, its sphere]."""
    samples, k = len(hop.weights), len(spheres)
    if samples * k > _MOST_SIGHTINGS:
        raise ScenarioError(
            f"molecules are followed for up to {_MOST_SIGHTINGS:,} receivers x samples. Use mc.simulate."
        )
    chances = np.zeros((len(lags), samples, k, samples, k))
    if hop.model.absorbs or samples == 1:
        return chances
    now, later = np.triu_indices(samples, 1)
    gaps, which = np.unique(np.float32(hop.times[0, later] - hop.times[0, now]), return_inverse=True)
    gaps = gaps.astype(float)[:, None, None, None]
    times = hop.times[lags][..., None, None]
    radius_in_steps = hop.radii[spheres].max() / np.sqrt(2 * hop.diffusion * min(gaps.min(), times.min()))
    affordable = (2e6 / (k * k * len(gaps))) ** (1 / 3)
    nodes, weights = _ball_rule(int(max(2, min(3.5 + 3 * radius_in_steps, highest_order, affordable))))
    centres, radii = hop.centres[spheres], hop.radii[spheres]
    places = centres[:, None] + radii[:, None, None] * nodes  # [sphere, node, 3]

    # Where in its sphere is a molecule that is seen? As [lag, sample, sphere, node].
    squared = np.square(places - times[..., None] * hop.flow).sum(axis=-1)
    density = special.softmax(np.log(weights) - squared / (4 * hop.diffusion * times), axis=-1)
    # From there, will it be in a sphere after each gap? As [gap, sphere, node, later sphere].
    drifted = places + gaps * hop.flow
    distances = np.linalg.norm(drifted[..., None, :] - centres, axis=-1)
    inside = sphere_probability(gaps, distances, radii, hop.diffusion) * np.exp(-hop.degradation_rate * gaps)
    for sample in range(samples - 1):
        later_on = inside[which[now == sample]]
        chances[:, sample, :, sample + 1 :] = np.einsum("gkx,mkxl->gkml", density[:, sample], later_on)
    return chances


def covariances(hop: Hop, lags: list[int], highest_order: int = 14) -> Array:
    """The covariance of two spheres' weighted sums from one release, as [lag, sphere, sphere].

    On the diagonal it is the variance beyond Poisson's. A molecule that is seen twice raises it. The fixed number of molecules lowers it.
    """
    weighted = hop.exact().chances()[:, lags] * hop.weights
    means = weighted.sum(axis=-1).T
    both = -means[:, :, None] * means[:, None, :]
    if not hop.model.absorbs:
        again = seen_again(hop, list(range(len(hop.radii))), lags, highest_order)
        one_then_other = np.einsum("kgm,gmknl,n->gkl", weighted, again, hop.weights)
        both += one_then_other + one_then_other.swapaxes(1, 2)
    return hop.molecules * both


def _seen_once_more(future: Array, place: float) -> Array:
    """Add one sighting, worth `place`, to laws [..., sum]. Their entry for 0 need not be filled in."""
    law = future.copy()
    law[..., 0] = np.maximum(1 - future[..., 1:].sum(axis=-1), 0)
    whole, part = int(place), place % 1  # a fraction is shared between its neighbours
    return (1 - part) * np.roll(law, whole, axis=-1) + part * np.roll(law, whole + 1, axis=-1)


def _radial_density(start: Array, end: Array, variance: Array) -> Array:
    """The density of a molecule's distance from a centre, one Gaussian step after it was at `start`."""
    gaussian = np.exp(-((end - start) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    return gaussian * 2 * end**2 / variance * special.exprel(-2 * start * end / variance)


def _by_distance(hop: Hop, sphere: int, lags: list[int], places: Array, size: int) -> Array | None:
    """In still fluid only the distance from the centre matters. So work back from the last sample,
    keeping the law of the sightings still to come at each distance. None if that takes too many distances.
    """
    counted = np.flatnonzero(places)
    times, radius = hop.times[0, counted], hop.radii[sphere]
    gaps = np.diff(times, prepend=0)
    finest, widest = np.sqrt(2 * hop.diffusion * np.array([gaps.min(), times[-1] - times[0] + gaps.min()]))
    distance = np.linalg.norm(hop.centres[sphere])
    reach = np.clip(distance + 2 * widest, 5 * widest, 35 * widest)
    inner, outer = (math.ceil(1.6 * length / finest) + 6 for length in (radius, reach))
    if inner + outer > _MOST_RADII:
        return None
    radii = np.append(radius * _legendre(inner)[0], radius + reach * _legendre(outer)[0])
    widths = np.append(radius * _legendre(inner)[1], reach * _legendre(outer)[1])

    def moves(start: Array, time: Array) -> Array:
        return (
            _radial_density(start, radii, 2 * hop.diffusion * time)
            * widths
            * np.exp(-hop.degradation_rate * time)
        )

    step_over = cache(lambda gap: moves(radii[:, None], gap))
    future = np.zeros((len(radii), size))
    for index in reversed(range(len(counted))):
        future[:inner] = _seen_once_more(future[:inner], places[counted[index]])
        if index > 0:
            future = step_over(float(np.float32(gaps[index]))) @ future
    return moves(distance, hop.times[lags, counted[0], None]) @ future


def _by_renewal(hop: Hop, spheres: list[int], lags: list[int], places: Array, size: int) -> Array:
    """Take each sighting as a fresh start, forgetting where in its sphere the molecule was.

    Every sighting is a first one or follows a previous one, and solving that gives the chances of the
    *first* and of the *next* sighting. All means and covariances stay exact.
    """
    samples, k = len(places), len(spheres)
    laws = []
    for lag, again in zip(lags, seen_again(hop, spheres, lags)):
        again = again.reshape(samples * k, samples * k)
        anywhere = np.vstack([hop.chances()[spheres, lag].T.ravel(), again])
        solved = linalg.solve_triangular(again, anywhere.T, trans="T", unit_diagonal=True).T
        first, following = np.maximum(solved[0], 0), np.maximum(solved[1:], 0)
        future = np.zeros((samples * k, size))
        for sample in reversed(range(samples)):
            now = slice(sample * k, (sample + 1) * k)
            future[now] = _seen_once_more(following[now] @ future, places[sample])
        laws.append(first @ future)
    return np.array(laws)


def one_molecule(hop: Hop, spheres: list[int], lags: list[int], places: Array) -> tuple[Array, bool]:
    """The law of what one molecule adds to the count of `spheres`, as [lag, sum], leaving the sum 0 aside.

    A sighting in sample m is worth `places[m]`. Also say whether the law forgets where the molecule was.
    """
    worth = np.ceil(places)
    size = int(worth.max() if hop.model.absorbs else worth.sum()) + 1
    if hop.model.absorbs:
        return hop.chances()[spheres][:, lags].sum(axis=0) @ [
            _seen_once_more(np.zeros(size), p) for p in places
        ], False
    if len(spheres) == 1 and not hop.flow.any():
        laws = _by_distance(hop, spheres[0], lags, places, size)
        if laws is not None:
            return laws, False
    return _by_renewal(hop, spheres, lags, places, size), True
