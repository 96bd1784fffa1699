"""Minimise a convex function on a box with cvxpy, and certify the result.

The objectives hold erf, which cvxpy cannot express. Their tangent planes it can: those lie under a convex
function, so the least value that they allow is a lower bound on its minimum (Kelley's method).
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from mcfusion.arrays import Array

GAP = 1e-8
MOST_ROUNDS = 150
_HIGHS = {"solver": cp.HIGHS, "primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}

LogObjective = Callable[[Array], tuple[float, Array]]  # the logarithm of the function, and its gradient


class Tangents(NamedTuple):
    """Tangent i says: offsets[i] + slopes[i] . x <= scales[i] f(x), for x in the unit box.

    f is in units of its best value so far. Each row is divided through to keep its numbers near 1.
    """

    offsets: Array
    slopes: Array
    scales: Array

    @classmethod
    def at(cls, points: Array, logs: Array, log_gradients: Array) -> "Tangents":
        sizes = np.maximum(1, np.linalg.norm(log_gradients, axis=1))
        slopes = log_gradients / sizes[:, None]
        return cls(1 / sizes - (slopes * points).sum(axis=1), slopes, np.exp(logs.min() - logs) / sizes)

    def lowest_point(self) -> tuple[Array, float]:
        """Where the tangents allow the least value, and a lower bound on that value."""
        x = cp.Variable(self.slopes.shape[1], bounds=[0, 1])
        level = cp.Variable(nonneg=True)
        above = self.offsets + self.slopes @ x <= self.scales * level
        _solve(cp.Problem(cp.Minimize(level), [above]))
        # Any mix of tangents is itself a bound, so the certificate does not rest on the solver's tolerances.
        mix = np.maximum(above.dual_value, 0)
        least = mix @ self.offsets + np.minimum(mix @ self.slopes, 0).sum()
        return np.asarray(x.value), least / (mix @ self.scales) if mix @ self.scales > 0 else 0.0

    def central_point(self) -> Array:
        """The middle of the region that may still hold a better point. It tames very steep functions."""
        x = cp.Variable(self.slopes.shape[1])
        radius = cp.Variable()
        inside = self.offsets + self.slopes @ x + np.linalg.norm(self.slopes, axis=1) * radius <= self.scales
        _solve(cp.Problem(cp.Maximize(radius), [inside, x >= radius, x <= 1 - radius]))
        return np.asarray(x.value)


def _solve(problem: cp.Problem) -> None:
    problem.solve(**_HIGHS)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise cp.SolverError(problem.status)


def minimise(log_objective: LogObjective, box: Array) -> tuple[Array, float]:
    """Return the best point in `box` [axis, low or high], and its certified relative gap."""
    low = box[:, 0]
    width = box[:, 1] - low
    visited: list[tuple[Array, float, Array]] = []
    trials = [np.full(len(box), 0.5)]
    gap = 1.0
    for _ in range(MOST_ROUNDS):
        visited += [(x, *log_objective(low + width * x)) for x in np.clip(trials, 0, 1)]
        points, logs, gradients = map(np.array, zip(*visited))
        tangents = Tangents.at(points, logs, gradients * width)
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
