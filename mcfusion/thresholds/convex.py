"""The paper's convex problems: (27), (29), (33), (58)-(60), and their average, (61)."""

import itertools

import numpy as np
from scipy import special

from mcfusion.analysis.averaging import Average
from mcfusion.arrays import Array
from mcfusion.detection.thresholds import Rule
from mcfusion.exceptions import AccuracyWarning, refuse, warn
from mcfusion.thresholds.bounds import (
    TOWARD_ERROR,
    GaussianVote,
    Means,
    bound_terms,
    gaussian_vote,
    means_after,
    symmetric_link,
)
from mcfusion.thresholds.convexity import feasible_box

PROMISED_GAP = 1e-6
_LOG_ZERO = -1e250


def log_bounds(vote: GaussianVote, terms: list[dict[int, int]], p_one: float) -> tuple[Array, Array]:
    """Logarithms of the objective's miss and false-alarm parts, and of their slopes in a link's error."""
    values, derivatives = [], []
    for chance, side, prior in zip(np.maximum(vote.chance, -1e300), terms, (p_one, 1 - p_one)):
        powers = np.array(list(side))[:, None, None]
        with np.errstate(divide="ignore"):
            lower = (
                np.log(prior * np.array(list(side.values()), float))[:, None, None] + (powers - 1) * chance
            )
        values.append(np.logaddexp.reduce(lower + chance))
        derivatives.append(np.logaddexp.reduce(lower + np.log(powers)))
    return np.array(values), np.array(derivatives)


def relaxed_solution(over: Average, rule: Rule, xi_fc: float | None) -> tuple[Array, float]:
    """The real thresholds that minimise the bound, and the certified gap. Joint unless `xi_fc` is fixed."""
    from mcfusion.thresholds.cutting_planes import minimise  # cvxpy is slow to import

    s = over.s
    joint = s.noisy and xi_fc is None
    if xi_fc is not None and xi_fc < 0.5:
        raise refuse("xi_fc", xi_fc, "Theorem 2 needs a threshold of 0.5 or more. Use method='exact'.")
    box, link, terms = (
        feasible_box(over, rule, joint),
        symmetric_link(s, rule),
        bound_terms(rule, s.receivers),
    )
    weights = np.concatenate([share * part.flat_weights for part, share in over.parts()])
    rx, fc = zip(*(means_after(link, part) for part, _ in over.parts()))
    counted = weights > 0
    means = Means(
        np.concatenate(rx, 2)[:, :, counted], np.concatenate(fc, 2)[:, :, counted] if s.noisy else None
    )
    log_weights = np.log(weights[counted])

    def log_objective(xi: Array) -> tuple[float, Array]:
        fc_threshold = xi[1:] if xi_fc is None else np.array([xi_fc])
        vote = gaussian_vote(link, means, xi[:1], fc_threshold, joint)
        values, derivatives = log_bounds(vote, terms, s.p_one)
        value = special.logsumexp(values + log_weights)
        if value < _LOG_ZERO:
            return value, 0 * xi
        slopes = np.array([vote.rx_slope, vote.fc_slope][: len(xi)]) + derivatives + log_weights - value
        return value, (TOWARD_ERROR * np.exp(slopes)).sum(axis=(1, 2, 3))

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
    return np.array(sorted(set(itertools.product(*zip(np.floor(solution), np.ceil(solution))))), dtype=int)
