"""The best thresholds, by exact search or by the paper's convex problems."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.analysis.histories import Average, Histories, read_average
from mcfusion.analysis.network import Network
from mcfusion.arrays import Array, underflow_is_zero
from mcfusion.error import (
    FALSE_ALARM,
    TOLERATED,
    TOTAL,
    Estimate,
    averaged_error,
    best_estimate,
    checked,
    read_model,
)
from mcfusion.exceptions import choose, refuse
from mcfusion.model.convex import integer_neighbours
from mcfusion.model.link import Errors
from mcfusion.optimum.convex import relaxed_solution
from mcfusion.optimum.exact import Problem, exact_search
from mcfusion.optimum.grid import Search
from mcfusion.optimum.person_by_person import total_response
from mcfusion.results import Optimum
from mcfusion.rules.fusion import Rule, read_rule
from mcfusion.rules.thresholds import PerReceiver, Threshold, Thresholds, read_thresholds
from mcfusion.scenario.record import Scenario, require_scenario
from mcfusion.scenario.units import to_si

_NO_GAIN = 1 - 1e-9
_NEARLY_ALWAYS = 0.999
MEASURED = (
    "The quick formulas are in doubt here, so slower methods chose among the thresholds near their best."
)
UNCERTAIN = "The best by the analysis, whose uncertainty leaves room for other thresholds."


@underflow_is_zero
def optimal_thresholds(
    s: Scenario,
    rule: str | int = "majority",
    method: str = "exact",
    average: str = "all",
    *,
    shared: bool = True,
    xi_fc: Threshold | None = None,
    history: ArrayLike | None = None,
    max_false_alarm: float | None = None,
    model: str | None = None,
) -> Optimum:
    """The thresholds with the lowest error probability.

    Args:
        s: The system.
        rule: As in `error_probability`, or "best" to choose N too.
        method: "exact" searches every threshold that could matter. "convex" is the paper's way: minimise
            `error_bound` on `convex_region`, and keep the rounding with the lowest error.
        average: "all" or "paper", as in `error_probability`.
        shared: False gives each link thresholds of its own. `.note` names any receiver that they silence, or
            make vote "1" whatever was sent, at least 999 times in 1,000.
        xi_fc: Holds the fusion centre's threshold fixed.
        history: The earlier bits, to optimise for the one symbol after them.
        max_false_alarm: Minimise the miss probability under this cap instead (Neyman-Pearson).
        model: "molecules" or "poisson", with the same default as in `error_probability`.

    >>> from mcfusion import paper_scenario
    >>> best = optimal_thresholds(paper_scenario(), "or", average="paper", model="poisson")
    >>> best.xi_rx, best.xi_fc, round(best.error, 6)
    (9, 4, 0.002781)
    """
    require_scenario(s)
    every_n = isinstance(rule, str) and rule.strip().lower() == "best"
    rules = [read_rule(s, each) for each in (range(1, s.receivers + 1) if every_n else [rule])]
    over = read_average(s, average, history)
    fixed_fc = read_fixed_fc(s, rules[0], xi_fc)
    cap = None if max_false_alarm is None else to_si("max_false_alarm", max_false_alarm)
    if cap is not None and not 1e-280 <= cap <= 1:
        raise refuse("max_false_alarm", max_false_alarm, "give a probability from 1e-280 to 1.")
    if not isinstance(shared, bool | np.bool_):
        raise refuse("shared", shared, "give True or False.")
    is_convex = choose("method", method, ("exact", "convex")) == "convex"
    has_own_fc = fixed_fc is not None and fixed_fc.size > 1
    if is_convex and (not shared or has_own_fc or cap is not None):
        raise refuse("method", "convex", "it has shared thresholds and no cap on false alarms. Use 'exact'.")
    network = read_model(s, rules[0], model)
    networks = [replace(network, rule=each) for each in rules]
    if is_convex:
        return min((_convex(each, over, fixed_fc) for each in networks), key=lambda optimum: optimum.error)

    sample = replace(over, replicates=2)  # few will do, since all thresholds meet the same histories
    problems = [Problem(each, sample, shared, fixed_fc, cap) for each in networks]
    searches, caveats = zip(*map(exact_search, problems))
    best = np.argmin([search.best_cost for search in searches])
    return _exact(networks[best], over, searches[best], shared, caveat=max(caveats, key=bool))


def read_fixed_fc(s: Scenario, rule: Rule, xi_fc: object) -> Array | None:
    """The fusion centre's thresholds as a column, if the user holds them fixed."""
    if xi_fc is None:
        return None
    thresholds = read_thresholds(s, rule, 0, xi_fc)
    if thresholds.points > 1:
        raise refuse("xi_fc", xi_fc, "give one threshold to hold fixed, or per_receiver(...).")
    return thresholds.xi_fc


def _convex(network: Network, average: Average, fixed_fc: Array | None) -> Optimum:
    """The paper's method: solve the convex problem, and keep the rounding with the least error."""
    xi_fc = None if fixed_fc is None else fixed_fc.item()
    solution, gap, note = relaxed_solution(average, network.rule, xi_fc)
    xi_rx, *free_fc = integer_neighbours(solution).T
    roundings = read_thresholds(network.s, network.rule, xi_rx, free_fc[0] if free_fc else xi_fc)
    errors = averaged_error(network, average, roundings).errors[TOTAL]
    best = roundings.take(errors.argmin(keepdims=True))
    quick = averaged_error(network, average, best)  # alone, so its last digits are the exact method's
    estimate = best_estimate(network, average, best, quick)
    optimum = _optimum_at(network, average, best, estimate, shared=True, fixed_fc=False)
    return replace(optimum, relaxed=tuple(solution.tolist()), gap=gap, is_global=False, note=note)


