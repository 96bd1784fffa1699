"""The two linear programs of `convex.minimise`, in cvxpy. No equation of the paper is here."""

import cvxpy as cp
import numpy as np

from mcfusion.arrays import Array

_HIGHS = {"solver": cp.HIGHS, "primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Tangents:
    """Tangent i says: offsets[i] + slopes[i] . x <= scales[i] f(x), for x in the unit box.

    f is in units of its best value so far. Each row is divided through to keep its numbers near 1.
    The numbers are cvxpy's parameters, so that each of the two linear programs is compiled only once.

    Args:
        axes: The number of thresholds.
        most: The most tangents that will be added.
    """

    def __init__(self, axes: int, most: int) -> None:
        self.visited: list[tuple[Array, Array, Array]] = []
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

    def add(self, point: Array, value: Array, gradient: Array) -> None:
        """Add the tangent at `point`, where f has this `value` and `gradient`."""
        self.visited.append((point, value, gradient / value))
        points, values, relative_gradients = map(np.array, zip(*self.visited))
        sizes = np.maximum(1, np.linalg.norm(relative_gradients, axis=1))
        slopes = relative_gradients / sizes[:, None]
        unused = (0, self.offsets.size - len(points))  # those rows say 0 <= 0
        self.offsets.value = np.pad(1 / sizes - (slopes * points).sum(axis=1), unused)
        self.slopes.value = np.pad(slopes, (unused, (0, 0)))
        self.scales.value = np.pad(values.min() / values / sizes, unused)
        self.lengths.value = np.pad(np.linalg.norm(slopes, axis=1), unused)

    def best_point(self) -> Array:
        """The point with the lowest value so far."""
        return min(self.visited, key=lambda visit: float(visit[1]))[0]

    def lowest_point(self) -> tuple[Array, float]:
        """Where the tangents allow the least value, and by what share that lies under the best so far."""
        _solve(self.find_lowest)
        # Any mix of tangents is itself a bound, so the certificate does not rest on the solver's tolerances.
        mix = np.maximum(self.above.dual_value, 0)
        least = mix @ self.offsets.value + np.minimum(mix @ self.slopes.value, 0).sum()
        scale = mix @ self.scales.value
        bound = least / scale if scale > 0 else 0.0
        return np.array(self.lowest.value), float(max(1 - bound, 0))

    def central_point(self) -> Array:
        """The middle of the region that may still hold a better point. It tames very steep functions."""
        _solve(self.find_centre)
        return np.array(self.centre.value)


def _solve(problem: cp.Problem) -> None:
    try:
        problem.solve(warm_start=False, **_HIGHS)
    except (cp.SolverError, ValueError) as failure:
        raise ArithmeticError(failure) from failure
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise ArithmeticError(problem.status)
