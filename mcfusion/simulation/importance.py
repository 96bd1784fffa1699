"""Importance sampling: make errors common, and weight each by its true chance over its chance as drawn.

Only the last symbol of each sequence is judged. Two things are biased, each by *exponential tilting*: the
chance of an outcome x is multiplied by exp(slope x).

1. The history: toward more interference before a "0", and less before a "1".
2. The last count of some links, chosen at random on each hop: its mean is moved to the threshold. What is
   tilted is the number of molecules proposed for that count, so the paths stay Brownian.

Each is drawn from a mixture that includes the true distribution, and weighted by the whole mixture, so no
weight is large. The estimate is unbiased whatever the slopes are. They only decide how quickly it settles.
"""

from functools import cached_property
from typing import cast

import numpy as np
from numpy.random import Generator
from scipy import special

from mcfusion.arrays import Array, Bits
from mcfusion.detection.average import interval_weights
from mcfusion.detection.thresholds import TIE
from mcfusion.simulation.engines import brownian
from mcfusion.simulation.engines.base import Engine, whole_number
from mcfusion.simulation.engines.particle import Particle
from mcfusion.simulation.loop import Loop
from mcfusion.simulation.tally import Tally

HISTORY_SLOPES = np.outer([1, -1], [0, 1, 2, 4, 8, 16, 32, 64])  # [bit, part of the mixture]
MOST_TRIES = 16  # of one molecule


class WeightedTally(Tally):
    """A sequence's x is now its weight, if its last symbol is wrong."""

    @property
    def errors(self) -> Array:
        """The effective number of errors: so many of equal weight would give the same relative variance."""
        return (self.missed + self.alarms) ** 2 / np.where(self.xx > 0, self.xx, np.inf)

    @np.errstate(divide="ignore", invalid="ignore")
    def interval(self) -> tuple[Array, Array]:
        """The 95% gamma interval of a weighted count (Fay and Feuer, 1997). With no errors, nothing is known.

        It is the interval of a Poisson count with the same mean and variance. Large weights are rare, and
        a run may have missed one. So the upper limit imagines one more error, with the largest weight seen.
        """

        def limit(total: Array, variance: Array, level: float) -> Array:
            weight = variance / total  # of equal errors that would scatter as much
            return special.gammaincinv(total / weight, level) * weight / self.sequences

        total = self.missed + self.alarms
        low = limit(total, self.xx, 0.025)
        high = limit(total + self.largest_x, self.xx + self.largest_x**2, 0.975)
        return np.where(self.xx > 0, low, 0), np.where(self.xx > 0, np.minimum(high, 1), 1)


