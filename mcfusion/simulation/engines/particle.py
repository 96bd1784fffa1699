"""Brownian molecules, of which only those that are ever seen are drawn. This builds `brownian`'s tables."""

import math

import numpy as np
from numpy.random import Generator
from scipy import stats

from mcfusion.arrays import Array
from mcfusion.simulation.engines import brownian
from mcfusion.simulation.engines.base import Engine, Releases, whole_number


def make_law(masses: Array) -> brownian.Law:
    if not masses.any():
        return brownian.Law(np.ones(len(masses)), np.zeros(1, dtype=np.uint32))
    cdf = np.cumsum(masses)
    cdf /= cdf[-1]
    size = 1 << min((8 * len(masses)).bit_length(), 16)
    return brownian.Law(cdf, np.searchsorted(cdf, np.arange(size) / size, side="right").astype(np.uint32))


class Particle(Engine):
    def prepare(self) -> None:
        self.world = self.make_world()
        chances = self.hop.exact().chances()[..., self.used].reshape(self.spheres, -1).T  # [tick, sphere]
        self.steps_every_molecule = chances.sum() > 1 and not self.hop.model.absorbs
        self.share = min(chances.sum(), 1.0) if chances.sum() > 1e-200 else 0.0  # of molecules proposed
        another = self.chance_of_another_sighting()[:, None]
        masses = np.append(chances * (1 - another), chances * another)
        proposals = make_law(masses[:0] if self.steps_every_molecule else masses)
        self.source = brownian.Source(*self.binomial_law(), proposals)

        lag, sample, sphere = np.indices((self.symbols, self.samples, self.spheres)).reshape(3, -1)
        cells = np.ravel_multi_index((sphere, lag, sample * (not self.summed)), self.shape).astype(np.uint32)
        weights = self.weights[sample] if self.summed else np.ones(len(cells))
        self.ledger = brownian.Ledger(cells, weights, self.shape[-1], self.samples)
        may_step = self.steps_every_molecule or another[-1] == 1
        self.work = self.hop.molecules * self.share * (self.times.size if may_step else 1)

    def make_world(self) -> brownian.World:
        hop = self.hop
        times = self.times.ravel()
        volumes = np.cumsum(4 / 3 * np.pi * hop.radii**3)
        # The least time that each number of ticks can span. The pattern of samples repeats each symbol.
        spans = times.copy()
        for first in range(self.samples):
            later = times[first + 1 :] - times[first]
            spans[: len(later)] = np.minimum(spans[: len(later)], later)
        peaks = np.append(0, (4 * np.pi * hop.diffusion * spans) ** -1.5)
        return brownian.World(
            spheres=np.column_stack([hop.centres, hop.radii]),
            volume_cdf=volumes / volumes[-1],
            times=times,
            peaks=peaks,
            reach=volumes[-1] * np.cumsum(peaks),
            diffusion=hop.diffusion,
            flow=tuple(hop.flow.tolist()),
            degradation_rate=hop.degradation_rate,
        )

    def chance_of_another_sighting(self) -> Array:
        """For each tick, a bound on the chance that a molecule seen then is also seen before or after."""
        past = np.minimum(2 * brownian.BRIDGE * self.world.reach[:-1], 1)
        future = np.minimum(self.world.reach[-2::-1], 1)
        return 1 - (1 - past) * (1 - future)

    def binomial_law(self) -> tuple[int, brownian.Law]:
        """The fewest proposals of one usual release, and the law of the rest. Tails under 1e-20 are cut."""
        mean = self.hop.molecules * self.share
        margin = 10 * math.sqrt(mean * (1 - self.share)) + 40
        numbers = np.arange(max(0, int(mean - margin)), int(mean + margin))
        whole, fraction = divmod(self.hop.molecules, 1)
        below = stats.binom.pmf(numbers, whole, self.share)
        above = stats.binom.pmf(numbers, whole + 1, self.share)
        return int(numbers[0]), make_law((1 - fraction) * below + fraction * above)

    def counts(self, rng: Generator, releases: Releases) -> Array:
        proposed = np.where(releases.amounts == 1, brownian.USUAL, 0)
        unusual = (releases.amounts > 0) & (releases.amounts != 1)
        molecules = whole_number(rng, releases.amounts[unusual] * self.hop.molecules)
        proposed[unusual] = rng.binomial(molecules, self.share)
        counts = np.zeros((releases.row_count, math.prod(self.shape)))
        brownian.release(
            rng, self.world, self.ledger, self.source, proposed, releases.rows, counts, self.stop
        )
        return counts.reshape(-1, *self.shape)
