"""Fusion of votes that carry weights. With equal weights it is the N-out-of-K rule."""

from collections.abc import Sequence

import numpy as np

from mcfusion import limits
from mcfusion.analysis.fusion import n_out_of_k
from mcfusion.analysis.histories import EITHER, patterns
from mcfusion.analysis.outcome import EqualLinks, Errors
from mcfusion.arrays import Array, blocks
from mcfusion.detection.thresholds import VoteWeights
from mcfusion.exceptions import ScenarioError


def one_by_one(links: Sequence[EqualLinks]) -> list[Errors]:
    """Each receiver's errors, in the receivers' order."""
    by_receiver = {receiver: group.errors for group in links for receiver in group.receivers}
    return [by_receiver[receiver] for receiver in sorted(by_receiver)]


def outcomes(chances: Array) -> Array:
    """From the chances of independent events [event, ...] to that of each outcome. Event i is its bit i.

    >>> outcomes(np.array([0.5, 0.1]))
    array([0.45, 0.45, 0.05, 0.05])
    """
    law = np.ones((1, *chances.shape[1:]))
    for p in chances:
        law = np.concatenate([law * (1 - p), law * p])
    return law


def _sum_exceeds(limit: Array, weights: Array, chances: Array) -> Array:
    """The chance that the weights [vote, point] of the wrong votes pass `limit` [point].

    `chances` is [vote, point, history]. Listing 2^K outcomes would be slow, so each half of the votes lists
    its own. An outcome on the left then needs one of the `enough` heaviest outcomes on the right.
    """
    half = len(weights) // 2
    left_sums, right_sums = (patterns((EITHER,) * len(part)) @ part for part in np.split(weights, [half]))
    enough = (left_sums[:, None] + right_sums > limit).sum(axis=1)  # [left outcome, point]
    heaviest_first = np.argsort(-right_sums, axis=0)
    points = np.arange(len(limit))
    right_tails = np.cumsum(outcomes(chances[half:])[heaviest_first, points], axis=0)
    return np.einsum(
        "oph,oph,op->ph", outcomes(chances[:half]), right_tails[enough - 1, points], 1.0 * (enough > 0)
    )


def weighted_vote(votes: VoteWeights, links: Sequence[EqualLinks]) -> Errors:
    """The errors of the global decision, as [point, history]."""
    k, points = votes.weights.shape
    histories = links[0].errors.miss.shape[1]
    errors = Errors(*np.empty((2, points, histories)))
    if np.all(votes.weights == votes.weights[0]):
        votes_needed = (np.arange(k + 1)[:, None] * votes.weights[0] < votes.cut).sum(axis=0)  # N
        for n in np.unique(votes_needed):
            with_n = np.flatnonzero(votes_needed == n)
            for block in blocks(len(with_n), 2**15 // histories):  # small enough for the cache
                some = with_n[block]
                there = [EqualLinks(group.receivers, group.errors.take(some)) for group in links]
                errors.miss[some], errors.false_alarm[some] = n_out_of_k(n, there)
        return errors
    if k > limits.WEIGHTED_VOTE_RECEIVERS:
        mend = f"is exact for up to {limits.WEIGHTED_VOTE_RECEIVERS} unequal votes. Use mc.simulate for more."
        raise ScenarioError(f"a weighted vote {mend}")
    each = one_by_one(links)
    slack = votes.weights.sum(axis=0) - votes.cut
    columns = 2**21 >> (k + 1) // 2
    for rows in blocks(points, min(columns // histories, 2**24 >> k)):
        for among in blocks(histories, columns):
            weights = votes.weights[:, rows]
            misses, false_alarms = np.stack([[side[rows, among] for side in link] for link in each], axis=1)
            errors.miss[rows, among] = _sum_exceeds(slack[rows], weights, misses)
            errors.false_alarm[rows, among] = _sum_exceeds(votes.cut[rows], weights, false_alarms)
    return errors
