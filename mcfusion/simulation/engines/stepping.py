"""Every molecule, moved from each sample time to the next in plain NumPy. It checks the fast engine."""

import numpy as np
from numpy.random import Generator

from mcfusion.arrays import Array, blocks
from mcfusion.simulation.engines.base import Engine, Releases, whole_number


class Stepping(Engine):
    def prepare(self) -> None:
        self.work = self.hop.molecules * self.times.size

    def counts(self, rng: Generator, releases: Releases) -> Array:
        counts = np.zeros((releases.row_count, self.spheres, self.times.size))
        for sequence, symbol in np.argwhere(releases.amounts):
            molecules = whole_number(rng, releases.amounts[sequence, symbol] * np.float64(self.hop.molecules))
            from_now_on = counts[releases.rows[sequence, symbol], :, symbol * self.samples :]
            for batch in blocks(int(molecules), 16_384):
                if self.stop[0]:
                    break
                self.walk(rng, batch.stop - batch.start, from_now_on)
        return self.weigh(counts.reshape(-1, self.spheres, self.symbols, self.samples))

    def walk(self, rng: Generator, molecules: int, counts: Array) -> None:
        """Release `molecules`, and add them to `counts` [sphere, sample since the release]."""
        hop = self.hop
        times = self.times.ravel()[: counts.shape[1]]
        positions = np.zeros((3, molecules))
        lifetimes = rng.exponential(1 / hop.degradation_rate, molecules) if hop.degradation_rate else np.inf
        for tick, elapsed in enumerate(np.diff(times, prepend=0)):
            positions += rng.standard_normal(positions.shape) * np.sqrt(2 * hop.diffusion * elapsed)
            centres = hop.centres - hop.flow * times[tick]  # moving the spheres upstream is cheaper
            near = positions[0] >= (centres[:, 0] - hop.radii).min()
            near &= positions[0] <= (centres[:, 0] + hop.radii).max()
            offsets = positions.compress(near & (lifetimes > times[tick]), axis=1) - centres[:, :, None]
            counts[:, tick] += (np.square(offsets).sum(axis=1) <= hop.radii[:, None] ** 2).sum(axis=1)
