"""Fusion of votes that carry weights. With equal weights it is the N-out-of-K rule."""

from collections.abc import Sequence

import numpy as np

from mcfusion import limits
from mcfusion.analysis.fusion import n_out_of_k
from mcfusion.analysis.outcome import EqualLinks, Errors
from mcfusion.arrays import Array, blocks
from mcfusion.detection.thresholds import VoteWeights
from mcfusion.exceptions import ScenarioError


def one_by_one(links: Sequence[EqualLinks]) -> list[Errors]:
    """Each receiver's errors, in the receivers' order."""
    by_receiver = {receiver: group.errors for group in links for receiver in group.receivers}
    return [by_receiver[receiver] for receiver in sorted(by_receiver)]


def outcomes(chances: Sequence[Array], histories: int) -> Array:
    """The chance of each outcome of independent events, as [outcome, history]. Event i is bit i."""
    law = np.ones((1, histories))
    for p in chances:
        law = np.concatenate([law * (1 - p), law * p])
    return law


def _outcome_sums(weights: Array) -> Array:
    sums = np.zeros(1)
    for weight in weights:
        sums = np.concatenate([sums, sums + weight])
    return sums


def _sum_exceeds(limit: float, weights: Array, chances: Array) -> Array:
    """The chance that the weights of the wrong votes pass `limit`. `chances` is [vote, history].

    Listing 2^K outcomes would be slow, so each half of the votes lists its own, and the halves meet.
    """
    half = len(weights) // 2
    left_sums = _outcome_sums(weights[:half])
    right_sums = _outcome_sums(weights[half:])
    largest_first = np.argsort(-right_sums)
    enough = np.searchsorted(-right_sums[largest_first], left_sums - limit)  # for each outcome on the left
    result = np.empty(chances.shape[1])
    for block in blocks(len(result), 2**20 // len(right_sums)):
        size = len(result[block])
        left = outcomes(list(chances[:half, block]), size)
        right = outcomes(list(chances[half:, block]), size)
        right_tails = np.cumsum(np.vstack([np.zeros(size), right[largest_first]]), axis=0)
        result[block] = (left * right_tails[enough]).sum(axis=0)
    return result


def weighted_vote(votes: VoteWeights, links: Sequence[EqualLinks]) -> Errors:
    """The errors of the global decision, as [point, history]."""
    k = len(votes.weights)
    errors = Errors(*np.empty((2, *links[0].errors.miss.shape)))
    if np.all(votes.weights == votes.weights[0]):
        votes_needed = (np.arange(k + 1)[:, None] * votes.weights[0] < votes.needed).sum(axis=0)
        for n in np.unique(votes_needed):
            every_point = np.flatnonzero(votes_needed == n)
            for block in blocks(
                len(every_point), 2**15 // errors.miss.shape[1]
            ):  # small enough for the cache
                points = every_point[block]
                there = [EqualLinks(group.receivers, group.errors.take(points)) for group in links]
                errors.miss[points], errors.false_alarm[points] = n_out_of_k(n, there)
        return errors
    if k > limits.WEIGHTED_VOTE_RECEIVERS:
        most = limits.WEIGHTED_VOTE_RECEIVERS
        raise ScenarioError(
            f"a weighted vote is exact for up to {most} unequal votes. Use mc.simulate for more."
        )
    each = one_by_one(links)
    for point, (weights, needed) in enumerate(zip(votes.weights.T, votes.needed)):
        misses = np.array([link.miss[point] for link in each])
        false_alarms = np.array([link.false_alarm[point] for link in each])
        errors.miss[point] = _sum_exceeds(weights.sum() - needed, weights, misses)
        errors.false_alarm[point] = _sum_exceeds(needed, weights, false_alarms)
    return errors
