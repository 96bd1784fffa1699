"""One molecule, followed through the samples of a symbol: how often is it observed, and by whom?"""

from functools import cache, lru_cache

import numpy as np
from scipy import special

from mcfusion.arrays import Array
from mcfusion.channel.hop import Hop
from mcfusion.model.channel import sphere_probability

MOST_SHELLS = 8
MOST_STATES = 1500  # samples x shells


def _shell_edges(shells: int) -> Array:
    """The radii that cut the unit ball into shells, from 0 to 1. They are thinner toward the surface."""
    return np.sqrt(np.linspace(0, 1, shells + 1))


@cache
def _ball_quadrature(order: int, shells: int) -> tuple[Array, Array]:
    """Nodes [node, 3] and weights for an integral over the unit ball. They come shell by shell."""
    edges = _shell_edges(shells)[:, None]
    across, across_weights = special.roots_sh_legendre(max(2, order // shells))
    widths = np.diff(edges, axis=0)
    radii, radial_weights = edges[:-1] + widths * across, widths * across_weights
    heights, height_weights = special.roots_legendre(order)
    r, z, angle = np.meshgrid(radii, heights, np.arange(order) * 2 * np.pi / order, indexing="ij")
    ring = np.sqrt(1 - z**2)
    directions = np.stack([ring * np.cos(angle), ring * np.sin(angle), z], axis=-1)
    weights = r**2 * np.outer(radial_weights, height_weights)[..., None]
    return (r[..., None] * directions).reshape(-1, 3), weights.ravel()


def _radius_in_steps(hop: Hop, spheres: list[int]) -> float:
    """The largest radius, over the spread of a molecule between the closest samples."""
    shortest_gap = np.diff(hop.times[0], prepend=0).min()
    return float(hop.radii[spheres].max() / np.sqrt(2 * hop.diffusion * shortest_gap))


def shells_needed(hop: Hop, spheres: list[int]) -> int:
    """A molecule deep inside a sphere stays longer than one at its edge, if its steps are short."""
    wanted = int(np.ceil(3 * _radius_in_steps(hop, spheres)))
    return max(1, min(wanted, MOST_SHELLS, MOST_STATES // len(hop.weights)))


@lru_cache(maxsize=4)
def _sample_pairs(hop: Hop) -> tuple[Array, Array, Array, Array]:
    """Every sample with every later one, the index of the gap between them, and the distinct gaps.

    Gaps within 1% of each other are taken as one, so that uneven times cost no more than even ones.
    """
    first, later = np.triu_indices(len(hop.weights), 1)
    gaps = hop.times[0, later] - hop.times[0, first]
    _, which = np.unique(np.log(gaps / gaps.min()).round(2), return_inverse=True)
    return first, later, which, np.bincount(which, gaps) / np.bincount(which)


def _here_and_later(
    hop: Hop, sphere: int, others: list[int], lags: list[int], shells: int
) -> tuple[Array, Array]:
    """The two factors of the chance to be in `sphere` at one sample, and in one of `others` a gap later.

    Returns:
        The chance to be at each quadrature node of `sphere`, as [lag, sample, node], and the chance to get
        from that node into each shell of another sphere, as [gap, node, other, shell].
    """
    gaps = _sample_pairs(hop)[-1][:, None, None]
    times = hop.times[lags][..., None]
    affordable = (2e6 / (len(others) ** 2 * len(gaps) * shells)) ** (1 / 3)
    order = int(max(2, min(3.5 + 3 * _radius_in_steps(hop, [sphere]), 14, affordable)))
    nodes, weights = _ball_quadrature(order, shells)
    # The place from which a molecule stays longest lies upstream, so the shells close in on that.
    core = -hop.flow / (np.linalg.norm(hop.flow) + 2 * hop.diffusion / hop.radii[sphere]) * (shells > 1)
    depths = np.linalg.norm(nodes, axis=1)
    weights = weights * (1 - nodes @ core / depths)
    places = hop.centres[sphere] + hop.radii[sphere] * (nodes + np.outer(1 - depths, core))

    squared = np.square(places - times[..., None] * hop.flow).sum(axis=-1)
    where_inside = special.softmax(np.log(weights) - squared / (4 * hop.diffusion * times), axis=-1)
    drifted = places + gaps * hop.flow
    edges = np.outer(hop.radii[others], _shell_edges(shells)[1:])  # [other, shell]
    centres = hop.centres[others, None] + (hop.radii[others, None] - edges)[..., None] * core
    distances = np.linalg.norm(drifted[:, :, None, None] - centres, axis=-1)
    within = sphere_probability(gaps[..., None], distances, edges, hop.diffusion)
    arrives = np.diff(within, prepend=0) * np.exp(-hop.degradation_rate * gaps[..., None])
    return hop.chances()[sphere, lags, :, None] * where_inside, arrives


def _once_and_twice(hop: Hop, spheres: list[int], lags: list[int]) -> tuple[Array, Array]:
    """The chance of each state, as [lag, state], and of it and a later one, as [lag, state, later state].

    A state is a sample and a shell, in any of the `spheres`. The chance of two states is an integral over
    the first one's shell: of the chance to be at a node, times that of getting from there to the second.
    """
    samples, shells = len(hop.weights), shells_needed(hop, spheres)
    once = np.zeros((len(lags), samples, shells))
    twice = np.zeros((samples, samples, len(lags), shells, shells))  # the earlier before the later
    first, later, which, gaps = _sample_pairs(hop)
    for sphere in spheres:
        neighbours = [other for other in spheres if other != sphere]
        for others in filter(None, [neighbours, [sphere]]):  # the same sphere needs the finer quadrature
            here, arrives = _here_and_later(hop, sphere, others, lags, shells)
            here = here.reshape(len(lags), samples, shells, -1)  # [lag, sample, shell, node]
            arrives = arrives.sum(axis=2).reshape(len(gaps), shells, -1, shells)  # [gap, shell, node, to]
            by_gap = np.einsum("lmsn,gsnt->mglst", here, arrives, optimize=True)  # the sum over nodes n
            twice[first, later] += by_gap[first, which]
        once += here.sum(axis=-1)
    states = samples * shells
    return once.reshape(-1, states), twice.transpose(2, 0, 3, 1, 4).reshape(-1, states, states)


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
        here, arrives = _here_and_later(hop, sphere, spheres, lags, shells=1)
        moments[:, sphere] = np.tensordot(pair_weights @ here, arrives[..., 0])
    return moments + moments.swapaxes(1, 2)


def _add_observation(future: Array, worth: float) -> Array:
    """Shift distributions [..., sum] by `worth`. Their entry for 0 need not be filled in."""
    chances = future.copy()
    chances[..., 0] = 1 - future[..., 1:].sum(axis=-1)
    whole, part = int(worth), worth % 1  # a fraction is shared between its neighbours
    return (1 - part) * np.roll(chances, whole, axis=-1) + part * np.roll(chances, whole + 1, axis=-1)


def one_molecule(hop: Hop, spheres: list[int], lags: list[int], worths: Array) -> Array:
    """The distribution [lag, sum] of what one molecule adds to the count of `spheres`. Sum 0 is left aside.

    An observation in sample m is worth `worths[m]`. Each is a first one, or the next after another:

        observed = first + first x again        again = next + next x again

    These renewal equations give `first` and `next`, with which we work back from the last sample. Of where
    the molecule was, they remember only the shell. In still fluid the distance from the centre is all that
    matters, so thin shells make this exact. The mean and the variance are exact in any case.
    """
    size = int(np.ceil(worths).max() if hop.absorbs else np.ceil(worths).sum()) + 1
    if hop.absorbs or len(worths) == 1:
        observed = hop.chances()[spheres][:, lags].sum(axis=0)  # [lag, sample]
        return observed @ [_add_observation(np.zeros(size), worth) for worth in worths]
    distributions = []
    for observed, twice in zip(*_once_and_twice(hop, spheres, lags)):
        again = twice / (observed[:, None] + 1e-300)
        known = np.vstack([observed, again])
        solved = np.linalg.solve(np.eye(len(again)) + again.T, known.T).T
        first, following = solved[0], solved[1:]
        future = np.zeros((len(observed), size))  # the distribution of the sum from each state on
        for worth, states in reversed(list(zip(worths, np.split(np.arange(len(observed)), len(worths))))):
            future[states] = _add_observation(following[states] @ future, worth)
        distributions.append(first @ future)
    return np.maximum(distributions, 0)
