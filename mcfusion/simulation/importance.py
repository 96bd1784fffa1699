"""Importance sampling: make errors common, and weight each by its true chance over its chance as drawn.

Only the last symbol of each sequence is judged. It is a "1" in half of them, which measure the miss, and
the others measure the false alarm. Notebook 9 teaches the idea. Three draws are steered toward an error:

1. The history: toward more interference before a "0", and less before a "1".
2. The links that are to be wrong: just enough to outvote the others, chosen at random, each on one hop.
3. The last counts of those links: their means are moved to the thresholds, by `TiltedHop`.

The weights undo each of these exactly. Two small biases remain, both with real molecules only. The chances
of `channel.patterns` are measured, and that leaves a relative bias of up to half the square of the relative
standard error. And with noisy reporting, the earlier votes come from a plain run of the same bits, as if no
molecule of the last count had been observed in an earlier symbol.
"""

import math
from contextlib import closing
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from mcfusion.arrays import Array, Bits, Numbers
from mcfusion.channel import patterns
from mcfusion.exceptions import refuse
from mcfusion.rules.average import interval_weights
from mcfusion.rules.thresholds import TIE
from mcfusion.simulation.engines import Engine, Poisson, whole_number
from mcfusion.simulation.loop import Loop
from mcfusion.simulation.tally import POOLS, WeightedTally, weigh_errors

HISTORY_SLOPES = np.outer([1, -1], [0, 1, 2, 4, 8, 16, 32, 64])  # [bit, part of the mixture]
SEARCH_STEPS = 1.6 * 0.7 ** np.arange(12)  # in ln(slope): they reach a factor of 200, and end at 3%
PATHS_PER_SEQUENCE = 8  # in all the pools of a hop together
LARGEST_POOL = 2_000_000  # paths x spheres
FIRST_ROUND = 4000  # sequences, with `until_errors`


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
        """Count all the `engines` together. A single link for many spheres adds up their counts."""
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
        self.shifts = (pools - self.chances) / np.where(self.chances > 0, self.chances, 1)

    def draw(self, rng: Generator, sent: Bits, bit: Bits, xi: Array, tilted: Bits) -> Drawn:
        """Release `sent` [sequence, ..., symbol], and tilt the `tilted` [sequence, link] against `bit`."""
        by_lag = sent[..., ::-1].reshape(len(sent), -1)
        with_background = np.insert(by_lag, by_lag.shape[1], True, axis=1)
        molecules = whole_number(rng, with_background * self.molecules)  # [sequence, release]
        xi = np.minimum(xi, 1e18)
        half = self.unit / 2
        # What a molecule adds beyond the threshold changes no vote, and must not attract the tilt.
        capped = np.minimum(self.patterns, xi + half)
        slopes = self.slopes(molecules, capped, xi - half, np.where(bit, -1, 1) * tilted)

        log_odds, totals = self.tilt(slopes, capped)
        chances = np.exp(log_odds)[:, None] * self.chances
        numbers = rng.multinomial(molecules, chances / totals[..., None])  # [sequence, release, pattern]
        of_pattern = numbers.sum(axis=1)
        reached = of_pattern @ self.patterns >= xi * (1 - TIE)

        log_totals = np.sum(molecules * np.log(totals), axis=1)
        log_weight = log_totals - np.sum(of_pattern * log_odds, axis=1)
        nearest_error = xi - bit * half  # a miss lies under xi
        log_ceiling = log_totals - np.sum(slopes * nearest_error, axis=1)
        shifts = np.tensordot(numbers.astype(float), self.shifts, axes=([1, 2], [1, 2]))
        return Drawn(reached != bit, log_weight, np.minimum(log_ceiling, 0), shifts)

    def tilt(self, slopes: Array, capped: Array) -> tuple[Array, Array]:
        """slopes . x as [sequence, pattern], and M_r as [sequence, release]."""
        log_odds = slopes @ capped.T
        return log_odds, np.exp(log_odds) @ self.chances.T

    def slopes(self, molecules: Array, capped: Array, target: Array, direction: Array) -> Array:
        """The slopes [sequence, link] that move the mean counts to `target`, up or down as `direction` says.

        Links that share molecules pull each other along, so all are searched at once: each slope grows if
        its mean falls short, and else shrinks, by ever smaller steps. A rough answer costs time, not truth.
        """

        def falls_short(slopes: Array) -> Bits:
            log_odds, totals = self.tilt(slopes, capped)
            numbers = np.exp(log_odds) * ((molecules / totals) @ self.chances)  # [sequence, pattern]
            return direction * (target - numbers @ capped) > 0

        deviation = np.sqrt(self.unit * (target + self.unit))  # of a Poisson count there
        steepest = 600 / capped.sum(axis=1).max(initial=self.unit)  # so that exp() does not overflow
        first_guess = direction * np.minimum(3 / deviation, steepest)
        slopes = first_guess * falls_short(np.zeros(direction.shape))  # no tilt where the error is common
        for step in SEARCH_STEPS:
            factors = np.exp(np.where(falls_short(slopes), step, -step))
            slopes = np.clip(slopes * factors, -steepest, steepest)
        return slopes


