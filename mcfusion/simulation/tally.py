"""Counting wrong decisions, and the confidence interval of their rate."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mcfusion.arrays import Array, Bits, Numbers


@dataclass
class Tally:
    """Sums and maxima over sequences, each a number or [point].

    In one sequence, w is the worth of all its symbols in the average, and x the worth of the wrong ones.
    """

    sequences: int = 0
    ones: float = 0  # the part of w where a "1" was sent
    zeros: float = 0
    ww: float = 0
    missed: Numbers = 0  # the part of x where a "1" was sent
    alarms: Numbers = 0
    xx: Numbers = 0
    xw: Numbers = 0
    wrong_symbols: Numbers = 0
    largest_x: Numbers = 0
    largest_w: float = 0

    def __add__(self, other: "Tally") -> "Tally":
        total = type(self)(*(a + b for a, b in zip(vars(self).values(), vars(other).values())))
        total.largest_x = np.maximum(self.largest_x, other.largest_x)
        total.largest_w = max(self.largest_w, other.largest_w)
        return total

    @property
    def errors(self) -> Array:
        return self.wrong_symbols

    def rates(self) -> tuple[Array, Array, Array]:
        """The rates of all errors, of misses and of false alarms. NaN if nothing sent could show one."""
        wrong = np.array([self.missed + self.alarms, self.missed, self.alarms])
        sent = np.array([[self.ones + self.zeros], [self.ones], [self.zeros]])
        return tuple(np.minimum(wrong / np.where(sent, sent, np.nan), 1))

    def interval(self) -> tuple[Array, Array]:
        """A 95% Clopper-Pearson interval, on the number of independent symbols that the run is worth.

        Errors cluster within a sequence, and the variance between sequences measures by how much. Few
        errors say little about that, so one imagined error that fills a whole sequence is added to the
        estimate. With no errors at all, each sequence then counts as a single trial.

        A further error can make the sequences more alike, and so narrow the interval. Three floors keep it
        from lowering the upper limit: on the scatter, the limit for no errors, and a dozen bursts as bad as
        the worst so far. They matter only with few errors or few sequences.
        """
        w = self.ones + self.zeros
        if w == 0:
            return np.zeros_like(self.xx), np.ones_like(self.xx)
        p = self.rates()[0]
        scatter = np.maximum(self.xx - 2 * p * self.xw + p**2 * self.ww, (3 * p * self.largest_w) ** 2)
        scatter *= (special.stdtrit(max(self.sequences - 1, 1), 0.975) / special.ndtri(0.975)) ** 2
        one_sequence = self.ww / w
        clustering = (scatter + one_sequence) / (w * p * (1 - p) + 1)
        trials = w / np.minimum(clustering, one_sequence)
        wrong, right = p * trials, (1 - p) * trials
        low = np.where(wrong > 0, special.betaincinv(np.maximum(wrong, 1e-9), right + 1, 0.025), 0)
        high = np.where(right > 0, special.betaincinv(wrong + 1, np.maximum(right, 1e-9), 0.975), 1)
        without_errors = special.betaincinv(1, w / one_sequence, 0.975)
        bursts = -np.expm1(-12 * self.largest_x / w) if self.largest_w > 1 else 0  # one symbol has no bursts
        return np.minimum(low, 1 - without_errors), np.maximum(high, np.maximum(without_errors, bursts))


def count_errors(bits: Bits, decided: Bits, worth: Array) -> Tally:
    """Compare `decided` [point, sequence, symbol] with `bits`. Each symbol counts for its `worth`."""
    wrong = (decided != bits) & (worth > 0)
    ones, zeros = worth * bits, worth * ~bits
    missed, alarms = (np.einsum("psj,sj->ps", wrong, part) for part in (ones, zeros))
    x, w = missed + alarms, worth.sum(axis=1)
    sums = missed.sum(axis=1), alarms.sum(axis=1), (x * x).sum(axis=1), (x * w).sum(axis=1)
    errors = wrong.sum(axis=(1, 2))
    return Tally(len(bits), ones.sum(), zeros.sum(), (w * w).sum(), *sums, errors, x.max(axis=1), w.max())
