"""Two methods that the paper uses in passing: the coin toss, and a threshold for each history."""

from functools import partial
from typing import Any

import numpy as np

from mcfusion.analysis.averaging import EXACT_LENGTH, Average, total_error
from mcfusion.analysis.counts import Link
from mcfusion.analysis.error import averaged_error, count_model, global_errors, with_vote_weights
from mcfusion.analysis.fusion import n_out_of_k
from mcfusion.analysis.histories import Histories
from mcfusion.analysis.votes import with_either_bit
from mcfusion.arrays import Array
from mcfusion.channel.validity import warn_if_model_is_poor
from mcfusion.detection.thresholds import read_detector, read_rule
from mcfusion.exceptions import refuse
from mcfusion.results import ErrorProbability
from mcfusion.scenario import Scenario
from mcfusion.simulation.run import read_seed
from mcfusion.thresholds.bounds import Means, bound_terms, gaussian_vote, means_after, symmetric_link
from mcfusion.thresholds.convex import log_bounds


def _require(s: Scenario, reporting: str) -> None:
    if s.reporting != reporting:
        raise refuse("reporting", s.reporting, f"this method is for {reporting} reporting.")
    if s.sequence_length > EXACT_LENGTH:
        raise refuse(
            "sequence_length", s.sequence_length, f"this method lists histories, up to {EXACT_LENGTH}."
        )
    warn_if_model_is_poor(s)


def _tossed_vote(seed: int, link: Link, histories: Histories, xi_rx: Array, xi_fc: Any, _: int) -> Array:
    (rx, fc), rng = link.counters, np.random.default_rng(seed)  # one seed: all receivers share the candidate
    decisions = [
        rx.tails(with_either_bit(rx, histories.interference(rx.response, depth)[0]), xi_rx[:, None, None])
        for depth in range(max(histories.weights) + 1)
    ]  # each [point, pattern, bit, decision]
    by_depth = []
    for depth in histories.weights:
        now = decisions[depth]
        patterns, interference = now.shape[1], np.zeros((*now.shape[:2], 2))
        for earlier in range(depth):
            chance = (
                decisions[earlier][..., 1].reshape(len(xi_rx), -1).repeat(2 ** (depth - earlier - 1), axis=1)
            )
            interference += (rng.random(patterns) < chance)[..., None] * fc.response[depth - earlier]
        tails = fc.tails(with_either_bit(fc, interference), xi_fc[:, None, None])
        by_depth.append([(now[..., 1, :] * tails[..., 0]).sum(-1), (now[..., 0, :] * tails[..., 1]).sum(-1)])
    return np.concatenate(by_depth, axis=-1)


def coin_toss_error(
    s: Scenario, rule: str | int, xi_rx: Any, xi_fc: Any, average: str = "all", seed: int = 0
) -> ErrorProbability:
    """Eqs. (17)-(18): one tossed pattern of earlier decisions for each history, in place of (15)-(16)."""
    detector, over = read_detector(s, rule, xi_rx, xi_fc), Average.read(s, average)
    _require(s, "noisy")
    errors_after = partial(global_errors, s, vote=partial(_tossed_vote, read_seed(seed)))
    return averaged_error(
        over, with_vote_weights(over, detector), errors_after, f"{count_model(s)}, coin toss"
    )


def error_optimised_per_history(s: Scenario, rule: str | int, average: str = "all") -> float:
    """The average error if the convex problem were solved and rounded anew for every history (Fig. 3).

    A convex function of one variable is least where its slope changes sign, so bisection solves all the
    problems at once. A test checks it against cvxpy, history by history.
    """
    n = read_rule(s, rule)
    _require(s, "perfect")
    link, [histories] = symmetric_link(s, n), Average.read(s, average).counted()
    if not isinstance(n, int) or s.rx_weights is not None:
        raise refuse("rule", rule, "this method is for N-out-of-K rules with unweighted samples.")
    moments = means_after(link, histories).rx.transpose(0, 2, 1, 3)  # each history is a point of its own
    high, low = moments[:, :, 0, 0] + 0.5  # (22) and (23)
    for _ in range(40):
        middle = (low + high) / 2
        vote = gaussian_vote(link, Means(moments, None), middle, None, joint=False)
        miss_rises, alarm_falls = (log_bounds(vote, bound_terms(n, s.receivers), s.p_one)[1] + vote.rx_slope)[
            ..., 0
        ]
        low, high = np.where(miss_rises > alarm_falls, [low, middle], [middle, high])
    tails = link.rx.tails(moments, np.stack([np.floor(high), np.ceil(high)], axis=-1))
    wrong = np.stack([tails[0, ..., 0], tails[1, ..., 1]])
    return float(
        total_error(s.p_one, n_out_of_k(n, [wrong] * s.receivers)).min(axis=-1) @ histories.flat_weights
    )
