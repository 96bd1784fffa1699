"""Minimise a convex function on a box with cvxpy, and certify the result.

The objectives hold erf, which cvxpy cannot express. Their tangent planes it can: those lie under a convex
function, so the least value that they allow is a lower bound on its minimum (Kelley's method).
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from mcfusion.arrays import Array

GAP = 1e-8
MOST_ROUNDS = 150
_HIGHS = {"solver": cp.HIGHS, "primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}

LogObjective = Callable[[Array], tuple[float, Array]]  # the logarithm of the function, and its gradient


def _lowest_point(offsets: Array, slopes: Array, scales: Array) -> tuple[Array, float]:
    """Where the tangents allow the least value, and a lower bound on that value."""
    x, level = cp.Variable(slopes.shape[1], bounds=[0, 1]), cp.Variable(nonneg=True)
    tangents = offsets + slopes @ x <= scales * level
    cp.Problem(cp.Minimize(level), [tangents]).solve(**_HIGHS)
    # Any mix of tangents is itself a bound, so the certificate does not rest on the solver's tolerances.
    mix = np.maximum(tangents.dual_value, 0)
    least = mix @ offsets + np.minimum(mix @ slopes, 0).sum()
    return np.asarray(x.value), least / (mix @ scales) if mix @ scales > 0 else 0.0


def _central_point(offsets: Array, slopes: Array, scales: Array) -> Array:
    """The middle of the region that may still hold a better point. It tames very steep functions."""
    x, radius = cp.Variable(slopes.shape[1]), cp.Variable()
    inside = offsets + slopes @ x + np.linalg.norm(slopes, axis=1) * radius <= scales
    cp.Problem(cp.Maximize(radius), [inside, x >= radius, x <= 1 - radius]).solve(**_HIGHS)
    return np.asarray(x.value)


def minimise(log_objective: LogObjective, box: Array) -> tuple[Array, float]:
    """Return the best point in `box` [axis, low or high], and its certified relative gap."""
    low, width = box[:, 0], box[:, 1] - box[:, 0]
    visited: list[tuple[Array, float, Array]] = []
    trials, gap = [np.full(len(box), 0.5)], np.inf
    for _ in range(MOST_ROUNDS):
        visited += [(x, *log_objective(low + width * x)) for x in np.clip(trials, 0, 1)]
        points, logs, gradients = map(np.array, zip(*visited))
        # Each tangent in units of the best value so far, divided through to keep its numbers near 1.
        sizes = np.maximum(1, np.linalg.norm(gradients * width, axis=1))
        slopes = gradients * width / sizes[:, None]
        offsets, scales = 1 / sizes - (slopes * points).sum(axis=1), np.exp(logs.min() - logs) / sizes
        lowest, bound = _lowest_point(offsets, slopes, scales)
        if (gap := max(1 - bound, 0.0)) <= GAP:
            break
        trials = [lowest, _central_point(offsets, slopes, scales)]
    return low + width * points[logs.argmin()], float(gap)
