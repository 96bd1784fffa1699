"""Importance sampling: make errors common, and weight each by its true chance over its chance as drawn.

Only the last symbol of each sequence is judged. It is a "1" in half of them, which measure the miss, and
the others measure the false alarm. Notebook 9 teaches the idea. Three draws are steered toward an error:

1. The history: toward more interference before a "0", and less before a "1".
2. The `Guess` of which links are to be wrong: just enough to outvote the others, each on one hop.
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

from mcfusion.analysis.long_sequences import tilted_histories
from mcfusion.arrays import Array, Bits, Numbers
from mcfusion.exceptions import refuse
from mcfusion.rules.average import interval_weights
from mcfusion.simulation.loop import Loop
from mcfusion.simulation.tally import WeightedTally, weigh_errors
from mcfusion.simulation.tilting import TiltedHop

HISTORY_SLOPES = np.outer([1, -1], [0, 1, 2, 4, 8, 16, 32, 64])  # [bit, part of the mixture]
PATHS_PER_SEQUENCE = 8  # in all the pools of a hop together
FIRST_ROUND = 4000  # sequences, with `until_errors`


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
        work = sum(hop.work for hop in hops)
        work += loop.s.noisy * loop.s.sequence_length * loop.first_hop.work
        with closing(loop.run.chunks(partial(_weigh, loop, hops), sequences, work)) as chunks:
            return reduce(WeightedTally.joined, chunks)
    except MemoryError:
        mend = "the patterns of this system do not fit in memory. Use fewer receivers, samples or symbols."
        raise refuse("importance", True, mend) from None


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

    To judge an early symbol, the sequence begins late. A history h is drawn from a mixture of tilts. With
    P(h) its weight in the average, and I(h) its interference, the part with the slope t draws it with

        P(h) exp(t I(h)) / Z(t),    where Z(t) makes these chances add up to 1.

    `tilted_histories` works that out. The weight is P(h) over the mixture's chance:

        1 / the mean over the parts of exp(t I(h)) / Z(t)

    One part has no tilt, so no weight passes the number of parts (Hesterberg's defensive mixture, 1995).
    """
    if loop.average.history is not None:
        bits = np.pad(np.tile(loop.average.history, (sequences, 1)), ((0, 0), (0, 1))) > 0
        bits[:, -1] = rng.integers(2, size=sequences)
        missing = (0, 0), (loop.s.sequence_length - bits.shape[1], 0)
        return np.pad(bits, missing), np.pad(np.ones_like(bits), missing), np.ones(sequences)
    effects = _interference(loop)
    worth = interval_weights(loop.s, loop.average.name)  # [length]
    tilted = tilted_histories(effects, loop.s.p_one, worth, HISTORY_SLOPES)  # [bit, part, ...]

    # Draw the last bit and a part of the mixture, then the history's length, and then its bits.
    bit, part = rng.integers(HISTORY_SLOPES.shape, size=(sequences, 2)).T
    begun = tilted.length_cdf[bit, part, :-1] < rng.random((sequences, 1))  # [sequence, lag - 1]
    history = begun & (rng.random(begun.shape) < tilted.p_one[bit, part])

    interference = history @ effects
    log_ratios = HISTORY_SLOPES[bit] * interference[:, None] - tilted.log_norm[bit]  # [sequence, part]
    weights = 1 / np.exp(log_ratios).mean(axis=1)
    if loop.average.name == "paper":
        weights *= history.any(axis=1)
    bits = np.column_stack([history[:, ::-1], bit > 0])
    return bits, np.column_stack([begun[:, ::-1], np.ones(sequences, dtype=bool)]), weights


def _interference(loop: Loop) -> Array:
    """How much a "1" at each earlier lag disturbs the hop that it disturbs most, on a scale of 0 to 1."""
    engines = [loop.first_hop, *loop.second_hops]
    responses = np.array([engine.chances.sum(axis=0) @ engine.weights for engine in engines])[:, 1:]
    sizes = np.hypot.reduce(responses, axis=1, keepdims=True, initial=1e-300)
    return np.max(responses / sizes, axis=0)


