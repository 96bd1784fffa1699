"""From wrong votes to wrong global decisions: eqs. (8)-(13), and their forms for unequal votes."""

import math

import numpy as np

from mcfusion.arrays import Array
from mcfusion.detection.thresholds import VoteWeights

CACHED = 1 << 15  # numbers at a time: larger temporaries cost more in fresh memory than in arithmetic


def at_least(n: int, chances: list[Array]) -> Array:
    """The chance that `n` or more independent events happen. Only positive terms are added.

    >>> float(at_least(2, [np.array(0.5), np.array(0.5), np.array(0.25)]))
    0.375
    """
    total, p = len(chances), chances[0]
    if all(other is p for other in chances):
        # Horner's rule for the binomial tail. p^n comes in two halves, lest it underflow too soon.
        q, q_power, tail = 1 - p, np.ones_like(p), np.ones_like(p)
        for count in range(total - 1, n - 1, -1):
            q_power *= q
            tail *= p
            tail += float(math.comb(total, count)) * q_power
        for half in (n // 2, n - n // 2):
            tail *= p**half
        return tail
    reached = np.zeros((n + 1, *p.shape))
    reached[0] = 1
    for seen, p in enumerate(chances, start=1):
        low, high = max(1, n - (total - seen)), min(seen, n)  # other counts no longer matter
        reached[low : high + 1] = p * reached[low - 1 : high] + (1 - p) * reached[low : high + 1]
    return reached[n]


def n_out_of_k(n: int, wrong: list[Array]) -> Array:
    """Global [miss or false alarm, point, ...] from each link's. Equal links should be one object."""
    result, unlike = np.empty(wrong[0].shape), {id(link): link for link in wrong}
    step = max(1, CACHED // result[0, :1].size)
    for side, needed in enumerate((len(wrong) - n + 1, n)):
        for first in range(0, len(result[side]), step):
            parts = {key: link[side, first : first + step] for key, link in unlike.items()}
            result[side, first : first + step] = at_least(needed, [parts[id(link)] for link in wrong])
    return result


def chair_varshney(p_one: float, wrong: Array) -> VoteWeights:
    """Log-likelihood-ratio weights from each link's average [receiver, miss or false alarm, point]."""
    miss, false_alarm = np.clip(wrong, 1e-300, 1 - 1e-15).transpose(1, 0, 2)
    for_one, for_zero = np.log1p(-miss) - np.log(false_alarm), np.log1p(-false_alarm) - np.log(miss)
    informative = miss + false_alarm < 1
    with np.errstate(divide="ignore"):
        prior = np.log1p(-p_one) - np.log(p_one)
    # The margin sends a tie to "1" whatever the order of summation.
    return VoteWeights(
        (for_one + for_zero) * informative, prior + (for_zero * informative).sum(axis=0) - 1e-9
    )


def _subtotals(weights: Array, chances: list[Array], like: Array) -> tuple[Array, Array]:
    """The sums that wrong votes can make, [point, outcome], and their chances, [point, outcome, history]."""
    sums, law = np.zeros((len(like), 1)), np.ones_like(like)[:, None]
    for weight, p in zip(weights, chances):
        sums = np.concatenate([sums, sums + weight[:, None]], axis=1)
        law = np.concatenate([law * (1 - p[:, None]), law * p[:, None]], axis=1)
    return sums, law


def _sum_exceeds(limit: Array, weights: Array, chances: list[Array]) -> Array:
    """The chance that the weights of wrong votes pass `limit`. Two halves of 2^(K/2) outcomes meet."""
    half = len(chances) // 2
    left, left_law = _subtotals(weights[:half], chances[:half], chances[0])
    right, right_law = _subtotals(weights[half:], chances[half:], chances[0])
    points = np.arange(len(limit))[:, None]
    largest_first = np.cumsum(right_law[points, np.argsort(-right, axis=1)], axis=1)
    enough = (right[:, None] > (limit[:, None] - left)[..., None]).sum(axis=-1)
    return np.einsum("poh,poh,po->ph", left_law, largest_first[points, enough - 1], (enough > 0) * 1.0)


def weighted_vote(votes: VoteWeights, wrong: list[Array]) -> Array:
    """Global [miss or false alarm, point, history] when the votes have weights."""
    result, slack = np.empty_like(wrong[0]), votes.weights.sum(axis=0) - votes.needed
    if all(link is wrong[0] for link in wrong):  # equal votes: each point is some N-out-of-K rule
        counts = (np.arange(len(wrong) + 1)[:, None] * votes.weights[0] < votes.needed).sum(axis=0)
        for n in np.unique(counts):
            at, certain = counts == n, np.array([n > 0, n == 0])[:, None, None]
            result[:, at] = n_out_of_k(n, [wrong[0][:, at]] * len(wrong)) if 0 < n <= len(wrong) else certain
        return result
    columns = max(1, (1 << 21) >> (len(wrong) + 1) // 2)
    rows = max(1, columns // result.shape[2])
    for row, column in np.ndindex(-(-result.shape[1] // rows), -(-result.shape[2] // columns)):
        at, among = slice(row * rows, (row + 1) * rows), slice(column * columns, (column + 1) * columns)
        for side, limit in enumerate((slack, votes.needed)):
            chances = [link[side, at, among] for link in wrong]
            result[side, at, among] = _sum_exceeds(limit[at], votes.weights[:, at], chances)
    return result
