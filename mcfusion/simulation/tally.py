"""Counting wrong decisions, and the confidence interval of their rate."""

import operator
from typing import NamedTuple

import numpy as np
from scipy import special

from mcfusion.arrays import Array, Bits
from mcfusion.simulation.compiler import compiled


class Tally(NamedTuple):
    """Sums over sequences, each a number or [point].

    In one sequence, w is the worth of all its symbols in the average, and x the worth of the wrong ones.
    """

    sequences: int
    w: float
    ww: float
    ones: float  # the part of w where a "1" was sent
    zeros: float
    x: Array
    xx: Array
    xw: Array
    missed: Array  # the part of x where a "1" was sent
    errors: Array  # the number of wrong symbols

    def plus(self, other: "Tally") -> "Tally":
        return Tally._make(map(operator.add, self, other))

    def interval(self) -> tuple[Array, Array]:
        """A 95% Clopper-Pearson interval, on the number of independent symbols that the run is worth.

        Errors cluster within a sequence, and the variance between sequences measures by how much. Few
        errors say little about that, so one imagined error that fills a whole sequence is added to the
        estimate. With no errors at all, each sequence then counts as a single trial.
        """
        if self.w == 0:
            return np.zeros(len(self.x)), np.ones(len(self.x))
        p = rate(self.x, self.w)
        scatter = self.xx - 2 * p * self.xw + p**2 * self.ww
        scatter *= (special.stdtrit(max(self.sequences - 1, 1), 0.975) / special.ndtri(0.975)) ** 2
        one_sequence = self.ww / self.w
        clustering = (scatter + one_sequence) / (self.w * p * (1 - p) + 1)
        trials = self.w / np.minimum(clustering, one_sequence)
        wrong = p * trials
        right = (1 - p) * trials
        low = np.where(wrong > 0, special.betaincinv(np.maximum(wrong, 1e-9), right + 1, 0.025), 0)
        high = np.where(right > 0, special.betaincinv(wrong + 1, np.maximum(right, 1e-9), 0.975), 1)
        return low, high


def rate(wrong: Array, sent: float) -> Array:
    """A rate of errors. It is NaN if nothing was sent that could show it."""
    return np.clip(wrong / sent, 0, 1) if sent else np.full(len(wrong), np.nan)


@compiled
def count_errors(bits: Bits, decided: Bits, worth: Array) -> Tally:
    """Compare `decided` [point, sequence, symbol] with `bits`. Each symbol counts for its `worth`."""
    x, xx, xw, missed, errors = np.zeros((5, len(decided)))
    w = worth.sum(axis=1)
    for point, sequence in np.ndindex(decided.shape[:2]):
        wrong = wrong_ones = number = 0.0
        for symbol in range(bits.shape[1]):
            cost = worth[sequence, symbol] * (decided[point, sequence, symbol] != bits[sequence, symbol])
            wrong += cost
            wrong_ones += cost * bits[sequence, symbol]
            number += cost > 0
        x[point] += wrong
        xx[point] += wrong**2
        xw[point] += wrong * w[sequence]
        missed[point] += wrong_ones
        errors[point] += number
    ones = (worth * bits).sum()
    zeros = (worth * ~bits).sum()
    return Tally(len(bits), w.sum(), (w * w).sum(), ones, zeros, x, xx, xw, missed, errors)