class TiltedHop:
    """Draws one hop's counts with the last symbol tilted.

    Where a molecule is often observed again, or samples have unequal weights, the number of molecules says
    too little about the count. So each molecule is also the pick of several tries, by what it adds.
    A short plain run shows how far that is needed: it measures the count's variance over its mean,
    the *dispersion*. Where one molecule is counted three times or more, many sequences are still needed.
    """

    def __init__(self, engine: Engine, rng: Generator) -> None:
        self.engine = engine
        self.response = engine.chances.sum(axis=0) @ engine.weights  # [lag]
        self.unit = np.average(engine.weights, weights=engine.chances.sum(axis=(0, 1)) + 1e-300)  # a weight
        lone_ones = np.eye(1, engine.symbols).repeat(min(2000, 2 + 10**7 // engine.chances.size), axis=0)
        peak = self.response.argmax()
        counts = engine.receive(rng, lone_ones)[:, :, peak, 0]
        dispersion = counts.var(axis=0) / (counts.mean(axis=0) + 1e-300)
        self.dispersion = np.maximum(dispersion, self.unit)
        # How often an observed molecule is counted: the dispersion is that, less one molecule's mean count.
        self.repeats = np.maximum((dispersion + engine.chances[:, peak] @ engine.weights) / self.unit, 1)
        self.tries = int(min(1 + 30 * (self.repeats.max() - 1), MOST_TRIES))

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def draw(self, rng: Generator, sent: Bits, bit: Array, xi: Array, share: Array) -> tuple[Bits, Array]:
        """Whether each count reaches xi [link], as [sequence, link, symbol], and each sequence's weight.

        `sent` [sequence, symbol] is released. With the chance `share`, a link's last count is tilted against
        `bit`; both are [sequence, 1]. A single link for many spheres adds up their counts.
        """
        engine, noise = self.engine, self.engine.hop.noise

        def by_link(values: Array) -> Array:
            """From [sequence, sphere, ...] to the sum over each link's spheres."""
            return values.reshape(len(sent), len(xi), -1, *values.shape[2:]).sum(axis=2)

        # Eq. (3) for each sample of the last symbol, as [sequence, sphere, sample].
        means = engine.hop.molecules * np.einsum("sl,klm->skm", sent[:, ::-1], engine.chances) + noise
        mean = by_link(means @ engine.weights)
        target = np.clip(xi, self.unit, 1e18) - bit * self.unit / 2  # a miss lies just under xi
        slopes = self.slopes(mean, target, bit)
        tilted = np.broadcast_to(rng.random(mean.shape) < share, slopes.shape).copy()

        counts, log_ratio = np.zeros((len(sent), engine.spheres, engine.symbols)), np.zeros(slopes.shape)
        if isinstance(engine, Particle):
            log_ratio = self.add_molecules(rng, sent, slopes, tilted, counts)
            counts[..., :-1] += engine.background(rng, len(sent))[..., :-1, 0]
            means[:] = noise
        else:
            counts[..., :-1] = engine.receive(rng, sent)[..., :-1, 0]
        log_ratio += self.add_poisson(rng, means, target, slopes, tilted, counts)

        # A link was drawn as it is, or tilted: its chance over the true one is (1 - share) + share x ratio.
        log_mixture = np.logaddexp(np.log1p(-share), np.log(share) + by_link(log_ratio))
        return by_link(counts) >= xi[:, None] * (1 - TIE), np.exp(-log_mixture.sum(axis=1))

    def slopes(self, mean: Array, target: Array, bit: Array) -> Array:
        """The tilt [sequence, sphere] that moves each `mean` to its `target`, if that is toward an error.

        Tilting a Poisson count multiplies its mean by exp(slope). A wider count needs a smaller slope.
        """
        slopes = np.log(target / mean) / self.dispersion
        toward_an_error = bit == (slopes < 0)  # down for a "1", and up for a "0"
        within_reach = special.kl_div(target, mean) < 700 * self.dispersion  # or else the weight underflows
        return np.where(toward_an_error & within_reach, slopes, 0)

    def add_poisson(
        self, rng: Generator, means: Array, target: Array, slopes: Array, tilted: Array, counts: Array
    ) -> Array:
        """Add the Poisson part of the last count: the background, or all of it in the paper's model.

        Returns ln(chance if tilted / true chance) as [sequence, sphere]. For a sample that counts n, that is

            n ln(moved mean / mean) - (moved mean - mean)
        """
        weights = self.engine.weights
        most = means + target[..., None] / weights  # no one sample need pass the threshold
        moved = np.minimum(means * np.exp(np.minimum(slopes[..., None] * weights, 700)), most)
        drawn = rng.poisson(np.where(tilted[..., None], moved, means))
        counts[..., -1] += drawn @ weights
        return np.nansum(special.xlogy(drawn, moved / means) - moved + means, axis=-1)

    def add_molecules(self, rng: Generator, sent: Bits, slopes: Array, tilted: Array, counts: Array) -> Array:
        """Add particles to `counts`, and return ln(chance if tilted / true chance) as [sequence, sphere].

        A release is multinomial, so it is drawn as a chain of binomials. The earlier symbols take their
        proposals as usual. Then each sphere takes its share of the molecules that are left. If its chance
        is moved from p to q, and it takes n of them and leaves m, the logarithm is

            n ln(q / p) + m ln((1 - q) / (1 - p))
        """
        engine = cast(Particle, self.engine)
        left = whole_number(rng, sent * np.float64(engine.hop.molecules))
        rows, out = np.indices(sent.shape)[0], counts.reshape(len(sent), -1)
        usual = rng.binomial(left, engine.share)
        left -= brownian.release(rng, engine.world, usual, rows, out, engine.samples)

        chances = engine.chances.sum(axis=-1).T  # [lag, sphere], which is the order of the chain
        unclaimed = np.maximum(1 - chances.cumsum().reshape(chances.shape), 1e-300) + chances
        proposed, log_ratio = np.zeros(counts.shape, dtype=np.int64), np.zeros(slopes.shape)
        for k in range(engine.spheres):
            true = (chances[:, k] / unclaimed[:, k])[::-1]  # p, for each release, oldest first
            # The mean count is to grow by this share. The number does its part, and the picks do the rest.
            growth = np.expm1(slopes[:, [k]] * self.dispersion[k])
            part = (1 - true + 1e-9) / (self.repeats[k] - true + 1e-9)
            wanted = engine.hop.molecules * chances[::-1, k] * (1 + part * growth)
            moved = np.minimum(wanted / np.maximum(left, 1), (1 + true) / 2)
            proposed[:, k] = taken = rng.binomial(left, np.where(tilted[:, [k]], moved, true))
            left -= taken
            each = special.xlogy(taken, moved / true) + special.xlog1py(left, (true - moved) / (1 - true))
            log_ratio[:, k] = np.nansum(each, axis=1)  # 0 / 0 is a chance that has not moved
        return log_ratio + brownian.pick(rng, engine.world, proposed, counts, slopes, tilted, self.tries)


class ImportanceLoop(Loop):
    """The closed loop, with errors made common."""

    @cached_property
    def hops(self) -> list[TiltedHop]:
        engines = [self.first_hop, *self.second_hops]
        return [TiltedHop(engine, self.run.stream(0, 0, index)) for index, engine in enumerate(engines)]

    def send(self, chunk: slice) -> WeightedTally:
        """Send one chunk of sequences, once for each point."""
        sequences, p_one = chunk.stop - chunk.start, self.s.p_one
        bits, begun, weights = self.histories(self.run.stream(chunk.start), sequences)
        missed, alarms, xx, largest = np.zeros((4, self.xi_rx.shape[1]))
        for point in range(len(xx)):
            if self.run.stop[0]:
                break
            x = weights * self.weighted_errors(self.run.stream(chunk.start, 0), point, bits, begun)
            missed[point], alarms[point] = x @ bits[:, -1], x @ ~bits[:, -1]
            xx[point], largest[point] = x @ x, x.max()
        ones, zeros = sequences * p_one, sequences * (1 - p_one)
        return WeightedTally(sequences, ones, zeros, missed=missed, alarms=alarms, xx=xx, largest_x=largest)

    def histories(self, rng: Generator, sequences: int) -> tuple[Bits, Bits, Array]:
        """Bits [sequence, symbol], whether the sequence has begun by each symbol, and the weights.

        To judge an early symbol, the sequence begins late. So the length of the history is tilted too.
        Each part of the mixture multiplies a history's chance by exp(slope x interference), over the total
        that makes the chances add up to 1. Earlier bits stay independent, with their odds of a "1" changed.
        """
        p_one, worth = self.s.p_one, interval_weights(self.s, self.average)  # worth is by that length
        responses = np.array([hop.response[1:] for hop in self.hops])
        effects = (responses / (np.linalg.norm(responses, axis=1, keepdims=True) + 1e-300)).max(axis=0)
        odds = p_one * np.exp(HISTORY_SLOPES[..., None] * effects)  # [bit, part, lag - 1]
        log_lengths = np.insert(np.log(1 - p_one + odds).cumsum(axis=-1), 0, 0, axis=-1)
        log_totals = special.logsumexp(log_lengths, b=worth, axis=-1)  # [bit, part]

        # Draw the last bit and a part of the mixture, then the history's length, and then its bits.
        bit, part = rng.integers(HISTORY_SLOPES.shape, size=(sequences, 2)).T
        length_cdf = np.cumsum(worth * np.exp(log_lengths - log_totals[..., None]), axis=-1)
        tilted_p_one = odds / (1 - p_one + odds)
        begun = length_cdf[bit, part, :-1] < rng.random((sequences, 1))  # [sequence, lag - 1]
        history = begun & (rng.random(begun.shape) < tilted_p_one[bit, part])

        interference = history @ effects
        log_ratios = HISTORY_SLOPES[bit] * interference[:, None] - log_totals[bit]  # [sequence, part]
        of_last_bit = np.where(bit, p_one, 1 - p_one) / 0.5  # which was drawn by a fair coin
        weights = of_last_bit / np.exp(log_ratios).mean(axis=1)
        if self.average == "paper":
            weights *= history.any(axis=1)
        bits = np.column_stack([history[:, ::-1], bit > 0])
        return bits, np.column_stack([begun[:, ::-1], np.ones(sequences, dtype=bool)]), weights

    def weighted_errors(self, rng: Generator, point: int, bits: Bits, begun: Bits) -> Array:
        """For each sequence, the weight of its counts if the last symbol is decided wrongly, or else 0."""
        bit, links, vote_weights = bits[:, -1:], len(self.xi_rx), self.votes.weights[:, point]
        # Tilt about as many links as it takes wrong votes to outvote the others.
        n = np.clip(self.votes.needed[point] / max(vote_weights.mean(), 1e-9), 1, links)
        share = np.where(bit, links - n + 1, n) / (links + 0.5)
        first_share = share * 0.7 if self.s.noisy else share  # leave some links to the second hop
        votes, weights = self.hops[0].draw(rng, bits, bit, self.xi_rx[:, point], first_share)
        heard = votes[..., -1].copy()
        for k, hop in enumerate(self.hops[1:]):
            still_right = heard[:, [k]] == bit
            sent = votes[:, k] & begun
            reached, weight = hop.draw(rng, sent, bit, self.xi_fc[[k], point], share * still_right)
            heard[:, k] = reached[:, 0, -1]
            weights *= weight
        return weights * ((heard @ vote_weights >= self.votes.cut[point]) != bit[:, 0])
