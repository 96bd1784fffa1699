"""The average of an error over histories: exact where they can be counted, and drawn where not."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mcfusion.analysis.draws import RECENT, ROOTS, drawn_histories
from mcfusion.analysis.histories import Histories, every_history
from mcfusion.arrays import Array
from mcfusion.detection.thresholds import Detector, interval_weights, read_bits
from mcfusion.exceptions import refuse
from mcfusion.scenario import Scenario

EXACT_LENGTH = 16
TARGET_UNCERTAINTY = 0.01
FIRST_REPLICATES, MOST_REPLICATES = 16, 256
_BLOCK = 1 << 20  # points x histories x receivers (counted up to 16) at a time

ErrorsAfter = Callable[[Histories, Detector], Array]  # -> [..., point, history]


def total_error(p_one: float, errors: Array) -> Array:
    """Eq. (1), from [miss or false alarm, ...]."""
    return p_one * errors[0] + (1 - p_one) * errors[1]


@dataclass(frozen=True, eq=False)
class Average:
    """The histories to average over: those of "all", those of "paper", or one that is given."""

    s: Scenario
    name: str
    given: Array | None = None

    @classmethod
    def read(cls, s: Scenario, average: Any, history: Any = None) -> "Average":
        interval_weights(s, average)
        bits = None if history is None else read_bits("history", history, dimensions=1)
        if bits is not None and len(bits) >= s.sequence_length:
            mend = f"has {len(bits)} earlier bits. Raise sequence_length to {len(bits) + 1} or give fewer."
            raise refuse("history", history, mend)
        return cls(s, average.strip().lower(), bits)

    @property
    def is_drawn(self) -> bool:
        if self.given is None:
            return self.s.sequence_length > EXACT_LENGTH
        return self.s.noisy and len(self.given) >= EXACT_LENGTH  # the receivers' old decisions are drawn

    def counted(self) -> list[Histories]:
        """The part that needs no draws."""
        if self.given is None:
            return [every_history(self.s, self.name, RECENT + 1 if self.is_drawn else self.s.sequence_length)]
        choices = tuple((int(bit),) for bit in self.given)
        return [] if self.is_drawn else [Histories(choices, {len(choices): np.ones((1, 1))})]

    def drawn(self, replicate: int) -> Histories:
        """One independent estimate of the rest."""
        if self.given is None:
            return drawn_histories(self.s, self.name, replicate)
        old, choices = (
            np.tile(self.given[:-RECENT], (ROOTS, 1)),
            tuple((int(b),) for b in self.given[-RECENT:]),
        )
        weights = {RECENT: np.full((ROOTS, 1), 1 / ROOTS)}
        return Histories(choices, weights, old, np.full(ROOTS, old.shape[1]), seed=replicate)

    def parts(self) -> list[tuple[Histories, float]]:
        """A fixed sample of histories, each part with its share. Searches compare thresholds on it."""
        drawn = [self.drawn(i) for i in range(FIRST_REPLICATES)] if self.is_drawn else []
        return [(part, 1.0) for part in self.counted()] + [(part, 1 / len(drawn)) for part in drawn]

    def _weighted_sum(self, errors_after: ErrorsAfter, histories: Histories, detector: Detector) -> Array:
        weights = histories.flat_weights
        size = max(1, _BLOCK // (len(weights) * min(self.s.receivers, 16)))
        blocks = (detector.take(slice(start, start + size)) for start in range(0, detector.points, size))
        # einsum, unlike BLAS, adds in the same order wherever a point stands in its block.
        return np.concatenate([np.einsum("...h,h", errors_after(histories, b), weights) for b in blocks], -1)

    def on_fixed_sample(self, errors_after: ErrorsAfter, detector: Detector) -> Array:
        """The average over `parts`, as [..., point]."""
        sums = [share * self._weighted_sum(errors_after, part, detector) for part, share in self.parts()]
        return np.sum(sums, axis=0)

    def refined(self, errors_after: ErrorsAfter, detector: Detector) -> tuple[Array, Array]:
        """[miss or false alarm, point], and the total's 95% half-width, drawing until that is 1%."""
        uncertainty = np.zeros(detector.points)
        if not self.is_drawn:
            return self.on_fixed_sample(errors_after, detector), uncertainty
        counted = np.zeros((2, detector.points))
        for part in self.counted():
            counted += self._weighted_sum(errors_after, part, detector)
        errors, pending, estimates = (
            counted.copy(),
            np.arange(detector.points),
            np.zeros((2, detector.points, 0)),
        )
        while len(pending) and (done := estimates.shape[-1]) < MOST_REPLICATES:
            count, points = max(FIRST_REPLICATES, 2 * done), detector.take(pending)
            more = [self._weighted_sum(errors_after, self.drawn(i), points) for i in range(done, count)]
            estimates = np.concatenate([estimates, np.stack(more, axis=-1)], axis=-1)
            errors[:, pending] = counted[:, pending] + estimates.mean(axis=-1)
            total = np.maximum(total_error(self.s.p_one, errors[:, pending]), 1e-305)
            # Relative first: the square of a tiny error would underflow.
            spread = (total_error(self.s.p_one, estimates) / total[:, None]).std(axis=-1, ddof=1)
            relative = special.stdtrit(count - 1, 0.975) * spread / np.sqrt(count)
            uncertainty[pending] = relative * total
            pending, estimates = (
                pending[relative > TARGET_UNCERTAINTY],
                estimates[:, relative > TARGET_UNCERTAINTY],
            )
        return errors, uncertainty
