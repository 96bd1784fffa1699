"""Three ways to turn releases into counts on one hop: particle, stepping and poisson."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.random import Generator
from scipy import fft, stats

from mcfusion.arrays import Array
from mcfusion.channel.hop import Hop
from mcfusion.simulation import brownian


class Engine(ABC):
    """Draws the counts of one hop, as [row, sphere, symbol, sample].

    With `summed`, the last axis has one entry: the weighted sum of the samples. A fractional number of
    molecules is released as the whole number below or above it, at random, so that the mean is right.
    """

    work: float  # roughly the random draws that one release takes

    def __init__(self, hop: Hop, summed: bool, stop: Array) -> None:
        self.hop, self.summed, self.stop = hop, summed, stop
        self.symbols, self.samples = hop.times.shape
        self.shape = len(hop.radii), self.symbols, 1 if summed else self.samples
        self.whole, self.fraction = int(hop.molecules), hop.molecules % 1
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Set `work`, and build whatever every release shares."""

    @abstractmethod
    def counts(self, rng: Generator, rows: Array, row_count: int) -> Array:
        """Release at each [sequence, symbol] of `rows` that is not -1, and count into the row it names."""

    def _finish(self, samples: Array) -> Array:
        return (
            (samples * self.hop.weights).sum(axis=-1, keepdims=True) if self.summed else samples.astype(float)
        )

    def background(self, rng: Generator, row_count: int) -> Array | float:
        """Molecules from elsewhere: an independent Poisson count in every sample."""
        size = row_count, *self.shape[:2], self.samples
        return self._finish(rng.poisson(self.hop.noise, size)) if self.hop.noise else 0.0


def _law(masses: Array) -> brownian.Law:
    if not masses.any():
        return brownian.Law(np.ones(len(masses)), np.zeros(1, dtype=np.uint32))
    cdf = np.cumsum(masses)
    cdf /= cdf[-1]
    size = 1 << min((8 * len(masses)).bit_length(), 16)
    return brownian.Law(cdf, np.searchsorted(cdf, np.arange(size) / size, side="right").astype(np.uint32))


class Particle(Engine):
    """Brownian molecules, of which only those that are ever seen are drawn."""

    def prepare(self) -> None:
        hop, times = self.hop, self.hop.times.ravel()
        volumes = np.cumsum(4 / 3 * np.pi * hop.radii**3)
        # Ticks that are n apart are at least as far apart in time as the release and the nth tick.
        peaks = np.append(0, (4 * np.pi * hop.diffusion * times) ** -1.5)
        reach = volumes[-1] * np.cumsum(peaks)
        spheres, (x, y, z) = np.column_stack([hop.centres, hop.radii]), hop.flow.tolist()
        self.world = brownian.World(
            spheres,
            volumes / volumes[-1],
            times,
            peaks,
            reach,
            hop.diffusion,
            (x, y, z),
            hop.degradation_rate,
        )
        lag, sample, sphere = np.indices((self.symbols, self.samples, len(volumes))).reshape(3, -1)
        cells = np.ravel_multi_index((sphere, lag, sample * (not self.summed)), self.shape).astype(np.uint32)
        weights = hop.weights[sample] if self.summed else np.ones(len(cells))
        self.ledger = brownian.Ledger(cells, weights, self.shape[2], self.samples)

        chances = hop.exact().chances().reshape(len(volumes), -1).T  # [tick, sphere]
        self.steps_every_molecule = chances.sum() > 1
        past, future = np.minimum(2 * brownian.BRIDGE * reach[:-1], 1), np.minimum(reach[-2::-1], 1)
        alone = ((1 - past) * (1 - future))[:, None]
        masses = np.append(chances * alone, chances * (1 - alone))
        self.proposals = _law(masses[:0] if self.steps_every_molecule else masses)

        share = min(chances.sum(), 1.0) if chances.sum() > 1e-200 else 0.0
        mean, margin = hop.molecules * share, 10 * math.sqrt(hop.molecules * share * (1 - share)) + 40
        self.fewest = max(0, int(mean - margin))  # the binomial tails that are cut off are below 1e-20
        numbers = np.arange(self.fewest, int(mean + margin))
        below, above = (stats.binom.pmf(numbers, total, share) for total in (self.whole, self.whole + 1))
        self.extra = _law((1 - self.fraction) * below + self.fraction * above)
        self.work = mean * (
            len(times) if self.steps_every_molecule or 2 * brownian.BRIDGE * reach[-1] > 1 else 1
        )

    def counts(self, rng: Generator, rows: Array, row_count: int) -> Array:
        out = np.zeros((row_count, math.prod(self.shape)))
        brownian.release(
            rng, self.world, self.ledger, self.fewest, self.extra, self.proposals, rows, out, self.stop
        )
        return out.reshape(row_count, *self.shape)


