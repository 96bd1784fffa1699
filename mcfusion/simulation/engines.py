"""Engines turn releases into counts on one hop. Either hop's spheres may be passive or absorbing.

`Poisson` is the paper's model. `Particle` draws Brownian molecules quickly. `Stepping` and `WalkOnSpheres`
move every molecule in plain NumPy, and are there to check it.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import special, stats
from scipy.spatial.distance import cdist

from mcfusion.arrays import Array, blocks, convolved
from mcfusion.channel.hop import Hop
from mcfusion.simulation import brownian
from mcfusion.simulation.chunks import Run

CONTACT = 1e-5  # a molecule this close to a sphere, relative to its radius, has touched it
# The time to leave a ball of radius g is (g^2 / D) 2 X^2 / pi^2, with X Kolmogorov-distributed.
_KOLMOGOROV = np.linspace(0.2, 4, 4000)
_EXIT_TIMES = 2 * (_KOLMOGOROV / np.pi) ** 2
_EXIT_CDF = 1 - special.kolmogorov(_KOLMOGOROV)


def whole_number(rng: Generator, molecules: Array) -> Array:
    """The whole number below or above, at random, so that the mean is right."""
    return molecules.astype(np.int64) + (rng.random(molecules.shape) < molecules % 1)


class Engine:
    """Draws the counts of one hop, as [row, sphere, symbol, sample].

    With `summed`, the last axis has one entry: the weighted sum. Samples of weight zero are then left out
    from the start. Setting `stop[0]` ends a draw early.
    """

    chances: Array  # [sphere, lag, sample], in the engines that draw from them

    def __init__(self, hop: Hop, summed: bool, stop: Array) -> None:
        self.hop = hop
        self.summed = summed
        self.stop = stop
        self.used = np.flatnonzero(hop.weights) if summed else np.arange(len(hop.weights))
        self.times = hop.times[:, self.used]
        self.weights = hop.weights[self.used]
        self.spheres = len(hop.radii)
        self.symbols, self.samples = self.times.shape
        self.shape = (self.spheres, self.symbols, 1 if summed else self.samples)
        self.work = self.prepare()

    def prepare(self) -> float:
        """Build whatever every release shares, and return roughly how many random draws one takes."""
        raise NotImplementedError

    def counts(self, rng: Generator, amounts: Array, rows: Array, row_count: int) -> Array:
        """The counts that releases leave, with no background.

        `amounts` [sequence, symbol] are multiples of the hop's molecules. `rows` [sequence, symbol] says
        in which of the result's rows each release is counted.
        """
        raise NotImplementedError

    def background(self, rng: Generator, row_count: int) -> Array:
        """Molecules from elsewhere: an independent Poisson count in every sample."""
        size = (row_count, self.spheres, self.symbols, self.samples)
        return self.weigh(rng.poisson(self.hop.noise, size))

    def receive(self, rng: Generator, bits: Array) -> Array:
        """All that the spheres count when `bits` [sequence, symbol] are sent, one row for each sequence."""
        counts = self.counts(rng, bits, np.indices(bits.shape)[0], len(bits))
        if self.hop.noise:
            counts += self.background(rng, len(bits))
        return counts

    def weigh(self, samples: Array) -> Array:
        return (samples * self.weights).sum(axis=-1, keepdims=True) if self.summed else samples.astype(float)


class Poisson(Engine):
    """Independent Poisson counts with the means of eq. (3): the model that the paper assumes."""

    def prepare(self) -> float:
        self.chances = self.hop.chances()[..., self.used]
        means = self.hop.molecules * self.chances
        self.one_draw = self.summed and np.ptp(self.weights) == 0  # a sum of Poisson counts is itself one
        if self.one_draw:
            means = means.sum(axis=-1, keepdims=True)
        self.response = means.swapaxes(1, 2)  # [sphere, sample, lag]
        return 10.0 * self.spheres * self.samples

    def counts(self, rng: Generator, amounts: Array, rows: Array, row_count: int) -> Array:
        released = np.zeros((row_count, self.symbols))
        released[rows, np.arange(self.symbols)] = amounts
        active = np.flatnonzero(released.any(axis=1))
        means = convolved(released[active, None, None], self.response)
        drawn = rng.poisson(means.swapaxes(2, 3))
        counts = np.zeros((row_count, *self.shape))
        counts[active] = drawn * self.weights[0] if self.one_draw else self.weigh(drawn)
        return counts


def _distribution(masses: Array, least: int = 0) -> brownian.Distribution:
    """Lay out `masses` for drawing. The guide says where each of its equal slices of [0, 1) begins."""
    cdf = np.cumsum(masses)
    cdf = cdf / cdf[-1] if masses.any() else cdf + 1
    size = 1 << min((8 * len(masses)).bit_length(), 16)
    guide = np.searchsorted(cdf, np.arange(size) / size, side="right")
    return brownian.Distribution(least, cdf, guide.astype(np.uint32))


class Particle(Engine):
    """Brownian molecules, of which only the observed ones are drawn. This builds the tables of `brownian`.

    An absorbed molecule is observed only once, so there every proposal is kept: a multinomial draw.
    """

    def prepare(self) -> float:
        """Bound the chance of a molecule's other observations, so that most proposals need no path.

        A time t after it was anywhere, a molecule's density is at most (4 pi D t)^-1.5. Times the volume of
        the spheres, and summed over the ticks, that bounds its chance to be observed again. For an
        observation at each tick, this gives a bound for the `past` and one for the `future`. Only the share

            examined = 1 - (1 - past) (1 - future)

        of its proposals may have another observation. The rest are surely alone, and are simply counted.
        """
        hop = self.hop
        self.chances = hop.exact().chances()[..., self.used]
        expected = self.chances.sum()  # observations of one molecule
        self.share = min(expected, 1.0) if expected > 1e-200 else 0.0  # of the molecules, proposed
        self.steps_every_molecule = expected > 1 and not hop.absorbs

        volumes = np.cumsum(brownian.BALL * hop.radii**3)
        volume = volumes[-1]
        areas = 4 * np.pi * hop.diffusion * self.shortest_spans()
        peaks = np.append(0, areas**-1.5)
        bound_sums = volume * np.cumsum(peaks) * (not hop.absorbs)

        within = bound_sums[:-1]  # so many ticks
        past = np.minimum(2 * brownian.BRIDGE * within, 1)
        future = np.minimum(within[::-1], 1)
        examined = 1 - (1 - past) * (1 - future)
        dense = past[-1] == 1  # the samples are so close that this bound is of no use
        by_tick = self.chances.reshape(self.spheres, -1)
        alone, to_examine = by_tick * (1 - examined), by_tick * examined
        masses = np.append(alone.T, to_examine.T)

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
            source_bounds=volume * self.densities_on_the_way(1000 if dense else 1).cumsum(axis=1),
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
        """[tick, earlier tick + 1]: a bound on the density in the spheres, if observed at the tick.

        The centre of the bridge has come only a `share` of the way. If it is then at least g short of every
        sphere, the density there is at most exp(-g^2 / 2v) / (2 pi v)^1.5, for the bridge's variance v.
        """
        times = self.times.ravel()[:ticks]
        last, tick = np.tril_indices(len(times), -1)
        now, ends = times[tick], times[last]
        share = now / ends
        width = 4 * self.hop.diffusion * share * (ends - now)  # 2v
        distances = np.linalg.norm(self.hop.centres, axis=1)
        nearest, farthest = min(distances - self.hop.radii), max(distances + self.hop.radii)
        short_by = np.maximum(nearest - share * farthest, 0)
        falloff = np.exp(-(short_by**2) / width)
        bounds = np.zeros((times.size, times.size))
        bounds[last, tick + 1] = falloff / (np.pi * width) ** 1.5
        return bounds

    def usual_proposals(self) -> brownian.Distribution:
        """The number of proposals in one usual release: binomial, with tails under 1e-20 cut off."""
        mean = self.hop.molecules * self.share
        margin = 10 * math.sqrt(mean * (1 - self.share)) + 40
        least = max(0, int(mean - margin))
        numbers = np.arange(least, int(mean + margin))
        whole, fraction = divmod(self.hop.molecules, 1)
        below, above = stats.binom.pmf(numbers, [[whole], [whole + 1]], self.share)
        return _distribution((1 - fraction) * below + fraction * above, least)

    def counts(self, rng: Generator, amounts: Array, rows: Array, row_count: int) -> Array:
        proposed = np.where(amounts == 1, brownian.USUAL, 0)
        unusual = (amounts > 0) & (amounts != 1)
        molecules = whole_number(rng, amounts[unusual] * self.hop.molecules)
        proposed[unusual] = rng.binomial(molecules, self.share)
        counts = np.zeros((row_count, math.prod(self.shape)))
        brownian.release(rng, self.world, proposed, rows, counts)
        return counts.reshape(-1, *self.shape)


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
        for tick, (time, elapsed) in enumerate(zip(times, np.diff(times, prepend=0))):
            positions += rng.standard_normal(positions.shape) * np.sqrt(2 * hop.diffusion * elapsed)
            centres = hop.centres - hop.flow * time  # moving the spheres upstream is cheaper
            x, centres_x = positions[0], centres[:, 0]
            near = x >= min(centres_x - hop.radii)
            near &= x <= max(centres_x + hop.radii)
            candidates = positions.compress(near & (lifetimes > time), axis=1)
            inside = cdist(candidates.T, centres) <= hop.radii
            counts[:, tick] += inside.sum(axis=0)


class WalkOnSpheres(Stepping):
    """Absorbing spheres: each molecule jumps to the edge of the largest empty ball, until it touches one.

    There is no time step, and no use of the channel's solver, which this engine checks. The method is
    Muller's walk on spheres (1956).
    """

    def walk(self, rng: Generator, molecules: int, counts: Array) -> None:
        hop = self.hop
        symbol_starts = hop.times[:, :1] - hop.times[0, 0]
        opens = np.hstack([symbol_starts, hop.times[:, :-1]])[:, self.used].ravel()
        closes = self.times.ravel()[: counts.shape[1]]
        places = np.zeros((molecules, 3))
        clocks = np.zeros(molecules)
        while len(clocks):
            gaps = cdist(places, hop.centres) - hop.radii  # [molecule, sphere]
            touching = gaps < CONTACT * hop.radii
            molecule, sphere = np.nonzero(touching)
            arrivals = clocks[molecule]
            tick = np.searchsorted(closes, arrivals)
            survived = rng.random(tick.size) < np.exp(-hop.degradation_rate * arrivals)
            np.add.at(counts, (sphere, tick), survived & (arrivals > opens[tick]))

            free = ~touching.any(axis=1)
            moves, durations = self.jump(rng, gaps[free].min(axis=1))
            places, clocks = places[free] + moves, clocks[free] + durations
            in_time = clocks < closes[-1]
            places, clocks = places[in_time], clocks[in_time]

    def jump(self, rng: Generator, room: Array) -> tuple[Array, Array]:
        """Where and when each molecule leaves a ball round it, of radius `room` at most.

        A flow v multiplies the chance of a move y that takes time t by exp(v.y / 2D - v^2 t / 4D). So a
        jump in still water is kept with a chance in proportion to that, or else the molecule tries again.
        """
        drift = self.hop.flow / (2 * self.hop.diffusion)
        strength = np.linalg.norm(drift)
        radii = np.minimum(room, 1 / strength) if strength else room  # so that a third or more are kept
        moves = rng.standard_normal((radii.size, 3))
        moves *= (radii / np.linalg.norm(moves, axis=1))[:, None]
        spreads = radii**2 * np.interp(rng.random(radii.size), _EXIT_CDF, _EXIT_TIMES)  # D t
        log_factor = moves @ drift - strength**2 * spreads
        kept = rng.random(radii.size) < np.exp(log_factor - strength * radii)  # over its largest value
        return moves * kept[:, None], spreads * kept / self.hop.diffusion


def make_engine(run: Run, hop: Hop, summed: bool) -> Engine:
    """The engine that the run's choice means for this hop."""
    kinds = {"particle": Particle, "poisson": Poisson, "stepping": WalkOnSpheres if hop.absorbs else Stepping}
    return kinds[run.engine](hop, summed, run.stop)
