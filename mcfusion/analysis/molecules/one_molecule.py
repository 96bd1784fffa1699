"""One molecule, followed through the samples of a symbol: how often is it observed, and by whom?

Where a molecule goes next depends only on where it is now. So the chance of several observations is a chain
of integrals over the spheres, and a quadrature rule turns each integral into a sum over a few *nodes*. This
is Nystrom's method. Symmetry saves most of the nodes of a single sphere: in still fluid one node stands for
a whole shell, and in a flow for a ring around the stream line through the centre.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from mcfusion.arrays import Array
from mcfusion.channel.formulas import ORIGIN
from mcfusion.channel.hop import Hop
from mcfusion.model.channel import sphere_probability

MOST_MOVES = 1e7  # between two nodes over one gap, which are held in memory
MOST_PRODUCTS = 5e10  # in `one_molecule`: a few seconds


class Nodes(NamedTuple):
    """A quadrature rule for some spheres."""

    places: Array  # [sphere, node, 3]
    volumes: Array  # [node], up to a factor
    around: Callable[[Array], Array]  # a Gaussian's mean over a node's shell or ring, over its greatest value
    are_enough: bool  # for the distribution of a molecule's observations


def _around_a_shell(x: Array) -> Array:
    """The mean of exp(x (cos(angle) - 1)) over a sphere. Over a circle it is SciPy's `i0e`."""
    return special.exprel(-2 * x)


@cache
def _ball_quadrature(shells: int, rings: int, points: int) -> tuple[Array, Array]:
    """Nodes [node, 3] and weights for the unit ball: `points` on each of the `rings` of each of the `shells`.

    >>> nodes, weights = _ball_quadrature(2, 2, 3)
    >>> print(f"{np.average(nodes[:, 0] ** 2, weights=weights):.6f}")  # the mean of x^2 is 1/5
    0.200000
    """
    squared_radii, of_shell = special.roots_sh_jacobi(shells, 1.5, 1.5)
    heights, of_ring = special.roots_legendre(rings)
    angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
    r, x, angle = np.meshgrid(np.sqrt(squared_radii), heights, angles, indexing="ij")
    ring = np.sqrt(1 - x**2)
    directions = np.stack([x, ring * np.cos(angle), ring * np.sin(angle)], axis=-1)
    return (r[..., None] * directions).reshape(-1, 3), np.outer(of_shell, of_ring).repeat(points)


def _nodes(hop: Hop, dimensions: int, most: float) -> Nodes:
    """Shells, rings or points, for 1, 2 or 3 `dimensions`, with about `most` nodes in a sphere at most.

    They are enough if they lie 1.5 standard deviations of a molecule's shortest step apart. A few more are
    added where there is room, and each of those gains about a digit.
    """
    shortest_gap = np.diff(hop.times[0], prepend=0).min()
    radius_in_steps = hop.radii.max() / np.sqrt(2 * hop.diffusion * shortest_gap)
    needed = 0.5 + radius_in_steps * np.array([1, 2, 4])[:dimensions]  # shells, rings and points
    wanted = np.ceil(needed + [1, 2, 2][:dimensions])
    room = min(most / wanted.prod(), 1)
    affordable = wanted * room ** (1 / dimensions)
    orders = np.ones(3, dtype=int)
    orders[:dimensions] = np.maximum(affordable.round(), 1)
    nodes, volumes = _ball_quadrature(*orders)
    places = hop.centres[:, None] + np.multiply.outer(hop.radii, nodes)
    around = (_around_a_shell, special.i0e, np.ones_like)[dimensions - 1]
    return Nodes(places, volumes, around, all(orders[:dimensions] >= needed))


def _only(hop: Hop, spheres: list[int]) -> tuple[Hop, int]:
    """The hop with these `spheres` alone, and the number of coordinates that matter in them.

    A single sphere is turned, so that the flow runs along x and the source lies on its side of greater y.
    """
    hop = hop.of_spheres(spheres)
    if len(spheres) > 1:
        return hop, 3
    speed = np.linalg.norm(hop.flow)
    stream = hop.flow / (speed or 1)
    along = hop.centres[0] @ stream
    across = np.linalg.norm(hop.centres[0] - along * stream)
    turned = replace(hop, centres=np.array([[along, -across, 0]]), flow=np.array([speed, 0, 0]))
    return turned, 2 if speed else 1


def _onto_nodes(hop: Hop, nodes: Nodes, starts: Array, times: Array) -> Array:
    """The chance to get from the `starts` to each node, as [time, start, sphere, node].

    Eq. (14) gives that of a whole sphere. Its nodes share it by their volumes and by the Gaussian density,
    whose exponent is -|node - cloud|^2 / 4Dt. The part of that which is the same at all nodes drops out.
    """
    clouds = starts + times[:, None, None] * hop.flow
    variance = 2 * hop.diffusion * times[:, None, None, None]
    exponent = np.inner(clouds, nodes.places) - np.vecdot(nodes.places, nodes.places) / 2
    axis = hop.centres[0, 1]  # the y from which shells and rings are measured
    both_radii = np.multiply.outer(starts[:, 1] - axis, nodes.places[..., 1] - axis)
    sizes = nodes.volumes * nodes.around(both_radii / variance)
    shares = special.softmax(exponent / variance + np.log(sizes), axis=-1)
    return hop.passive_chances(sphere_probability, starts, times[:, None])[..., None] * shares


