"""The average of an error over histories: exact where they can be counted, and drawn where not."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from mcfusion.analysis.draws import RECENT, drawn_histories, with_drawn_decisions
from mcfusion.analysis.histories import EITHER, Histories, pattern_chances
from mcfusion.analysis.outcome import Errors
from mcfusion.arrays import Array, blocks
from mcfusion.detection.average import AVERAGES, interval_weights, read_bits
from mcfusion.detection.rules import FusionRule
from mcfusion.detection.thresholds import Thresholds
from mcfusion.exceptions import choose, progress, refuse
from mcfusion.scenario import Scenario

EXACT_LENGTH = 16  # longer sequences have too many histories to count
TARGET_UNCERTAINTY = 0.01
FIRST_REPLICATES = 16
MOST_REPLICATES = 256
_BLOCK = 1 << 20  # points x histories x receivers at a time

ErrorsAfter = Callable[[Histories, Thresholds], Errors]  # each [point, ..., history]


@dataclass(frozen=True)
class Average:
    """The histories to average over: those of "all", those of "paper", or one that is given."""

    s: Scenario
    name: str
    history: tuple[int, ...] | None = None
    replicates: int = FIRST_REPLICATES  # in the fixed sample, if histories are drawn
    exact_length: int = EXACT_LENGTH

    @property
    def is_drawn(self) -> bool:
        if self.history is None:
            return self.s.sequence_length > self.exact_length
        return self.s.noisy and len(self.history) >= self.exact_length  # the old decisions are drawn

    @cached_property
    def counted(self) -> list[Histories]:
        """The part that needs no draws."""
        if self.history is not None:
            return [] if self.is_drawn else [Histories.only(self.history)]
        intervals = RECENT + 1 if self.is_drawn else self.s.sequence_length
        weights_by_depth = {}
        for depth, factor in enumerate(interval_weights(self.s, self.name)[:intervals]):
            weights = factor * pattern_chances(depth, self.s.p_one)
            if self.name == "paper":
                weights[0] = 0  # zeros alone
            if factor > 0:
                weights_by_depth[depth] = weights[None]
        return [Histories((EITHER,) * (intervals - 1), weights_by_depth)]

    def drawn(self, replicate: int) -> Histories:
        """One independent estimate of the rest."""
        if self.history is None:
            return drawn_histories(self.s, self.name, replicate)
        return with_drawn_decisions(self.history, replicate)

    def fixed_sample(self) -> list[tuple[Histories, float]]:
        """Every part of the average with its share. Searches compare thresholds on this one sample."""
        drawn = [self.drawn(replicate) for replicate in range(self.replicates if self.is_drawn else 0)]
        return [(part, 1.0) for part in self.counted] + [(part, 1 / len(drawn)) for part in drawn]

    def with_votes(self, rule: FusionRule, thresholds: Thresholds) -> Thresholds:
        """Let `rule` set its vote weights, which may depend on the histories that count."""
        weights = rule.vote_weights(self.s, thresholds, self.name, self.history)
        return replace(thresholds, vote_weights=weights)

    def _sums(self, errors_after: ErrorsAfter, parts: list[Histories], thresholds: Thresholds) -> Array:
        """The weighted sum over each part's histories, as [part, miss or false alarm, point, ...]."""
        sums = []
        for part in progress(parts, unit="sets of histories"):
            size = _BLOCK // (len(part.weights) * min(self.s.receivers, 16))
            by_block = []
            for block in progress(list(blocks(thresholds.points, size)), unit="blocks of thresholds"):
                errors = errors_after(part, thresholds.take(block))
                # einsum, unlike BLAS, adds in the same order wherever a point stands in its block.
                by_block.append([np.einsum("...h,h", side, part.weights) for side in errors])
            sums.append(np.concatenate(by_block, axis=1))
        return np.array(sums)

    def of(self, errors_after: ErrorsAfter, thresholds: Thresholds) -> Errors:
        """The average over the fixed sample, at each point."""
        parts, shares = zip(*self.fixed_sample())
        sums = self._sums(errors_after, list(parts), thresholds)
        return Errors(*np.einsum("s,s...", shares, sums))

    def refined(self, errors_after: ErrorsAfter, thresholds: Thresholds) -> tuple[Errors, Array]:
        """The average, and the 95% half-width of its total. Draws are added until that is 1% or less."""
        uncertainty = np.zeros(thresholds.points)
        if not self.is_drawn:
            return self.of(errors_after, thresholds), uncertainty
        counted = np.zeros((2, thresholds.points)) + self._sums(errors_after, self.counted, thresholds).sum(0)
        averages = counted.copy()
        pending = np.arange(thresholds.points)
        estimates = np.zeros((0, *counted.shape))  # [replicate, miss or false alarm, pending point]
        while len(pending) and len(estimates) < MOST_REPLICATES:
            count = max(self.replicates, 2 * len(estimates))
            parts = [self.drawn(replicate) for replicate in range(len(estimates), count)]
            estimates = np.concatenate([estimates, self._sums(errors_after, parts, thresholds.take(pending))])
            averages[:, pending] = counted[:, pending] + estimates.mean(axis=0)

            total = np.maximum(Errors(*averages[:, pending]).total(self.s.p_one), 1e-305)
            shares = [Errors(*estimate).total(self.s.p_one) / total for estimate in estimates]
            relative = special.stdtrit(count - 1, 0.975) * np.std(shares, axis=0, ddof=1) / np.sqrt(count)
            uncertainty[pending] = relative * total
            unsure = relative > TARGET_UNCERTAINTY
            pending = pending[unsure]
            estimates = estimates[:, :, unsure]
        return Errors(*averages), uncertainty


def read_average(s: Scenario, average: object, history: object = None) -> Average:
    """Check a user's `average` and `history` against the scenario."""
    interval_weights(s, average)
    bits = None if history is None else tuple(map(int, read_bits("history", history, dimensions=1)))
    if bits is not None and len(bits) >= s.sequence_length:
        mend = f"has {len(bits)} earlier bits. Raise sequence_length to {len(bits) + 1} or give fewer."
        raise refuse("history", history, mend)
    return Average(s, choose("average", average, AVERAGES), bits, FIRST_REPLICATES, EXACT_LENGTH)
