"""The best thresholds, by exact search or by the paper's convex problems."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.analysis.average import Average, read_average
from mcfusion.analysis.error import averaged_error, read_model
from mcfusion.analysis.model_gap import warn_if_model_is_poor
from mcfusion.analysis.network import Network
from mcfusion.arrays import Array
from mcfusion.detection.rules import FusionRule, read_rule
from mcfusion.detection.thresholds import PerReceiver, Threshold, read_thresholds
from mcfusion.exceptions import choose, refuse
from mcfusion.results import Optimum
from mcfusion.scenario.record import Scenario, require_scenario
from mcfusion.scenario.units import to_si
from mcfusion.thresholds.branch_and_bound import prove
from mcfusion.thresholds.grid import Grid
from mcfusion.thresholds.relaxation import integer_neighbours, relaxed_solution
from mcfusion.thresholds.search import Search

_NO_GAIN = 1 - 1e-9
_MOST_AXES = 8


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be optimised, and what is held fixed."""

    network: Network
    average: Average
    shared: bool
    fixed_fc: Array | None
    cap: float | None

    def search(self) -> Search:
        negligible = 1e-13 * (self.network.s.p_one if self.cap is None else self.cap)
        return Search(
            self.network, self.average, Grid(self.network, self.shared, self.fixed_fc, negligible), self.cap
        )


