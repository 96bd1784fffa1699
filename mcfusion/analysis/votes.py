"""Fusion beyond eqs. (8)-(9): links that differ, and votes that carry weights."""

import itertools
from collections.abc import Sequence

import numpy as np

from mcfusion import limits
from mcfusion.arrays import Array, Numbers, blocks
from mcfusion.detection.thresholds import VoteWeights
from mcfusion.exceptions import ScenarioError
from mcfusion.model.channel import bit_sequences
from mcfusion.model.fusion import binomial_tail
from mcfusion.model.link import Errors


def at_least(n: int, chances: Sequence[Array]) -> Array:
    """The chance that `n` or more independent events happen. Events that are alike share one array.

    The commonest kind gives a binomial tail, and the others join it one at a time:

        P(n or more) = p P(n - 1 or more of the rest) + (1 - p) P(n or more of the rest)

    >>> half = np.array([0.5])
    >>> at_least(2, [half, half, np.array([0.25])])
    array([0.375])
    """
    kinds = [id(p) for p in chances]
    common = chances[kinds.index(max(set(kinds), key=kinds.count))]
    others = [p for p in chances if p is not common]
    alike = len(chances) - len(others)

    def among_alike(least: int) -> Numbers:
        return binomial_tail(least, alike, common) if 1 <= least <= alike else float(least < 1)

    tails = [among_alike(n - fewer) for fewer in range(len(others) + 1)]
    for p in others:
        tails = [p * one_fewer + (1 - p) * same for same, one_fewer in itertools.pairwise(tails)]
    return np.broadcast_to(tails[0], common.shape)


def unequal_n_out_of_k(n: int, links: Sequence[Errors]) -> Errors:
    """Eqs. (8)-(9) when each link has its own errors."""
    misses, false_alarms = zip(*links)
    return Errors(miss=at_least(len(links) - n + 1, misses), false_alarm=at_least(n, false_alarms))


def _pattern_chances(chances: Sequence[Array]) -> Array:
    """From the chances of independent events to that of each row of `bit_sequences`, as [..., pattern]."""
    patterns = np.ones((*chances[0].shape, 1))
    for p in reversed(chances):
        patterns = np.concatenate([patterns * (1 - p[..., None]), patterns * p[..., None]], axis=-1)
    return patterns


def _wrong_votes_outweigh(limit: float, weights: Array, chances: Sequence[Array]) -> Array:
    """The chance [history] that the weights of the wrong votes add up to more than `limit`.

    Listing 2^K patterns would be slow, so each half of the votes lists its own. A pattern on the left then
    needs one of the `enough` heaviest patterns on the right.
    """
    half = len(weights) // 2
    left_sums, right_sums = (bit_sequences(len(part)) @ part for part in np.split(weights, [half]))
    heaviest_first = np.argsort(-right_sums)
    enough = np.searchsorted(-right_sums[heaviest_first], left_sums - limit)
    found = []
    for rows in blocks(len(chances[0]), 2**21 >> half):
        left = _pattern_chances([p[rows] for p in chances[:half]])
        right = _pattern_chances([p[rows] for p in chances[half:]])[:, heaviest_first]
        heavy_enough = np.pad(np.cumsum(right, axis=1), ((0, 0), (1, 0)))[:, enough]
        found.append((left * heavy_enough).sum(axis=1))
    return np.concatenate(found)


def _one_weighted_vote(weights: Array, cut: float, links: Sequence[Errors]) -> Errors:
    """The errors when the fusion centre decides "1" if the weights of the "1" votes reach `cut`."""
    if np.all(weights == weights[0]):
        return unequal_n_out_of_k(np.sum(np.arange(len(links) + 1) * weights[0] < cut), links)
    if len(links) > limits.WEIGHTED_VOTE_RECEIVERS:
        most = limits.WEIGHTED_VOTE_RECEIVERS
        raise ScenarioError(f"a weighted vote is exact for up to {most} unequal votes. Use mc.simulate.")
    misses, false_alarms = zip(*links)
    miss = _wrong_votes_outweigh(weights.sum() - cut, weights, misses)
    return Errors(miss, _wrong_votes_outweigh(cut, weights, false_alarms))


def weighted_vote(votes: VoteWeights, links: Sequence[Errors]) -> Errors:
    """The errors of the global decision, from those of each link. All are [history, point].

    With few votes, many points decide alike on every pattern of them, and are worked out together.
    """
    kinds = bit_sequences(len(links)) @ votes.weights >= votes.cut if len(links) <= 8 else np.vstack(votes)
    _, examples, kind_of = np.unique(kinds, axis=1, return_index=True, return_inverse=True)
    errors = np.empty_like(links[0])
    for kind, example in enumerate(examples):
        points = kind_of == kind
        flat = {id(link): Errors(*(side[:, points].ravel() for side in link)) for link in links}
        as_given = [flat[id(link)] for link in links]  # equal links stay one object
        found = _one_weighted_vote(votes.weights[:, example], votes.cut[example], as_given)
        errors[..., points] = np.reshape(found, (2, errors.shape[1], -1))
    return Errors(*errors)
