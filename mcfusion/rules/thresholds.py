"""Thresholds as users give them, checked and laid out as a flat list of points."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.arrays import Array, Bits, Numbers
from mcfusion.exceptions import refuse
from mcfusion.model.channel import bit_sequences
from mcfusion.results import Values
from mcfusion.scenario import Scenario, limits
from mcfusion.scenario.units import to_si

TIE = 1e-12  # relative: a weighted sum this close to its threshold has reached it


def reaches(count: Array, threshold: Numbers) -> Bits:
    """Eq. (4): whether a count is read as "1".

    >>> reaches(np.array([0.1 + 0.7, 0.79]), threshold=0.8)
    array([ True, False])
    """
    return count >= threshold * (1 - TIE)


def steps_needed(threshold: Array, step: float) -> Array:
    """How many steps of a count reach each threshold."""
    return np.ceil(threshold / step * (1 - TIE))


class PerReceiver(tuple[ArrayLike, ...]):
    """One threshold for each receiver."""

    def __repr__(self) -> str:
        return f"per_receiver({', '.join(map(repr, self))})"

    def to_dict(self) -> dict[str, list[object]]:
        """A form that survives JSON, where a tuple would come back as a curve. It is a threshold too."""
        return {"per_receiver": [np.asarray(threshold).tolist() for threshold in self]}


def per_receiver(*thresholds: ArrayLike) -> PerReceiver:
    """Give each receiver its own threshold. A plain list would be points on a curve instead.

    Args:
        thresholds: One for each receiver, in order. Each may be an array, and they broadcast.

    >>> per_receiver(7, 6, 9)
    per_receiver(7, 6, 9)
    """
    return PerReceiver(thresholds)


Threshold = ArrayLike | PerReceiver | Mapping[str, list[object]]


@dataclass(frozen=True, eq=False)
class VoteWeights:
    """Decide "1" when the weights of the "1" votes add up to `needed`."""

    weights: Array  # [link, point]
    needed: Array  # [point]

    @property
    def cut(self) -> Array:
        """A hair under `needed`, which sends a tie to "1" whatever the order of summation."""
        return self.needed - 1e-9

    @cached_property
    def kinds(self) -> tuple[Array, Array]:
        """One point of each kind, and the kind of every point. Those of one kind always decide alike."""
        links = len(self.weights)
        if links <= 8:  # so few patterns of votes can be listed
            signatures = bit_sequences(links) @ self.weights >= self.cut
        else:
            signatures = np.vstack([self.weights, self.needed])
        return np.unique(signatures, axis=1, return_index=True, return_inverse=True)[1:]


@dataclass(frozen=True, eq=False)
class Thresholds:
    """Settings of the thresholds, or points. A count at or above its threshold is a "1", eq. (4)."""

    xi_rx: Array  # [receiver, point], or one row if the receivers share it
    xi_fc: Array | None  # the same; None with perfect reporting
    shape: tuple[int, ...] = (-1,)  # of the points, as the user gave them
    vote_weights: VoteWeights | None = None  # once a rule has set them

    @classmethod
    def of_rows(cls, rows: Array, rx_rows: int, shape: tuple[int, ...] = (-1,)) -> "Thresholds":
        """From [threshold, point], where the first rows are xi_rx and any others xi_fc."""
        xi_rx, xi_fc = np.split(rows, [rx_rows])
        return cls(xi_rx, xi_fc if len(xi_fc) else None, shape)

    @property
    def points(self) -> int:
        return self.xi_rx.shape[1]

    @property
    def rows(self) -> Array:
        """Every threshold, as [threshold, point]."""
        return self.xi_rx if self.xi_fc is None else np.concatenate([self.xi_rx, self.xi_fc])

    def of(self, receiver: int) -> "Thresholds":
        """The thresholds of one link."""
        xi_fc = None if self.xi_fc is None else self.xi_fc[[receiver % len(self.xi_fc)]]
        return Thresholds(self.xi_rx[[receiver % len(self.xi_rx)]], xi_fc)

    def take(self, points: slice | Array | list[int]) -> "Thresholds":
        """Some of the points."""
        xi_fc = None if self.xi_fc is None else self.xi_fc[:, points]
        votes = self.vote_weights
        votes = votes and VoteWeights(votes.weights[:, points], votes.needed[points])
        return Thresholds(self.xi_rx[:, points], xi_fc, vote_weights=votes)

    def shaped(self, values: ArrayLike) -> Values:
        """One value for each point, in the shape that the user gave: a plain number for one point."""
        shaped = np.array(values).reshape(self.shape)
        shaped.flags.writeable = False
        return shaped if self.shape else shaped.item()


def _read_array(key: str, value: object) -> Array:
    if isinstance(value, range) and len(value) > limits.THRESHOLD_POINTS:
        raise refuse(key, value, f"ask for at most {limits.THRESHOLD_POINTS:,} points in one call.")
    parts = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(part, PerReceiver) for part in parts):
        raise refuse(key, value, "put the arrays inside: per_receiver([7, 8], [6, 7], ...).")
    refusal = refuse(key, value, "a threshold is a plain count of zero or more, or an array of them.")
    if any(hasattr(part, "units") or hasattr(part, "unit") for part in parts):
        raise refusal
    try:
        array = np.asarray(to_si(key, value) if isinstance(value, str) else value)
    except (ValueError, TypeError):
        raise refusal from None
    if array.dtype.kind not in "iuf" or array.size == 0 or not np.all(array >= 0):
        raise refusal
    return array


def _read_rows(key: str, value: object, receivers: int, counts: int) -> list[Array]:
    if isinstance(value, Mapping) and isinstance(value.get("per_receiver"), list):
        value = PerReceiver(value["per_receiver"])
    if not isinstance(value, PerReceiver):
        return [_read_array(key, value)]
    if counts < receivers:
        raise refuse(key, value, "this rule has one threshold here, for the summed count. Give one.")
    if len(value) != receivers:
        raise refuse(key, value, f"has {len(value)} thresholds. Give {receivers}, as separate arguments.")
    return [_read_array(key, item) for item in value]


class Wiring(Protocol):
    """How many counts a rule holds against xi_rx, and how many against xi_fc."""

    @property
    def links(self) -> int: ...

    @property
    def k(self) -> int: ...


def read_thresholds(s: Scenario, rule: Wiring, xi_rx: object, xi_fc: object) -> Thresholds:
    """Check thresholds against the scenario and the rule, and broadcast them. `inf` is never reached."""
    if s.noisy and xi_fc is None:
        raise refuse("xi_fc", xi_fc, "noisy reporting needs the fusion centre's threshold. Give one.")
    if not s.noisy and xi_fc is not None:
        raise refuse("xi_fc", xi_fc, "has no effect with perfect reporting. Leave it out.")
    rx = _read_rows("xi_rx", xi_rx, s.receivers, rule.links)
    fc = _read_rows("xi_fc", xi_fc, s.receivers, rule.k) if s.noisy else []
    shapes = [row.shape for row in rx + fc]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        mend = "do not broadcast. For a surface, give a column and a row: xi_rx[:, None], xi_fc."
        raise refuse("threshold shapes", shapes, mend) from None
    if math.prod(shape) > limits.THRESHOLD_POINTS:
        raise refuse("threshold shapes", shapes, f"ask for at most {limits.THRESHOLD_POINTS:,} points.")
    rows = np.array([np.broadcast_to(row, shape).ravel() for row in rx + fc], dtype=float)
    return Thresholds.of_rows(rows, len(rx), shape)
