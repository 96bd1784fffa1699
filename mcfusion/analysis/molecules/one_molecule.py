"""One molecule, followed through the samples of a symbol: how often is it observed, and by whom?"""

from functools import cache, lru_cache

import numpy as np
from scipy import special

from mcfusion.arrays import Array, Numbers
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
    widths = np.diff(edges, axis=0)
    across, across_weights = special.roots_sh_legendre(max(2, order // shells))
    radii = edges[:-1] + widths * across
    heights, height_weights = special.roots_legendre(order)
    angles = np.linspace(0, 2 * np.pi, order, endpoint=False)
    r, z, angle = np.meshgrid(radii, heights, angles, indexing="ij")
    ring = np.sqrt(1 - z**2)
    directions = np.stack([ring * np.cos(angle), ring * np.sin(angle), z], axis=-1)
    weights = r**2 * np.outer(widths * across_weights, height_weights)[..., None]
    return (r[..., None] * directions).reshape(-1, 3), weights.ravel()


def _radius_in_steps(hop: Hop, spheres: list[int]) -> float:
    """The largest radius, over the spread of a molecule between the closest samples."""
    shortest_gap = np.diff(hop.times[0], prepend=0).min()
    spread = np.sqrt(2 * hop.diffusion * shortest_gap)
    return hop.radii[spheres].max() / spread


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


def _core(hop: Hop, sphere: int, shells: int) -> Array:
    """The point that the shells close in on, in radii from the centre: where a molecule stays longest.

    In still fluid that is the centre. A flow v moves it upstream, by the share |v| / (|v| + 2 D / radius).
    """
    speed_of_diffusion = 2 * hop.diffusion / hop.radii[sphere]
    return -hop.flow / (np.linalg.norm(hop.flow) + speed_of_diffusion) * (shells > 1)


def _places(hop: Hop, sphere: int, core: Array, order: int, shells: int) -> tuple[Array, Array]:
    """Quadrature nodes [node, 3] in `sphere`, shell by shell, and weights in proportion to their volumes.

    A node x of the unit ball moves to x + (1 - |x|) core. That keeps the surface in place, takes the centre
    to the core, and multiplies a volume by 1 - core . x / |x|.
    """
    nodes, weights = _ball_quadrature(order, shells)
    from_centre = np.linalg.norm(nodes, axis=1)
    shifted = nodes + np.outer(1 - from_centre, core)
    stretch = 1 - nodes @ core / from_centre
    return hop.centres[sphere] + hop.radii[sphere] * shifted, weights * stretch


def _here(hop: Hop, sphere: int, lags: list[int], places: Array, weights: Array) -> Array:
    """The chance of eq. (14), shared among the `places` by the Gaussian density, as [lag, sample, node].

    The exponent is -|x - v t|^2 / 4Dt. Its part that is the same at all nodes drops out.
    """
    times = hop.times[lags, :, None]
    downstream = 2 * places @ hop.flow
    exponent = (downstream - np.vecdot(places, places) / times) / (4 * hop.diffusion)
    where_inside = special.softmax(np.log(weights) + exponent, axis=-1)
    return hop.chances()[sphere, lags, :, None] * where_inside


def _later(hop: Hop, places: Array, gaps: Array, others: list[int], core: Array, shells: int) -> Array:
    """The chance to get from each place into each shell of the `others`, as [gap, node, other, shell].

    A shell is the difference of two balls, and eq. (14) gives the chance to be in each of those.
    """
    gaps = gaps[:, None, None, None]
    edges = np.outer(hop.radii[others], _shell_edges(shells)[1:])  # [other, shell]
    off_centre = hop.radii[others, None] - edges
    centres = hop.centres[others, None] + off_centre[..., None] * core
    drifted = places[:, None, None] + gaps[..., None] * hop.flow
    within = sphere_probability(gaps, np.linalg.norm(drifted - centres, axis=-1), edges, hop.diffusion)
    return np.diff(within, prepend=0) * np.exp(-hop.degradation_rate * gaps)


def _here_and_later(
    hop: Hop, sphere: int, others: list[int], lags: list[int], shells: int
) -> tuple[Array, Array]:
    """The two factors of the chance to be in `sphere` at one sample, and in one of `others` a gap later.

    The chance is their product, summed over the nodes. Shorter steps need more nodes, as far as time allows.
    """
    *_, gaps = _sample_pairs(hop)
    integrals = len(others) ** 2 * len(gaps) * shells
    affordable = np.cbrt(2e6 / integrals)
    wanted = 3.5 + 3 * _radius_in_steps(hop, [sphere])
    order = int(max(2, min(wanted, 14, affordable)))
    core = _core(hop, sphere, shells)
    places, weights = _places(hop, sphere, core, order, shells)
    return _here(hop, sphere, lags, places, weights), _later(hop, places, gaps, others, core, shells)


def _once_and_twice(hop: Hop, spheres: list[int], lags: list[int]) -> tuple[Array, Array]:
    """The chance to be observed in one shell at one sample, and also in another shell a gap later.

    The second chance is an integral over the first shell: of the chance to be at a node, times that of
    getting from there into the other shell. The shells of all the `spheres` are taken together.

    Returns:
        Once, as [sample, lag, shell], and twice, as [sample, lag, shell, gap, later shell].
    """
    shells = shells_needed(hop, spheres)
    once: Numbers = 0
    twice: Numbers = 0
    for sphere in spheres:
        neighbours = [other for other in spheres if other != sphere]
        for others in filter(None, [neighbours, [sphere]]):  # the same sphere needs the finer quadrature
            here, arrives = _here_and_later(hop, sphere, others, lags, shells)
            here = here.reshape(*here.shape[:2], shells, -1)  # [lag, sample, shell, node]
            arrives = arrives.sum(axis=2).reshape(len(arrives), shells, -1, shells)  # [gap, shell, node, to]
            twice += np.einsum("lmsn,gsnt->mlsgt", here, arrives, optimize=True)  # the sum over nodes n
        once += np.einsum("lmsn->mls", here)
    return once, twice


@lru_cache(maxsize=4)
def product_moments(hop: Hop, *lags: int) -> Array:
    """E[X_k X_m] as [lag, k, m], where X_k is what one molecule adds at sphere k. It is 0 for k = m."""
    spheres = list(range(len(hop.radii)))
    moments = np.zeros((len(lags), len(spheres), len(spheres)))
    if hop.absorbs or len(hop.weights) == 1:
        return moments
    first, later, which, gaps = _sample_pairs(hop)
    pair_weights = np.zeros((len(gaps), len(hop.weights)))  # [gap, first sample]
    np.add.at(pair_weights, (which, first), hop.weights[first] * hop.weights[later])
    for sphere in spheres:
        others = [other for other in spheres if other != sphere]
        here, arrives = _here_and_later(hop, sphere, others, list(lags), shells=1)
        moments[:, sphere, others] = np.tensordot(pair_weights @ here, arrives[..., 0])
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


def one_molecule(hop: Hop, spheres: list[int], lags: list[int], worths: Array, size: int) -> Array:
    """The distribution [lag, sum] of what one molecule adds to the count of `spheres`. Sum 0 is left aside.

    An observation in sample m is worth `worths[m]`. Of where the molecule was at an observation, we remember
    only the shell. In still fluid the distance from the centre is all that matters, so thin shells make
    this exact. The mean and the variance are exact in any case.

    Take a molecule that is observed now. Let A be the distribution of what it adds *after* now, and F that
    *from* now on, which is A shifted by this observation's worth. F - A is what this observation changes.
    Along any one path those changes telescope, so we can work back from the last sample:

        A(now) = the sum over later observations of P(later | now) (F - A)(later)
        the distribution of the whole sum = the sum over all observations of P(observation) (F - A)
    """
    if hop.absorbs or len(worths) == 1:
        observed = hop.chances()[spheres][:, lags].sum(axis=0)  # [lag, sample]
        return observed @ [_add_observation(np.zeros(size), worth) for worth in worths]
    once, twice = _once_and_twice(hop, spheres, lags)
    first, _, gap_of_pair, _ = _sample_pairs(hop)
    gaps_after = np.split(gap_of_pair, np.searchsorted(first, range(1, len(worths))))  # for each sample
    shells = once.shape[-1]
    change = np.zeros((len(lags), len(worths) * shells, size))  # F - A, as [lag, sample and shell, sum]
    sums = 1  # that are possible from this sample on
    for sample in reversed(range(len(worths))):
        now, later = sample * shells, (sample + 1) * shells
        both = twice[sample].take(gaps_after[sample], axis=2).reshape(len(lags), shells, -1)
        sums += int(np.ceil(worths[sample]))
        after = both @ change[:, later:, :sums] / (once[sample, ..., None] + 1e-300)
        change[:, now:later, :sums] = _add_observation(after, worths[sample]) - after
    observed = once.swapaxes(0, 1).reshape(len(lags), 1, -1)
    return np.maximum(observed @ change, 0)[:, 0]
