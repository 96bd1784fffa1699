"""One link's wrong vote with Gaussian counts: eqs. (20)-(21), (36)-(38) and (48)-(49)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from mcfusion.analysis.histories import Histories
from mcfusion.analysis.laws.base import Moments
from mcfusion.analysis.laws.gaussian import log_density, score
from mcfusion.analysis.link import Link
from mcfusion.analysis.outcome import Errors
from mcfusion.arrays import Array
from mcfusion.detection.thresholds import Thresholds

Counts = tuple[Moments, Moments]  # with a current "0" and with a current "1"; each [history]


class WrongVote(NamedTuple):
    """A miss or a false alarm. These are logarithms, which the solver can follow far into the tails."""

    chance: Array
    rx_slope: Array  # of the size of its derivative in xi_rx
    fc_slope: Array  # the same in xi_fc; for the joint bound only


def toward_error(bit: int) -> int:
    """A higher threshold misses more ones, and raises fewer false alarms."""
    return 1 if bit else -1


@dataclass(frozen=True, eq=False)
class GaussianLink(Link):
    joint: bool = False  # take the bounds (48)-(49), in place of (37)-(38)

    def counts(self, histories: Histories) -> list[Counts]:
        """U_0 and U_1 at the receiver. With noisy reporting, then the constant V_0 and V_1 of eq. (36)."""
        rx = self.rx_law
        means = np.add(histories.loads(rx.release.mean), rx.background.mean)
        variances = np.add(histories.loads(rx.release.variance), rx.background.variance)
        counts = [(Moments(means[0], variances[0]), Moments(means[1], variances[1]))]
        for fc in self.laws[1:]:
            # Eq. (36) takes each earlier report to be there half the time.
            v_0 = [
                (np.cumsum(by_lag) - by_lag[0])[histories.lengths] / 2 + background
                for by_lag, background in zip(fc.release, fc.background)
            ]
            v_1 = [earlier + by_lag[0] for earlier, by_lag in zip(v_0, fc.release)]
            counts.append((Moments(*v_0), Moments(*v_1)))
        return counts

    def wrong_vote(self, counts: list[Counts], bit: int, xi: Array) -> WrongVote:
        """The error when `bit` is sent. `xi` holds xi_rx, then any xi_fc, and each broadcasts with histories.

        P(wrong) = P(receiver errs) P(that is passed on) + P(receiver is right) P(the fusion centre errs)
        """
        sign = toward_error(bit)
        z_rx = sign * score(counts[0][bit], xi[0], self.rx_law.step)
        rx_errs = special.log_ndtr(z_rx)
        rx_slope = log_density(counts[0][bit], z_rx)
        if len(counts) == 1:
            return WrongVote(rx_errs, rx_slope, rx_slope - np.inf)
        rx_right = special.log_ndtr(-z_rx)
        z_fc = sign * score(counts[1][bit], xi[1], self.fc_law.step)
        fc_errs = special.log_ndtr(z_fc)
        z_passed_on = sign * score(counts[1][1 - bit], xi[1], self.fc_law.step)
        passed_on = 0.0 if self.joint else special.log_ndtr(z_passed_on)  # (44)-(45) take it as certain
        with np.errstate(divide="ignore"):
            rx_slope = rx_slope + np.log(np.abs(np.exp(passed_on) - np.exp(fc_errs)))
        chance = np.logaddexp(rx_errs + passed_on, rx_right + fc_errs)
        return WrongVote(chance, rx_slope, rx_right + log_density(counts[1][bit], z_fc))

    def errors(self, histories: Histories, thresholds: Thresholds) -> Errors:
        counts = self.counts(histories)
        miss, false_alarm = (self.wrong_vote(counts, bit, thresholds.rows[..., None]) for bit in (1, 0))
        return Errors(np.exp(miss.chance), np.exp(false_alarm.chance))
