"""Brownian molecules, of which only the observed ones are drawn. This builds `brownian`'s tables."""

import math

import numpy as np
from numpy.random import Generator
from scipy import stats

from mcfusion.arrays import Array
from mcfusion.simulation.engines import brownian
from mcfusion.simulation.engines.base import Engine, whole_number


def _distribution(masses: Array, least: int = 0) -> brownian.Distribution:
    cdf = np.cumsum(masses) / np.cumsum(masses)[-1] if masses.any() else np.ones(len(masses))
    size = 1 << min((8 * len(masses)).bit_length(), 16)
    guide = np.searchsorted(cdf, np.arange(size) / size, side="right")
    return brownian.Distribution(least, cdf, guide.astype(np.uint32))


class Particle(Engine):
    """An absorbed molecule is observed only once, so there every proposal is kept: a multinomial draw."""

    def prepare(self) -> float:
        hop = self.hop
        volumes = np.cumsum(4 / 3 * np.pi * hop.radii**3)
        peaks = np.append(0, (4 * np.pi * hop.diffusion * self.shortest_spans()) ** -1.5)
        bound_sums = volumes[-1] * np.cumsum(peaks) * (not hop.absorbs)
        past, future = np.minimum([2 * brownian.BRIDGE * bound_sums[:-1], bound_sums[-2::-1]], 1)
        examined = 1 - (1 - past) * (1 - future)
        self.chances = hop.exact().chances()[..., self.used]
        by_tick = self.chances.reshape(self.spheres, -1).T
        masses = np.append(by_tick * (1 - examined[:, None]), by_tick * examined[:, None])
        expected = self.chances.sum()  # observations of one molecule
        self.share = min(expected, 1.0) if expected > 1e-200 else 0.0  # of the molecules, proposed
        self.steps_every_molecule = expected > 1 and not hop.absorbs
        dense = past[-1] == 1

        lag, sample, sphere = np.indices((self.symbols, self.samples, self.spheres)).reshape(3, -1)
        cells = np.ravel_multi_index((sphere, lag, sample * (not self.summed)), self.shape)
        self.world = brownian.World(
            spheres=np.column_stack([hop.centres, hop.radii]),
            volumes=volumes,
            diffusion=hop.diffusion,
            flow=tuple(hop.flow.tolist()),
            degradation_rate=hop.degradation_rate,
            times=np.append(self.times, 0),
            peaks=peaks,
            bound_sums=bound_sums,
            source_bounds=volumes[-1] * self.densities_on_the_way(1000 if dense else 1).cumsum(axis=1),
            examined=examined,
            proposals=_distribution(masses[:0] if self.steps_every_molecule else masses),
            usual=self.usual_proposals(),
            cells=cells.astype(np.uint32),
            weights=self.weights[sample] if self.summed else np.ones(len(cells)),
            stop=self.stop,
        )
        return hop.molecules * self.share * (self.times.size if self.steps_every_molecule else 1 + 9 * dense)

    def shortest_spans(self) -> Array:
        """The least time that 1, 2, ... ticks can span. The samples may be uneven, but repeat each symbol."""
        times = self.times.ravel()
        spans = times.copy()
        for first in range(self.samples):
            later = times[first + 1 :] - times[first]
            spans[: len(later)] = np.minimum(spans[: len(later)], later)
        return spans

    def densities_on_the_way(self, ticks: int) -> Array:
        """[tick, earlier tick + 1]: a bound on the density in the spheres, if observed at the tick."""
        times = self.times.ravel()[:ticks]
        last, tick = np.tril_indices(len(times), -1)
        share = times[tick] / times[last]
        variance = 2 * self.hop.diffusion * share * (times[last] - times[tick])
        distances = np.linalg.norm(self.hop.centres, axis=1)
        short_by = np.maximum(min(distances - self.hop.radii) - share * max(distances + self.hop.radii), 0)
        bounds = np.zeros((len(times), len(times)))
        bounds[last, tick + 1] = np.exp(-(short_by**2) / (2 * variance)) / (2 * np.pi * variance) ** 1.5
        return bounds

    def usual_proposals(self) -> brownian.Distribution:
        """The number of proposals in one usual release. Tails under 1e-20 are cut off."""
        mean = self.hop.molecules * self.share
        margin = 10 * math.sqrt(mean * (1 - self.share)) + 40
        numbers = np.arange(max(0, int(mean - margin)), int(mean + margin))
        whole, fraction = divmod(self.hop.molecules, 1)
        below, above = stats.binom.pmf(numbers, [[whole], [whole + 1]], self.share)
        return _distribution((1 - fraction) * below + fraction * above, int(numbers[0]))

    def counts(self, rng: Generator, amounts: Array, rows: Array, row_count: int) -> Array:
        proposed = np.where(amounts == 1, brownian.USUAL, 0)
        unusual = (amounts > 0) & (amounts != 1)
        molecules = whole_number(rng, amounts[unusual] * self.hop.molecules)
        proposed[unusual] = rng.binomial(molecules, self.share)
        counts = np.zeros((row_count, math.prod(self.shape)))
        brownian.release(rng, self.world, proposed, rows, counts)
        return counts.reshape(-1, *self.shape)
