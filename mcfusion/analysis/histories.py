"""The histories of earlier bits, and the average of an error over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from mcfusion.analysis.long_sequences import KEPT, RECENT, draw_old_bits
from mcfusion.arrays import Array, Bits, blocks
from mcfusion.exceptions import choose, progress, refuse
from mcfusion.model.channel import bit_sequences, mean_count
from mcfusion.model.fusion import history_probabilities, history_weights, total_error
from mcfusion.model.link import Errors
from mcfusion.rules.average import AVERAGES, interval_weights, read_bits
from mcfusion.rules.thresholds import Thresholds
from mcfusion.scenario import Scenario

EXACT_LENGTH = 16  # longer sequences have too many histories to list
TARGET_UNCERTAINTY = 0.01  # of the total
SIDE_UNCERTAINTY = 0.1  # of the miss and of the false alarm
RAREST = 1e-13  # no further effort goes into a rarer miss or false alarm
FIRST_REPLICATES = 8
MOST_REPLICATES = 256


@dataclass(frozen=True, eq=False)
class Histories:
    """Every pattern of recent bits, of each of `lengths`, after each row of `old` bits.

    Up to 16 symbols there are no old bits, and these are simply the paper's histories. They are listed by
    length, then by pattern, then by row of old bits.
    """

    lengths: Sequence[int]
    weights: Array  # [history], in the average
    old: Bits = field(default_factory=lambda: np.zeros((1, 0), dtype=bool))  # [row, bit], padded in front
    old_lengths: Array = field(default_factory=lambda: np.zeros(1, dtype=int))  # [row], without the padding
    seed: int = 0
    known_tails: dict[object, Array] = field(default_factory=dict, init=False)  # of counts after them

    @cached_property
    def recent(self) -> Array:
        """The patterns as [pattern, bit]. Zeros in front, which release nothing, make them equally long."""
        longest = bit_sequences(max(self.lengths))
        return np.concatenate([longest[: 2**length] for length in self.lengths])

    @property
    def full_lengths(self) -> Array:
        """The number of bits in each history."""
        return np.concatenate([np.tile(self.old_lengths + length, 2**length) for length in self.lengths])

    def sums(self, per_release: Array) -> tuple[Array, Array]:
        """Eq. (3) for any quantity [lag, ...] that adds up: after each history and a "0", and then a "1"."""
        after_zero = add_releases(self.old, np.pad(self.recent, ((0, 0), (0, 1))), per_release)
        return after_zero, after_zero + per_release[0]


def add_releases(old: Bits, recent: Array, per_release: Array) -> Array:
    """Eq. (3) for each sequence of `recent` bits after each row of `old` bits, as [case, ...]."""
    from_old = mean_count(old, per_release[recent.shape[1] :])
    return (mean_count(recent, per_release)[:, None] + from_old).reshape(-1, *per_release.shape[1:])


# Gives the miss, the false alarm and perhaps more, each as [history, point].
ErrorsAfter = Callable[[Histories, Thresholds], Sequence[Array] | Array]


@dataclass(frozen=True)
class Average:
    """The histories to average over: those of "all", those of "paper", or one that is given."""

    s: Scenario
    name: str
    history: tuple[int, ...] | None
    replicates: int  # in the fixed sample, if histories are drawn
    target: float = TARGET_UNCERTAINTY  # at which `refined` stops drawing
    kept: int = KEPT  # rows of old bits in a replicate
    first: int = 0  # the seed of the fixed sample's first replicate

    @cached_property
    def rough(self) -> "Average":
        """The same average from a small sample, where histories are drawn."""
        return replace(self, replicates=1, kept=KEPT // 4)

    @property
    def is_drawn(self) -> bool:
        if self.history is None:
            return self.s.sequence_length > EXACT_LENGTH
        return self.s.noisy and len(self.history) >= EXACT_LENGTH  # the old decisions are drawn

    @cached_property
    def listed(self) -> list[Histories]:
        """The part that needs no draws."""
        s = self.s
        if self.history is not None:
            return [] if self.is_drawn else [self._given(recent=len(self.history) if s.noisy else 0)]
        lengths = range(RECENT + 1 if self.is_drawn else s.sequence_length)
        weights = [history_weights(length, s.sequence_length, s.p_one, self.name) for length in lengths]
        return [Histories(lengths, np.concatenate(weights))]

    def _given(self, recent: int, rows: int = 1, seed: int = 0) -> Histories:
        """The given history. Noisy links need every pattern of its `recent` bits, so the others weigh 0."""
        old, last = np.split(np.array(self.history, dtype=bool), [len(self.history or ()) - recent])
        weights = (bit_sequences(recent) == last).all(axis=1).repeat(rows) / rows
        return Histories([recent], weights, np.tile(old, (rows, 1)), np.full(rows, len(old)), seed)

    def drawn(self, replicate: int) -> Histories:
        """One independent estimate of the rest."""
        if self.history is not None:
            return self._given(RECENT, rows=self.kept, seed=replicate)
        old, old_lengths, old_weights = draw_old_bits(self.s, self.name, replicate, self.kept)
        weights = np.outer(history_probabilities(RECENT, self.s.p_one), old_weights)
        if self.name == "paper":
            weights[0, ~old.any(axis=1)] = 0  # zeros alone
        weights *= (1 - self.listed[0].weights.sum()) / weights.sum()
        return Histories([RECENT], weights.ravel(), old, old_lengths, replicate)

    @cached_property
    def fixed_sample(self) -> list[tuple[Histories, float]]:
        """Every part of the average with its share. Searches compare thresholds on this one sample."""
        drawn = [self.drawn(self.first + each) for each in range(self.replicates if self.is_drawn else 0)]
        return [(part, 1.0) for part in self.listed] + [(part, 1 / len(drawn)) for part in drawn]

    def _sum(self, errors_after: ErrorsAfter, part: Histories, thresholds: Thresholds) -> Array:
        """The weighted sum over the histories of one part, as [miss or false alarm or more, point]."""
        links = max(min(self.s.receivers, 16), self.s.receivers // 16)  # many links are as a rule equal
        size = 2**20 // (len(part.weights) * links)  # small enough for memory
        sums = []
        for block in progress(list(blocks(thresholds.points, size)), unit="blocks of thresholds"):
            errors = errors_after(part, thresholds.take(block))
            sums.append([np.einsum("h,hp->p", part.weights, side) for side in errors])
        return np.concatenate(sums, axis=1)

    def of(self, errors_after: ErrorsAfter, thresholds: Thresholds) -> Array:
        """The average over the fixed sample, as [miss or false alarm or more, point]."""
        parts = progress(self.fixed_sample, unit="sets of histories")
        return np.sum([share * self._sum(errors_after, part, thresholds) for part, share in parts], axis=0)

    def refined(self, errors_after: ErrorsAfter, thresholds: Thresholds) -> tuple[Array, Array]:
        """The average, and 95% Student half-widths for the miss, the false alarm and eq. (1).

        The number of replicates doubles until those meet their targets. Their seeds are fixed.
        """
        half_widths = np.zeros((3, thresholds.points))
        if not self.is_drawn:
            return self.of(errors_after, thresholds), half_widths
        listed = sum(self._sum(errors_after, part, thresholds) for part in self.listed)
        pending = np.arange(thresholds.points)  # the points that need more replicates
        replicates: list[Array] = []  # each is [row, point], and NaN at the points that needed no more
        while pending.size and len(replicates) < MOST_REPLICATES:
            wanted = max(self.replicates, 2 * len(replicates))
            for seed in progress(range(len(replicates), wanted), unit="sets of histories"):
                found = self._sum(errors_after, self.drawn(seed), thresholds.take(pending))
                replicate = np.full((len(found), thresholds.points), np.nan)
                replicate[:, pending] = found
                replicates.append(replicate)
            errors = Errors(*(listed + np.array(replicates))[:, :2, pending].swapaxes(0, 1))
            samples = np.stack([*errors, total_error(errors, self.s.p_one)], axis=1)
            means, shares = mean_and_uncertainty(samples)
            half_widths[:, pending] = shares * means
            side_is_unsure = np.any((shares > SIDE_UNCERTAINTY) & (means > RAREST), axis=0)
            pending = pending[(shares[-1] > self.target) | side_is_unsure]
        return listed + np.nanmean(replicates, axis=0), half_widths


def mean_and_uncertainty(samples: Array) -> tuple[Array, Array]:
    """The mean of independent `samples` [sample, ...], and Student's 95% half-width as a share of it.

    For n samples the half-width is t s / sqrt(n). The standard deviation s is taken of the samples over
    their mean, since the square of a rare error might underflow.

    >>> print("{:.0e} {:.2f}".format(*mean_and_uncertainty(np.array([9e-200, 10e-200, 11e-200]))))
    1e-199 0.25
    """
    n = len(samples)
    mean = np.maximum(samples.mean(axis=0), 1e-305)
    spread = np.std(samples / mean, axis=0, ddof=1)
    return mean, special.stdtrit(n - 1, 0.975) * spread / np.sqrt(n)


def read_average(s: Scenario, average: object, history: object = None) -> Average:
    """Check a user's `average` and `history` against the scenario."""
    interval_weights(s, average)
    bits = None if history is None else tuple(map(int, read_bits("history", history, dimensions=1)))
    if bits is not None and len(bits) >= s.sequence_length:
        advice = f"has {len(bits)} earlier bits. Raise sequence_length to {len(bits) + 1} or give fewer."
        raise refuse("history", history, advice)
    return Average(s, choose("average", average, AVERAGES), bits, FIRST_REPLICATES)
