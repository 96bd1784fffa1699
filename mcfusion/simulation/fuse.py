"""What the fusion centre decides: seen [link, rung, sequence, symbol] becomes [point, sequence, symbol]."""

import numpy as np

from mcfusion.arrays import Array, Bits
from mcfusion.detection.thresholds import TIE, VoteWeights
from mcfusion.simulation.compiler import compiled
from mcfusion.simulation.decide import Function, read_returned


@compiled
def _vote(seen: Array, rungs: Array, xi_fc: Array, votes: VoteWeights) -> Bits:
    links, points = rungs.shape
    decided = np.empty((points, seen.shape[2]), dtype=np.bool_)
    for point in range(points):
        score = np.zeros(seen.shape[2])
        for link in range(links):
            heard = seen[link, rungs[link, point]]
            threshold = xi_fc[link, point]
            weight = votes.weights[link, point]
            for symbol in range(len(score)):
                score[symbol] += weight if heard[symbol] >= threshold else 0.0
        for symbol in range(len(score)):
            decided[point, symbol] = score[symbol] >= votes.needed[point]
    return decided


class WeightedVote:
    """Every built-in rule: a link is heard as "1" when it reaches xi_fc, and those votes are weighed."""

    def __init__(self, xi_fc: Array | None, votes: VoteWeights) -> None:
        self.votes = votes
        self.xi_fc = np.ones(votes.weights.shape) * (1 if xi_fc is None else xi_fc) * (1 - TIE)

    def __call__(self, seen: Array, rungs: Array) -> Bits:
        all_symbols = np.ascontiguousarray(seen, dtype=float).reshape(*seen.shape[:2], -1)
        return _vote(all_symbols, rungs, self.xi_fc, self.votes).reshape(-1, *seen.shape[2:])


class UserRule:
    """A user's function of what is seen, [sequence, receiver, symbol]. It is called for each point."""

    def __init__(self, function: Function) -> None:
        self.function = function

    def __call__(self, seen: Array, rungs: Array) -> Bits:
        decided = []
        for rung_of_link in rungs.T:
            at_point = seen[np.arange(len(seen)), rung_of_link].swapaxes(0, 1)
            bits = self.function(at_point.astype(float))
            decided.append(
                read_returned("The rule must return [sequence, symbol]", bits, seen.shape[2:], None)
            )
        return np.array(decided, dtype=bool)
