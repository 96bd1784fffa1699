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
        """A 95% interval that allows for errors which cluster within a sequence.

        The upper limit imagines one more burst of errors, as bad as the worst so far, and the lower limit
        one more sequence without any. For sequences of one symbol, this is Clopper and Pearson's interval.
        A few errors cannot rule out what none could: that a rare sequence is wrong throughout.
        """
        w = self.ones + self.zeros
        if w == 0:
            return np.zeros_like(self.xx), np.ones_like(self.xx)
        without_errors = special.betaincinv(1, w * w / self.ww, 0.975)
        low = self.limit(0.025, wrong=0, right=self.ww / w)
        high = self.limit(0.975, wrong=self.largest_x, right=0)
        return np.minimum(low, 1 - without_errors), np.maximum(high, without_errors)

    @np.errstate(divide="ignore", invalid="ignore")
    def limit(self, level: float, wrong: Numbers, right: float) -> Array:
        """A quantile of the beta distribution with the rate's mean and variance, after one more sequence.

        That sequence has symbols worth `wrong` and `right`. An error in a good sequence makes the sequences
        more alike, which narrows the interval. A limit lies under 3 standard deviations from the mean, so
        that can outweigh the error itself only while the scatter is under (3 p w)^2. The upper limit keeps
        the scatter above this, so more errors never lower it.
        """
        w = self.ones + self.zeros + wrong + right
        p = np.minimum((self.missed + self.alarms + wrong) / w, 1)
        least = (3 * p * self.largest_w) ** 2 if level > 0.5 else 0
        scatter = np.maximum(self.xx - 2 * p * self.xw + p**2 * self.ww, least)
        scatter += (wrong - p * (wrong + right)) ** 2
        trials = np.maximum(p * (1 - p) * w**2 / scatter, w / self.largest_w)  # at worst, one to a sequence
        return np.where((p > 0) & (p < 1), special.betaincinv(p * trials, (1 - p) * trials, level), p)


def count_errors(bits: Bits, decided: Bits, worth: Array) -> Tally:
    """Compare `decided` [point, sequence, symbol] with `bits`. Each symbol counts for its `worth`."""
    wrong = (decided != bits) & (worth > 0)
    ones, zeros = worth * bits, worth * ~bits
    missed, alarms = (np.einsum("psj,sj->ps", wrong, part) for part in (ones, zeros))
    x, w = missed + alarms, worth.sum(axis=1)
    sums = missed.sum(axis=1), alarms.sum(axis=1), (x * x).sum(axis=1), (x * w).sum(axis=1)
    errors = wrong.sum(axis=(1, 2))
    return Tally(len(bits), ones.sum(), zeros.sum(), (w * w).sum(), *sums, errors, x.max(axis=1), w.max())