def weighted_run(loop: Loop, sequences: int, until_errors: float) -> WeightedTally:
    """Send `sequences`, or fewer if they are worth `until_errors` at every point.

    The pools must grow with the run. So a run that falls short is begun again, at the size that it
    seems to need.
    """
    size = sequences if math.isinf(until_errors) else min(sequences, FIRST_ROUND)
    while True:
        tally = _one_round(loop, size)
        shortfall = until_errors / max(tally.errors.min(), 1e-3)
        if shortfall <= 1 or size == sequences:
            return tally
        size = min(sequences, int(size * np.clip(1.3 * shortfall, 2, 10)))


def _one_round(loop: Loop, sequences: int) -> WeightedTally:
    """Draw fresh pools, and send `sequences` with them."""
    rng = loop.run.stream(sequences, 0, 0)
    paths = PATHS_PER_SEQUENCE * max(sequences, 1000)
    reports = [loop.second_hops] if loop.rule.reads_a_total else [[hop] for hop in loop.second_hops]
    try:
        hops = [TiltedHop([loop.first_hop], len(loop.xi_rx), rng, paths)]
        hops += [TiltedHop(engines, 1, rng, paths) for engines in reports]
    except MemoryError:
        mend = "the patterns of this system do not fit in memory. Use fewer receivers, samples or symbols."
        raise refuse("importance", True, mend) from None
    work = sum(hop.chances.size for hop in hops)
    work += loop.s.noisy * loop.s.sequence_length * loop.first_hop.work
    with closing(loop.run.chunks(partial(_weigh, loop, hops), sequences, work)) as chunks:
        return reduce(WeightedTally.joined, chunks)


def _weigh(loop: Loop, hops: list[TiltedHop], chunk: slice) -> WeightedTally:
    """Send one chunk of sequences, once for each point."""
    rng = loop.run.stream(chunk.start)
    bits, begun, of_history = _histories(loop, rng, chunk.stop - chunk.start)
    earlier = loop.vote(loop.first_hop.receive(rng, bits)) & begun if loop.s.noisy else None
    points = []
    for point in range(loop.xi_rx.shape[1]):
        if loop.run.stop[0]:
            break
        points.append(_last_symbol(loop, loop.run.stream(chunk.start, 0), hops, point, bits, earlier))
    weights, ceilings, shifts = map(np.array, zip(*points))
    return weigh_errors(loop.s.p_one, bits[:, -1], weights * of_history, ceilings * of_history, shifts)


def _histories(loop: Loop, rng: Generator, sequences: int) -> tuple[Bits, Bits, Array]:
    """Bits [sequence, symbol], whether the sequence has begun by each symbol, and the weights.

    To judge an early symbol, the sequence begins late. A history is drawn from a mixture of tilts: each
    part multiplies its chance by exp(slope x interference), over the total that makes the chances add
    up to 1. Earlier bits stay independent, with their odds of a "1" changed. The weight is the true
    chance over that of the whole mixture. One part has no tilt, so no weight passes the number of parts.
    """
    p_one = loop.s.p_one
    effects = _interference(loop)
    odds = p_one * np.exp(HISTORY_SLOPES[..., None] * effects)  # [bit, part, lag - 1]
    growth = 1 - p_one + odds  # what one more earlier bit multiplies the total by
    log_lengths = np.insert(np.log(growth).cumsum(axis=-1), 0, 0, axis=-1)  # [bit, part, length]
    worth = interval_weights(loop.s, loop.average)  # [length]
    log_totals = special.logsumexp(log_lengths, b=worth, axis=-1)  # [bit, part]
    length_cdf = np.cumsum(worth * np.exp(log_lengths - log_totals[..., None]), axis=-1)

    # Draw the last bit and a part of the mixture, then the history's length, and then its bits.
    bit, part = rng.integers(HISTORY_SLOPES.shape, size=(sequences, 2)).T
    begun = length_cdf[bit, part, :-1] < rng.random((sequences, 1))  # [sequence, lag - 1]
    history = begun & (rng.random(begun.shape) < (odds / growth)[bit, part])

    interference = history @ effects
    log_ratios = HISTORY_SLOPES[bit] * interference[:, None] - log_totals[bit]  # [sequence, part]
    weights = 1 / np.exp(log_ratios).mean(axis=1)
    if loop.average == "paper":
        weights *= history.any(axis=1)
    bits = np.column_stack([history[:, ::-1], bit > 0])
    return bits, np.column_stack([begun[:, ::-1], np.ones(sequences, dtype=bool)]), weights


