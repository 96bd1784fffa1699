"""The counts of one symbol, drawn so that they lie near a threshold, with the weight that undoes that."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mcfusion.arrays import Array, Bits, distinct_rows
from mcfusion.channel import patterns
from mcfusion.rules.thresholds import reaches
from mcfusion.simulation.brownian import compiled
from mcfusion.simulation.engines import Engine, Poisson, whole_number
from mcfusion.simulation.tally import POOLS

SEARCH_STEPS = 1.6 * 0.7 ** np.arange(12)  # in ln(slope): they reach a factor of 200, and end at 3%
LARGEST_POOL = 2_000_000  # paths x spheres


class Drawn(NamedTuple):
    """The last symbol on one hop. The first axis of each array is the sequence."""

    wrong: Bits  # for each link, whether its count is on the wrong side of its threshold
    log_weight: Array  # ln(true chance / chance as drawn)
    log_ceiling: Array  # the same for counts just at their thresholds, where an error weighs most
    shifts: Array  # for each pool, the share by which it alone would change the true chance


def _patterns_of(engine: Engine, rng: Generator, paths: int) -> patterns.Patterns:
    hop = engine.hop
    if isinstance(engine, Poisson):
        return patterns.poisson_patterns(hop, hop.molecules * hop.chances())
    return patterns.release_patterns(hop, rng, paths)


class TiltedHop:
    """Draws the counts of a hop's last symbol by *exponential tilting*.

    Let a molecule of release r leave the pattern x with the chance p_r(x). It is drawn with the chance

        p_r(x) exp(slopes . x) / M_r,    where M_r = sum over x of p_r(x) exp(slopes . x).

    So the tilt changes both how many molecules are observed, and how often each is. If the releases hold
    S_r molecules, and all their patterns add up to the counts X, the weight is

        exp(sum over r of S_r ln M_r - slopes . X).

    Source: Bucklew, "Introduction to Rare Event Simulation" (2004).
    """

    def __init__(self, engines: list[Engine], links: int, rng: Generator, paths: int) -> None:
        """Tabulate p_r(x), as the mean over POOLS independent pools that share the `paths`.

        The releases r are every lag of each of the `engines`, and last the background. A single link for
        many spheres adds up their counts. `shifts` is each pool's p_r(x) over that mean, less 1. Summed over
        the molecules drawn, it tells to first order how far that pool alone would move a sequence's weight.
        """
        first = engines[0]
        size = min(paths // POOLS, LARGEST_POOL // first.spheres)
        parts = []
        for _ in range(POOLS):
            parts += [_patterns_of(engine, rng, size) for engine in engines]
            parts.append(patterns.background_patterns(first.hop))
        table = patterns.stacked(parts)

        self.molecules = table.molecules.reshape(POOLS, -1)[0]  # [release]
        self.patterns = table.counts.reshape(len(table.counts), links, -1).sum(axis=2)  # [pattern, link]
        self.unit = first.weights.min()  # the least that an observation adds
        pools = table.chances.toarray().reshape(POOLS, len(self.molecules), -1)
        pools[..., 0] = np.maximum(1 - pools[..., 1:].sum(axis=2), 0)  # never observed
        pools /= pools.sum(axis=2, keepdims=True)
        self.chances = pools.mean(axis=0)  # [release, pattern]
        shifts = (pools - self.chances) / np.where(self.chances > 0, self.chances, 1)
        self.shifts = np.moveaxis(shifts, 0, -1)  # [release, pattern, pool]
        self.work = len(self.patterns) / 8 + len(self.molecules)  # for each sequence

    def draw(self, rng: Generator, sent: Bits, bit: Bits, xi: Array, tilted: Bits) -> Drawn:
        """Release `sent` [sequence, ..., symbol], and tilt the `tilted` [sequence, link] against `bit`."""
        by_lag = sent[..., ::-1].reshape(len(sent), -1)
        with_background = np.insert(by_lag, by_lag.shape[1], True, axis=1)
        molecules = whole_number(rng, with_background * self.molecules)  # [sequence, release]
        xi = np.minimum(xi, 1e18)
        half = self.unit / 2
        # What a molecule adds beyond the threshold changes no vote, and must not attract the tilt.
        capped = np.minimum(self.patterns, xi + half)
        direction = np.where(bit, -1, 1) * tilted
        first, kind = self.kinds(molecules, direction)
        slopes = self.slopes(molecules[first], capped, xi - half, direction[first])
        odds, totals = self.tilt(slopes, capped)

        # What a molecule adds, as [release, pattern, column]: to the counts, the capped ones and the shifts.
        both = np.hstack([self.patterns, capped])
        table = np.dstack([np.tile(both, (len(self.molecules), 1, 1)), self.shifts])
        sums = np.empty((len(sent), table.shape[2]))
        for each, its_odds in enumerate(odds):
            tails = np.zeros((len(self.molecules), len(both) + 1))
            last_first = np.fliplr(its_odds * self.chances)  # [release, pattern]
            tails[:, :-1] = np.fliplr(last_first.cumsum(axis=1))
            sums[kind == each] = add_molecules(rng, molecules[kind == each], tails, table)
        counts, capped_counts, shifts = np.hsplit(sums, [len(xi), 2 * len(xi)])

        slopes = slopes[kind]
        log_totals = np.sum(molecules * np.log(totals[kind]), axis=1)
        log_weight = log_totals - np.sum(slopes * capped_counts, axis=1)
        nearest_error = xi - bit * half  # a miss lies under xi
        log_ceiling = log_totals - np.sum(slopes * nearest_error, axis=1)
        return Drawn(reaches(counts, xi) != bit, log_weight, np.minimum(log_ceiling, 0), shifts)

    def kinds(self, molecules: Array, direction: Array) -> tuple[Array, Array]:
        """One sequence of each kind, and the kind of every sequence. Those of one kind share their slopes.

        They have the same `direction`, and mean counts within half a standard deviation. What their releases
        bring is also alike within a factor of e, since a faint one may matter once it is tilted.
        """
        by_release = self.chances @ self.patterns.mean(axis=1) / self.unit
        released = molecules[:, :-1] @ by_release[:-1]
        in_deviations = 2 * np.sqrt(molecules @ by_release)  # twice the root of a Poisson count varies by 1
        sizes = np.round([2 * in_deviations, np.log(released + 1e-300)])
        return distinct_rows(np.hstack([direction, sizes.T]))

    def tilt(self, slopes: Array, capped: Array) -> tuple[Array, Array]:
        """exp(slopes . x) as [sequence, pattern], and M_r as [sequence, release]."""
        odds = np.exp(slopes @ capped.T)
        return odds, odds @ self.chances.T

    def slopes(self, molecules: Array, capped: Array, target: Array, direction: Array) -> Array:
        """The slopes [sequence, link] that move the mean counts to `target`, up or down as `direction` says.

        Links that share molecules pull each other along, so all are searched at once: each slope grows if
        its mean falls short, and else shrinks, by ever smaller steps. A rough answer costs time, not truth.
        """

        def falls_short(slopes: Array) -> Bits:
            odds, totals = self.tilt(slopes, capped)
            numbers = odds * ((molecules / totals) @ self.chances)  # [sequence, pattern]
            return direction * (target - numbers @ capped) > 0

        deviation = np.sqrt(self.unit * (target + self.unit))  # of a Poisson count there
        steepest = 600 / capped.sum(axis=1).max(initial=self.unit)  # so that exp() does not overflow
        first_guess = direction * np.minimum(3 / deviation, steepest)
        slopes = first_guess * falls_short(np.zeros(direction.shape))  # no tilt where the error is common
        for step in SEARCH_STEPS:
            factors = np.exp(np.where(falls_short(slopes), step, -step))
            slopes = np.clip(slopes * factors, -steepest, steepest)
        return slopes


@compiled
def add_molecules(rng: Generator, molecules: Array, tails: Array, table: Array) -> Array:
    """Draw a pattern for each of the `molecules` [sequence, release], and add up their rows of `table`.

    This is a multinomial draw that skips the patterns which no molecule takes. Give each molecule a uniform
    level under the first of its release's `tails`. The tails fall, and the molecule takes the last pattern
    whose tail reaches its level. The highest of n levels is one uniform number to the power 1 / n. The other
    levels are uniform under that, so a binomial number of them is left for later patterns.

    Args:
        rng: The random stream.
        molecules: How many there are, as [sequence, release].
        tails: The chance of each pattern or a later one, as [release, pattern], and a last 0.
        table: What a molecule adds, as [release, pattern, column].
    """
    sums = np.zeros((len(molecules), table.shape[2]))
    for sequence, release in np.ndindex(molecules.shape):
        left, tail, pattern = molecules[sequence, release], tails[release], -1
        while left:
            uniform = 1 - rng.random()  # never 0
            highest = tail[pattern + 1] * uniform ** (1 / left)
            pattern = len(tail) - 1 - np.searchsorted(tail[::-1], highest)
            later = rng.binomial(left - 1, tail[pattern + 1] / highest)
            for column in range(sums.shape[1]):
                sums[sequence, column] += (left - later) * table[release, pattern, column]
            left = later
    return sums
