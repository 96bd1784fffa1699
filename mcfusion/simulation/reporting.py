"""How votes reach the fusion centre. Votes and the counts they leave are [link, level, sequence, symbol]."""

import numpy as np
from numpy.random import Generator

from mcfusion.arrays import Array
from mcfusion.simulation.engines.base import Engine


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
