"""The closed loop of Section II: random bits, receivers that decide and report, and a fusion centre.

The points of a curve share their molecules. A link's different thresholds, in rising order, are its *levels*,
and it casts one vote for each. So votes, and what the fusion centre sees of them, are
[link, level, sequence, symbol], and `level_of` [link, point] says which of them each point uses.
"""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mcfusion.analysis.histories import Average
from mcfusion.arrays import Array, Bits, blocks
from mcfusion.channel.hop import first_hop, report_hops
from mcfusion.exceptions import ScenarioError
from mcfusion.rules.average import interval_weights
from mcfusion.rules.fusion import Rule
from mcfusion.rules.thresholds import Thresholds, reaches
from mcfusion.scenario import Scenario, limits
from mcfusion.simulation import Function
from mcfusion.simulation.chunks import Run
from mcfusion.simulation.engines import Engine, make_engine
from mcfusion.simulation.tally import Tally, count_errors

BLOCK = 1 << 19  # counts that the fusion centre holds at a time


@dataclass
class Loop:
    """One system with its ways to decide and to fuse, ready to send sequences."""

    s: Scenario
    rule: Rule
    thresholds: Thresholds
    detector: Function | None  # a user's, in place of xi_rx
    own_rule: Function | None  # a user's, in place of xi_fc and the rule
    average: Average
    run: Run

    def __post_init__(self) -> None:
        self.first_hop = make_engine(self.run, first_hop(self.s), summed=not self.detector)
        self.second_hops = [make_engine(self.run, hop, summed=True) for hop in report_hops(self.s)]
        xi_fc = 1 if self.thresholds.xi_fc is None else self.thresholds.xi_fc  # a perfect report is 0 or 1
        self.xi_rx = np.broadcast_to(self.thresholds.xi_rx, (self.rule.links, self.thresholds.points))
        self.xi_fc = np.broadcast_to(xi_fc, (self.rule.k, self.thresholds.points))
        self.levels, self.level_of = threshold_levels(self.xi_rx)

    def repeat(self, sequences: int, until_errors: float) -> Tally:
        """Send `sequences`, or stop sooner once every point has seen `until_errors` wrong symbols."""
        engines = [self.first_hop, *self.second_hops]
        work = self.s.sequence_length * sum(e.work + e.spheres * e.samples for e in engines)
        with closing(self.run.chunks(self.send, sequences, work)) as chunks:
            tally = next(chunks)
            while tally.errors.min() < until_errors and (chunk := next(chunks, None)):
                tally += chunk
        return tally

    def send(self, chunk: slice) -> Tally:
        """Send one chunk of random sequences from end to end."""
        rng = self.run.stream(chunk.start)
        report_streams = [self.run.stream(chunk.start, k) for k in range(len(self.second_hops))]
        bits = rng.random((chunk.stop - chunk.start, self.s.sequence_length)) < self.s.p_one
        counts = self.first_hop.receive(rng, bits)

        tally = Tally()
        held = max(self.levels.size + len(self.levels), self.xi_rx.shape[1])  # for each symbol
        for block in blocks(len(bits), BLOCK // (self.s.sequence_length * held)):
            if self.run.stop[0]:
                break
            decided = self.fuse(self.vote(counts[block]), report_streams, rng)
            tally += count_errors(bits[block], decided, self.worth(bits[block]))
        return tally

    def vote(self, counts: Array) -> Array:
        """What the receivers send, given `counts` [sequence, receiver, symbol, sample]."""
        if not self.detector:
            return threshold_votes(self.levels, counts)
        largest = limits.MOLECULES / max(1, np.max(self.s.report_molecules or 1))
        return user_votes(self.detector, largest if self.s.noisy or self.own_rule else None, counts)

    def fuse(self, votes: Array, report_streams: list[Generator], noise: Generator) -> Bits:
        """Carry the votes to the fusion centre, and return its decisions [point, sequence, symbol]."""
        seen, level_of = votes, self.level_of
        if self.s.noisy:
            seen = np.array(list(map(report, self.second_hops, report_streams, votes)))
            if self.rule.reads_a_total:
                seen, level_of = share_one_molecule(seen, level_of)
            if self.s.fc_noise:
                seen += background(self.second_hops[0], noise, len(seen), seen.shape[2])
        if self.own_rule:
            return user_rule(self.own_rule, seen, level_of)
        by_vote = zip(seen, level_of, self.xi_fc[..., None, None])
        heard = [reaches(counts[levels], xi) for counts, levels, xi in by_vote]
        return self.rule.decide(heard, self.thresholds)

    def worth(self, bits: Bits) -> Array:
        """What each symbol counts for. The paper's average leaves out those with no "1" before them."""
        factors = interval_weights(self.s, self.average.name)
        worth = np.tile(factors / factors.max(), (len(bits), 1))
        if self.average.name == "paper":
            worth[:, 1:] *= np.logical_or.accumulate(bits[:, :-1], axis=1)
        return worth


def threshold_levels(xi_rx: Array) -> tuple[Array, Array]:
    """From `xi_rx` [link, point]: the thresholds as [link, level], and `level_of`.

    >>> threshold_levels(np.array([[9, 7, 9]]))
    (array([[7., 9.]]), array([[1, 0, 1]]))
    """
    level_of = np.array([np.unique(row, return_inverse=True)[1] for row in xi_rx])
    levels = np.full((len(xi_rx), level_of.max() + 1), np.inf)
    np.put_along_axis(levels, level_of, xi_rx, axis=1)
    return levels, level_of


def threshold_votes(levels: Array, counts: Array) -> Bits:
    """Eq. (4), for the weighted sums in `counts`. A single link for many receivers adds up their counts."""
    sums = counts[..., 0].swapaxes(0, 1).copy()
    if len(levels) == 1:
        sums = sums.sum(axis=0, keepdims=True)
    return reaches(sums[:, None], levels[:, :, None, None])


def user_votes(function: Function, largest: float | None, counts: Array) -> Array:
    """A user's function of every sample. It returns votes, or amounts up to `largest`."""
    what = "The detector must return [sequence, receiver, symbol]"
    votes = _read_returned(what, function(counts.astype(np.int64)), counts.shape[:-1], largest)
    return votes.swapaxes(0, 1)[:, None]


def report(engine: Engine, rng: Generator, votes: Array) -> Array:
    """The fusion centre's counts of one receiver's reports, for its `votes` [level, sequence, symbol].

    A "1" at one level is a "1" at all below it. So each report is drawn once, filed under the number of
    levels that send it, and added to those. Reports that no level sends are drawn too, so that a point's
    result does not depend on the other thresholds of the call.
    """
    levels, sequences, symbols = votes.shape
    senders = np.count_nonzero(votes, axis=0)
    rows = senders * sequences + np.arange(sequences)[:, None]
    amounts = np.where(senders > 0, votes[0], 1.0)
    filed = engine.counts(rng, amounts, rows, (levels + 1) * sequences)
    counts = filed.reshape(levels + 1, sequences, symbols)[1:]
    for level in reversed(range(levels - 1)):
        counts[level] += counts[level + 1]
    return counts


def share_one_molecule(seen: Array, level_of: Array) -> tuple[Array, Array]:
    """With one kind of molecule, the fusion centre sees one link: a total for each combination of levels."""
    combinations, combination_of = np.unique(level_of, axis=1, return_inverse=True)
    totals = sum(counts[levels] for counts, levels in zip(seen, combinations))
    return np.array([totals]), combination_of.reshape(1, -1)


def background(engine: Engine, rng: Generator, links: int, sequences: int) -> Array:
    """The molecules from elsewhere that the fusion centre counts. All levels of a link share them."""
    return engine.background(rng, sequences * links).reshape(sequences, links, 1, -1).transpose(1, 2, 0, 3)


def user_rule(function: Function, seen: Array, level_of: Array) -> Bits:
    """A user's function of seen [sequence, receiver, symbol]. It is called once for each point."""
    decided = []
    for levels in level_of.T:
        at_point = seen[np.arange(len(seen)), levels]
        bits = function(at_point.swapaxes(0, 1).astype(float))
        decided.append(_read_returned("The rule must return [sequence, symbol]", bits, seen.shape[2:], None))
    return np.array(decided)


def _read_returned(what: str, result: ArrayLike, shape: tuple[int, ...], largest: float | None) -> Array:
    """Check what a user's function returned: amounts up to `largest`, or else zeros and ones."""
    try:
        array = np.asarray(result)
    except ValueError:  # rows of unequal lengths
        array = np.asarray(None)
    if array.shape != shape or array.dtype.kind not in "biuf":
        got = f"{array.dtype} of shape {array.shape}" if array.ndim else type(result).__name__
        raise ScenarioError(f"{what}, here an array of numbers of shape {shape}. It returned {got}.")
    if largest is None:
        legal, wanted, kind = (array == 0) | (array == 1), "0 or 1", "bool"
    else:
        legal = (array >= 0) & (array <= largest)
        wanted, kind = f"a vote or an amount from 0 to {largest:.3g}", "float"
    if not legal.all():
        raise ScenarioError(f"{what}, each {wanted}. It returned {array[~legal][0]:g}.")
    return array.astype(kind)