def _interference(loop: Loop) -> Array:
    """How much a "1" at each earlier lag disturbs the hop that it disturbs most, on a scale of 0 to 1."""
    engines = [loop.first_hop, *loop.second_hops]
    responses = np.array([engine.chances.sum(axis=0) @ engine.weights for engine in engines])[:, 1:]
    sizes = np.hypot.reduce(responses, axis=1, keepdims=True, initial=1e-300)
    return np.max(responses / sizes, axis=0)


def _links_needed(loop: Loop, point: int, bit: Bits, rank: Array) -> Array:
    """How many links must be wrong to outvote the others, if they go wrong in the order of `rank`."""
    links = rank.shape[1]
    if loop.rule.reads_a_total:
        return np.full(bit.shape, links)
    is_wrong = rank.T[:, None, :, None] < np.arange(links + 1)  # [link, 1, sequence, none wrong, one, ...]
    decided = loop.rule.decide(list(bit ^ is_wrong), loop.thresholds.take([point]))
    still_right = decided[0] == bit
    return still_right.sum(axis=1, keepdims=True)


def _last_symbol(
    loop: Loop, rng: Generator, hops: list[TiltedHop], point: int, bits: Bits, earlier: Bits | None
) -> tuple[Array, Array, Numbers]:
    """Each sequence's weight if it ends in an error, or else 0; the ceiling on that; and its shifts.

    Of the K links, m are chosen to be wrong. A sequence counts only if they all are. If W links are
    wrong in all, C(W, m) of the C(K, m) choices would have found this error, so it weighs

        C(K, m) / C(W, m)        (Karp, Luby and Madras, 1989).

    With noisy reporting, j of the m are to vote wrongly, and the others to vote rightly and be misheard.
    Each j from 0 to m is as likely, so that guess weighs (m + 1) C(m, j). With one kind of molecule for
    all reports, every vote is guessed, and the one total is to be wrong.
    """
    bit, links = bits[:, -1:], len(loop.xi_rx)
    _, in_order = np.indices((len(bits), links))
    rank = rng.permuted(in_order, axis=1)
    m = _links_needed(loop, point, bit, rank)
    j = rng.integers(m + 1) if loop.s.noisy else m
    guesses = (m + 1) * special.comb(m, j) if loop.s.noisy else 1
    ways = np.ravel(special.comb(links, m) * guesses)
    chosen, misled = rank < m, rank < j

    draws = [hops[0].draw(rng, bits, bit, loop.xi_rx[:, point], misled)]
    wrong = draws[0].wrong
    as_guessed = wrong == misled
    if earlier is not None:
        sent = earlier[np.arange(links), loop.level_of[:, point]].swapaxes(0, 1)
        sent[..., -1] = bit ^ np.where(chosen, misled, wrong)
        sent = sent.reshape(len(bits), len(hops) - 1, -1, bits.shape[1])
        for k, hop in enumerate(hops[1:]):
            draws.append(hop.draw(rng, sent[:, k], bit, loop.xi_fc[k, [point]], chosen[:, [k]]))
        wrong = np.hstack([draw.wrong for draw in draws[1:]])

    found = np.all(as_guessed & wrong, axis=1, where=chosen)
    finders = np.maximum(special.comb(wrong.sum(axis=1), m.ravel()), 1)
    _, log_weights, log_ceilings, shifts = zip(*draws)
    of_counts = np.exp(np.where(found, sum(log_weights), -np.inf))
    ceilings = ways * np.exp(sum(log_ceilings))
    return ways / finders * of_counts, ceilings, sum(shifts)
