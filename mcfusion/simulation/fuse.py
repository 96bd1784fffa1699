"""What the fusion centre decides: seen [link, rung, sequence, symbol] becomes [point, sequence, symbol]."""

import numpy as np

from mcfusion.arrays import Array, Bits
from mcfusion.detection.thresholds import TIE
from mcfusion.simulation.compiler import compiled
from mcfusion.simulation.decide import Function, read_returned


@compiled
def weighted_vote(xi_fc: Array, weights: Array, cut: Array, seen: Array, rungs: Array) -> Bits:
    """Every built-in rule: a link is heard as "1" when it reaches xi_fc, and those votes are weighed."""
    links, points = rungs.shape
    decided = np.empty((points, seen[0, 0].size), dtype=np.bool_)
    for point in range(points):
        score = np.zeros(seen[0, 0].size)
        for link in range(links):
            counts = seen[link, rungs[link, point]].ravel()
            threshold = xi_fc[link % len(xi_fc), point] * (1 - TIE)
            weight = weights[link, point]
            for symbol in range(len(score)):
                score[symbol] += weight if counts[symbol] >= threshold else 0.0
        np.greater_equal(score, cut[point], decided[point])
    return decided.reshape(points, *seen.shape[2:])


def user_rule(function: Function, seen: Array, rungs: Array) -> Bits:
    """A user's function of seen [sequence, receiver, symbol]. It is called once for each point."""
    decided = []
    for rung_of_link in rungs.T:
        bits = function(seen[np.arange(len(seen)), rung_of_link].swapaxes(0, 1).astype(float))
        decided.append(read_returned("The rule must return [sequence, symbol]", bits, seen.shape[2:], None))
    return np.array(decided)
