"""How votes reach the fusion centre. Votes and what is seen of them are [link, rung, sequence, symbol]."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mcfusion.arrays import Array
from mcfusion.simulation.engines.base import Engine, Releases


@dataclass
class PerfectReporting:
    """The fusion centre sees the votes themselves."""

    engines: list[Engine]  # of each receiver's hop to the fusion centre
    rungs: Array  # [link, point]: where each point finds its own in what is seen

    def __call__(self, votes: Array, streams: list[Generator], noise: Generator) -> Array:
        return np.ascontiguousarray(votes)


class NoisyReporting(PerfectReporting):
    """Each receiver reports with molecules of its own kind, and the fusion centre counts each kind."""

    def __call__(self, votes: Array, streams: list[Generator], noise: Generator) -> Array:
        seen = self.gather(votes, streams)
        links, _, sequences, symbols = seen.shape
        if self.engines[0].hop.noise:
            background = self.engines[0].background(noise, sequences * links)
            seen += background.reshape(sequences, links, symbols).swapaxes(0, 1)[:, None]
        return seen

    def gather(self, votes: Array, streams: list[Generator]) -> Array:
        seen = np.empty(votes.shape)
        for link, engine in enumerate(self.engines):
            seen[link] = report(engine, streams[link], votes[link])
        return seen


class SharedReporting(NoisyReporting):
    """All receivers report with one kind of molecule, so the fusion centre sees one total, as one link."""

    def __init__(self, engines: list[Engine], rungs: Array) -> None:
        self.combinations, combination_of_point = np.unique(rungs, axis=1, return_inverse=True)
        super().__init__(engines, combination_of_point.reshape(1, -1))

    def gather(self, votes: Array, streams: list[Generator]) -> Array:
        each = super().gather(votes, streams)
        return np.array([sum(counts[rungs] for counts, rungs in zip(each, self.combinations))])


def report(engine: Engine, rng: Generator, votes: Array) -> Array:
    """The fusion centre's counts of one receiver's reports, for its `votes` [rung, sequence, symbol].

    A "1" at one rung is a "1" at all below it. So each report is drawn once, filed under the number of rungs
    that send it, and added to those. Reports that no rung sends are drawn too, so that a point's result does
    not depend on the other thresholds of the call.
    """
    rungs, sequences, symbols = votes.shape
    height = np.count_nonzero(votes, axis=0)
    rows = height * sequences + np.arange(sequences)[:, None]
    amounts = np.where(height > 0, votes[0], 1.0).astype(float)
    filed = engine.counts(rng, Releases(amounts, rows, (rungs + 1) * sequences))
    counts = filed.reshape(rungs + 1, sequences, symbols)[1:]
    for rung in reversed(range(rungs - 1)):
        counts[rung] += counts[rung + 1]
    return counts
