"""The error of a fusion rule, by contour integrals of the counts' generating function G(z).

Take some receivers, and ask for the chance that all of them vote wrongly. On the circles |z_k| = exp(t_k),
G(z) is the Fourier transform of the distribution *tilted* by exp(t . counts). We choose the tilt that
centres it on the thresholds, the *saddle point*. The error is then no longer rare, and the tilted
distribution is as a rule a smooth bump, which a dozen frequencies along each axis describe, however large
the counts are. So transform back, undo the tilt, and add up the wrong counts.

By inclusion and exclusion, the error is a sum of these chances, one for each set of receivers. If two wrong
votes of three make an error, for example, it is P(1 and 2) + P(1 and 3) + P(2 and 3) - 2 P(1, 2 and 3).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from mcfusion.analysis.molecules.generating import GeneratingFunction
from mcfusion.arrays import Array
from mcfusion.model.channel import bit_sequences

# The share of the tilted distribution that may be left out, for sets of one to six receivers. The large sets
# have by far the most points, and as a rule they add least.
NEGLIGIBLE = {1: 1e-5, 2: 1e-5, 3: 1e-4, 4: 2e-3, 5: 1e-2, 6: 3e-2}
TILTS = np.sinh(np.linspace(-11.25, 11.25, 91)) / 1000  # those that are tried: up to 38, a quarter apart
MOST_FREQUENCIES = 4000  # along one axis, before the negligible ones are left out
MOST_WORK = 1e7  # points times releases, about a second. It also limits the numbers held in memory
MINOR = 1e-3  # a set that adds less than this share of the error is not worked out
PRODUCTS_IN_A_RELEASE = 200  # so many patterns take as long as one more release


class Circle(NamedTuple):
    """The points at which G(z) is needed, and their weights in the sum over the wrong counts."""

    log_z: Array  # [point, axis]
    weights: Array  # [point]


def _log_size(g: GeneratingFunction, tilt: Array, k: int, log_z: Array) -> Array:
    """A bound on ln |G|, as z_k varies and the others keep their `tilt`. NaN where it leaves the floats."""
    axis = np.arange(len(tilt)) == k
    size = g.at(np.outer(log_z, axis), np.array([tilt * ~axis]), each=np.abs)
    log_size = np.log(size.ravel())
    return np.where(np.abs(log_size) < 600, log_size, np.nan)


def _saddle_point(g: GeneratingFunction, thresholds: Array) -> tuple[Array, float]:
    """The tilt at which Chernoff's bound is least, and that bound.

    P(every vote is wrong) <= G(exp(t)) exp(-t . the nearest wrong counts)
    """
    toward_the_error = TILTS[TILTS <= 0] if g.bit else TILTS[TILTS >= 0]
    tilt, nearest = np.zeros(len(thresholds)), thresholds - g.bit
    for _, k in np.ndindex(2, tilt.size):  # each axis in turn, twice over
        log_sizes = _log_size(g, tilt, k, toward_the_error)
        best = np.nanargmin(log_sizes - toward_the_error * nearest[k])
        tilt[k] = toward_the_error[best]
    return tilt, np.exp(log_sizes[best] - tilt @ nearest)


def _ceiling(g: GeneratingFunction, tilt: Array, k: int) -> float:
    """A value that count k hardly ever reaches once it is tilted. This is Chernoff's bound again."""
    further = TILTS[TILTS >= 0]
    at_tilt, *steeper = _log_size(g, tilt, k, tilt[k] + further)
    rarity = -np.log(NEGLIGIBLE[tilt.size])
    return np.fmin.reduce((steeper - at_tilt + rarity) / further[1:])


def _circle(g: GeneratingFunction, tilt: Array, k: int, threshold: float, ceiling: float) -> Circle:
    """The circle of count k: a frequency for each value up to its `ceiling`, less the negligible ones."""
    counts = np.arange(math.ceil(ceiling) | 1)  # an odd number, so that only the first is its own mirror
    log_z = tilt[k] + np.linspace(0, 2j * np.pi, counts.size, endpoint=False)
    is_wrong = (counts >= threshold) != g.bit
    untilted = np.where(is_wrong, np.exp(-tilt[k] * counts), 0)
    weights = fft.fft(untilted, norm="forward")
    sizes = np.exp(_log_size(g, tilt, k, log_z))
    kept = sizes > NEGLIGIBLE[tilt.size] * sizes[0]
    if k == 0:  # the lower half of the circle mirrors the upper, and only the real part is wanted
        kept &= log_z.imag < np.pi
        weights[1:] *= 2
    axis = np.arange(tilt.size) == k
    return Circle(np.outer(log_z[kept], axis), weights[kept])


