"""Counting wrong decisions, and the confidence interval of their rate."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mcfusion.arrays import Array
from mcfusion.simulation.compiler import compiled

# Sums over sequences. In one sequence, x is the weight of its wrong symbols and w of all its symbols.
X, XX, XW, MISSED, ERRORS = range(5)
W, WW, ONES, ZEROS = range(4)


@compiled
def add_errors(
    counts: Array,
    levels: Array,
    thresholds: Array,
    weights: Array,
    needed: Array,
    bits: Array,
    scored: Array,
    score: Array,
    sums: Array,
) -> None:
    """Fuse the votes at every point, and add the wrong decisions to `sums` [point, 5].

    Link k votes "1" at a point where counts[k, levels[k, point]] reaches thresholds[k, point]. `counts` and
    the scratch array `score` run over sequences and symbols together; `bits` and `scored` have both axes.
    """
    sequences, symbols = bits.shape
    for point in range(len(needed)):
        for i in range(len(score)):
            score[i] = -needed[point]
        for k in range(len(counts)):
            seen, threshold, weight = counts[k, levels[k, point]], thresholds[k, point], weights[k, point]
            for i in range(len(score)):
                score[i] += weight if seen[i] >= threshold else 0.0
        x_sum = xx = xw = missed = errors = 0.0
        for sequence in range(sequences):
            x = w = 0.0
            for symbol in range(symbols):
                bit, worth = bits[sequence, symbol], scored[sequence, symbol]
                wrong = worth * ((score[sequence * symbols + symbol] >= 0) != bit)
                x, w, missed, errors = x + wrong, w + worth, missed + wrong * bit, errors + (wrong > 0)
            x_sum, xx, xw = x_sum + x, xx + x * x, xw + x * w
        for column, value in enumerate((x_sum, xx, xw, missed, errors)):
            sums[point, column] += value


@dataclass
class Tally:
    """What a run has seen so far."""

    wrong: Array  # [point, 5]
    sent: Array  # [4]
    sequences: int

    def __iadd__(self, other: "Tally") -> "Tally":
        return Tally(self.wrong + other.wrong, self.sent + other.sent, self.sequences + other.sequences)

    def rates(self) -> tuple[Array, Array, Array]:
        """Total, miss and false alarm. A rate is NaN if nothing was sent that could show it."""
        x, missed = self.wrong[:, X], self.wrong[:, MISSED]
        with np.errstate(invalid="ignore", divide="ignore"):
            rates = x / self.sent[W], missed / self.sent[ONES], (x - missed) / self.sent[ZEROS]
        return np.clip(rates[0], 0, 1), np.clip(rates[1], 0, 1), np.clip(rates[2], 0, 1)

    def interval(self) -> tuple[Array, Array]:
        """A 95% Clopper-Pearson interval, on the number of independent symbols that the run is worth.

        Errors cluster within a sequence, and the variance between sequences measures by how much. Few
        errors say little about that, so one imagined error that fills a whole sequence is added to the
        estimate. With no errors at all, each sequence then counts as a single trial.
        """
        weight, squares, rate = self.sent[W], self.sent[WW], self.rates()[0]
        if weight == 0:
            return np.zeros(len(rate)), np.ones(len(rate))
        scatter = self.wrong[:, XX] - 2 * rate * self.wrong[:, XW] + rate**2 * squares
        scatter *= (special.stdtrit(max(self.sequences - 1, 1), 0.975) / special.ndtri(0.975)) ** 2
        one_sequence = squares / weight
        clustering = (scatter + one_sequence) / (weight * rate * (1 - rate) + 1)
        trials = weight / np.minimum(clustering, one_sequence)
        wrong, right = rate * trials, (1 - rate) * trials
        low = np.where(wrong > 0, special.betaincinv(np.maximum(wrong, 1e-9), right + 1, 0.025), 0)
        return low, np.where(right > 0, special.betaincinv(wrong + 1, np.maximum(right, 1e-9), 0.975), 1)
