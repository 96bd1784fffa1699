"""A count of real molecules. Molecules move independently, so a release is a convolution power of one."""

import copy
import itertools
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import special

from mcfusion.analysis.counts import lattice as lattices
from mcfusion.analysis.counts.lattice import NEAR, Lattice, LatticeCount, compound_poisson, convolve, enlarged
from mcfusion.analysis.counts.poisson import poisson_chances
from mcfusion.analysis.counts.saddlepoint import Sources
from mcfusion.analysis.molecules.one_molecule import one_molecule
from mcfusion.arrays import Array, common_step
from mcfusion.channel.hop import Hop
from mcfusion.channel.patterns import FIRST_BATCH, Batch, batch_of_patterns
from mcfusion.model.link import poisson_tails

_MOST_VALUES = 1000  # that one molecule's weighted sum of observations may take


def typical_lags(means: Array) -> list[int]:
    """The NEAR latest lags, then the one that stands for all older lags: that with the greatest mean."""
    lags = list(range(min(NEAR, len(means))))
    if len(means) > NEAR:
        lags.append(NEAR + int(means[NEAR:].argmax()))
    return lags


def whole_release(one: Array, molecules: float) -> Array:
    """The distribution of `one` molecule, convolved with itself by repeated squaring.

    >>> whole_release(np.array([0.5, 0.5, 0, 0]), 3)
    array([0.125, 0.375, 0.375, 0.125])
    """
    whole, fraction = divmod(molecules, 1)
    nothing = np.eye(1, len(one))[0]
    total = nothing
    for digit in f"{int(whole):b}":
        total = convolve(total, total)
        if digit == "1":
            total = convolve(total, one)
    return convolve(total, fraction * one + (1 - fraction) * nothing)  # the last is released only at times


def _sources(hop: Hop, spheres: list[int], noise: float, means: Array, batch: Batch) -> tuple[Sources, bool]:
    """What one molecule, and the background, can add to the count, and whether paths were drawn for that.

    `means` [lag] is the mean count of a release.
    """
    greatest = np.max if hop.absorbs else np.sum  # an absorbed molecule is observed only once
    greatest_sum = greatest(hop.weights)
    step = common_step(hop.weights)
    if greatest_sum > _MOST_VALUES * step:
        step = lattices.decimal_step(greatest_sum / _MOST_VALUES)
    worths = lattices.in_steps(hop.weights, step)
    lattice = Lattice(step, int(greatest(np.ceil(worths))))
    lags = typical_lags(means)
    one = one_molecule(hop, spheres, lags, worths, lattice.size + 1)  # [lag, value in steps]
    is_sampled = one is None
    if one is None:
        counts, chances, _ = batch_of_patterns(hop, batch)
        one = lattices.onto_lattice(chances[lags].toarray(), counts[:, spheres].sum(axis=1), lattice)
    noise_by_sample = np.full(len(hop.weights), noise)
    background = lattices.onto_lattice(noise_by_sample, hop.weights, lattice)

    can_occur = one.any(axis=0) | (background > 0)
    values = np.flatnonzero(can_occur[1:]) + 1
    values = values if len(values) else np.ones(1, dtype=int)
    old_mean = means[lags[-1]] + 1e-300
    old_stream = one[-1:, values] * hop.molecules / old_mean  # for a mean count of 1
    sources = Sources(step * values, hop.molecules, one[:NEAR, values], old_stream, background[values])
    return sources, is_sampled


class MoleculeCount(LatticeCount):
    """The weighted sum of all samples of the `spheres`, always counted in the real sphere of eq. (14).

    What one molecule adds comes from a formula or, where that would take too long, from a `batch` of paths.
    """

    most_points = 2**12

    def __init__(self, hop: Hop, spheres: list[int], noise: float, batch: Batch = FIRST_BATCH) -> None:
        hop = hop.exact()
        chances = hop.chances()[spheres].sum(axis=0)
        super().__init__(hop.molecules * chances, hop.weights, noise)
        sources, self.is_sampled = _sources(hop, spheres, noise, self.mean, batch)
        self.describe(sources, self.mean[:, None])
        self.far_by_number = partial(_far_by_number, self)  # `with_one_more` shares it

        from_old = np.outer(self.mean[NEAR:], sources.streams) / (sources.molecules or 1)
        self.of_one_molecule = np.vstack([sources.near, from_old])  # [lag, value]

        # What a molecule adds if it is observed at all, as [bit sent, value]. After a "0", all are old ones.
        observed = np.array([sources.near[1:].sum(axis=0), sources.near.sum(axis=0)]) + 1e-300
        self.when_observed = observed / observed.sum(axis=1, keepdims=True)

    def near(self, lattice: Lattice) -> Array:
        by_pattern = [np.eye(1, lattice.size + 1)[0]]
        for one in self.on(lattice, self.sources.near):
            one[0] = max(1 - one[1:].sum(), 0)
            release = whole_release(one, self.sources.molecules)
            by_pattern += [convolve(earlier, release) for earlier in by_pattern]
        return np.array(by_pattern)

    def far(self, lattice: Lattice, strengths: Array) -> Array:
        """Old releases bring a Poisson number of molecules, so mix what each number gives."""
        rate, by_number = self.far_by_number(lattice)
        means = strengths[:, 0] * rate
        chances = poisson_chances(means, len(by_number))
        chances[:, -1] = poisson_tails(means, len(by_number) - 1).reached
        mixed = enlarged(chances) @ by_number / lattices.ENLARGED**2
        if self.sources.one_more is None:
            return mixed
        by_bit = self.on(lattice, self.sources.one_more)
        return np.array([convolve(case, further) for further in by_bit for case in mixed])

    @cached_property
    def with_one_more(self) -> "MoleculeCount":
        """The same count with one further molecule in it."""
        count = copy.copy(self)
        count.sources = self.sources._replace(one_more=self.when_observed)
        return count


@lru_cache(maxsize=16)  # of 134 MB at most
def _far_by_number(count: MoleculeCount, lattice: Lattice) -> tuple[float, Array]:
    """The number of old molecules for a mean count of 1, and what 0, 1, 2, ... of them leave.

    The distributions are [number, value], and include the background.
    """
    rates = count.on(lattice, count.sources.streams[0])
    rates[0] = 0
    rate = rates.sum()
    [chances] = compound_poisson(count.on(lattice, count.sources.background[None]))
    greatest_mean = count.mean[NEAR:].sum() * rate
    by_number = [chances]
    for number in itertools.count():
        is_past_the_end = not chances[:-1].any()
        if is_past_the_end or special.pdtrc(number, greatest_mean) == 0:
            break
        chances = convolve(chances, rates / rate)
        by_number.append(chances)
    return rate, enlarged(np.array(by_number))
