"""The small frozen records that the main functions return."""

from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np

# A number, or an array shaped like the thresholds asked for. Only the caller knows which.
Values: TypeAlias = Any


def _brief(value: object) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value, threshold=8, formatter={"float_kind": _brief}, separator=", ")
    if type(value) is tuple:
        return f"({', '.join(map(_brief, value))}{',' * (len(value) == 1)})"
    return f"{value:.4g}" if isinstance(value, float) else repr(value)


@dataclass(frozen=True, repr=False, eq=False)
class _Record:
    def to_dict(self) -> dict[str, Values]:
        """Plain values, fit for JSON. Thresholds from it can be passed back as they are."""
        plain = {}
        for name, value in vars(self).items():
            plain[name] = value.to_dict() if hasattr(value, "to_dict") else np.asarray(value).tolist()
        return plain

    @property
    def _in_full(self) -> str:
        """Every digit, as text. Records are compared so because NaN would not equal itself."""
        return repr(self.to_dict())

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._in_full == other._in_full

    def __hash__(self) -> int:
        return hash(self._in_full)

    def __repr__(self) -> str:
        """Four digits of each number, leaving out the fields that are at their defaults."""
        shown = []
        for field in fields(self):
            value = getattr(self, field.name)
            if not np.all(value == field.default):
                shown.append(f"{field.name}={_brief(value)}")
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, repr=False, eq=False)
class ErrorProbability(_Record):
    """Error probabilities, each a number or an array shaped like the thresholds.

    `total` is eq. (1). `model` says how counts were treated. `uncertainty` is how far `total` may be off
    within that model: through drawn histories or particles (a 95% interval), and through what the analysis
    of real molecules leaves out.
    """

    total: Values
    miss: Values
    false_alarm: Values
    uncertainty: Values = 0.0
    model: str = "molecules"


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedError(_Record):
    """Simulated error rates. `low` and `high` are a 95% interval for `total`.

    `errors` counts the wrong symbols. `miss` is NaN if no "1" was sent, and `false_alarm` if no "0" was.
    """

    total: Values
    miss: Values
    false_alarm: Values
    low: Values
    high: Values
    errors: Values
    sequences: int


@dataclass(frozen=True, repr=False, eq=False)
class Optimum(_Record):
    """The chosen thresholds, and the error probability that they give.

    `rule` can be passed back with the thresholds. `is_global` says that no others can be better;
    `always_zero`, that nothing beats deciding "0" every time. `note` puts either surprise into words.
    The convex method adds `relaxed`, its solution before rounding, and `gap`, a certified limit on how
    far the minimum lies under its objective there, as a share of that objective.
    """

    xi_rx: Values
    xi_fc: Values
    error: float
    miss: float
    false_alarm: float
    rule: int | str
    uncertainty: float = 0.0
    model: str = "molecules"
    relaxed: tuple[float, ...] | None = None
    gap: float | None = None
    is_global: bool = True
    always_zero: bool = False
    note: str = ""


@dataclass(frozen=True, repr=False, eq=False)
class RocCurve(_Record):
    """Detection against false alarm, one point for each receiver threshold.

    `uncertainty` is how far the total error of each point, eq. (1), may be off, as in `ErrorProbability`.
    """

    xi_rx: Values
    false_alarm: Values
    detection: Values
    miss: Values
    uncertainty: Values = 0.0
    model: str = "molecules"
