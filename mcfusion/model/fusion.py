"""From wrong votes to a wrong global decision, eqs. (8)-(13) and (1), and its average over histories."""

import math

import numpy as np

from mcfusion.arrays import Array
from mcfusion.model.channel import bit_sequences, conditional_means
from mcfusion.model.link import Errors, Outcomes


def n_out_of_k(n: int, k: int, link: Errors | Outcomes) -> Errors:
    """Eqs. (8)-(9): the fusion centre decides "1" when at least N of the K votes say so.

        Q_md = P(K - N + 1 or more links miss)        Q_fa = P(N or more links raise a false alarm)

    This is (8) in the form (30), which subtracts nothing. OR is N = 1, eqs. (10)-(11), AND is N = K,
    eqs. (12)-(13), and majority is N = ceil(K / 2).

    Args:
        n: N, the votes that make a "1".
        k: K, the number of links. They are alike, and independent once the history is known.
        link: P_md and P_fa of one link.

    >>> n_out_of_k(1, 3, Errors(miss=np.array([0.1]), false_alarm=np.array([0.01])))
    Errors(miss=array([0.001]), false_alarm=array([0.029701]))
    """
    return Errors(
        miss=binomial_tail(k - n + 1, k, link.miss),
        false_alarm=binomial_tail(n, k, link.false_alarm),
    )


def binomial_tail(n: int, k: int, p: Array) -> Array:
    """The chance that at least n of k independent events happen.

        the sum of C(k, i) p^i (1 - p)^(k - i) over i = n, ..., k

    Horner's rule evaluates that polynomial, from i = k down, with no power to compute.

    Args:
        n: The least number of events.
        k: The number of trials.
        p: The chance of each event.

    >>> binomial_tail(2, 3, np.array([0.1]))
    array([0.028])
    """
    tail = np.ones_like(p)
    others_fail = np.ones_like(p)  # (1 - p)^(k - i)
    for i in range(k - 1, n - 1, -1):
        others_fail = others_fail * (1 - p)
        tail = tail * p + float(math.comb(k, i)) * others_fail
    for _ in range(n):  # p^n alone could underflow, where its product with `tail` does not
        tail = tail * p
    return tail


def total_error(errors: Errors | Outcomes, p_one: float) -> Array:
    """Eq. (1): Q = P_1 Q_md + (1 - P_1) Q_fa.

    Args:
        errors: Q_md and Q_fa.
        p_one: P_1, the chance that a bit is "1".

    >>> total_error(Errors(miss=0.25, false_alarm=0.125), p_one=0.5)
    0.1875
    """
    return p_one * errors.miss + (1 - p_one) * errors.false_alarm


def history_probabilities(length: int, p_one: float) -> Array:
    """The probability of each history of `bit_sequences(length)`: P_1^ones (1 - P_1)^zeros.

    Args:
        length: The number of earlier bits.
        p_one: P_1, the chance that a bit is "1".

    >>> history_probabilities(2, 0.1)
    array([0.81, 0.09, 0.09, 0.01])
    """
    ones = bit_sequences(length).sum(axis=1)
    return p_one**ones * (1 - p_one) ** (length - ones)


def history_weights(length: int, sequence_length: int, p_one: float, average: str) -> Array:
    """The weight of each history of `bit_sequences(length)` in the average error of a whole sequence.

    The average is the sum of weight x error over all histories of 0, 1, ..., L - 1 bits.

    Args:
        length: The number of earlier bits, j - 1 for symbol j.
        sequence_length: L, the symbols in a sequence.
        p_one: P_1, the chance that a bit is "1".
        average: "all" gives the error rate of random bits. "paper" is the reading of Section V that gives
            Table III: it keeps only histories that hold a "1", and so leaves out the first symbol.

    >>> history_weights(1, 2, 0.5, "all"), history_weights(1, 2, 0.5, "paper")
    (array([0.25, 0.25]), array([0., 1.]))
    """
    probabilities = history_probabilities(length, p_one)
    if average == "all":
        return probabilities / sequence_length
    if average != "paper":
        raise ValueError(f"average = {average!r}: use 'all' or 'paper'.")
    probabilities[0] = 0  # zeros alone
    if length == 0:
        return probabilities
    return probabilities / probabilities.sum() / (sequence_length - 1)


def paper_histories(response: Array, p_one: float) -> tuple[Array, Array, Array, Array]:
    """The histories of the paper's average, in four flat arrays: their lengths, U_0, U_1 and weights.

    Args:
        response: A receiver's impulse response, with one entry for each of the L symbols.
        p_one: P_1, the chance that a bit is "1".

    >>> lengths, u_0, u_1, weights = paper_histories(np.array([11.0, 2.0, 1.0]), 0.5)
    >>> print(lengths, u_0, weights.round(3))  # the histories 1, 01, 10 and 11
    [1 2 2 2] [2. 2. 1. 3.] [0.5   0.167 0.167 0.167]
    """
    symbols = len(response)
    blocks = []
    for length in range(1, symbols):
        u_0, u_1 = conditional_means(bit_sequences(length), response)
        weights = history_weights(length, symbols, p_one, "paper")
        block = np.stack([np.full(len(weights), length), u_0, u_1, weights])
        blocks.append(block[:, 1:])  # the first history is zeros alone
    lengths, u_0, u_1, weights = np.hstack(blocks)
    return lengths.astype(int), u_0, u_1, weights
