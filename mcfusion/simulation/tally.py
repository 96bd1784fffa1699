"""Adding up wrong decisions, counted or weighted, and the confidence interval of their rate."""

import operator
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from mcfusion.arrays import Array, Bits, Numbers

TINY = 1e-300  # spares a division by 0
POOLS = 16  # of paths, in importance sampling. Their scatter measures how far their mean can be trusted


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
    errors: Numbers = 0  # the number of wrong symbols
    largest_x: Numbers = 0
    largest_w: float = 0

    def __add__(self, other: "Tally") -> "Tally":
        total = Tally(*map(operator.add, astuple(self), astuple(other)))
        total.largest_x = np.maximum(self.largest_x, other.largest_x)
        total.largest_w = max(self.largest_w, other.largest_w)
        return total

    def rates(self) -> Array:
        """The rates of all errors, of misses and of false alarms. NaN if nothing sent could show one."""
        wrong = np.array([self.missed + self.alarms, self.missed, self.alarms])
        sent = np.array([[self.ones + self.zeros], [self.ones], [self.zeros]])
        return np.minimum(wrong / np.where(sent, sent, np.nan), 1)

    def interval(self) -> tuple[Array, Array]:
        """A 95% Clopper-Pearson interval, on the number of independent symbols that the run is worth.

        Errors cluster within a sequence, and the variance between sequences measures by how much (Korn and
        Graubard, 1998). Few errors say little about that, so one imagined error that fills a whole sequence
        is added to the estimate. With no errors at all, each sequence then counts as a single trial.

        A further error can make the sequences more alike, and so narrow the interval. Three floors keep it
        from lowering the upper limit: on the scatter, the limit for no errors, and a dozen bursts as bad as
        the worst so far. They matter only with few errors or few sequences.
        """
        w = self.ones + self.zeros
        if w == 0:
            return np.zeros_like(self.xx), np.ones_like(self.xx)
        p, _, _ = self.rates()
        scatter = self.xx + p * (p * self.ww - 2 * self.xw)  # the sum of (x - p w)^2
        scatter = np.maximum(scatter, (3 * p * self.largest_w) ** 2)
        scatter *= _student(self.sequences) ** 2
        if_independent = w * p * (1 - p)
        one_sequence = self.ww / w
        clustering = (scatter + one_sequence) / (if_independent + 1)
        trials = w / np.minimum(clustering, one_sequence)

        wrong, right = p * trials, (1 - p) * trials
        low = _clopper_pearson(wrong, right)
        high = 1 - _clopper_pearson(right, wrong)
        low_if_all_wrong = _clopper_pearson(w / one_sequence, 0)
        bursts = -np.expm1(-12 * self.largest_x / w) if self.largest_w > 1 else 0  # one symbol has no bursts
        floor = np.maximum(1 - low_if_all_wrong, bursts)
        return np.minimum(low, low_if_all_wrong), np.maximum(high, floor)


def _clopper_pearson(hits: Numbers, others: Numbers) -> Array:
    """The lower 95% limit of a chance: were it less, so many hits would come under 2.5% of the time.

    >>> print(f"{_clopper_pearson(10, 0) ** 10:.3f}")
    0.025
    """
    return np.where(hits > 0, special.betaincinv(np.maximum(hits, 1e-9), others + 1, 0.025), 0)


def _student(samples: int) -> float:
    """How much wider a 95% interval must be when its variance is itself estimated: Student's t over 1.96."""
    return special.stdtrit(max(samples - 1, 1), 0.975) / special.ndtri(0.975)


def count_errors(bits: Bits, decided: Bits, worth: Array) -> Tally:
    """Compare `decided` [point, sequence, symbol] with `bits`. Each symbol counts for its `worth`."""
    wrong = (decided != bits) & (worth > 0)
    ones, zeros = worth * bits, worth * ~bits
    missed, alarms = (np.einsum("psj,sj->ps", wrong, part) for part in (ones, zeros))
    x, w = missed + alarms, worth.sum(axis=1)
    return Tally(
        sequences=len(bits),
        ones=ones.sum(),
        zeros=zeros.sum(),
        ww=np.sum(w * w),
        missed=missed.sum(axis=1),
        alarms=alarms.sum(axis=1),
        xx=np.sum(x * x, axis=1),
        xw=np.sum(x * w, axis=1),
        errors=wrong.sum(axis=(1, 2)),
        largest_x=x.max(axis=1),
        largest_w=w.max(),
    )


