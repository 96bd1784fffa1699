"""One link, from the transmitter through one receiver to the fusion centre: eqs. (4)-(7) and (15)-(18).

A detector decides "1" when its count reaches its threshold, eq. (4). All that these equations need to know
of a detector is its `tails`: a function from the bits that were sent, as [sequence, bit], to the chances
that the last count is below the threshold or reaches it. In the paper that function is

    poisson_tails(mean_count(bits, response), threshold)

but any other distribution will do. Further axes of the tails, such as one for thresholds, are carried along.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from mcfusion.arrays import Array, Numbers
from mcfusion.model.channel import bit_sequences, followed_by


class Tails(NamedTuple):
    """The two sides of a threshold. Both are kept, since 1 minus a number near 1 has lost its digits."""

    below: Array
    reached: Array


class Outcomes(NamedTuple):
    """What one hop makes of a bit. Each is a probability, as [history, ...]."""

    rejection: Array  # a "0" is read as "0"
    false_alarm: Array  # a "0" is read as "1"
    miss: Array  # a "1" is read as "0"
    detection: Array  # a "1" is read as "1"


class Errors(NamedTuple):
    """The two ways to be wrong: P_md and P_fa for a link, or Q_md and Q_fa for the global decision."""

    miss: Array
    false_alarm: Array


Detector = Callable[[Array], Tails]


def poisson_tails(mean: Numbers, threshold: Numbers) -> Tails:
    """Eq. (7): the tails of a Poisson count.

        P(count < threshold) = exp(-mean) times the sum of mean^n / n! over n = 0, ..., threshold - 1

    That sum is the incomplete gamma function, which SciPy has. The arguments broadcast.

    Args:
        mean: The mean count, eq. (3).
        threshold: A whole number.

    >>> print(f"{poisson_tails(2.0, 1).below:.4f}")  # exp(-2)
    0.1353
    """
    mean, threshold = np.broadcast_arrays(mean, threshold)
    high = threshold > mean
    low = ~high & (threshold > 0)
    smaller = np.zeros(mean.shape)  # only the smaller tail is computed, since 1 minus it loses nothing
    smaller[low] = special.gammaincc(threshold[low], mean[low])  # P(count < threshold)
    smaller[high] = special.gammainc(threshold[high], mean[high])  # P(count >= threshold)
    huge = high & (mean > 1e5)  # gammainc cuts its series short there: 4% too low at 1e7
    smaller[huge] = special.chndtr(2 * mean[huge], 2 * threshold[huge], 0)
    return Tails(np.where(high, 1 - smaller, smaller), np.where(high, smaller, 1 - smaller))


def poisson_outcomes(mean_zero: Numbers, mean_one: Numbers, threshold: Numbers) -> Outcomes:
    """Eqs. (5)-(6) for one hop with Poisson counts, as in the paper.

    Args:
        mean_zero: The mean count when "0" is sent: U_0 at a receiver, or V_0 at the fusion centre.
        mean_one: The same when "1" is sent: U_1 or V_1.
        threshold: A whole number.

    >>> hop = poisson_outcomes(1.0, 2.0, threshold=1)
    >>> print(f"{hop.miss:.4f} {hop.false_alarm:.4f}")  # exp(-2) and 1 - exp(-1)
    0.1353 0.6321
    """
    rejection, false_alarm = poisson_tails(mean_zero, threshold)
    miss, detection = poisson_tails(mean_one, threshold)
    return Outcomes(rejection, false_alarm, miss, detection)


def hop_outcomes(tails: Detector, histories: Array) -> Outcomes:
    """Eqs. (5)-(6): how any detector reads the current bit. With perfect reporting, that is the whole link.

        P_md = P(count < threshold | history, "1")        P_fa = P(count >= threshold | history, "0")

    Args:
        tails: The detector.
        histories: The earlier bits, as [history, bit].

    >>> def tails(bits):  # the newest release leaves 9 molecules, and the one before it 1
    ...     return poisson_tails(bits @ [1.0, 9.0], threshold=4)
    >>> outcomes = hop_outcomes(tails, bit_sequences(1))
    >>> outcomes.miss.round(3), outcomes.false_alarm.round(3)
    (array([0.021, 0.01 ]), array([0.   , 0.019]))
    """
    after_zero = tails(followed_by(histories, 0))
    after_one = tails(followed_by(histories, 1))
    return Outcomes(
        rejection=after_zero.below,
        false_alarm=after_zero.reached,
        miss=after_one.below,
        detection=after_one.reached,
    )


def noisy_link(decision: Outcomes, report: Outcomes) -> Errors:
    """Eqs. (15)-(16): a vote arrives wrong when exactly one of its two hops errs.

        P_md = P(receiver detects) P(its report is missed) + P(receiver misses) P(its silence is read as "0")
        P_fa = P(receiver alarms) P(its report is detected) + P(receiver rejects) P(silence is read as "1")

    The paper sums each line over the receiver's earlier decisions. Only the second hop depends on those, so
    that sum is taken first, in `report_outcomes`.

    Args:
        decision: How the receiver reads the transmitter's bit.
        report: How the fusion centre reads the receiver's decision.

    >>> hop = Outcomes(rejection=0.75, false_alarm=0.25, miss=0.5, detection=0.5)
    >>> noisy_link(hop, hop)
    Errors(miss=0.625, false_alarm=0.3125)
    """
    return Errors(
        miss=decision.detection * report.miss + decision.miss * report.rejection,
        false_alarm=decision.false_alarm * report.detection + decision.rejection * report.false_alarm,
    )


def report_outcomes(rx_tails: Detector, fc_tails: Detector, length: int) -> Outcomes:
    """The sum in eqs. (15)-(16): the second hop's outcomes, after each history of `bit_sequences(length)`.

        P(outcome | history) = the sum over earlier decisions of P(decisions | history) P(outcome | decisions)

    Earlier reports linger at the fusion centre, and they follow what the receiver decided, not what was
    sent. Given the bits, the decisions are independent. So they can be summed out one at a time, oldest
    first, and each step trades one decision for one bit. That takes length x 2^length steps, not 4^length.
    For two earlier bits b1, b2 and decisions d1, d2, the two steps are the two sums, from the inside out:

        the sum over d2 of P(d2 | b1, b2) x [the sum over d1 of P(d1 | b1) x P(outcome | d1, d2)]

    Args:
        rx_tails: The receiver's detector, a function of the bits sent.
        fc_tails: The fusion centre's detector, a function of the receiver's decisions.
        length: The number of earlier bits, j - 1 in the paper.

    >>> def rx_tails(bits):  # decides "1" for 10% of the zeros, and for 80% of the ones
    ...     reached = np.where(bits[:, -1], 0.8, 0.1)
    ...     return Tails(1 - reached, reached)
    >>> def fc_tails(decisions):  # hears any report, however old
    ...     reached = decisions.max(axis=1)
    ...     return Tails(1 - reached, reached)
    >>> report_outcomes(rx_tails, fc_tails, length=1).false_alarm
    array([0.1, 0.8])
    """
    # The table is [history so far, decisions still to be summed, outcome, ...]. No history has begun yet.
    table = np.stack(hop_outcomes(fc_tails, bit_sequences(length)), axis=1)[None]
    for symbol in range(1, length + 1):
        table = _sum_out_oldest_decision(table, rx_tails(bit_sequences(symbol)))
    return Outcomes(*table[:, 0].swapaxes(0, 1))


def _sum_out_oldest_decision(table: Array, decides: Tails) -> Array:
    """One step of `report_outcomes`. For each history h, and each bit b that can follow it:

        new[h and b] = P(decides "0" | h, b) table[h, first half]
                     + P(decides "1" | h, b) table[h, second half]

    The decisions are listed in binary, so the oldest is "0" in their first half, and "1" in the second.
    `einsum` multiplies, and adds over the one letter that is missing after its arrow: d, that decision.
    """
    histories = len(table)
    halves = table.reshape(histories, 2, -1, *table.shape[2:])  # [h, d, later decisions, outcome, ...]
    chances = np.reshape(decides, (2, histories, 2, *decides.below.shape[1:]))  # [d, h, b, ...]
    summed = np.einsum("dhb...,hdlo...->hblo...", chances, halves)
    return summed.reshape(2 * histories, *summed.shape[2:])
