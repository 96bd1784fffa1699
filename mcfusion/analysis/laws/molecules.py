"""The law of a count of real molecules. Molecules are independent; only one molecule's sightings are not."""

import copy

import numpy as np

from mcfusion.analysis.laws import lattice as lattices
from mcfusion.analysis.laws.base import Counter
from mcfusion.analysis.laws.lattice import NEAR, Lattice, LatticeLaw, compound_poisson, convolve
from mcfusion.analysis.laws.poisson import poisson_chances, poisson_tails
from mcfusion.analysis.laws.saddlepoint import Sources
from mcfusion.arrays import Array, onto_grid
from mcfusion.channel.sightings import one_molecule

_MOST_VALUES = 1000  # that one molecule's weighted sum of sightings may take


def typical_lags(means: Array) -> list[int]:
    """The NEAR latest lags, then the one that stands for all older lags: that with the greatest mean."""
    lags = list(range(min(NEAR, len(means))))
    return [*lags, NEAR + int(means[NEAR:].argmax())] if len(means) > NEAR else lags


def release_law(one: Array, molecules: float) -> Array:
    """The law of a whole release: that of `one` molecule, convolved with itself by repeated squaring.

    >>> release_law(np.array([0.5, 0.5, 0, 0]), 3)
    array([0.125, 0.375, 0.375, 0.125])
    """
    whole, fraction = divmod(molecules, 1)
    nothing = np.eye(1, len(one))[0]
    law = nothing
    for digit in f"{int(whole):b}":
        law = convolve(law, law)
        if digit == "1":
            law = convolve(law, one)
    return convolve(law, fraction * one + (1 - fraction) * nothing)  # the last one is released only at times


class MoleculeLaw(LatticeLaw):
    """The weighted sum of all samples of the counter's spheres."""

    most_points = 2**12

    def __init__(self, counter: Counter) -> None:
        counter = counter._replace(hop=counter.hop.exact())
        hop, spheres, noise = counter
        super().__init__(counter.sample_means, hop.weights, noise)
        greatest_sum = hop.weights.max() if hop.absorbs else hop.weights.sum()
        step = lattices.common_step(self.sizes)
        if greatest_sum > _MOST_VALUES * step:
            step = lattices.decimal_step(greatest_sum / _MOST_VALUES)
        places = lattices.places_on(step, hop.weights)
        lags = typical_lags(self.release.mean)
        laws = one_molecule(hop, spheres, lags, places)  # [lag, value in steps]
        sightings = hop.chances()[spheres][:, lags][..., places > 0].sum()
        self.repeats = max(sightings / (laws[:, 1:].sum() + 1e-300) - 1, 0)  # for each molecule that is seen

        background = onto_grid(np.full(len(places), noise), places, laws.shape[1] - 1)
        possible = np.flatnonzero(laws[:, 1:].any(axis=0) | (background[1:] > 0)) + 1
        possible = possible if len(possible) else np.ones(1, dtype=int)
        laws = laws[:, possible]
        old_stream = laws[-1:] * hop.molecules / (self.release.mean[lags[-1]] + 1e-300)
        sources = Sources(step * possible, hop.molecules, laws[:NEAR], old_stream, background[possible])
        self.describe(sources, self.release.mean[:, None])
        self._by_number: dict[Lattice, Array] = {}

        strongest = laws[self.release.mean[lags].argmax()] + 1e-300
        self.when_seen = strongest / strongest.sum()  # the law of a molecule that is seen at all
        self.mean_when_seen = self.when_seen @ sources.values

    def near_laws(self, lattice: Lattice) -> Array:
        patterns = [np.eye(1, lattice.size + 1)[0]]
        for one in self.on(lattice, self.sources.near):
            one[0] = max(1 - one[1:].sum(), 0)
            release = release_law(one, self.sources.molecules)
            patterns += [convolve(pattern, release) for pattern in patterns]
        return np.array(patterns)

    def far_laws(self, lattice: Lattice, strengths: Array) -> Array:
        """Old releases bring a Poisson number of molecules, so mix the laws that each number gives."""
        rates = self.on(lattice, self.sources.streams[0])
        rates[0] = 0
        if lattice not in self._by_number:
            laws = [compound_poisson(self.on(lattice, self.sources.background[None]))[0]]
            if self.sources.one_more is not None:
                laws = [convolve(laws[0], self.on(lattice, self.sources.one_more))]
            greatest_mean = self.release.mean[NEAR:].sum() * rates.sum()
            while laws[-1][:-1].any() and poisson_tails(greatest_mean, np.array(len(laws))).reached > 0:
                laws.append(convolve(laws[-1], rates / rates.sum()))
            self._by_number[lattice] = np.array(laws)
        by_number = self._by_number[lattice]
        means = strengths[:, 0] * rates.sum()
        chances = poisson_chances(means, np.arange(len(by_number)))
        chances[-1] = poisson_tails(means, np.array(len(by_number) - 1)).reached
        return chances.T @ by_number

    def with_one_more(self) -> "MoleculeLaw":
        """The same count with one further molecule in it."""
        law = copy.copy(self)
        law.sources = self.sources._replace(one_more=self.when_seen)
        law._by_number = {}
        return law
