"""From wrong votes to a wrong global decision: the N-out-of-K rule, eqs. (8)-(13)."""

import math
from collections.abc import Sequence

import numpy as np

from mcfusion.analysis.outcome import EqualLinks, Errors
from mcfusion.arrays import Array


def n_out_of_k(n: int, links: Sequence[EqualLinks]) -> Errors:
    """The fusion centre says "1" when n of the K votes do, eqs. (8)-(9).

        Q_md = P(K - n + 1 or more links miss)        Q_fa = P(n or more raise a false alarm)

    OR is n = 1, eqs. (10)-(11), and AND is n = K, eqs. (12)-(13).

    >>> three = EqualLinks((0, 1, 2), Errors(miss=np.array([0.1]), false_alarm=np.array([0.01])))
    >>> n_out_of_k(1, [three])
    Errors(miss=array([0.001]), false_alarm=array([0.029701]))
    """
    k = sum(len(group.receivers) for group in links)
    return Errors(
        miss=at_least(k - n + 1, [(len(group.receivers), group.errors.miss) for group in links]),
        false_alarm=at_least(n, [(len(group.receivers), group.errors.false_alarm) for group in links]),
    )


def at_least(n: int, events: Sequence[tuple[int, Array]]) -> Array:
    """The chance that `n` or more independent events happen. `events` lists (how many, the chance of each).

    Only positive terms are added, so a tiny result keeps its digits.

    >>> at_least(2, [(2, np.array([0.5])), (1, np.array([0.25]))])
    array([0.375])
    """
    chances = [chance for count, chance in events for _ in range(count)]
    if not 1 <= n <= len(chances):
        return np.full(chances[0].shape, float(n < 1))
    if len(events) == 1:
        return binomial_tail(n, len(chances), chances[0])
    # reached[i] is the chance of i or more among the events so far. Others are taken in one at a time.
    reached = np.zeros((n + 1, *chances[0].shape))
    reached[0] = 1
    for seen, p in enumerate(chances, start=1):
        still_to_come = len(chances) - seen
        for i in range(min(seen, n), max(0, n - still_to_come - 1), -1):  # other counts no longer matter
            reached[i] = p * reached[i - 1] + (1 - p) * reached[i]
    return reached[n]


def binomial_tail(n: int, k: int, p: Array) -> Array:
    """The sum of C(k, i) p^i (1 - p)^(k - i) over i = n, ..., k, by Horner's rule.

    >>> binomial_tail(2, 3, np.array([0.1]))
    array([0.028])
    """
    q = 1 - p
    q_power = np.ones_like(p)
    tail = np.ones_like(p)
    for i in range(k - 1, n - 1, -1):
        q_power *= q
        tail *= p
        tail += float(math.comb(k, i)) * q_power
    for _ in range(n):  # p^n alone could underflow, where its product with `tail` does not
        tail *= p
    return tail