class Guess(NamedTuple):
    """How each sequence is meant to come to an error.

    Of the K links, m are chosen at random to be wrong: just enough to outvote the others. With noisy
    reporting, j of those are to vote wrongly, and the rest to vote rightly and be misheard. Each j from 0
    to m is as likely. So the guess is one of

        C(K, m) (m + 1) C(m, j),    or of C(K, m) with perfect reporting, where j = m.

    If the fusion centre reads a total, m = K: every vote is guessed, and the one total is to be wrong.
    """

    chosen: Bits  # [sequence, link]: the m
    misled: Bits  # [sequence, link]: the j
    ways: Array  # [sequence]: the number above


def _guess(loop: Loop, rng: Generator, point: int, bit: Bits) -> Guess:
    """Shuffle the links, and choose from the front. `bit` is [sequence, 1]."""
    _, in_order = np.indices((len(bit), loop.rule.links))
    rank = rng.permuted(in_order, axis=1)
    m = _links_needed(loop, point, bit, rank)
    j = rng.integers(m + 1) if loop.s.noisy else m
    splits = (m + 1) * special.comb(m, j) if loop.s.noisy else 1
    ways = special.comb(loop.rule.links, m) * splits
    return Guess(chosen=rank < m, misled=rank < j, ways=ways.ravel())


def _links_needed(loop: Loop, point: int, bit: Bits, rank: Array) -> Array:
    """How many links must be wrong to outvote the others, if they go wrong in the order of `rank`.

    The rule itself is asked, with 0, 1, ..., K wrong votes. So any rule will do.
    """
    if loop.rule.reads_a_total:
        return np.full(bit.shape, loop.rule.links)
    numbers_wrong = np.arange(loop.rule.links + 1)
    is_wrong = rank.T[:, None, :, None] < numbers_wrong  # [link, one point, sequence, number wrong]
    [decided] = loop.rule.decide(list(bit ^ is_wrong), loop.thresholds.take([point]))
    still_right = decided == bit
    return still_right.sum(axis=1, keepdims=True)


def _last_symbol(
    loop: Loop, rng: Generator, hops: list[TiltedHop], point: int, bits: Bits, earlier: Bits | None
) -> tuple[Array, Array, Numbers]:
    """Each sequence's weight if it ends in an error, or else 0; the ceiling on that; and its shifts.

    A sequence counts only if its `Guess` comes true. If W links are wrong in all, C(W, m) choices of m
    links would have found this same error, so they share it (Karp, Luby and Madras, 1989):

        weight = the guess's ways / C(W, m) x the weights of the tilted counts

    Args:
        loop: The system.
        rng: The random stream.
        hops: The first hop, and then one for each count that the fusion centre reads.
        point: Which thresholds to use.
        bits: What is sent, as [sequence, symbol].
        earlier: The votes of a plain run, as [link, level, sequence, symbol]. None with perfect reporting.
    """
    bit = bits[:, -1:]
    chosen, misled, ways = _guess(loop, rng, point, bit)

    # The receivers vote, with the counts of the misled ones tilted.
    first_hop, *second_hops = hops
    votes = first_hop.draw(rng, bits, bit, loop.xi_rx[:, point], misled)
    reports, arrives_wrong = [], votes.wrong

    # They report, with the counts of the chosen ones tilted. For those, the guess is taken as true.
    if earlier is not None:
        sent = earlier[np.arange(loop.rule.links), loop.level_of[:, point]].swapaxes(0, 1)
        sent[..., -1] = bit ^ np.where(chosen, misled, votes.wrong)
        sent = sent.reshape(len(bits), loop.rule.k, -1, bits.shape[1])  # [sequence, hop, sender, symbol]
        for k, hop in enumerate(second_hops):
            reports.append(hop.draw(rng, sent[:, k], bit, loop.xi_fc[k, [point]], chosen[:, [k]]))
        arrives_wrong = np.hstack([report.wrong for report in reports])

    came_true = np.all((votes.wrong == misled) & arrives_wrong, axis=1, where=chosen)
    finders = np.maximum(special.comb(arrives_wrong.sum(axis=1), chosen.sum(axis=1)), 1)
    _, log_weights, log_ceilings, shifts = zip(votes, *reports)
    of_counts = np.exp(np.where(came_true, sum(log_weights), -np.inf))
    ceilings = ways * np.exp(sum(log_ceilings))
    return ways / finders * of_counts, ceilings, sum(shifts)
