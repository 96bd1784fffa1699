"""One molecule, followed through the samples of a symbol: how often is it observed, and by whom?"""

from functools import cache, lru_cache

import numpy as np
from scipy import linalg, special

from mcfusion.arrays import Array
from mcfusion.channel.hop import Hop
from mcfusion.model.channel import sphere_probability


@cache
def _ball_quadrature(order: int) -> tuple[Array, Array]:
    """Nodes [node, 3] and weights for an integral over the unit ball."""
    nodes, weights = special.roots_sh_legendre(order)
    r, z, angle = np.meshgrid(nodes, 2 * nodes - 1, np.arange(order) * 2 * np.pi / order, indexing="ij")
    ring = np.sqrt(1 - z**2)
    directions = np.stack([ring * np.cos(angle), ring * np.sin(angle), z], axis=-1)
    return (r[..., None] * directions).reshape(-1, 3), (r**2 * np.outer(weights, weights)[..., None]).ravel()


@lru_cache(maxsize=4)
def _sample_pairs(hop: Hop) -> tuple[Array, Array, Array, Array]:
    """Every sample with every later one, the index of the gap between them, and the distinct gaps.

    Gaps within 1% of each other are taken as one, so that uneven times cost no more than even ones.
    """
    first, later = np.triu_indices(len(hop.weights), 1)
    gaps = hop.times[0, later] - hop.times[0, first]
    _, which = np.unique(np.log(gaps / gaps.min()).round(2), return_inverse=True)
    return first, later, which, np.bincount(which, gaps) / np.bincount(which)


def _here_and_later(hop: Hop, sphere: int, others: list[int], lags: list[int]) -> tuple[Array, Array]:
    """The two factors of the chance to be in `sphere` at one sample, and in one of `others` a gap later.

    Returns:
        The chance to be at each quadrature node of `sphere`, as [lag, sample, node], and the chance to get
        from that node into another sphere, as [gap, node, other].
    """
    gaps = _sample_pairs(hop)[-1][:, None, None]
    times = hop.times[lags][..., None]
    radius_in_steps = hop.radii[sphere] / np.sqrt(2 * hop.diffusion * min(gaps.min(), times.min()))
    affordable = (2e6 / (len(others) ** 2 * len(gaps))) ** (1 / 3)
    nodes, weights = _ball_quadrature(int(max(2, min(3.5 + 3 * radius_in_steps, 14, affordable))))
    places = hop.centres[sphere] + hop.radii[sphere] * nodes

    squared = np.square(places - times[..., None] * hop.flow).sum(axis=-1)
    where_inside = special.softmax(np.log(weights) - squared / (4 * hop.diffusion * times), axis=-1)
    drifted = places + gaps * hop.flow
    distances = np.linalg.norm(drifted[:, :, None] - hop.centres[others], axis=-1)
    arrives = sphere_probability(gaps, distances, hop.radii[others], hop.diffusion)
    return hop.chances()[sphere, lags, :, None] * where_inside, arrives * np.exp(-hop.degradation_rate * gaps)


def observed_twice(hop: Hop, spheres: list[int], lags: list[int]) -> Array:
    """The chance to be in any of the `spheres` at two samples, as [lag, sample, later sample]."""
    samples = len(hop.weights)
    both = np.zeros((len(lags), samples, samples))
    if samples == 1:
        return both
    first, later, which, _ = _sample_pairs(hop)
    for sphere in spheres:
        neighbours = [other for other in spheres if other != sphere]
        for others in filter(None, [[sphere], neighbours]):  # the same sphere needs the finer quadrature
            here, arrives = _here_and_later(hop, sphere, others, lags)
            both[:, first, later] += (here @ arrives.sum(axis=-1).T)[:, first, which]
    return both


def product_moments(hop: Hop, lags: list[int]) -> Array:
    """E[X_k X_m] as [lag, k, m], where X_k is what one molecule adds to the weighted count of sphere k."""
    spheres = list(range(len(hop.radii)))
    moments = np.zeros((len(lags), len(spheres), len(spheres)))
    if hop.absorbs or len(hop.weights) == 1:
        return moments
    first, later, which, gaps = _sample_pairs(hop)
    pair_weights = np.zeros((len(gaps), len(hop.weights)))  # [gap, first sample]
    np.add.at(pair_weights, (which, first), hop.weights[first] * hop.weights[later])
    for sphere in spheres:
        here, arrives = _here_and_later(hop, sphere, spheres, lags)
        moments[:, sphere] = np.tensordot(pair_weights @ here, arrives)
    return moments + moments.swapaxes(1, 2)


def _add_observation(future: Array, worth: float) -> Array:
    """Shift a distribution by `worth`. Its entry for 0 need not be filled in."""
    chances = np.append(max(1 - future[1:].sum(), 0), future[1:])
    whole, part = int(worth), worth % 1  # a fraction is shared between its neighbours
    return (1 - part) * np.roll(chances, whole) + part * np.roll(chances, whole + 1)


def one_molecule(hop: Hop, spheres: list[int], lags: list[int], worths: Array) -> Array:
    """The distribution [lag, sum] of what one molecule adds to the count of `spheres`. Sum 0 is left aside.

    An observation in sample m is worth `worths[m]`. Each is a first one, or the next after another:

        observed = first + first x again        again = next + next x again

    These renewal equations give `first` and `next`, with which we work back from the last sample. That
    forgets where in the spheres the molecule was. The mean and the variance stay exact, and the rest nearly.
    """
    size = int(np.ceil(worths).max() if hop.absorbs else np.ceil(worths).sum()) + 1
    observed = hop.chances()[spheres][:, lags].sum(axis=0)  # [lag, sample]
    if hop.absorbs:
        return observed @ [_add_observation(np.zeros(size), worth) for worth in worths]
    distributions = []
    for chances, both in zip(observed, observed_twice(hop, spheres, lags)):
        again = both / (chances[:, None] + 1e-300)
        known = np.vstack([chances, again])
        solved = np.maximum(linalg.solve_triangular(again, known.T, trans="T", unit_diagonal=True).T, 0)
        first, following = solved[0], solved[1:]
        future = np.zeros((len(worths), size))  # the distribution of the sum from each observation on
        for sample in reversed(range(len(worths))):
            future[sample] = _add_observation(following[sample] @ future, worths[sample])
        distributions.append(first @ future)
    return np.array(distributions)
