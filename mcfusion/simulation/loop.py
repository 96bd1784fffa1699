"""The closed loop of Section II: random bits, receivers that decide and report, and a fusion centre."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mcfusion.arrays import Array, Bits, blocks
from mcfusion.channel.hop import first_hop, report_hops
from mcfusion.detection.average import interval_weights
from mcfusion.scenario import Scenario
from mcfusion.simulation.chunks import Run
from mcfusion.simulation.decide import FixedThresholds, UserDetector
from mcfusion.simulation.engines import make_engine
from mcfusion.simulation.reporting import NoisyReporting, PerfectReporting, SharedReporting
from mcfusion.simulation.tally import Tally, count_errors

BLOCK = 1 << 19  # counts that the fusion centre holds at a time


@dataclass
class Loop:
    """One system with its ways to decide and to fuse, ready to send sequences."""

    s: Scenario
    decide: FixedThresholds | UserDetector
    fuse: Callable[[Array, Array], Bits]
    shares_molecule: bool
    average: str
    run: Run

    def __post_init__(self) -> None:
        self.first_hop = make_engine(self.run, first_hop(self.s), self.decide.summed)
        engines = [make_engine(self.run, hop, summed=True) for hop in report_hops(self.s)]
        noisy = SharedReporting if self.shares_molecule else NoisyReporting
        self.report = (noisy if self.s.noisy else PerfectReporting)(engines, self.decide.rungs)

    def send(self, chunk: slice) -> Tally:
        """Send one chunk of random sequences from end to end."""
        rng = self.run.stream(chunk.start)
        report_streams = [self.run.stream(chunk.start, k) for k in range(len(self.report.engines))]
        bits = rng.random((chunk.stop - chunk.start, self.s.sequence_length)) < self.s.p_one
        counts = self.first_hop.receive(rng, bits)

        tallies = []
        for block in blocks(len(bits), self.block_size()):
            votes = self.decide(counts[block])
            seen = self.report(votes, report_streams, rng)
            decided = self.fuse(seen, self.report.rungs)
            tallies.append(count_errors(bits[block], decided, self.worth(bits[block])))
        return reduce(Tally.plus, tallies)

    def block_size(self) -> int:
        """How many sequences fit in memory, with a count for each rung and a byte for each point."""
        links, points = self.decide.rungs.shape
        return BLOCK // (self.s.sequence_length * max(links * (self.decide.rungs.max() + 2), points // 8))

    def worth(self, bits: Bits) -> Array:
        """What each symbol counts for. The paper's average leaves out those with no "1" before them."""
        factors = interval_weights(self.s, self.average)
        worth = np.tile(factors / factors.max(), (len(bits), 1))
        if self.average == "paper":
            worth[:, 1:] *= np.logical_or.accumulate(bits[:, :-1], axis=1)
        return worth

    def repeat(self, sequences: int, until_errors: float) -> Tally:
        """Send `sequences`, or stop sooner once every point has seen `until_errors` wrong symbols."""
        engines = [self.first_hop, *self.report.engines]
        work = self.s.sequence_length * sum(e.work + e.spheres * e.samples for e in engines)
        with closing(self.run.chunks(self.send, sequences, work)) as chunks:
            tally = next(chunks)
            while tally.errors.min() < until_errors and (chunk := next(chunks, None)):
                tally = tally.plus(chunk)
        return tally