class WeightedTally(NamedTuple):
    """The errors that importance sampling drew. Each array is [miss or false alarm, point].

    The methods put the total, eq. (1), in a first row above those two.
    """

    p_one: float
    sequences: int
    drawn: Array  # the number of errors
    sums: Array  # of their weights
    shifts: Array  # with a last axis for the pools: how each alone would change `sums`
    norms: Array  # the root of the sum of their squares, which themselves might underflow
    largest: Array  # of their weights
    ceilings: Array  # the largest weight that any sequence could have had, had it erred

    def joined(self, other: "WeightedTally") -> "WeightedTally":
        return WeightedTally(
            self.p_one,
            self.sequences + other.sequences,
            self.drawn + other.drawn,
            self.sums + other.sums,
            self.shifts + other.shifts,
            np.hypot(self.norms, other.norms),
            np.maximum(self.largest, other.largest),
            np.maximum(self.ceilings, other.ceilings),
        )

    @property
    def mixes(self) -> Array:
        """[total or miss or false alarm, miss or false alarm]: from the sums of weights to the rates."""
        return np.array([[self.p_one, 1 - self.p_one], [1, 0], [0, 1]]) / self.sequences

    def rates(self) -> Array:
        return np.minimum(np.sum(self.mixes[..., None] * self.sums, axis=1), 1)

    def standard_errors(self) -> Array:
        """From the scatter between sequences, and from that between the pools, which they all share."""
        of_sequences = np.hypot.reduce(self.mixes[..., None] * self.norms, axis=1)
        shifts = np.tensordot(self.mixes, self.shifts, axes=1)
        of_pools = np.hypot.reduce(shifts, axis=-1) / np.sqrt(POOLS * (POOLS - 1))
        return np.hypot(of_sequences, _student(POOLS) * of_pools)

    def unseen(self) -> Array:
        """What one more error might add: large weights are rare, and a run may have missed one.

        It is as large as the largest seen. Where few errors of its kind were drawn, it is nearer the largest
        possible. So well-sampled misses cannot hide a false alarm that was never drawn, nor the reverse.
        """
        weights = np.maximum(self.largest, self.ceilings / (1 + self.drawn))
        return np.max(self.mixes[..., None] * weights, axis=1)

    @property
    def errors(self) -> Array:
        """The effective number of errors: so many counted ones would give the total as narrow an interval."""
        spread = np.hypot(self.standard_errors(), self.unseen()) + TINY
        return np.square(self.rates() / spread)[0]

    def limits(self) -> tuple[Array, Array]:
        """The 95% gamma interval of a weighted count (Fay and Feuer, 1997).

        It is the interval of a Poisson count with the same mean and variance. The upper limit includes the
        `unseen` error.
        """

        def limit(mean: Array, spread: Array, level: float) -> Array:
            errors = np.square((mean + TINY) / (spread + TINY))
            return special.gammaincinv(errors, level) * mean / errors

        rates, spread, unseen = self.rates(), self.standard_errors(), self.unseen()
        high = limit(rates + unseen, np.hypot(spread, unseen), 0.975)
        return limit(rates, spread, 0.025), np.minimum(high, 1)

    def interval(self) -> tuple[Array, Array]:
        """The limits of the total. With no error at all, nothing is known."""
        (low, _, _), (high, _, _) = self.limits()
        return low, np.where(low > 0, high, 1)


def weigh_errors(p_one: float, bit: Bits, weights: Array, ceilings: Array, shifts: Array) -> WeightedTally:
    """Add up `weights` [point, sequence], which are 0 where the last `bit` was decided rightly."""
    kinds = 2 * np.array([[bit], [~bit]])  # each bit is sent in half of the sequences
    weights = kinds * weights
    return WeightedTally(
        p_one,
        len(bit),
        drawn=np.count_nonzero(weights, axis=2),
        sums=weights.sum(axis=2),
        shifts=np.einsum("kps,psb->kpb", weights, shifts),
        norms=np.hypot.reduce(weights, axis=2),
        largest=weights.max(axis=2),
        ceilings=np.max(kinds * ceilings, axis=2),
    )
