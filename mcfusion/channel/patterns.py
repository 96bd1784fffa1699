"""What one molecule adds to the counts of one symbol, and how likely that is.

A molecule's *pattern* is its weighted number of observations at each sphere, such as (2, 0, 1). Molecules
move independently, so the counts are a sum of independent patterns.

An absorbed molecule is observed once at most, and its chances are known. For passive spheres they are
measured, on a *pool* of Brownian paths. Few molecules are ever observed, so each path of the pool is grown
from an observation, its *anchor*: forward as a free path, and backward as a Brownian bridge to the source.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse, special
from scipy.spatial.distance import cdist

from mcfusion.arrays import Array, Bits, distinct_rows
from mcfusion.channel.hop import Hop

ROOT_TWO_PI = (2 * np.pi) ** 0.5
NEGLIGIBLE = 1e-280  # a smaller chance is taken as 0


class Patterns(NamedTuple):
    """The patterns that the molecules of some releases can leave."""

    counts: Array  # [pattern, sphere]
    chances: sparse.sparray  # [release, pattern], for one molecule
    molecules: Array  # [release]


class Batch(NamedTuple):
    """One of several independent pools, whose scatter measures the random error."""

    seed: int
    positions: int  # that its paths may have in all


FIRST_BATCH = Batch(0, 400_000)


class Paths(NamedTuple):
    """The pool, while its paths grow. The first axis of each array is the path."""

    lag: Array  # the number of symbols since its release
    sphere: Array  # of its anchor
    anchor: Array  # the sample that it is grown from
    start: Array  # where it is at that sample
    position: Array  # where it was last drawn. NaN once it has degraded
    time: Array  # when that was
    weight: Array  # how much it stands for
    counts: Array  # its pattern so far


def stacked(parts: list[Patterns]) -> Patterns:
    """All the releases of `parts` in one table, with each distinct pattern once, and small ones first."""
    never = np.zeros((1, parts[0].counts.shape[1]))  # the first pattern, even where no part lists it
    counts = np.concatenate([*(part.counts for part in parts), never])
    chances = sparse.block_diag([sparse.coo_array(part.chances) for part in parts], format="coo")
    molecules = np.concatenate([part.molecules for part in parts])
    first, pattern = distinct_rows(counts)
    shape = len(molecules), len(first)
    merged = sparse.csr_array((chances.data, (chances.row, pattern[chances.col])), shape)
    return Patterns(counts[first], merged, molecules)


def release_patterns(hop: Hop, rng: Generator, paths: int) -> Patterns:
    """The patterns of real molecules at each lag. If they must be measured, about `paths` are drawn."""
    molecules = np.full(len(hop.times), hop.molecules)
    if hop.absorbs:
        return _observed_once(hop, hop.chances(), molecules)
    used = hop.weights > 0
    pool, chances = _pool(
        replace(hop.exact(), times=hop.times[:, used], weights=hop.weights[used]), rng, paths
    )
    by_lag = sparse.coo_array((chances, (pool.lag, np.arange(chances.size))), (molecules.size, chances.size))
    return stacked([Patterns(pool.counts, by_lag, molecules)])


@lru_cache(maxsize=64)
def batch_of_patterns(hop: Hop, batch: Batch) -> Patterns:
    """The patterns of one batch. Do not rely on the chance of the first, which is never observed."""
    paths = batch.positions // (hop.weights.size + 2)  # choosing the anchor costs about two steps
    return stacked([release_patterns(hop, np.random.default_rng(batch), paths)])


def background_patterns(hop: Hop) -> Patterns:
    """The molecules from elsewhere, as one more release."""
    return poisson_patterns(hop, np.full((hop.radii.size, 1, hop.weights.size), hop.noise))


def poisson_patterns(hop: Hop, means: Array) -> Patterns:
    """Poisson counts with `means` [sphere, lag, sample]: very many molecules, each very seldom observed."""
    molecules = 1e9 + 1e4 * means.sum(axis=(0, 2))
    return _observed_once(hop, means / molecules[:, None], molecules)


def _observed_once(hop: Hop, chances: Array, molecules: Array) -> Patterns:
    """The patterns of a single observation, from their `chances` [sphere, lag, sample]."""
    counts = np.kron(np.eye(hop.radii.size), hop.weights).T  # [sphere and sample, sphere]
    return Patterns(counts, np.hstack(list(chances)), molecules)


def _pool(hop: Hop, rng: Generator, size: int) -> tuple[Paths, Array]:
    """Grow a pool, and return it with the chance that each of its paths stands for.

    A path with n observations could have been grown from any of them. So if m paths are anchored at an
    observation of chance p, eq. (14), each stands for p / (m n). With sample weights, p and n are weighted.
    The mean count of a release, summed over the spheres, is then exact.

    At a *crowded* lag a molecule is observed more than once on average, and what is rare is to be missed.
    Those paths start freely at the source.
    """
    spheres, samples = hop.radii.size, hop.weights.size
    means = hop.chances() * hop.weights  # [sphere, lag, sample]
    crowded = hop.chances().sum(axis=(0, 2)) > 1
    masses = np.where(means > NEGLIGIBLE, means, 0)
    masses[:, crowded] = (np.arange(samples) == 0) / spheres

    paths = _anchored(hop, rng, masses, crowded, size)
    for step in range(samples):
        paths = _grown(hop, rng, paths, step, budget=size / samples / spheres)

    # The copies keep the total weight only on average, so restore it.
    origin = paths.sphere * crowded.size + paths.lag
    totals = np.bincount(origin, paths.weight)
    weights = paths.weight / totals[origin] * masses.sum(axis=2).take(origin)
    chances = weights / np.maximum(paths.counts.sum(axis=1), hop.weights.min())
    for lag in np.flatnonzero(crowded):
        free = paths.lag == lag
        exact = means[:, lag].sum(axis=1)
        chances[free] = _with_exact_means(paths.counts[free], weights[free], exact)
    return paths, chances


def _anchored(hop: Hop, rng: Generator, masses: Array, crowded: Bits, size: int) -> Paths:
    """Begin about `size` paths, which share the `masses` [sphere, lag, sample]. Recent lags get the most."""
    of_lag = np.arange(1, crowded.size + 1) ** -1.5
    of_lag *= size / (hop.radii.size * of_lag.sum())
    of_sample = masses / (masses.sum(axis=2, keepdims=True) + NEGLIGIBLE)
    numbers = np.ceil(of_lag[:, None] * of_sample).astype(int)
    cell = np.repeat(np.arange(numbers.size), numbers.ravel())
    sphere, lag, sample = np.unravel_index(cell, numbers.shape)

    anchored = ~crowded[lag]
    time = hop.times[lag, sample] * anchored
    start = np.zeros((cell.size, 3))
    start[anchored] = position_inside(rng, hop, sphere[anchored], time[anchored])
    weight = masses.take(cell) / numbers.take(cell)
    return Paths(lag, sphere, sample, start, start, time, weight, np.zeros((cell.size, hop.radii.size)))


def position_inside(rng: Generator, hop: Hop, sphere: Array, time: Array) -> Array:
    """Where molecules are, given that each is inside its `sphere` a `time` after its release.

    Draw the Gaussian within the cylinder that encloses the sphere and points at the cloud's centre, and try
    again if that is outside the sphere. Along the axis this is a truncated Gaussian, and across it a
    truncated Rayleigh distribution. Both are drawn by inversion, so a far cloud costs little more time.
    """
    centre = hop.centres[sphere]
    to_cloud = np.outer(time, hop.flow) - centre + 1e-100  # a cloud at the very centre needs a direction too
    length = np.linalg.norm(to_cloud, axis=1)
    spread = np.sqrt(2 * hop.diffusion * time)  # the unit of length from here on
    distance, radius = length / spread, hop.radii[sphere] / spread
    lowest, highest = special.ndtr([-radius - distance, radius - distance])
    widest = -np.expm1(-0.5 * radius**2)

    along, across = np.zeros((2, time.size))
    outside = np.arange(time.size)
    while outside.size:
        gaussian = special.ndtri(rng.uniform(lowest[outside], highest[outside]))
        exponential = -np.log1p(-rng.uniform(0, widest[outside]))
        along[outside] = distance[outside] + gaussian
        across[outside] = np.sqrt(2 * exponential)
        from_centre = np.hypot(along[outside], across[outside])
        outside = outside[from_centre > radius[outside]]

    sideways = np.cross(to_cloud, rng.standard_normal(to_cloud.shape))
    across /= np.linalg.norm(sideways, axis=1)
    offset = to_cloud.T * (along / length) + sideways.T * across
    return centre + (offset * spread).T


def _next_cloud(hop: Hop, paths: Paths, step: int) -> tuple[Array, Array, Array, Array]:
    """The sample that each path visits next, its mean position and spread then, and its chance to last.

    A path goes from its anchor to the last sample, and then from its anchor back to the first. From the
    position x at the time t, that at the time u is Gaussian, with this mean and variance along each axis:

        later:    x + v (u - t)    2 D (u - t)
        earlier:  x u / t          2 D (t - u) u / t    (a Brownian bridge, from which the flow v drops out)
    """
    samples = hop.weights.size
    ahead = paths.anchor + step
    turning = ahead == samples
    x = np.where(turning[:, None], paths.start, paths.position)
    t = np.where(turning, hop.times[paths.lag, paths.anchor], paths.time)
    sample = np.where(ahead < samples, ahead, samples - 1 - step)
    u = hop.times[paths.lag, sample]

    later = np.maximum(u, t)
    shrink, elapsed = u / later, later - t  # 1 and u - t forward; u / t and 0 backward
    mean = x * shrink[:, None] + np.outer(elapsed, hop.flow)
    variance = 2 * hop.diffusion * abs(u - t) * shrink
    spread = np.sqrt(variance) + 1e-50  # the first step, to the anchor itself, has none
    return sample, mean, spread[:, None], np.exp(-hop.degradation_rate * elapsed)


def _grown(hop: Hop, rng: Generator, paths: Paths, step: int, budget: float) -> Paths:
    """Take each path to one more sample, and count it if it is observed there.

    Left to chance, the pool would never hold a molecule that is observed again and again, or by several
    spheres. Yet one such molecule can raise a false alarm. So some paths also get copies, each put at a
    uniform point of a random sphere. If a path comes to a point by itself with the density f, and by a copy
    with the density g, then either way its weight is multiplied by f / (f + g). This is the balance
    heuristic of Veach and Guibas (1995).
    """
    sample, mean, spread, survival = _next_cloud(hop, paths, step)
    by_itself = mean + spread * rng.standard_normal(mean.shape)
    by_itself[rng.random(survival.size) > survival] = np.nan

    copies = _copies(paths, hop.weights.max(), budget)
    copied = np.repeat(np.arange(copies.size), rng.poisson(copies))
    placed = _in_any_sphere(rng, hop, copied.size)

    original = np.append(np.arange(copies.size), copied)  # of each path and each copy
    paths = paths._replace(time=hop.times[paths.lag, sample])
    paths = Paths(*(column.take(original, axis=0) for column in paths))
    paths = paths._replace(position=np.vstack([by_itself, placed]))

    sphere, observed = np.nonzero(cdist(hop.centres, paths.position) <= hop.radii[:, None])
    of = original[observed]
    offsets = paths.position[observed] - mean[of]
    f = survival[of] * _gaussian_density(offsets, spread[of, 0])
    volume = 4 / 3 * np.pi * hop.radii[sphere] ** 3
    g = copies[of] / (hop.radii.size * volume)
    paths.weight[observed] *= f / (f + g)
    paths.counts[observed, sphere] += hop.weights[sample[of]]
    return paths


def _in_any_sphere(rng: Generator, hop: Hop, points: int) -> Array:
    """Uniform points [point, 3], each in a sphere chosen at random.

    Of a uniform direction in five dimensions, the first three coordinates fill a ball evenly.
    """
    sphere = rng.integers(hop.radii.size, size=points)
    directions = rng.standard_normal((5, points))
    in_a_ball = directions[:3] / np.linalg.norm(directions, axis=0)
    return hop.centres[sphere] + np.transpose(in_a_ball * hop.radii[sphere])


def _gaussian_density(offsets: Array, sigma: Array) -> Array:
    """exp(-|offset|^2 / 2 sigma^2) / (2 pi sigma^2)^1.5, and 0 for a molecule that has degraded.

    >>> _gaussian_density(np.array([[0, 0, 0], [np.nan] * 3]), sigma=1 / ROOT_TWO_PI).round(9)
    array([1., 0.])
    """
    deviations = np.linalg.norm(offsets, axis=1) / sigma
    peak = (ROOT_TWO_PI * sigma) ** -3
    return np.nan_to_num(peak * np.exp(-0.5 * deviations**2))


def _copies(paths: Paths, unit: float, budget: float) -> Array:
    """The mean number of copies of each path: an equal part of the `budget` for each kind, however rare.

    Paths are of one kind if they have as many observations, at as many spheres, and all are new or all old.
    Within a kind, the copies go by weight.
    """
    by_sphere = paths.counts.T  # adding up these few long rows is quicker than NumPy's sum of short ones
    observations = np.ceil(sum(by_sphere) / unit).astype(int)
    spheres = sum(by_sphere > 0)
    kind = observations * paths.counts.shape[1] + spheres
    kind = 2 * kind + np.sign(paths.lag)
    totals = np.bincount(kind, paths.weight)
    shares = paths.weight / (totals[kind] + NEGLIGIBLE)
    return shares * budget / max(np.count_nonzero(totals), 1)


def _with_exact_means(counts: Array, weights: Array, exact: Array) -> Array:
    """Change `weights`, which add up to 1, as little as gives the `counts` their `exact` means.

    This is the regression estimator of survey sampling. A release has many molecules, which would multiply
    any error in the mean of one.
    """
    means = weights @ counts
    deviations = counts - means
    covariance = (deviations.T * weights) @ deviations
    slopes = np.linalg.pinv(covariance, 1e-12) @ (exact - means)
    return weights * np.maximum(1 + deviations @ slopes, 0)
