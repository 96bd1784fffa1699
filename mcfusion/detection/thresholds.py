"""Fusion rules, thresholds and averages as users give them. Analysis and simulation share these."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mcfusion import limits
from mcfusion.arrays import Array
from mcfusion.exceptions import ScenarioError, choose, refuse, suggest
from mcfusion.scenario.record import Scenario, require_scenario
from mcfusion.scenario.units import to_si, to_whole

SOFT, CHAIR_VARSHNEY = "soft", "chair-varshney"
RULE_NAMES = ("or", "and", "majority", SOFT, CHAIR_VARSHNEY)
TIE = 1e-12  # relative: a weighted sum this close to its threshold has reached it

Rule = int | str  # N, SOFT or CHAIR_VARSHNEY


class PerReceiver(tuple[Any, ...]):
    """One threshold for each receiver."""

    def __repr__(self) -> str:
        return f"per_receiver({', '.join(map(repr, self))})"


def per_receiver(*thresholds: Any) -> PerReceiver:
    """Give each receiver its own threshold. A plain list would be points on a curve instead.

    Each threshold may be an array, and they broadcast against each other.

    >>> per_receiver(7, 6, 9)
    per_receiver(7, 6, 9)
    """
    return PerReceiver(thresholds)


def read_rule(s: Scenario, rule: Any) -> Rule:
    """N for a counting rule, or else the rule's name. Majority is ceil(K/2), as in Section II."""
    require_scenario(s)
    if not isinstance(rule, str) or rule.strip()[:1] in tuple("+-0123456789"):
        try:
            return to_whole("rule", rule, 1, s.receivers)
        except ScenarioError:
            mend = f"N must be a whole number from 1 to K = {s.receivers}. Or name a rule, such as 'or'."
            raise refuse("rule", rule, mend) from None
    name = "-".join(rule.lower().replace("_", " ").replace("–", " ").split())
    if name not in RULE_NAMES:
        raise refuse("rule", rule, f"not a known rule, nor a number N. {suggest(name, RULE_NAMES)}")
    if name == SOFT and s.noisy:
        raise refuse(
            "rule", rule, "counts cannot be reported by one bit. Use s.replace(reporting='perfect')."
        )
    return {"or": 1, "and": s.receivers, "majority": math.ceil(s.receivers / 2)}.get(name, name)


def read_bits(key: str, bits: Any, dimensions: int) -> Array:
    """An array of zeros and ones. One sequence may be written as text, '0110'."""
    try:
        array = np.array([int(bit) for bit in bits] if isinstance(bits, str) else bits, ndmin=dimensions)
    except ValueError:
        array = np.array(None)
    if array.ndim != dimensions or array.dtype.kind not in "biuf" or ((array != 0) & (array != 1)).any():
        layout = "[sequence, symbol]" if dimensions == 2 else "oldest first"
        raise refuse(key, bits, f"give zeros and ones, {layout}.")
    return array.astype(bool)


def interval_weights(s: Scenario, average: Any) -> Array:
    """For each symbol interval, the factor that turns a history's probability into its weight.

    "all" counts every history. "paper" counts those that hold a "1", so it leaves out the first interval.
    """
    length = s.sequence_length
    if choose("average", average, ("all", "paper")) == "all":
        return np.full(length, 1 / length)
    if length == 1 or s.p_one == 0:
        mend = "needs an earlier '1', so sequence_length > 1 and p_one > 0. Use average='all'."
        raise refuse("average", average, mend)
    holds_a_one = -np.expm1(np.arange(1, length) * (math.log1p(-s.p_one) if s.p_one < 1 else -np.inf))
    return np.append(0, 1 / holds_a_one / (length - 1))


class VoteWeights(NamedTuple):
    """Decide "1" when the weights of the "1" votes add up to `needed`."""

    weights: Array  # [receiver, point]
    needed: Array  # [point]


@dataclass(frozen=True, eq=False)
class Detector:
    """A rule with a flat list of threshold settings, or points."""

    rule: Rule
    xi_rx: Array  # [receiver, point]; one row if the receivers share it
    xi_fc: Array | None
    shape: tuple[int, ...]
    votes: VoteWeights | None = None

    @property
    def points(self) -> int:
        return self.xi_rx.shape[1]

    def take(self, points: Any) -> "Detector":
        """The same rule at some of the points."""
        xi_rx, xi_fc = self.xi_rx[:, points], None if self.xi_fc is None else self.xi_fc[:, points]
        votes = self.votes and VoteWeights(self.votes.weights[:, points], self.votes.needed[points])
        return replace(self, xi_rx=xi_rx, xi_fc=xi_fc, shape=xi_rx.shape[1:], votes=votes)

    def shaped(self, values: Array) -> Any:
        """One value for each point, in the shape that the user gave: a plain number for one point."""
        shaped = np.array(values).reshape(self.shape)
        shaped.flags.writeable = False
        return shaped if self.shape else shaped.item()


def _threshold_rows(key: str, value: Any, receivers: int) -> list[Array]:
    if isinstance(value, PerReceiver) and len(value) != receivers:
        raise refuse(key, value, f"has {len(value)} thresholds. Give {receivers}, as separate arguments.")
    rows = []
    for item in value if isinstance(value, PerReceiver) else [value]:
        if isinstance(item, range) and len(item) > limits.THRESHOLD_POINTS:
            raise refuse(key, item, f"ask for at most {limits.THRESHOLD_POINTS:,} points in one call.")
        try:
            row = np.asarray(to_si(key, item) if isinstance(item, str) else item)
        except ValueError:
            row = np.array(None)
        nested = isinstance(item, list | tuple) and any(isinstance(part, PerReceiver) for part in item)
        if nested:
            raise refuse(key, item, "put the arrays inside: per_receiver([7, 8], [6, 7], ...).")
        if row.dtype.kind not in "iuf" or row.size == 0 or not np.all(np.isfinite(row) & (row >= 0)):
            raise refuse(key, item, "a threshold is a finite count of zero or more, or an array of them.")
        rows.append(row)
    return rows


def read_detector(s: Scenario, rule: Any, xi_rx: Any, xi_fc: Any) -> Detector:
    """Check a rule and its thresholds against the scenario, and broadcast the thresholds."""
    rule = read_rule(s, rule)
    if s.noisy and xi_fc is None:
        raise refuse("xi_fc", xi_fc, "noisy reporting needs the fusion centre's threshold. Give one.")
    if not s.noisy and xi_fc is not None:
        raise refuse("xi_fc", xi_fc, "has no effect with perfect reporting. Leave it out.")
    if rule == SOFT and isinstance(xi_rx, PerReceiver):
        raise refuse("xi_rx", xi_rx, "soft fusion has one threshold, for the summed count. Give one.")
    rx = _threshold_rows("xi_rx", xi_rx, s.receivers)
    fc = _threshold_rows("xi_fc", xi_fc, s.receivers) if s.noisy else []
    shapes = [row.shape for row in rx + fc]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        mend = "do not broadcast. For a surface, give a column and a row: xi_rx[:, None], xi_fc."
        raise refuse("threshold shapes", shapes, mend) from None
    if math.prod(shape) > limits.THRESHOLD_POINTS:
        raise refuse("threshold shapes", shapes, f"ask for at most {limits.THRESHOLD_POINTS:,} points.")
    flat = np.array([np.broadcast_to(row, shape).ravel() for row in rx + fc], dtype=float)
    return Detector(rule, flat[: len(rx)], flat[len(rx) :] if fc else None, shape)
