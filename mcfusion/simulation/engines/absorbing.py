"""Engines for receivers that absorb every molecule which touches them."""

import numpy as np
from numpy.random import Generator
from scipy import special

from mcfusion.arrays import Array
from mcfusion.simulation.engines.particle import Particle
from mcfusion.simulation.engines.stepping import Stepping

CONTACT = 1e-5  # a molecule this close to a sphere, relative to its radius, has touched it
# The time to leave a ball of radius g from its centre is (g^2 / D) 2 X^2 / pi^2, with X of Kolmogorov's law.
_KOLMOGOROV = np.linspace(0.2, 4, 4000)
_EXIT_TIMES = 2 * (_KOLMOGOROV / np.pi) ** 2
_EXIT_CDF = 1 - special.kolmogorov(_KOLMOGOROV)


class Multinomial(Particle):
    """No molecule is counted twice, so a release is multinomial over the spheres and samples."""

    def chance_of_another_sighting(self, reach: Array) -> Array:
        return np.zeros(self.times.size)


class WalkOnSpheres(Stepping):
    """Each molecule jumps to the edge of the largest empty ball round it, until it touches a receiver.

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