class Stepping(Engine):
    """Every molecule, moved from each sample time to the next in plain NumPy. It checks the fast engine."""

    def prepare(self) -> None:
        self.work = self.hop.molecules * self.hop.times.size

    def _walk(self, rng: Generator, molecules: int, counts: Array) -> None:
        """Add one batch of molecules to `counts` [sphere, tick]."""
        hop, times = self.hop, self.hop.times.ravel()[: counts.shape[1]]
        positions, kick = np.zeros((3, molecules)), np.empty((3, molecules))
        lifetimes = rng.exponential(1 / hop.degradation_rate, molecules) if hop.degradation_rate else None
        for tick, (time, elapsed) in enumerate(zip(times, np.diff(times, prepend=0))):
            rng.standard_normal(out=kick)
            kick *= math.sqrt(2 * hop.diffusion * elapsed)
            positions += kick
            centres = hop.centres - hop.flow * time  # moving the spheres upstream is cheaper
            low, high = (centres[:, 0] - hop.radii).min(), (centres[:, 0] + hop.radii).max()
            near = (positions[0] >= low) & (positions[0] <= high)
            if lifetimes is not None:
                near &= lifetimes > time
            offsets = positions.compress(near, axis=1) - centres[:, :, None]
            counts[:, tick] += (np.einsum("kdm,kdm->km", offsets, offsets) <= hop.radii[:, None] ** 2).sum(
                axis=1
            )

    def counts(self, rng: Generator, rows: Array, row_count: int) -> Array:
        out = np.zeros((row_count, len(self.hop.radii), self.symbols * self.samples))
        for sequence, symbol in np.argwhere(rows >= 0):
            left = self.whole + (rng.random() < self.fraction)
            while left > 0 and not self.stop[0]:
                self._walk(rng, min(left, 16_384), out[rows[sequence, symbol], :, symbol * self.samples :])
                left -= 16_384
        return self._finish(out.reshape(row_count, -1, self.symbols, self.samples))


class Poisson(Engine):
    """Independent Poisson counts with the means of eq. (3): the model that the analysis assumes."""

    def prepare(self) -> None:
        means = self.hop.molecules * self.hop.chances()
        # A sum of equally weighted Poisson counts is itself one, so it takes one draw.
        self.one_draw = self.summed and np.ptp(self.hop.weights) == 0
        self.size = fft.next_fast_len(2 * self.symbols - 1, real=True)
        self.spectrum = fft.rfft(means.sum(-1, keepdims=True) if self.one_draw else means, self.size, axis=1)
        self.work = 10.0 * len(self.hop.radii) * self.samples

    def counts(self, rng: Generator, rows: Array, row_count: int) -> Array:
        released = np.zeros((row_count + 1, self.symbols))
        released[rows, np.arange(self.symbols)] = 1  # -1 falls in the spare last row
        active = np.flatnonzero(released[:-1].any(axis=1))
        spectrum = fft.rfft(released[active], self.size)[:, None, :, None] * self.spectrum
        drawn = rng.poisson(np.maximum(fft.irfft(spectrum, self.size, axis=2)[:, :, : self.symbols], 0))
        out = np.zeros((row_count, *self.shape))
        out[active] = drawn * self.hop.weights[0] if self.one_draw else self._finish(drawn)
        return out


ENGINES: dict[str, type[Engine]] = {"particle": Particle, "stepping": Stepping, "poisson": Poisson}