def _exact(network: Network, average: Average, search: Search, shared: bool, caveat: str) -> Optimum:
    """The result of a finished search, with words for whatever about it might mislead.

    The search compared points by the quick formulas. If those are in doubt at its best point, slower methods
    check them, and descend from there unless they agree. Where that moves the point, or the doubt is large,
    it is no longer called global.
    """
    grid, cap = search.grid, search.cap
    if search.best_cost == np.inf:
        raise refuse("max_false_alarm", cap, "no threshold meets it. Raise the cap, or leave xi_fc free.")
    all_misses = 1 if cap is not None else network.s.p_one
    # At the top of the grid, a fixed xi_fc or the prior may still decide "1".
    gains_nothing = search.best_cost >= all_misses * _NO_GAIN
    always_zero = bool(gains_nothing and search.visit(grid.top).miss >= _NO_GAIN)
    point = grid.top if always_zero else search.best

    at = grid.thresholds(point[None])
    estimate = quick = averaged_error(network, average, at)
    too_uncertain = quick.doubt > TOLERATED * quick.errors
    may_pass_the_cap = cap and quick.doubt[FALSE_ALARM] > TOLERATED[TOTAL] * cap
    if too_uncertain[TOTAL] or may_pass_the_cap:
        caveat = caveat or UNCERTAIN
    if quick.exceeds(quick.doubt).any():
        estimate = best_estimate(network, average, at, quick)
        is_confirmed = np.all(np.abs(estimate.errors - quick.errors) <= estimate.uncertainty)
        if not always_zero and (cap or not is_confirmed):
            measured, estimate = _measured_optimum(network, average, search, point, estimate)
            if caveat is UNCERTAIN or np.any(measured != point):
                caveat = MEASURED
            at = grid.thresholds(measured[None])
    optimum = _optimum_at(network, average, at, estimate, shared, grid.fixed_fc is not None)
    surprise = _surprise(network, cap, always_zero, optimum.false_alarm)
    if not shared and not surprise:
        surprise = _ignored_receivers(network, average, at)
    note = f"{surprise} {caveat}".strip()
    return replace(optimum, is_global=not caveat, always_zero=always_zero, note=note)


def _measured_optimum(
    network: Network, average: Average, search: Search, point: Array, estimate: Estimate
) -> tuple[Array, Estimate]:
    """Descend from the best `point` of the quick formulas, with slower methods where those are in doubt."""

    def errors_at(thresholds: Thresholds) -> Array:
        to_beat = np.inf if search.cap else descent.best_cost
        quick = averaged_error(network, average, thresholds)
        return np.vstack(best_estimate(network, average, thresholds, quick, to_beat))

    descent = replace(search, errors_at=errors_at, known={tuple(point): np.ravel(estimate)})
    descent.visit(point)  # first, so that its neighbours have an error to beat
    point = descent.descend(point, reach=1, step=search.grid.finer).best
    descent.visit(point)
    return point, Estimate(*descent.known[tuple(point)].reshape(3, 3, 1))


def _optimum_at(
    network: Network, average: Average, at: Thresholds, estimate: Estimate, shared: bool, fixed_fc: bool
) -> Optimum:
    """The result for one point, with its thresholds in the form that a user can pass back."""

    def as_given(column: Array, may_be_own: bool) -> Threshold:
        values = [int(value) if value.is_integer() else float(f"{value:.14g}") for value in column[:, 0]]
        is_own = column.size > 1 or (may_be_own and not shared)
        return PerReceiver(values) if is_own else values[0]

    rule, receivers = network.rule, network.s.receivers
    xi_rx = as_given(at.xi_rx, rule.links == receivers)
    xi_fc = None if at.xi_fc is None else as_given(at.xi_fc, rule.k == receivers and not fixed_fc)
    found = checked(network, average, replace(at, shape=()), estimate)
    return Optimum(
        xi_rx, xi_fc, found.total, found.miss, found.false_alarm, rule.name, found.uncertainty, found.model
    )


def _surprise(network: Network, cap: float | None, always_zero: bool, false_alarm: float) -> str:
    """Words for an optimum that ignores the counts, and for its likely cause."""
    peak = int(total_response(network).argmax())
    if peak > 0:
        return (
            f"The signal peaks {peak} symbol{'s' * (peak > 1)} late, so a count tells most about an earlier "
            "bit. Lengthen symbol_interval, or start a measured channel at the first molecules' arrival."
        )
    if always_zero and cap is None:
        return 'Nothing beats always deciding "0". To detect a rare event, set max_false_alarm.'
    if always_zero:
        return 'Only always deciding "0" meets the cap on false alarms.'
    return 'Nothing beats always deciding "1".' if false_alarm >= _NO_GAIN else ""


def _ignored_receivers(network: Network, average: Average, at: Thresholds) -> str:
    """Words for each link whose vote no longer depends on the bit. In effect that changes K, or N and K."""

    def errors_of(receiver: int, histories: Histories, thresholds: Thresholds) -> Errors:
        return network.hops_of(receiver, histories, thresholds.of(receiver)).errors

    if network.rule.reads_a_total:  # no single report is read, so look at the decisions
        at = replace(at, xi_fc=None)
    notes = []
    for receiver in range(len(network.links)):
        miss, false_alarm = average.of(partial(errors_of, receiver), at)
        if miss > _NEARLY_ALWAYS:
            notes.append(f"RX{receiver + 1} is silenced.")
        elif false_alarm > _NEARLY_ALWAYS:
            notes.append(f'RX{receiver + 1} always votes "1".')
    return " ".join(notes)
