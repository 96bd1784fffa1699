"""The chance that one link delivers a wrong vote: eqs. (5)-(6), and (15)-(16) with noisy reporting."""

import numpy as np
from scipy import fft

from mcfusion.analysis.counts import Counter, Link
from mcfusion.analysis.fusion import CACHED
from mcfusion.analysis.histories import EITHER, Histories, pattern_sums
from mcfusion.arrays import Array


def with_either_bit(counter: Counter, interference: Array) -> Array:
    """Moments for a current "0" and a current "1", on a new axis before the last."""
    return (interference + counter.background)[..., None, :] + np.outer(EITHER, counter.response[0])


def _old_decisions(rx: Counter, histories: Histories, xi_rx: Array, receiver: int) -> Array:
    """Draw what one receiver decided on the old bits, as [threshold, root, bit]."""
    length = histories.old.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(histories.old, size, axis=1)[..., None] * fft.rfft(rx.response[:length], size, axis=0)
    sent = np.arange(length, 0, -1) <= histories.old_length[:, None]
    moments = np.maximum(fft.irfft(spectrum, size, axis=1)[:, :length][sent], 0) + rx.background
    luck = np.random.default_rng([histories.seed, receiver + 1]).random(len(moments))
    thresholds, which = np.unique(xi_rx, return_inverse=True)
    decided = np.zeros((len(thresholds), *sent.shape), dtype=bool)
    for row, threshold in zip(decided, thresholds):
        row[sent] = luck < rx.tails(moments, threshold)[:, 1]
    return decided[which]


def _sum_over_decisions(table: Array, decisions: list[Array], histories: Histories, depth: int) -> Array:
    """Eqs. (15)-(16) for every history of one depth, in depth x 2^depth steps rather than 4^depth.

    `table` holds the fusion centre's tails for every pattern of the receiver's decisions. Given the bits,
    the decisions are independent, so they are summed out one at a time: each step trades the oldest
    decision's axis for an axis of the bit that was sent. All terms are positive, so tiny tails survive.
    """
    rows, roots = decisions[0].shape[:2]
    for chances, bits in zip(decisions, histories.choices[:depth]):
        table = table.reshape(*table.shape[:2], chances.shape[2], 2, -1)
        table = chances[:, :, :, bits[0] : bits[-1] + 1] @ table
    now = decisions[depth]  # [row, root, pattern, bit, decision]
    table = table.reshape(*table.shape[:2], now.shape[2], 2, 2, -1)  # ..., tail, decision, column
    # A miss is the lower tail after a "1", and a false alarm the upper tail after a "0".
    wrong = now[:, :, :, ::-1, None] @ table
    return wrong.reshape(rows, roots * now.shape[2], 2, -1)


def _noisy(link: Link, histories: Histories, xi_rx: Array, xi_fc: Array, receiver: int) -> Array:
    rx, fc = link.counters
    rx_values, row = np.unique(xi_rx, return_inverse=True)
    fc_values, column = np.unique(xi_fc, return_inverse=True)
    rows, columns = np.arange(len(rx_values)), np.arange(len(fc_values))[None]
    if rows.size * columns.size > 2 * len(xi_rx):  # scattered points: a row for each pair, not a grid
        pairs, row = np.unique(row * columns.size + column, return_inverse=True)
        rows, columns, column = pairs // columns.size, (pairs % columns.size)[:, None], 0 * column

    decisions = [
        rx.tails(with_either_bit(rx, histories.interference(rx.response, d)), rx_values[:, None, None, None])[
            rows
        ]
        for d in range(max(histories.weights) + 1)
    ]
    old = _old_decisions(rx, histories, rx_values[rows], receiver) if histories.old.size else None
    wrong, here = np.empty((2, len(xi_rx), len(histories.flat_weights))), slice(0, 0)
    for depth in histories.weights:
        moments = with_either_bit(fc, pattern_sums((EITHER,) * depth, fc.response))[..., None, :]
        if old is None:
            table = np.moveaxis(fc.tails(moments, fc_values)[:, :, columns], 2, 0)[:, None]
        else:
            moments = moments + histories.left_by(old, fc.response, depth)[:, :, None, None, None]
            table = fc.tails(moments, fc_values[columns][:, None, None, None])
        table = np.ascontiguousarray(np.moveaxis(table, -1, -3))  # row, root, pattern, tail, decision, column
        here = slice(here.stop, here.stop + histories.weights[depth].size)
        step = max(1, CACHED // table[0].size)
        for first in range(0, len(rows), step):
            some, points = slice(first, first + step), (first <= row) & (row < first + step)
            tables = table[some] if len(table) > 1 else table
            sums = _sum_over_decisions(tables, [each[some] for each in decisions], histories, depth)
            wrong[:, points, here] = sums.transpose(2, 0, 3, 1)[:, row[points] - first, column[points]]
    return wrong


def wrong_vote(link: Link, histories: Histories, xi_rx: Array, xi_fc: Array | None, receiver: int) -> Array:
    """[miss or false alarm, point, history] for the vote that the fusion centre receives."""
    if xi_fc is not None:
        wrong = _noisy(link, histories, xi_rx, xi_fc, receiver)
        return np.minimum(wrong, 1, out=wrong)
    thresholds, which = np.unique(xi_rx, return_inverse=True)
    moments = with_either_bit(link.rx, histories.flat_interference(link.rx.response))
    tails = link.rx.tails(moments, thresholds[:, None, None])
    return np.stack([tails[..., 1, 0], tails[..., 0, 1]])[:, which]


class RememberedVotes:
    """`wrong_vote` for one set of histories, with a memory: a search meets each link's thresholds often."""

    _MOST_VALUES = 1 << 25

    def __init__(self) -> None:
        self.known: dict[tuple[Link, float, float], Array] = {}

    def __call__(
        self, link: Link, histories: Histories, xi_rx: Array, xi_fc: Array | None, receiver: int
    ) -> Array:
        if len(self.known) * 2 * len(histories.flat_weights) > self._MOST_VALUES:
            self.known.clear()
        keys = [(link, *pair) for pair in zip(xi_rx.tolist(), (xi_rx if xi_fc is None else xi_fc).tolist())]
        if new := list({key: point for point, key in enumerate(keys) if key not in self.known}.values()):
            wrong = wrong_vote(link, histories, xi_rx[new], None if xi_fc is None else xi_fc[new], receiver)
            self.known.update(zip((keys[point] for point in new), wrong.swapaxes(0, 1)))
        return np.array([self.known[key] for key in keys]).swapaxes(0, 1)
