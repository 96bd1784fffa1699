"""The best thresholds, by exact search or by the paper's convex problems, and the ROC curve."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mcfusion.analysis.averaging import Average
from mcfusion.analysis.counts import links
from mcfusion.analysis.error import (
    averaged_error,
    count_model,
    error_probability,
    global_errors,
    with_vote_weights,
)
from mcfusion.arrays import Array
from mcfusion.channel.validity import warn_if_model_is_poor
from mcfusion.detection.thresholds import SOFT, PerReceiver, Rule, read_detector, read_rule
from mcfusion.exceptions import choose, refuse
from mcfusion.results import Optimum, RocCurve
from mcfusion.scenario import Scenario
from mcfusion.scenario.record import require_scenario
from mcfusion.scenario.units import to_si
from mcfusion.thresholds.convex import integer_neighbours, relaxed_solution
from mcfusion.thresholds.search import Search, exact_search, highest_threshold, threshold_unit

_NO_GAIN = 1 - 1e-9
_GAUSSIAN = "Unequal sample weights make this a Gaussian approximation, poor for small counts. Simulate it."


def _as_given(column: Array, own: bool) -> Any:
    values = [int(value) if value == int(value) else float(f"{value:.14g}") for value in column[:, 0]]
    return PerReceiver(values) if own else values[0]


def _report(search: Search, point: Array, own: bool, is_global: bool) -> Optimum:
    over, s = search.over, search.over.s
    at_top = np.array_equal(point, search.top)
    detector = replace(with_vote_weights(over, search.detector(point[None])), shape=())
    found = averaged_error(over, detector, partial(global_errors, s), count_model(s), check_range=not at_top)
    always_zero = at_top and found.miss >= _NO_GAIN  # a fixed xi_fc, or the prior, may still decide "1"
    if always_zero:
        note = 'Nothing beats always deciding "0". To detect a rare event, set max_false_alarm.'
        note = note if search.cap is None else 'Only always deciding "0" meets the cap on false alarms.'
    elif is_global and found.false_alarm >= _NO_GAIN:
        note = 'Nothing beats always deciding "1".'
    else:
        note = ""
    own_fc = own if search.fixed_fc is None else len(search.fixed_fc) > 1
    return Optimum(
        xi_rx=_as_given(detector.xi_rx, own),
        xi_fc=None if detector.xi_fc is None else _as_given(detector.xi_fc, own_fc),
        error=found.total,
        miss=found.miss,
        false_alarm=found.false_alarm,
        rule=search.rule,
        uncertainty=found.uncertainty,
        model=found.model,
        is_global=is_global,
        always_zero=always_zero,
        note=note,
    )


def _exact(over: Average, rule: Rule, shared: bool, fixed_fc: Array | None, cap: float | None) -> Optimum:
    search, proven = exact_search(over, rule, shared, fixed_fc, cap)
    if search.best_cost == np.inf:
        raise refuse("max_false_alarm", cap, "no threshold meets it. Raise the cap, or leave xi_fc free.")
    silent = search.errors(search.top[None])[:, 0]
    no_gain = silent[0] >= _NO_GAIN and search.best_cost >= search.cost(silent) * _NO_GAIN
    optimum = _report(search, search.top if no_gain else search.best, not shared and rule != SOFT, proven)
    local = "A local optimum: no one threshold can be moved for the better, but several together might."
    return optimum if proven else replace(optimum, note=local)


def _convex(over: Average, rule: Rule, fixed_fc: Array | None) -> Optimum:
    solution, gap = relaxed_solution(over, rule, None if fixed_fc is None else fixed_fc.item())
    search = Search(over, rule, True, fixed_fc, None)
    search.visit(integer_neighbours(solution))  # the paper keeps the one with the lowest exact error
    optimum = _report(search, search.best, own=False, is_global=False)
    return replace(optimum, relaxed=tuple(solution.tolist()), gap=gap)


def _fixed_fc(s: Scenario, rule: Rule, xi_fc: Any) -> Array | None:
    if xi_fc is None:
        return None
    detector = read_detector(s, rule, 0, xi_fc)
    if detector.points > 1:
        raise refuse("xi_fc", xi_fc, "give one threshold to hold fixed, or per_receiver(...).")
    return detector.xi_fc


def optimal_thresholds(
    s: Scenario,
    rule: str | int = "majority",
    method: str = "exact",
    average: str = "all",
    *,
    shared: bool = True,
    xi_fc: Any = None,
    history: Any = None,
    max_false_alarm: float | None = None,
) -> Optimum:
    """The thresholds with the lowest error probability.

    `method="exact"` searches every whole number that could matter. `"convex"` is the paper's way: minimise
    `error_bound` on `convex_region`, then round. `rule="best"` also chooses N. `shared=False` gives each
    link its own thresholds, and `xi_fc` holds the fusion centre's fixed. With `max_false_alarm`, the miss
    probability is minimised under that cap instead (Neyman-Pearson).

    >>> from mcfusion import paper_scenario
    >>> best = optimal_thresholds(paper_scenario(), "or", average="paper")
    >>> best.xi_rx, best.xi_fc, round(best.error, 6)
    (9, 4, 0.002781)
    """
    require_scenario(s)
    every_n = isinstance(rule, str) and rule.strip().lower() == "best"
    rules: list[Rule] = list(range(1, s.receivers + 1)) if every_n else [read_rule(s, rule)]
    over, fixed_fc = Average.read(s, average, history), _fixed_fc(s, rules[0], xi_fc)
    cap = None if max_false_alarm is None else to_si("max_false_alarm", max_false_alarm)
    if cap is not None and not 1e-280 <= cap <= 1:
        raise refuse("max_false_alarm", max_false_alarm, "give a probability from 1e-280 to 1.")
    if not isinstance(shared, bool | np.bool_):
        raise refuse("shared", shared, "give True or False.")
    convex = choose("method", method, ("exact", "convex")) == "convex"
    if convex and (not shared or cap is not None or (fixed_fc is not None and len(fixed_fc) > 1)):
        raise refuse("method", method, "it has shared thresholds and no cap on false alarms. Use 'exact'.")
    warn_if_model_is_poor(s, rules[0] == SOFT)
    found = [_convex(over, n, fixed_fc) if convex else _exact(over, n, shared, fixed_fc, cap) for n in rules]
    best = min(found, key=lambda optimum: optimum.error if cap is None else optimum.miss)
    note = f"{best.note} {_GAUSSIAN}".strip() if best.model == "gaussian" else best.note
    return replace(best, is_global=all(optimum.is_global for optimum in found), note=note)


def roc_curve(s: Scenario, rule: str | int = "majority", xi_fc: Any = None, average: str = "all") -> RocCurve:
    """The receiver operating characteristic, as the shared receiver threshold rises from 0.

    It runs until detection is below one in a million, with at most 2,000 points.

    >>> from mcfusion import paper_scenario
    >>> roc = roc_curve(paper_scenario(reporting="perfect"), "or")
    >>> print(f"{roc.false_alarm[9]:.2e} {roc.detection[9]:.4f}")
    2.36e-03 0.9957
    """
    n = read_rule(s, rule)
    _fixed_fc(s, n, xi_fc)
    counters = [link.rx for link in set(links(s, n == SOFT))]
    unit = threshold_unit(counters)
    top = max(highest_threshold(counter, unit, 1e-6 / s.receivers) for counter in counters)
    steps = np.unique(np.linspace(0, top, min(top + 1, 2_000)).round().astype(int))
    xi_rx = steps if unit == 1 else steps * unit
    found = error_probability(s, rule, xi_rx, xi_fc, average)
    return RocCurve(xi_rx, found.false_alarm, 1 - found.miss, found.miss)
