"""The paper's convex problems: (27), (29), (33), (58)-(60), and their average, (61)."""

import itertools

import numpy as np
from scipy import special

from mcfusion.analysis.average import Average
from mcfusion.analysis.laws.base import Moments
from mcfusion.arrays import Array
from mcfusion.detection.rules import FusionRule
from mcfusion.exceptions import AccuracyWarning, refuse, warn
from mcfusion.thresholds.bounds import Polynomial, bound_terms, symmetric_link
from mcfusion.thresholds.convexity import feasible_box
from mcfusion.thresholds.gaussian_link import toward_error

PROMISED_GAP = 1e-6
_LOG_ZERO = -1e250


def log_polynomial(terms: Polynomial, log_p: Array) -> tuple[Array, Array]:
    """The logarithms of a polynomial in p, and of its derivative."""
    log_p = np.maximum(log_p, -1e300)
    lowered = [np.log(float(coefficient)) + (power - 1) * log_p for power, coefficient in terms.items()]
    slopes = [term + np.log(power) for term, power in zip(lowered, terms)]
    return np.logaddexp.reduce(lowered) + log_p, np.logaddexp.reduce(slopes)


def relaxed_solution(average: Average, rule: FusionRule, xi_fc: float | None) -> tuple[Array, float]:
    """The real thresholds that minimise the bound, and the certified gap. Joint unless `xi_fc` is fixed."""
    from mcfusion.thresholds.cutting_planes import minimise  # cvxpy is slow to import

    s = average.s
    joint = s.noisy and xi_fc is None
    if xi_fc is not None and xi_fc < 0.5:
        raise refuse("xi_fc", xi_fc, "Theorem 2 needs a threshold of 0.5 or more. Use method='exact'.")
    box = feasible_box(average, rule, joint)
    link = symmetric_link(s, rule, joint)
    sample = average.fixed_sample()
    weights = np.concatenate([share * part.weights for part, share in sample])
    joined = np.concatenate([link.counts(part) for part, _ in sample], axis=-1)[..., weights > 0]
    counts = [(Moments(*after_zero), Moments(*after_one)) for after_zero, after_one in joined]
    with np.errstate(divide="ignore"):
        log_weights = np.log([1 - s.p_one, s.p_one])[:, None] + np.log(weights[weights > 0])  # [bit, history]

    def log_objective(xi: Array) -> tuple[float, Array]:
        """The logarithm of (61), and its gradient by the chain rule."""
        both = xi if xi_fc is None else np.append(xi, xi_fc)
        votes = [link.wrong_vote(counts, bit, both) for bit in (0, 1)]
        bounds, slopes = zip(
            *(log_polynomial(terms, vote.chance) for terms, vote in zip(bound_terms(rule), votes))
        )
        value = special.logsumexp(bounds + log_weights)
        gradient = np.zeros(2)
        for bit, vote in enumerate(votes if value > _LOG_ZERO else []):
            outer = slopes[bit] + log_weights[bit] - value
            gradient += toward_error(bit) * np.exp(outer + [vote.rx_slope, vote.fc_slope]).sum(axis=1)
        return value, gradient[: len(xi)]

    if log_objective(box.mean(axis=1))[0] < _LOG_ZERO:  # a "0" with no interference is never misread
        return box.mean(axis=1), 0.0
    solution, gap = minimise(log_objective, box)
    if gap > PROMISED_GAP:
        warn(f"The convex solver stopped at a gap of {gap:.1e}. Use method='exact'.", AccuracyWarning)
    return solution, gap


def integer_neighbours(solution: Array) -> Array:
    """[point, threshold]: every way to round a solution up or down.

    >>> integer_neighbours(np.array([8.6, 2.0])).tolist()
    [[8, 2], [9, 2]]
    """
    roundings = [sorted({np.floor(xi), np.ceil(xi)}) for xi in solution]
    return np.array(list(itertools.product(*roundings)), dtype=int)
