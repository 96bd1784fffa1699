"""The Gaussian approximation of the error, and its upper bounds, eqs. (19)-(49).

A Poisson error jumps at each whole threshold, so it has no slope to follow. Section IV makes it smooth, and
then bounds it by sums of powers of one link's errors, which are convex where `convex.py` says.
"""

import math

import numpy as np
from scipy import special

from mcfusion.arrays import Array, Numbers
from mcfusion.model.link import Errors, Outcomes, Tails


def gaussian_tails(mean: Numbers, threshold: Numbers) -> Tails:
    """Eq. (19): a Poisson count, taken as Gaussian with the same mean and variance.

        P(count < threshold) = F((threshold - 0.5 - mean) / sqrt(mean))

    F is the standard normal CDF, and the paper's Lambda is 2 F - 1. The 0.5 is the continuity correction.

    Args:
        mean: The mean count. If it is zero, the count is surely zero.
        threshold: Any real number.

    >>> print(f"{gaussian_tails(4.0, 8.5).reached:.4f}")  # two standard deviations
    0.0228
    """
    has_molecules = np.greater(mean, 0)
    z = (threshold - 0.5 - mean) / np.sqrt(np.where(has_molecules, mean, 1))
    z = np.where(has_molecules, z, np.where(np.real(threshold) > 0, 40, -40))  # F(-40) rounds to 0
    return Tails(below=special.ndtr(z), reached=special.ndtr(-z))


def gaussian_outcomes(mean_zero: Numbers, mean_one: Numbers, threshold: Numbers) -> Outcomes:
    """Eqs. (20)-(21): one hop with Gaussian counts. `link.noisy_link` of two such hops gives (37)-(38).

    Args:
        mean_zero: The mean count when "0" is sent: U_0 at a receiver, or V_0 at the fusion centre.
        mean_one: The same when "1" is sent: U_1 or V_1.
        threshold: xi_rx or xi_fc.

    >>> hop = gaussian_outcomes(4.0, 16.0, threshold=8.5)
    >>> print(f"{hop.miss:.4f} {hop.false_alarm:.4f}")
    0.0228 0.0228
    """
    rejection, false_alarm = gaussian_tails(mean_zero, threshold)
    miss, detection = gaussian_tails(mean_one, threshold)
    return Outcomes(rejection, false_alarm, miss, detection)


def bound_terms(least: int, k: int) -> dict[int, int]:
    """The polynomial in p that bounds P(`least` or more of K links err), as {power: coefficient}.

    Dropping each factor (1 - p) from the binomial sum leaves the sum of C(K, i) p^i, eqs. (31)-(32). If one
    wrong link is enough, the union bound K p is tighter: (26) for OR, and (28) for AND.

    Args:
        least: The number of wrong votes that spoils the decision.
        k: K, the number of links.

    >>> bound_terms(1, 3), bound_terms(2, 3), bound_terms(3, 3)
    ({1: 3}, {2: 3, 3: 1}, {3: 1})
    """
    if least == 1:
        return {1: k}
    return {power: math.comb(k, power) for power in range(least, k + 1)}


def fusion_bound(n: int, k: int, link: Errors | Outcomes) -> Errors:
    """Upper bounds on `fusion.n_out_of_k`: eqs. (26), (28) and (31)-(32), and likewise (42)-(43), (56)-(57).

        OR:   Q_md  = P_md^K       Q_fa <= K P_fa
        AND:  Q_md <= K P_md       Q_fa  = P_fa^K

    Args:
        n: N, the votes that make a "1".
        k: K, the number of links.
        link: P_md and P_fa of one link.

    >>> fusion_bound(1, 3, Errors(miss=0.5, false_alarm=0.25))
    Errors(miss=0.125, false_alarm=0.75)
    """

    def bound(least: int, p: Array) -> Array:
        terms = [float(coefficient) * p**power for power, coefficient in bound_terms(least, k).items()]
        return sum(terms[1:], start=terms[0])

    return Errors(miss=bound(k - n + 1, link.miss), false_alarm=bound(n, link.false_alarm))


def constant_report_means(response: Array, length: int | Array) -> tuple[Array, Array]:
    """Eq. (36): V_0 and V_1 at the fusion centre, if each earlier report is there half the time.

    The true means depend on the receiver's earlier decisions, and so on xi_rx. These do not.

    Args:
        response: The mean count that one report leaves 0, 1, 2, ... symbols later.
        length: The number of earlier bits, or an array of such numbers.

    >>> v_0, v_1 = constant_report_means(np.array([10.0, 2.0, 1.0]), length=2)
    >>> print(v_0, v_1)
    1.5 11.5
    """
    all_earlier_reports = np.cumsum(response) - response[0]
    v_0 = all_earlier_reports[length] / 2
    return v_0, v_0 + response[0]


def noisy_link_bound(decision: Outcomes, report: Outcomes) -> Errors:
    """Eqs. (48)-(49): `link.noisy_link`, if the second hop never undoes an error of the first, (44)-(45).

        P_mdb = P(receiver misses) + P(receiver detects) P(its report is missed)
        P_fab = P(receiver alarms) + P(receiver rejects) P(its silence is read as "1")

    Args:
        decision: How the receiver reads the transmitter's bit.
        report: How the fusion centre reads the receiver's decision.

    >>> hop = Outcomes(rejection=0.75, false_alarm=0.25, miss=0.5, detection=0.5)
    >>> noisy_link_bound(hop, hop)
    Errors(miss=0.75, false_alarm=0.4375)
    """
    return Errors(
        miss=decision.miss + decision.detection * report.miss,
        false_alarm=decision.false_alarm + decision.rejection * report.false_alarm,
    )