def exact_search(problem: Problem) -> tuple[Search, bool]:
    """Search all thresholds. Return the finished search, and whether its best point is proven global."""
    search = problem.search()
    s, top = problem.network.s, search.grid.top
    if problem.average.is_drawn and problem.average.replicates > 1:
        # One set of drawn histories finds the place, and the whole sample then settles the last steps.
        rough, proven = exact_search(replace(problem, average=replace(problem.average, replicates=1)))
        search.visit(rough.best)
        search.descend(far=problem.cap is not None or top.max() > 300)
        return search, proven
    search.visit(top)
    if not problem.shared:
        xi_rx, *xi_fc = exact_search(replace(problem, shared=True))[0].best
        start = [xi_rx] * search.grid.rx_axes + xi_fc * (len(top) - search.grid.rx_axes)
        search.visit(np.minimum(start, top))
        search.descend()

    histories = sum(len(part.weights) for part, _ in problem.average.fixed_sample())
    work = max(histories / 1023, 1) * (2**s.receivers // 2 if search.by_pattern else 1)  # of one point
    budget = max(2_000, int((300_000 if problem.shared or s.receivers <= 3 else 30_000) / work))
    proven = len(top) <= _MOST_AXES and prove(search, budget)
    if not proven:
        if not problem.network.rule.fixed_weights:  # the counting rules give more places to start from
            for n in {1, math.ceil(s.receivers / 2), s.receivers}:
                counting = replace(problem.network, rule=read_rule(s, n))
                search.visit(exact_search(replace(problem, network=counting))[0].best)
        search.descend()
    return search, proven


def _as_given(column: Array, own: bool) -> Threshold:
    values = [int(value) if value.is_integer() else float(f"{value:.14g}") for value in column[:, 0]]
    return PerReceiver(values) if own else values[0]


def _optimum_at(problem: Problem, grid: Grid, point: Array, is_global: bool) -> Optimum:
    network = problem.network
    thresholds = replace(grid.thresholds(point[None]), shape=())
    at_top = np.array_equal(point, grid.top)
    found = averaged_error(network, problem.average, thresholds, may_underflow=at_top)
    always_zero = at_top and found.miss >= _NO_GAIN  # a fixed xi_fc, or the prior, may still decide "1"
    note = ""
    if always_zero and problem.cap is None:
        note = 'Nothing beats always deciding "0". To detect a rare event, set max_false_alarm.'
    elif always_zero:
        note = 'Only always deciding "0" meets the cap on false alarms.'
    elif is_global and found.false_alarm >= _NO_GAIN:
        note = 'Nothing beats always deciding "1".'
    own_rx = not problem.shared and not network.rule.pools_counts
    own_fc = (
        own_rx and not network.rule.shares_molecule if problem.fixed_fc is None else len(problem.fixed_fc) > 1
    )
    return Optimum(
        xi_rx=_as_given(thresholds.xi_rx, own_rx),
        xi_fc=None if thresholds.xi_fc is None else _as_given(thresholds.xi_fc, own_fc),
        error=found.total,
        miss=found.miss,
        false_alarm=found.false_alarm,
        rule=network.rule.name,
        uncertainty=found.uncertainty,
        model=found.model,
        is_global=is_global,
        always_zero=always_zero,
        note=note,
    )


def _exact(problem: Problem) -> Optimum:
    search, proven = exact_search(problem)
    if search.best_cost == np.inf:
        raise refuse(
            "max_false_alarm", problem.cap, "no threshold meets it. Raise the cap, or leave xi_fc free."
        )
    point = search.best
    all_misses = 1 if problem.cap is not None else problem.network.s.p_one
    if (
        search.best_cost >= all_misses * _NO_GAIN
        and search.errors(search.grid.top[None]).miss.item() >= _NO_GAIN
    ):
        point = search.grid.top
    optimum = _optimum_at(problem, search.grid, point, proven)
    local = "A local optimum: no one threshold can be moved for the better, but several together might."
    return optimum if proven else replace(optimum, note=local)


def _convex(problem: Problem) -> Optimum:
    own_fc = problem.fixed_fc is not None and problem.fixed_fc.size > 1
    if not problem.shared or problem.cap is not None or own_fc:
        raise refuse("method", "convex", "it has shared thresholds and no cap on false alarms. Use 'exact'.")
    xi_fc = None if problem.fixed_fc is None else problem.fixed_fc.item()
    solution, gap = relaxed_solution(problem.average, problem.network.rule, xi_fc)
    search = problem.search()
    search.visit(integer_neighbours(solution))  # the paper keeps the one with the lowest exact error
    optimum = _optimum_at(problem, search.grid, search.best, is_global=False)
    return replace(optimum, relaxed=tuple(solution.tolist()), gap=gap)


METHODS = {"exact": _exact, "convex": _convex}


def read_fixed_fc(s: Scenario, rule: FusionRule, xi_fc: object) -> Array | None:
    if xi_fc is None:
        return None
    thresholds = read_thresholds(s, rule, 0, xi_fc)
    if thresholds.points > 1:
        raise refuse("xi_fc", xi_fc, "give one threshold to hold fixed, or per_receiver(...).")
    return thresholds.xi_fc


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
    model: str = "poisson",
) -> Optimum:
    """The thresholds with the lowest error probability, under the paper's `model` or for real "molecules".

    `method="exact"` searches every threshold that could matter, or says in `.note` that they were too many.
    `"convex"` is the paper's way: minimise `error_bound` on `convex_region`, then round. `rule="best"` also
    chooses N. `shared=False` gives each link its own thresholds, and `xi_fc` holds the fusion centre's fixed.
    With `max_false_alarm`, the miss probability is minimised under that cap instead (Neyman-Pearson).

    >>> from mcfusion import paper_scenario
    >>> best = optimal_thresholds(paper_scenario(), "or", average="paper")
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
    solve = METHODS[choose("method", method, METHODS)]
    network = read_model(s, rules[0], model)

    found = [solve(Problem(replace(network, rule=each), over, shared, fixed_fc, cap)) for each in rules]
    best = min(found, key=lambda optimum: optimum.error if cap is None else optimum.miss)
    network = replace(network, rule=rules[found.index(best)])
    thresholds = read_thresholds(s, network.rule, best.xi_rx, best.xi_fc)
    warn_if_model_is_poor(network, over, thresholds, best.error, best.uncertainty)
    return replace(best, is_global=all(optimum.is_global for optimum in found))