def _joined(circles: list[Circle], axes: int) -> Circle:
    """Every combination of one point from each circle."""
    log_z, weights = np.zeros((1, axes)), np.ones(1)
    for circle in circles:
        log_z = np.vstack(log_z[:, None] + circle.log_z)
        weights = np.kron(weights, circle.weights)
    return Circle(log_z, weights)


def _all_wrong(batches: list[GeneratingFunction], thresholds: Array, tilt: Array) -> Array:
    """The chance that every vote is wrong, and its doubt, as [2, batch]. NaN if it would take too long.

    What is left out is a share of the terms' sizes. Those far exceed their sum if the bump is no bump, as
    when one rare history makes all the errors, and the doubt then says so.
    """
    first, axes = batches[0], tilt.size
    too_slow = np.full((2, len(batches)), np.nan)
    ceilings = [_ceiling(first, tilt, k) for k in range(axes)]
    if not np.max(ceilings) < MOST_FREQUENCIES:
        return too_slow
    circles = [_circle(first, tilt, k, thresholds[k], ceilings[k]) for k in range(axes)]
    half, points = axes // 2, [len(circle.weights) for circle in circles]
    patterns = first.patterns
    releases = len(patterns.molecules) + patterns.chances.nnz / PRODUCTS_IN_A_RELEASE
    work = math.prod(points) * releases
    memory = math.prod(points[half:]) * len(patterns.counts)
    if max(work, memory) > MOST_WORK:
        return too_slow
    left, right = _joined(circles[:half], axes), _joined(circles[half:], axes)
    terms = np.outer(left.weights, right.weights) * [g.at(left.log_z, right.log_z) for g in batches]
    return np.sum([terms.real, NEGLIGIBLE[axes] * np.abs(terms)], axis=(2, 3))


def _inclusion_exclusion(given_wrong: Array) -> Array:
    """The factor of each set's chance, from the error if exactly that set is wrong. Both are [set, ...].

    A set is a row of `bit_sequences`. The rule for one receiver is applied to each in turn:

        error = e(right) + P(wrong) (e(wrong) - e(right))

    >>> _inclusion_exclusion(bit_sequences(3).sum(axis=1) // 2)  # two wrong votes of three
    array([ 0,  0,  0,  1,  0,  1,  1, -2])
    """
    if len(given_wrong) == 1:
        return given_wrong
    if_right, if_wrong = map(_inclusion_exclusion, np.split(given_wrong, 2))
    return np.concatenate([if_right, if_wrong - if_right])


@np.errstate(all="ignore")  # the steepest tilts overflow, and are passed over
def contour_errors(batches: list[GeneratingFunction], thresholds: Array, given_votes: Array) -> Array:
    """The errors and their doubt, as [2, batch, point]. They are NaN if they would take too long.

    Args:
        batches: The generating function that each batch of paths gives.
        thresholds: One for each receiver.
        given_votes: The error once the votes are known, as [pattern of votes, batch, point].
    """
    first = batches[0]
    given_wrong = np.flip(given_votes, axis=0) if first.bit else given_votes  # after a "1", a "0" is wrong
    factors = _inclusion_exclusion(given_wrong)
    is_member = bit_sequences(len(thresholds)) > 0
    errors, doubts = factors[0].copy(), 0 * factors[0]  # the first set is empty, and its chance is 1
    tightness = np.ones(len(factors))  # a set's chance over its bound, which falls as a set grows
    for row in sorted(range(1, len(factors)), key=int.bit_count):
        members, factor = is_member[row], factors[row]
        if not factor.any() or np.isnan(errors).any():
            continue
        tilt, bound = _saddle_point(first.only(members, thresholds), thresholds[members])
        is_subset = np.all(is_member <= members, axis=1)
        at_most = np.abs(factor) * bound * tightness[is_subset].min()
        if np.all(at_most <= MINOR * np.abs(errors)):
            doubts += at_most
            continue
        own = [g.only(members, thresholds) for g in batches]
        chance, doubt = _all_wrong(own, thresholds[members], tilt)[..., None]
        errors += factor * chance
        doubts += np.abs(factor) * doubt
        tightness[row] = np.max(chance + doubt) / bound
    return np.array([errors, doubts])
