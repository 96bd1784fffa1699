"""The closed loop of Section II: random bits, receivers that decide and report, and a fusion centre."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mcfusion import limits
from mcfusion.arrays import Array, Bits, blocks
from mcfusion.channel.hop import first_hop, report_hops
from mcfusion.detection.average import interval_weights
from mcfusion.detection.thresholds import VoteWeights
from mcfusion.scenario import Scenario
from mcfusion.simulation import decide, reporting
from mcfusion.simulation.chunks import Run
from mcfusion.simulation.engines import make_engine
from mcfusion.simulation.tally import Tally, count_errors

BLOCK = 1 << 19  # counts that the fusion centre holds at a time


@dataclass
class Loop:
    """One system with its ways to decide and to fuse, ready to send sequences."""

    s: Scenario
    xi_rx: Array  # [link, point]
    xi_fc: Array  # the same. With perfect reporting, a vote of 1 is heard
    votes: VoteWeights
    detector: decide.Function | None  # a user's, in place of xi_rx
    rule: decide.Function | None  # a user's, in place of xi_fc and votes
    shares_molecule: bool
    average: str
    run: Run

    def __post_init__(self) -> None:
        self.first_hop = make_engine(self.run, first_hop(self.s), summed=not self.detector)
        self.second_hops = [make_engine(self.run, hop, summed=True) for hop in report_hops(self.s)]
        self.levels, self.level_of = decide.threshold_levels(self.xi_rx)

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
            return decide.threshold_votes(self.levels, counts)
        largest = limits.MOLECULES / max(1, np.max(self.s.report_molecules or 1))
        return decide.user_votes(self.detector, largest if self.s.noisy or self.rule else None, counts)

    def fuse(self, votes: Array, report_streams: list[Generator], noise: Generator) -> Bits:
        """Carry the votes to the fusion centre, and return its decisions [point, sequence, symbol]."""
        seen, level_of = votes, self.level_of
        if self.s.noisy:
            seen = np.array(list(map(reporting.report, self.second_hops, report_streams, votes)))
            if self.shares_molecule:
                seen, level_of = reporting.share_one_molecule(seen, level_of)
            if self.s.fc_noise:
                seen += reporting.background(self.second_hops[0], noise, len(seen), seen.shape[2])
        if self.rule:
            return decide.user_rule(self.rule, seen, level_of)
        return decide.weighted_vote(self.xi_fc, self.votes, seen, level_of)

    def worth(self, bits: Bits) -> Array:
        """What each symbol counts for. The paper's average leaves out those with no "1" before them."""
        factors = interval_weights(self.s, self.average)
        worth = np.tile(factors / factors.max(), (len(bits), 1))
        if self.average == "paper":
            worth[:, 1:] *= np.logical_or.accumulate(bits[:, :-1], axis=1)
        return worth
