"""Every molecule, moved in plain NumPy. These slow engines check the fast one."""

import numpy as np
from numpy.random import Generator
from scipy import special

from mcfusion.arrays import Array, blocks
from mcfusion.simulation.engines.base import Engine, whole_number

CONTACT = 1e-5  # a molecule this close to a sphere, relative to its radius, has touched it
# The time to leave a ball of radius g is (g^2 / D) 2 X^2 / pi^2, with X Kolmogorov-distributed.
_KOLMOGOROV = np.linspace(0.2, 4, 4000)
_EXIT_TIMES = 2 * (_KOLMOGOROV / np.pi) ** 2
_EXIT_CDF = 1 - special.kolmogorov(_KOLMOGOROV)


class Stepping(Engine):
    """Passive spheres: each molecule moves from one sample time to the next."""

    def prepare(self) -> float:
        return self.hop.molecules * self.times.size

    def counts(self, rng: Generator, amounts: Array, rows: Array, row_count: int) -> Array:
        counts = np.zeros((row_count, self.spheres, self.times.size))
        for sequence, symbol in np.argwhere(amounts):
            molecules = whole_number(rng, amounts[sequence, symbol] * np.float64(self.hop.molecules))
            from_now_on = counts[rows[sequence, symbol], :, symbol * self.samples :]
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


class WalkOnSpheres(Stepping):
    """Absorbing spheres: each molecule jumps to the edge of the largest empty ball, until it touches one.

    There is no time step, and no use of the channel's solver, which this engine checks.
    """

    def walk(self, rng: Generator, molecules: int, counts: Array) -> None:
        hop = self.hop
        symbol_starts = hop.times[:, :1] - hop.times[0, 0]
        opens = np.hstack([symbol_starts, hop.times[:, :-1]])[:, self.used].ravel()
        closes = self.times.ravel()[: counts.shape[1]]
        places = np.zeros((molecules, 3))
        clocks = np.zeros(molecules)
        while len(clocks):
            gaps = np.linalg.norm(places[:, None] - hop.centres, axis=-1) - hop.radii  # [molecule, sphere]
            touching = gaps < CONTACT * hop.radii
            molecule, sphere = np.nonzero(touching)
            tick = np.searchsorted(closes, clocks[molecule])
            survived = rng.random(len(tick)) < np.exp(-hop.degradation_rate * clocks[molecule])
            np.add.at(counts, (sphere, tick), survived & (clocks[molecule] > opens[tick]))

            free = ~touching.any(axis=1)
            moves, durations = self.jump(rng, gaps[free].min(axis=1))
            in_time = clocks[free] + durations < closes[-1]
            places = (places[free] + moves)[in_time]
            clocks = (clocks[free] + durations)[in_time]

    def jump(self, rng: Generator, room: Array) -> tuple[Array, Array]:
        """Where and when each molecule leaves a ball round it, of radius `room` at most.

        A flow v multiplies the chance of a move y that takes time t by exp(v.y / 2D - v^2 t / 4D). So a
        jump in still water is kept with a chance in proportion to that, or else the molecule tries again.
        """
        drift = self.hop.flow / (2 * self.hop.diffusion)
        strength = np.linalg.norm(drift)
        radii = np.minimum(room, 1 / strength) if strength else room  # so that a third or more are kept
        moves = rng.standard_normal((len(radii), 3))
        moves *= (radii / np.linalg.norm(moves, axis=1))[:, None]
        spreads = radii**2 * np.interp(rng.random(len(radii)), _EXIT_CDF, _EXIT_TIMES)  # D t
        kept = rng.random(len(radii)) < np.exp(moves @ drift - strength**2 * spreads - strength * radii)
        return moves * kept[:, None], spreads * kept / self.hop.diffusion
