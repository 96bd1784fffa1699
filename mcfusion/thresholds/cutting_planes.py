"""Minimise a convex function on a box with cvxpy, and certify the result.

The objectives hold erf, which cvxpy cannot express. Their tangent planes it can: those lie under a convex
function, so the least value that they allow is a lower bound on its minimum (Kelley's method).
"""

from collections.abc import Callable
from contextlib import suppress

import cvxpy as cp
import numpy as np

from mcfusion.arrays import Array

GAP = 1e-8
MOST_ROUNDS = 150
_HIGHS = {"solver": cp.HIGHS, "primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}

LogObjective = Callable[[Array], tuple[float, Array]]  # the logarithm of the function, and its gradient


class Tangents:
    """Tangent i says: offsets[i] + slopes[i] . x <= scales[i] f(x), for x in the unit box.

    f is in units of its best value so far. Each row is divided through to keep its numbers near 1.
    The numbers are cvxpy's parameters, so that each of the two linear programs is compiled only once.
    """

    def __init__(self, axes: int, most: int) -> None:
        self.offsets = cp.Parameter(most)
        self.slopes = cp.Parameter((most, axes))
        self.scales = cp.Parameter(most)
        self.lengths = cp.Parameter(most)  # of the slopes

        self.lowest = cp.Variable(axes, bounds=[0, 1])
        level = cp.Variable(nonneg=True)
        self.above = self.offsets + self.slopes @ self.lowest <= self.scales * level
        self.find_lowest = cp.Problem(cp.Minimize(level), [self.above])

        self.centre = cp.Variable(axes)
        radius = cp.Variable()
        inside = self.offsets + self.slopes @ self.centre + self.lengths * radius <= self.scales
        in_the_box = [self.centre >= radius, self.centre <= 1 - radius]
        self.find_centre = cp.Problem(cp.Maximize(radius), [inside, *in_the_box])

    def draw_at(self, points: Array, logs: Array, log_gradients: Array) -> None:
        sizes = np.maximum(1, np.linalg.norm(log_gradients, axis=1))
        slopes = log_gradients / sizes[:, None]
        unused = (0, self.offsets.size - len(points))  # those rows say 0 <= 0
        self.offsets.value = np.pad(1 / sizes - (slopes * points).sum(axis=1), unused)
        self.slopes.value = np.pad(slopes, (unused, (0, 0)))
        self.scales.value = np.pad(np.exp(logs.min() - logs) / sizes, unused)
        self.lengths.value = np.pad(np.linalg.norm(slopes, axis=1), unused)

    def lowest_point(self) -> tuple[Array, float]:
        """Where the tangents allow the least value, and a lower bound on that value."""
        _solve(self.find_lowest)
        # Any mix of tangents is itself a bound, so the certificate does not rest on the solver's tolerances.
        mix = np.maximum(self.above.dual_value, 0)
        least = mix @ self.offsets.value + np.minimum(mix @ self.slopes.value, 0).sum()
        scale = mix @ self.scales.value
        return np.array(self.lowest.value), least / scale if scale > 0 else 0.0

    def central_point(self) -> Array:
        """The middle of the region that may still hold a better point. It tames very steep functions."""
        _solve(self.find_centre)
        return np.array(self.centre.value)


def _solve(problem: cp.Problem) -> None:
    problem.solve(warm_start=False, **_HIGHS)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise cp.SolverError(problem.status)


def minimise(log_objective: LogObjective, box: Array) -> tuple[Array, float]:
    """Return the best point in `box` [axis, low or high], and its certified relative gap."""
    low = box[:, 0]
    width = box[:, 1] - low
    visited: list[tuple[Array, float, Array]] = []
    trials = [np.full(len(box), 0.5)]
    tangents = Tangents(len(box), most=2 * MOST_ROUNDS)
    gap = 1.0
    for _ in range(MOST_ROUNDS):
        visited += [(x, *log_objective(low + width * x)) for x in np.clip(trials, 0, 1)]
        points, logs, gradients = map(np.array, zip(*visited))
        tangents.draw_at(points, logs, gradients * width)
        trials = []
        # HiGHS may fail on either program when the function is very steep. The other then carries on.
        with suppress(cp.SolverError, ValueError):
            lowest, bound = tangents.lowest_point()
            trials.append(lowest)
            gap = max(1 - bound, 0.0)
        if gap <= GAP:
            break
        with suppress(cp.SolverError, ValueError):
            trials.append(tangents.central_point())
        if not trials:
            break
    return low + width * points[logs.argmin()], float(gap)