def _from_the_source(hop: Hop, nodes: Nodes, lags: list[int]) -> Array:
    """The chance that a molecule of each lag is observed at each node, as [lag, sample, node]."""
    times = hop.times[lags]
    return _onto_nodes(hop, nodes, ORIGIN, times.ravel()).reshape(*times.shape, -1)


@lru_cache(maxsize=4)
def _sample_pairs(hop: Hop) -> tuple[Array, Array, Array, Array]:
    """Every sample with every later one, the index of the gap between them, and the distinct gaps.

    Gaps within 1% of each other are taken as one, so that uneven times cost no more than even ones.
    """
    first, later = np.triu_indices(len(hop.weights), 1)
    gaps = hop.times[0, later] - hop.times[0, first]
    _, which = np.unique(np.log(gaps / gaps.min()).round(2), return_inverse=True)
    return first, later, which, np.bincount(which, gaps) / np.bincount(which)


@lru_cache(maxsize=4)
def product_moments(hop: Hop, *lags: int) -> Array:
    """E[X_k X_m] as [lag, k, m], where X_k is what one molecule adds at sphere k. It is 0 for k = m."""
    spheres = len(hop.radii)
    moments = np.zeros((len(lags), spheres, spheres))
    if hop.absorbs or len(hop.weights) == 1:
        return moments
    first, later, which, gaps = _sample_pairs(hop)
    pair_weights = np.zeros((len(gaps), len(hop.weights)))  # [gap, first sample]
    np.add.at(pair_weights, (which, first), hop.weights[first] * hop.weights[later])
    affordable = np.clip(MOST_MOVES / (len(gaps) * spheres**2), 12, 1000)
    for k in range(spheres):
        own = hop.of_spheres([k])
        nodes = _nodes(own, 3, affordable)
        here = pair_weights @ _from_the_source(own, nodes, list(lags))  # [lag, gap, node]
        onward = hop.passive_chances(sphere_probability, nodes.places[0], gaps[:, None])  # [gap, node, m]
        moments[:, k] = np.tensordot(here, onward)
        moments[:, k, k] = 0
    return moments + moments.swapaxes(1, 2)


def _add_observation(future: Array, worth: float) -> Array:
    """Shift distributions [..., sum] by `worth`. Their entry for 0 need not be filled in.

    >>> _add_observation(np.array([0, 0.25, 0, 0]), worth=2)
    array([0.  , 0.  , 0.75, 0.25])
    """
    chances = future.copy()
    chances[..., 0] = 1 - future[..., 1:].sum(axis=-1)
    whole, part = int(worth), worth % 1  # a fraction is shared between its neighbours
    shifted = np.roll(chances, whole, axis=-1)
    return (1 - part) * shifted + part * np.roll(shifted, 1, axis=-1)


def one_molecule(hop: Hop, spheres: list[int], lags: list[int], worths: Array, size: int) -> Array | None:
    """The distribution [lag, sum] of what one molecule adds to the count of `spheres`. Sum 0 is left aside.

    An observation in sample m is worth `worths[m]`. The result is None if it would take too many nodes.

    Take a molecule that is observed now. Let A be the distribution of what it adds *after* now, and F that
    *from* now on, which is A shifted by this observation's worth. F - A is what this observation changes.
    Along any one path those changes telescope, so we can work back from the last sample:

        A(now) = the sum over later observations of P(later | now) (F - A)(later)
        the distribution of the whole sum = the sum over all observations of P(observation) (F - A)

    Here an observation is a sample and a node. A does not depend on how the molecule came there.
    """
    samples = len(worths)
    if hop.absorbs or samples == 1:
        observed = hop.chances()[spheres][:, lags].sum(axis=0)  # [lag, sample]
        return observed @ [_add_observation(np.zeros(size), worth) for worth in worths]
    first, _, gap_of_pair, gaps = _sample_pairs(hop)
    gaps_after = np.split(gap_of_pair, np.searchsorted(first, range(1, samples)))  # for each sample
    hop, dimensions = _only(hop, spheres)
    products = len(first) * size  # for each pair of nodes
    most_pairs = min(MOST_MOVES / len(gaps), MOST_PRODUCTS / products)  # of nodes
    nodes = _nodes(hop, dimensions, np.sqrt(most_pairs) / len(spheres))
    if not nodes.are_enough or len(spheres) ** 2 > most_pairs:
        return None
    places = nodes.places.reshape(-1, 3)
    moves = _onto_nodes(hop, nodes, places, gaps).reshape(len(gaps), len(places), -1)
    moves = moves.swapaxes(0, 1).copy()  # [node, gap, later node]

    change = np.zeros((samples, len(places), size))  # F - A
    sums = 1  # that are possible from this sample on
    for sample in reversed(range(samples)):
        sums += int(np.ceil(worths[sample]))
        onward = moves.take(gaps_after[sample], axis=1).reshape(len(places), -1)
        after = onward @ change[sample + 1 :].reshape(-1, size)[:, :sums]
        change[sample, :, :sums] = _add_observation(after, worths[sample]) - after
    return np.maximum(np.tensordot(_from_the_source(hop, nodes, lags), change), 0)
