"""Fusion beyond eqs. (8)-(9): links that differ, and votes that carry weights."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from mcfusion.arrays import Array, blocks
from mcfusion.exceptions import ScenarioError
from mcfusion.model.channel import bit_sequences
from mcfusion.model.fusion import binomial_tail, n_out_of_k
from mcfusion.model.link import Errors
from mcfusion.rules.thresholds import Thresholds, VoteWeights
from mcfusion.scenario import limits

# Receivers whose links are equal form a group, which is worked out once. Its length is the multiplicity.
Group = tuple[int, ...]
LinkErrors = Mapping[Group, Errors]
Fuse = Callable[[LinkErrors], Errors]  # from each link's errors to the global ones
Fused = Callable[[Thresholds, Fuse], Sequence[Array]]  # the miss, the false alarm, and perhaps more


def one_by_one(links: LinkErrors) -> list[Errors]:
    """The errors of each receiver's link, in the receivers' order.

    >>> one_by_one({(0, 2): "near", (1,): "far"})
    ['near', 'far', 'near']
    """
    by_receiver = {receiver: errors for group, errors in links.items() for receiver in group}
    return [by_receiver[receiver] for receiver in sorted(by_receiver)]


def with_changes(links: LinkErrors, changed: LinkErrors, fuse: Fuse) -> Callable[..., Array]:
    """A function that gives the global errors, if the receivers that it is called with are `changed`.

    >>> errors = with_changes({(0, 1, 2): "usual"}, {(0, 1, 2): "wrong"}, fuse=one_by_one)
    >>> errors(1).tolist()
    ['usual', 'wrong', 'usual']
    """

    @cache
    def errors(*chosen: int) -> Array:
        split = {}
        for group in links:
            split[tuple(k for k in group if k not in chosen)] = links[group]
            split[tuple(k for k in group if k in chosen)] = changed[group]
        split.pop((), None)
        return np.array(fuse(split))

    return errors


def at_least(n: int, alike: int, chance: Array, others: Sequence[Array]) -> Array:
    """The chance that `n` or more independent events happen. So many are `alike`, with the same `chance`.

    Those give a binomial tail, and the `others` join it one at a time:

        P(n or more) = p P(n - 1 or more of the rest) + (1 - p) P(n or more of the rest)

    >>> at_least(2, 2, np.array([0.5]), others=[np.array([0.25])])
    array([0.375])
    """
    tails = np.zeros((len(others) + 1, *chance.shape), dtype=chance.dtype)  # of n, n - 1, ... or more
    tails[n:] = 1
    for row in range(max(n - alike, 0), min(n, len(tails))):
        tails[row] = binomial_tail(n - row, alike, chance)
    for joined, p in enumerate(others, start=1):
        first = max(n - alike - joined, 0)  # the rows before it are still 0
        last = min(len(others) - joined + 1, n)  # those after it are always 1, or no longer needed
        rows = tails[first : last + 1]
        one_fewer, as_many = rows[1:], rows[:-1]
        as_many[:] = p * one_fewer + (1 - p) * as_many
    return tails[0]


def count_votes(n: int, links: LinkErrors) -> Errors:
    """Eqs. (8)-(9), also where the links differ."""
    largest = max(links, key=len)
    alike, common = len(largest), links[largest]
    others = one_by_one({group: errors for group, errors in links.items() if group != largest})
    if not others:
        return n_out_of_k(n, alike, common)
    misses, false_alarms = zip(*others)
    misses_needed = alike + len(others) - n + 1
    return Errors(
        miss=at_least(misses_needed, alike, common.miss, misses),
        false_alarm=at_least(n, alike, common.false_alarm, false_alarms),
    )


def pattern_chances(ones: Array, zeros: Array) -> Array:
    """The chance of each row of `bit_sequences`, as [pattern, ...], from that of each independent bit.

    >>> pattern_chances(ones=np.array([0.5, 0.1]), zeros=np.array([0.5, 0.9]))
    array([0.45, 0.05, 0.45, 0.05])
    """
    patterns = np.ones((1, *ones.shape[1:]))
    for one, zero in zip(ones[::-1], zeros[::-1]):
        patterns = np.concatenate([patterns * zero, patterns * one])
    return patterns


def _wrong_votes_outweigh(limit: float, weights: Array, chances: Array) -> Array:
    """The chance that the weights of the wrong votes add up to more than `limit`. `chances` is [vote, case].

    Listing 2^K patterns would be slow, so each half of the votes lists its own. A pattern on the left then
    needs one of the `enough` heaviest patterns on the right.
    """
    half = len(weights) // 2
    left_sums, right_sums = (bit_sequences(len(part)) @ part for part in np.split(weights, [half]))
    heaviest_first = np.argsort(-right_sums)
    enough = np.searchsorted(-right_sums[heaviest_first], left_sums - limit)
    found = []
    for cases in blocks(chances.shape[1], 2**19 >> half):
        left, right = (pattern_chances(part, 1 - part) for part in np.split(chances[:, cases], [half]))
        among_heaviest = np.zeros((len(right) + 1, right.shape[1]), right.dtype)
        for number, pattern in enumerate(heaviest_first):  # several times quicker than `cumsum`
            among_heaviest[number + 1] = among_heaviest[number] + right[pattern]
        found.append(np.einsum("pc,pc->c", left, among_heaviest[enough]))
    return np.concatenate(found)


def _one_weighted_vote(weights: Array, cut: float, links: LinkErrors) -> Errors:
    """The errors when the fusion centre decides "1" if the weights of the "1" votes reach `cut`.

    A false alarm takes wrong votes that weigh more than `cut`, and a miss more than all the rest.
    """
    if np.ptp(weights) == 0:  # so this is N out of K
        totals = np.arange(len(weights) + 1) * weights[0]
        n = int(np.sum(totals < cut))
        if 1 <= n <= len(weights):
            return count_votes(n, links)
        always_zero = np.full_like(one_by_one(links)[0].miss, n > 0)  # or always "1": the prior alone decides
        return Errors(miss=always_zero, false_alarm=1 - always_zero)
    if len(weights) > limits.WEIGHTED_VOTE_RECEIVERS:
        most = limits.WEIGHTED_VOTE_RECEIVERS
        raise ScenarioError(f"a weighted vote is exact for up to {most} unequal votes. Use mc.simulate.")
    misses, false_alarms = np.stack(one_by_one(links), axis=1)
    miss = _wrong_votes_outweigh(weights.sum() - cut, weights, misses)
    return Errors(miss, _wrong_votes_outweigh(cut, weights, false_alarms))


def weighted_vote(votes: VoteWeights, links: LinkErrors) -> Errors:
    """The errors of the global decision, from those of each link. All are [history, point]."""
    errors = np.empty_like(one_by_one(links)[0])
    examples, kind_of = votes.kinds
    for kind, example in enumerate(examples):
        points = kind_of == kind
        flat = {
            group: Errors(*np.compress(points, link, axis=2).reshape(2, -1)) for group, link in links.items()
        }
        found = _one_weighted_vote(votes.weights[:, example], votes.cut[example], flat)
        errors[..., points] = np.reshape(found, (2, errors.shape[1], -1))
    return Errors(*errors)
