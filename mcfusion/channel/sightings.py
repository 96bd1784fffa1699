"""One molecule, followed through the samples of a symbol: how often is it seen, and by whom?"""

from functools import cache

import numpy as np
from scipy import linalg, special

from mcfusion.arrays import Array
from mcfusion.channel.hop import Hop
from mcfusion.exceptions import ScenarioError
from mcfusion.model.channel import sphere_probability

_MOST_SIGHTINGS = 2000  # receivers x samples


@cache
def _ball_rule(order: int) -> tuple[Array, Array]:
    """Quadrature nodes [node, 3] and weights in the unit ball."""
    nodes, weights = special.roots_sh_legendre(order)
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
    if hop.absorbs or samples == 1:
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
    inside = sphere_probability(gaps, distances, radii, np.asarray(hop.diffusion))
    inside *= np.exp(-hop.degradation_rate * gaps)
    for sample in range(samples - 1):
        later_on = inside[which[now == sample]]
        chances[:, sample, :, sample + 1 :] = np.einsum("gkx,mkxl->gkml", density[:, sample], later_on)
    return chances


def covariances(hop: Hop, lags: list[int], highest_order: int = 14) -> Array:
    """The covariance of two spheres' weighted sums from one release, as [lag, sphere, sphere].

    On the diagonal it is the variance beyond Poisson's. A molecule that is seen twice raises it, and the
    fixed number of molecules lowers it.
    """
    weighted = hop.exact().chances()[:, lags] * hop.weights
    means = weighted.sum(axis=-1).T
    both = -means[:, :, None] * means[:, None, :]
    if not hop.absorbs:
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


def one_molecule(hop: Hop, spheres: list[int], lags: list[int], places: Array) -> Array:
    """The law of what one molecule adds to the count of `spheres`, as [lag, sum], leaving the sum 0 aside.

    A sighting in sample m is worth `places[m]`. Each sighting is a first one, or the next after another:

        seen = first + first x again        again = next + next x again

    Solving for `first` and `next` lets us work back from the last sample. That forgets where in its sphere
    the molecule was, which leaves every mean and covariance exact, and is all but exact for the rest.
    """
    samples, k = len(places), len(spheres)
    size = int(np.ceil(places).max() if hop.absorbs else np.ceil(places).sum()) + 1
    seen = hop.chances()[spheres][:, lags].transpose(1, 2, 0)  # [lag, sample, sphere]
    if hop.absorbs:
        return seen.sum(axis=2) @ [_seen_once_more(np.zeros(size), place) for place in places]
    laws = []
    for chances, again in zip(seen, seen_again(hop, spheres, lags).reshape(len(lags), samples * k, -1)):
        known = np.vstack([chances.ravel(), again])
        solved = np.maximum(linalg.solve_triangular(again, known.T, trans="T", unit_diagonal=True).T, 0)
        first, following = solved[0], solved[1:]
        future = np.zeros((samples * k, size))  # the law of the sum from each sighting on
        for sample in reversed(range(samples)):
            now = slice(sample * k, (sample + 1) * k)
            future[now] = _seen_once_more(following[now] @ future, places[sample])
        laws.append(first @ future)
    return np.array(laws)
