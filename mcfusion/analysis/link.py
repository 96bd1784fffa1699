"""One link: the chance that the vote which the fusion centre receives is wrong.

"Root", "depth" and "old" belong to `Histories`. Up to 16 symbols there is one root and nothing old, and the
depth is the number of earlier bits, j - 1 in the paper.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from mcfusion.analysis.histories import EITHER, Histories
from mcfusion.analysis.laws.base import CountLaw
from mcfusion.analysis.laws.poisson import PoissonLaw
from mcfusion.analysis.outcome import Errors
from mcfusion.arrays import Array, Bits
from mcfusion.detection.thresholds import Thresholds


@dataclass(frozen=True, eq=False)
class Link:
    """Perfect reporting (Section III-A): the receiver's decision is the vote."""

    receiver: int
    kind: int  # links of one kind have the same laws
    laws: tuple[CountLaw, ...]  # of the count at the receiver, then of that at the fusion centre

    @property
    def rx_law(self) -> CountLaw:
        return self.laws[0]

    @property
    def fc_law(self) -> CountLaw:
        return self.laws[1]

    def errors(self, histories: Histories, thresholds: Thresholds) -> Errors:
        """Eqs. (5)-(6), each as [point, history].

        P_md = P(count < xi_rx | a "1" is sent)        P_fa = P(count >= xi_rx | a "0" is sent)
        """
        rx = self.rx_law
        xi_rx, which = np.unique(thresholds.xi_rx[0], return_inverse=True)
        after_zero, after_one = histories.loads(rx.per_release)
        errors = Errors(
            miss=rx.tails(after_one, xi_rx).below, false_alarm=rx.tails(after_zero, xi_rx).reached
        )
        return errors.take(which)


def sum_over_decisions(heard: Array, decides: list[Array]) -> Array:
    """The sum in (15)-(16): P(heard | bits) = sum over decisions of P(decisions | bits) P(heard | decisions).

    `heard` is [root, pattern of decisions, ...], and the result [root, pattern of bits, ...].
    `decides[j]` is [root, pattern of the bits before j, bit j, decision j].

    Given the bits, the decisions are independent, so they are summed out one at a time, oldest first. Each
    step trades one decision's axis for one bit's. L symbols then take L x 2^L steps, not 4^L.

    >>> flips = np.array([[[[0.9, 0.1], [0.2, 0.8]]]])  # one symbol: 10% false alarms and 20% misses
    >>> sum_over_decisions(np.array([[[0.0], [1.0]]]), [flips]).ravel()  # heard exactly if it decides "1"
    array([0.1, 0.8])
    """
    table = heard
    for chances in decides:
        roots, patterns = chances.shape[:2]
        table = chances @ table.reshape(roots, patterns, 2, -1)
    return table.reshape(len(table), -1, *heard.shape[2:])


class NoisyLink(Link):
    """Noisy reporting (Section III-B): each decision "1" sends molecules to the fusion centre."""

    def errors(self, histories: Histories, thresholds: Thresholds) -> Errors:
        """Eqs. (15)-(16), each as [point, history].

        P_md = sum over decisions of P(decisions | history, "1") P(FC count < xi_fc | decisions)
        P_fa = sum over decisions of P(decisions | history, "0") P(FC count >= xi_fc | decisions)

        The decisions are the receiver's, on the current bit and on every earlier one.
        """
        xi_rx, xi_fc = thresholds.rows
        rx_values, rx_index = np.unique(xi_rx, return_inverse=True)
        fc_values, fc_index = np.unique(xi_fc, return_inverse=True)
        decisions = self.decision_chances(histories, rx_values)
        old_decisions = self._draw_old_decisions(histories, rx_values)
        errors = Errors(*np.empty((2, thresholds.points, len(histories.weights))))

        for index, old in enumerate(old_decisions):
            if index == 0 or not np.array_equal(old, old_decisions[index - 1]):
                heard = self._heard(histories, old, fc_values)
            points = np.flatnonzero(rx_index == index)
            needed, which = np.unique(fc_index[points], return_inverse=True)
            found = _wrong_reports(
                histories, [each[index] for each in decisions], [each[needed] for each in heard]
            )
            errors.miss[points], errors.false_alarm[points] = found.take(which)
        return errors

    def decision_chances(self, histories: Histories, xi_rx: Array) -> list[Array]:
        """For each depth, the chance of the receiver's decision: [xi_rx, root, pattern, bit, decision]."""
        rx = self.rx_law
        depths = range(max(histories.weights_by_depth) + 1)
        loads = [histories.grow(histories.old, histories.choices[:depth], rx.per_release) for depth in depths]
        return [
            each.reshape(len(xi_rx), len(histories.old), -1, 2, 2)
            for each in _tails_of_each(rx, loads, xi_rx)
        ]

    def _heard(self, histories: Histories, old_decisions: Bits, xi_fc: Array) -> list[Array]:
        """For each depth, the fusion centre's tails after every pattern of decisions: [xi_fc, case, tail]."""
        fc = self.fc_law
        depths = histories.weights_by_depth
        loads = [histories.grow(old_decisions, (EITHER,) * depth, fc.per_release) for depth in depths]
        return _tails_of_each(fc, loads, xi_fc)

    def _draw_old_decisions(self, histories: Histories, xi_rx: Array) -> Bits:
        """In a long sequence, what the receiver decided on the old bits, as [xi_rx, root, bit]."""
        length = histories.old.shape[1]
        decided = np.zeros((len(xi_rx), *histories.old.shape), dtype=bool)
        if length == 0:
            return decided
        rx = PoissonLaw.like(self.rx_law)
        size = fft.next_fast_len(2 * length, real=True)
        spectrum = fft.rfft(histories.old, size) * fft.rfft(rx.per_release[:length], size)
        sent = np.arange(length, 0, -1) <= histories.old_length[:, None]
        loads = np.maximum(fft.irfft(spectrum, size)[:, :length][sent], 0)
        luck = np.random.default_rng([histories.seed, self.receiver + 1]).random(len(loads))
        decided[:, sent] = luck < rx.tails(loads, xi_rx).reached
        return decided


def _tails_of_each(law: CountLaw, loads: list[Array], thresholds: Array) -> list[Array]:
    """[threshold, case, below or reached] for each array of `loads`. One call for them all is quicker."""
    tails = np.stack(law.tails(np.concatenate(loads), thresholds), axis=-1)
    return np.split(tails, np.cumsum([len(load) for load in loads[:-1]]), axis=1)


def _wrong_reports(histories: Histories, decisions: list[Array], heard: list[Array]) -> Errors:
    """(15)-(16) for one xi_rx, as [xi_fc, history]."""
    # Keep only the values that each earlier bit may take: both, or the one of a given history.
    earlier = [chances[:, :, bits[0] : bits[-1] + 1] for chances, bits in zip(decisions, histories.choices)]
    by_depth = []
    for depth, tails in zip(histories.weights_by_depth, heard):
        table = tails.swapaxes(0, 1).reshape(len(histories.old), -1, len(tails), 2)  # decisions are axis 1
        summed = sum_over_decisions(table, [*earlier[:depth], decisions[depth]])
        by_depth.append(summed.reshape(-1, 2, len(tails), 2))  # [history, bit, xi_fc, below or reached]
    after_zero, after_one = np.concatenate(by_depth).swapaxes(0, 1)
    return Errors(miss=np.minimum(after_one[..., 0].T, 1), false_alarm=np.minimum(after_zero[..., 1].T, 1))
