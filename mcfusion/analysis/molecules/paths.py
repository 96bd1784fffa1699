"""A sample of Brownian paths, for what one molecule leaves at all the receivers together.

A molecule's *pattern* is its weighted number of observations at each receiver, in one symbol. Nearly all
molecules are never observed, so we draw only those that are:

1. Choose a receiver, one of its samples in proportion to eq. (14), and where in that sphere the molecule is.
2. Draw a Brownian bridge from the source to that point, and a free path after it.
3. Any of the path's observations could have led to it in step 1, so weight it down by their number.

Where a large share is observed, it also matters how many are not. So some of the paths are then left free.
Unlike `one_molecule.py`, this forgets nothing of where a molecule has been. Its price is a random error.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from mcfusion.analysis.counts.lattice import NEAR
from mcfusion.arrays import Array, distinct_rows
from mcfusion.channel.hop import Hop


class Batch(NamedTuple):
    """One of several independent samples, whose scatter measures the random error."""

    seed: int
    positions: int  # that its paths may have in all, for one of the two latest releases


class Patterns(NamedTuple):
    """What one molecule can leave, if it is observed at all."""

    counts: Array  # [pattern, sphere]
    chances: Array  # [pattern]


def observed_once(chances: Array, weights: Array) -> Patterns:
    """The patterns of molecules that only one sample can count, from their `chances` [sphere, sample].

    >>> observed_once(np.array([[0.1], [0.2]]), weights=np.array([3]))
    Patterns(counts=array([[3., 0.],
           [0., 3.]]), chances=array([0.1, 0.2]))
    """
    return Patterns(np.kron(np.eye(len(chances)), weights[:, None]), chances.ravel())


def _observations(
    rng: Generator, hop: Hop, centres: Array, times: Array, chances: Array, number: int
) -> tuple[Array, Array]:
    """Step 1: the sample at which each of a `number` of molecules is observed, and its place then, [3, path].

    Every sphere gets as many, however faint it is. Points are first drawn evenly within their spheres, and
    then chosen among in proportion to their Gaussian density over its mean in that sphere.
    """
    tries = max(number, number * len(times) // 8)
    odds = chances / chances.sum(axis=1, keepdims=True)
    sphere, sample = np.unravel_index(rng.choice(odds.size, tries, p=odds.ravel() / len(odds)), odds.shape)
    radius, time = hop.radii[sphere], times[sample]
    direction = rng.standard_normal((3, tries))
    from_centre = radius * np.cbrt(rng.random(tries))
    place = centres[:, sphere, sample] + from_centre * direction / np.linalg.norm(direction, axis=0)

    exponent = np.square(place).sum(axis=0) / (4 * hop.diffusion * time)
    log_density = -1.5 * np.log(time) - exponent - hop.degradation_rate * time
    log_mean_density = np.log(chances[sphere, sample]) - 3 * np.log(radius)
    cumulative = special.softmax(log_density - log_mean_density).cumsum()
    chosen = np.searchsorted(cumulative, (np.arange(number) + 0.5) / number)
    return sample[chosen], place[:, chosen]


def _paths(rng: Generator, hop: Hop, times: Array, sample: Array, place: Array, number: int) -> Array:
    """Step 2: so many paths, as [3, time, path]. The first pass through each `place` at its `sample`.

    A free path W becomes a bridge to y at time T by adding (t / T) (y - W(T)), and after T the shift stays.
    A molecule that has degraded is put at infinity.
    """
    times = times[:, None]
    spreads = np.sqrt(2 * hop.diffusion * np.diff(times, axis=0, prepend=0))
    paths = np.cumsum(spreads * rng.standard_normal((3, len(times), number)), axis=1)
    bridges = len(sample)
    then = times[sample, 0]
    shift = place - paths[:, sample, np.arange(bridges)]
    paths[..., :bridges] += np.minimum(times / then, 1) * shift[:, None]
    surely_alive = np.pad(then, (0, number - bridges))
    degraded = hop.degradation_rate * (times - surely_alive) > rng.standard_exponential(number)
    paths[0, degraded] = np.inf
    return paths


@lru_cache(maxsize=1024)
def _drawn(hop: Hop, lag: int, batch: Batch) -> Patterns:
    """The three steps, for one lag. We move with the fluid, so that it is the spheres that drift."""
    rng = np.random.default_rng([*batch, lag])
    used = hop.weights > 0
    times = hop.times[lag, used]
    chances = hop.chances()[:, lag, used] + 1e-280  # [sphere, sample]
    centres = (hop.centres[:, None] - np.outer(times, hop.flow)).transpose(2, 0, 1)  # [3, sphere, sample]
    cost = len(times) + 5  # of one path, with its choice of a point
    number = batch.positions // (cost if lag < 2 else 8 * cost)  # older releases matter less
    free = int(number * min(chances.sum(), 1) / 2)
    bridges = number - free
    paths = _paths(rng, hop, times, *_observations(rng, hop, centres, times, chances, bridges), number)

    # Step 3. How often we expect to draw a path, over its true chance, is a sum over the ways to draw it.
    counts = np.empty((number, len(chances)))
    ways = np.full(number, float(free))
    for k, total in enumerate(chances.sum(axis=1)):
        offsets = paths - centres[:, k, :, None]
        observed = np.einsum("xtp,xtp->tp", offsets, offsets) <= hop.radii[k] ** 2
        counts[:, k] = hop.weights[used] @ observed
        ways += observed.sum(axis=0) * (bridges / len(chances) / total)
    seen = counts.any(axis=1)
    firsts, pattern_of = distinct_rows(counts[seen])
    return Patterns(counts[seen][firsts], np.bincount(pattern_of, 1 / ways[seen]))


def patterns(hop: Hop, lag: int, batch: Batch) -> Patterns:
    """The patterns of one molecule, `lag` symbols after its release.

    The mean counts are known from eq. (14), so the chances are scaled until they agree (iterative
    scaling). That takes out most of the random error, and lets one sample serve all the old lags.
    """
    chances = hop.chances()[:, lag]
    if hop.absorbs:
        return observed_once(chances, hop.weights)
    if lag > NEAR:
        lag = NEAR + hop.chances()[:, NEAR:].sum(axis=(0, 2)).argmax()
    counts, drawn = _drawn(hop, lag, batch)
    means = chances @ hop.weights
    shares = counts / counts.sum(axis=1, keepdims=True)
    for _ in range(20):
        factors = means / (drawn @ counts + 1e-300)
        drawn = drawn * np.prod(factors**shares, axis=1)
    return Patterns(counts, drawn)
