"""The convex problems (58)-(61): their objective, where it is convex, its minimum, and the rounding.

    minimise    the average over histories of P_1 Q_md^+ + (1 - P_1) Q_fa^+        `joint_objective`
    subject to  low <= (xi_rx, xi_fc) <= high, for every history                   `convex_interval`

The problems with one threshold, (27), (29) and (33), are the same without the second hop.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from scipy import optimize, special

from mcfusion.arrays import Array, Numbers
from mcfusion.model.bounds import fusion_bound, gaussian_outcomes, noisy_link_bound
from mcfusion.model.fusion import total_error

Means = tuple[Array, Array]  # the mean counts when "0" is sent and when "1" is, each as [history]

GAP = 1e-8  # `minimise` stops when it is this close to the minimum
PROMISED_GAP = 1e-6  # any point this close to the minimum counts as a solution
MOST_ROUNDS = 150
UNDERFLOW = 1e-280  # floating point cannot be trusted to compare smaller values


def joint_objective(xi: Array, u: Means, v: Means, weights: Array, n: int, k: int, p_one: float) -> Array:
    """The objective of (58) for OR, (59) for AND and (60) for the N between, averaged over histories.

    Eq. (61) writes that average out for one threshold, and the paper treats two in the same way. The arXiv
    version leaves P_1 and 1 - P_1 out of it, which moves no solution at P_1 = 1/2.

    Args:
        xi: The thresholds (xi_rx, xi_fc).
        u: U_0 and U_1 at a receiver, eq. (3).
        v: The constant V_0 and V_1 at the fusion centre, eq. (36).
        weights: The weight of each history in the average.
        n: N, the votes that make a "1".
        k: K, the number of links.
        p_one: P_1, the chance that a bit is "1".

    >>> u, v = np.array([[2.0], [13.0]]), np.array([[0.1], [10.0]])  # one history
    >>> print(f"{joint_objective([8, 2], u, v, np.ones(1), n=1, k=3, p_one=0.5):.3e}")
    2.326e-04
    """
    decision = gaussian_outcomes(*u, threshold=xi[0])
    report = gaussian_outcomes(*v, threshold=xi[1])
    bound = fusion_bound(n, k, noisy_link_bound(decision, report))
    return weights @ total_error(bound, p_one)


def convex_interval(means: Means, powers: tuple[int, int] | None = None) -> tuple[float, float]:
    """The range of one threshold on which the bound is convex after every history.

        U_0 + 0.5 <= xi_rx <= U_1 + 0.5, eqs. (22)-(23)        V_0 + 0.5 <= xi_fc <= V_1 + 0.5, (50) and (53)

    A Gaussian tail is convex beyond its mean, which is Theorems 1 and 2. To be convex in both thresholds at
    once, each limit must move inward by a `safe_distance`. That takes the place of (51) and (54), whose
    printed signs leave no feasible point (docs/errata.md). If low > high, no threshold suits every history.

    Args:
        means: U_0 and U_1 for xi_rx, or V_0 and V_1 for xi_fc.
        powers: For the joint problems, the lowest powers of a link's false alarm and of its miss in the
            bound: N and K - N + 1.

    >>> convex_interval((np.array([1.0, 2.0]), np.array([11.0, 12.0])))
    (2.5, 11.5)
    """
    mean_zero, mean_one = means
    above_zero, under_one = map(safe_distance, powers) if powers else (0, 0)
    lows = mean_zero + 0.5 + above_zero * np.sqrt(mean_zero)
    highs = mean_one + 0.5 - under_one * np.sqrt(mean_one)
    return float(lows.max()), float(highs.min())


def hessian_margin(s: Numbers, t: Numbers, power: int) -> Array:
    """Zero or more exactly where a power of (48) or (49) has a positive semidefinite Hessian.

    Both are P = 1 - F(s) F(t), with F the normal CDF and f its density. With g(s) = s F(s) / f(s) and
    c = (power - 1)(1 - P) / P, the Hessian of P^power is a positive scaling of

        [[g(s) + c, c - 1], [c - 1, g(t) + c]],   whose determinant is g(s) g(t) + c (g(s) + g(t) + 2) - 1.

    Args:
        s: How far xi_rx lies inside its limit, mean + 0.5, in standard deviations. It is zero or more.
        t: The same for xi_fc.
        power: The power of P.

    >>> bool(hessian_margin(0.5, 0.5, 1) < 0 < hessian_margin(0.51, 0.51, 1))
    True
    """
    s, t = np.minimum(s, 15), np.minimum(t, 15)  # the sign is settled long before anything overflows
    g_s, g_t = (x * special.ndtr(x) * np.sqrt(2 * np.pi) * np.exp(x**2 / 2) for x in (s, t))
    wrong = special.ndtr(-s) + special.ndtr(s) * special.ndtr(-t)
    c = (power - 1) * (1 - wrong) / wrong
    return np.asarray(g_s * g_t + c * (g_s + g_t + 2) - 1)


@cache
def safe_distance(power: int) -> float:
    """The least distance inside both limits, in standard deviations, that ensures joint convexity.

    `hessian_margin` grows with s, t and the power, so the corner s = t is the worst case.

    Args:
        power: The lowest power of a link's error in the bound.

    >>> [round(safe_distance(power), 5) for power in (1, 2, 3)]
    [0.50605, 0.1129, 0.0]
    """
    if hessian_margin(0, 0, power) >= 0:
        return 0.0
    return float(optimize.brentq(lambda s: hessian_margin(s, s, power), 0, 1, xtol=1e-14))


def gradient(function: Callable[[Array], Array], x: Array) -> Array:
    """The gradient by a complex step: f(x + ih) = f(x) + ih f'(x) + ..., so f'(x) = Im f(x + ih) / h.

    Unlike a finite difference this subtracts nothing, and so keeps all its digits.

    Args:
        function: A smooth function that also takes complex numbers, as all of `bounds.py` do.
        x: The point.

    >>> gradient(lambda x: x[0] ** 2 * x[1], np.array([3.0, 5.0]))
    array([30.,  9.])
    """
    h = 1e-10
    return np.array([function(x + 1j * h * direction).imag / h for direction in np.eye(len(x))])


def minimise(objective: Callable[[Array], Array], box: Array) -> tuple[Array, float]:
    """Minimise a positive convex function on a box, by Kelley's cutting planes.

    cvxpy cannot prove a sum of powers of erf convex, but it can handle its tangent planes. They lie under
    the function, so the lowest point that they allow is a lower bound on its minimum. Each round adds a
    tangent at that point, until the best value found meets the bound.

    Args:
        objective: A function of the thresholds that `gradient` can differentiate.
        box: The limits, as [threshold, low or high].

    Returns:
        The best point, and the gap: the minimum lies at most this share under its value.

    >>> solution, gap = minimise(lambda x: 1 + (x[0] - 3) ** 2, np.array([[0.0, 10.0]]))
    >>> solution.round(2), gap < 1e-8
    (array([3.]), True)
    """
    from mcfusion.model.tangents import Tangents  # cvxpy is slow to import

    low, width = box[:, 0], box[:, 1] - box[:, 0]
    tangents = Tangents(axes=len(box), most=2 * MOST_ROUNDS)
    trials = [np.full(len(box), 0.5)]  # the linear programs see the box as a unit square
    gap = 1.0
    for _ in range(MOST_ROUNDS):
        for trial in np.clip(trials, 0, 1):
            xi = low + width * trial
            value = objective(xi)
            if value < UNDERFLOW:
                return xi, 0.0
            tangents.add(trial, value, gradient(objective, xi) * width)
        trials = []
        # The solver may fail on either program when the function is very steep. The other then carries on.
        with suppress(ArithmeticError):
            lowest, gap = tangents.lowest_point()
            trials.append(lowest)
        if gap <= GAP:
            break
        with suppress(ArithmeticError):
            trials.append(tangents.central_point())
        if not trials:
            break
    return low + width * tangents.best_point(), gap


def flat_range(objective: Callable[[Array], Array], solution: Array, box: Array) -> Array:
    """How far each threshold can move alone before the objective rises by one part in a million.

    Where one hop's errors dwarf the other's, the bound hardly depends on the second hop's threshold. A solver
    may then stop anywhere in a wide range, although the true error can differ greatly across it. A convex
    function only rises on the way from its minimum to a side of the box, so each end is a single root.

    Args:
        objective: A convex function of the thresholds.
        solution: The point where it is least.
        box: The limits, as [threshold, low or high].

    Returns:
        The range, as [threshold, low or high].

    >>> box = np.array([[0.0, 10.0], [0.0, 10.0]])
    >>> flat_range(lambda x: 1 + (x[0] - 3) ** 2 + 1e-6 * (x[1] - 9.5) ** 2, np.array([3, 9.5]), box).round(3)
    array([[ 2.999,  3.001],
           [ 8.5  , 10.   ]])
    """
    level = max(objective(solution) * (1 + PROMISED_GAP), UNDERFLOW)

    def excess(xi: float, axis: int) -> Array:
        moved = np.array(solution, dtype=float)
        moved[axis] = xi
        return objective(moved) - level

    ends = np.array(box, dtype=float)
    for (axis, side), limit in np.ndenumerate(box):
        if excess(limit, axis) > 0:
            ends[axis, side] = optimize.bisect(excess, solution[axis], limit, args=(axis,), xtol=1e-4)
    return ends


def integer_neighbours(solution: Array) -> Array:
    """Every way to round a solution up or down. Section V keeps the one with the lowest exact error.

    Args:
        solution: The real thresholds.

    >>> integer_neighbours(np.array([8.6, 2.0])).tolist()
    [[8, 2], [9, 2]]
    """
    roundings = [sorted({np.floor(xi), np.ceil(xi)}) for xi in solution]
    return np.array(list(itertools.product(*roundings)), dtype=int)
