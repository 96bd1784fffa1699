"""The small frozen records that the main functions return."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value, threshold=8, formatter={"float_kind": _brief}, separator=", ")
    if type(value) is tuple:
        return f"({', '.join(map(_brief, value))}{',' * (len(value) == 1)})"
    return f"{value:.4g}" if isinstance(value, float) else repr(value)


@dataclass(frozen=True, repr=False, eq=False)
class _Record:
    def _contents(self) -> str:
        """Every digit of every field, as text: arrays and NaN would not compare as they are."""
        return repr([np.asarray(getattr(self, field.name)).tolist() for field in fields(self)])

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._contents() == other._contents()

    def __hash__(self) -> int:
        return hash(self._contents())

    def __repr__(self) -> str:
        """Four digits of each number, leaving out the fields that are at their defaults."""
        values = {field: getattr(self, field.name) for field in fields(self)}
        shown = (
            f"{field.name}={_brief(value)}"
            for field, value in values.items()
            if field.repr and not np.all(value == field.default)
        )
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, repr=False, eq=False)
class ErrorProbability(_Record):
    """Error probabilities, each a number or an array shaped like the thresholds.

    `total` is eq. (1). `uncertainty` is the half-width of a 95% interval round `total` when histories
    were drawn, and 0 when they were all counted. `model` says how counts were treated.
    """

    total: Any
    miss: Any
    false_alarm: Any
    uncertainty: Any = 0.0
    model: str = "poisson"


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedError(_Record):
    """Simulated error rates. `low` and `high` are a 95% interval for `total`.

    `errors` counts the wrong symbols. `miss` is NaN if no "1" was sent, and `false_alarm` if no "0" was.
    """

    total: Any
    miss: Any
    false_alarm: Any
    low: Any
    high: Any
    errors: Any
    sequences: int


@dataclass(frozen=True, repr=False, eq=False)
class Optimum(_Record):
    """The chosen thresholds, and the error probability that they give.

    `rule` can be passed back with the thresholds. `is_global` says that no other thresholds are better;
    `always_zero`, that nothing beats deciding "0" every time. `note` puts either surprise into words,
    and says so if `model` is only the Gaussian approximation.
    The convex method adds `relaxed`, its solution before rounding, and `gap`, a certified limit on how
    far its objective there lies above the minimum, relative to the objective.
    """

    xi_rx: Any
    xi_fc: Any
    error: float
    miss: float
    false_alarm: float
    rule: int | str
    uncertainty: float = 0.0
    model: str = "poisson"
    relaxed: tuple[float, ...] | None = None
    gap: float | None = None
    is_global: bool = True
    always_zero: bool = False
    note: str = ""


@dataclass(frozen=True, repr=False, eq=False)
class RocCurve(_Record):
    """Detection against false alarm, one point for each receiver threshold."""

    xi_rx: Any
    false_alarm: Any
    detection: Any
    miss: Any
