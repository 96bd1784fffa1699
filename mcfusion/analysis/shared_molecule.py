"""The rule "sum": one kind of report molecule, so the fusion centre holds a total against its threshold.

Given the bits, the receivers' reports are independent. So the law of the total is the convolution of the
links' laws, and each of those is the link's own error at every threshold from zero up.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mcfusion.analysis.laws.base import CountLaw
from mcfusion.analysis.outcome import EqualLinks, Errors, Fuse
from mcfusion.analysis.weighted import one_by_one
from mcfusion.arrays import Array
from mcfusion.detection.thresholds import TIE, Thresholds
from mcfusion.exceptions import AccuracyWarning, progress, refuse, warn

MOST_LEVELS = 20_000
_FRACTIONAL_LEVELS = 1000


def level_spacing(law: CountLaw, highest: float) -> float:
    """The spacing of the counts at which each link's law is listed, to serve thresholds up to `highest`."""
    if not law.step:
        warn('With fractional fc_weights, "sum" rounds each report down a little.', AccuracyWarning)
        return 2.0 ** math.ceil(math.log2(max(highest, law.largest_jump) / _FRACTIONAL_LEVELS))
    if highest / law.step > MOST_LEVELS:
        mend = f"'sum' is analysed up to {MOST_LEVELS:,} counts at the fusion centre. Use mc.simulate."
        raise refuse("xi_fc", highest, mend)
    return law.step


def _with_one_more(total: Errors, link: Errors, levels: Array) -> Errors:
    """Add one link's count to the total so far. Inputs are [level, history]; the result is at `levels`."""
    exactly_after_one = np.maximum(np.diff(link.miss, axis=0), 0)
    exactly_after_zero = np.maximum(-np.diff(link.false_alarm, axis=0), 0)
    result = Errors(*np.empty((2, len(levels), total.miss.shape[1])))
    for row, level in enumerate(levels):
        rest = slice(level, 0, -1)  # what the others must bring, if this link brings 0, 1, ...
        result.miss[row] = np.einsum("lh,lh->h", exactly_after_one[:level], total.miss[rest])
        together = np.einsum("lh,lh->h", exactly_after_zero[:level], total.false_alarm[rest])
        result.false_alarm[row] = link.false_alarm[level] + together
    return result


def summed_reports(levels: Array, links: Sequence[EqualLinks]) -> Errors:
    """The errors of the total at `levels`, from each link's at every level from 0 to the highest."""
    total, *others = one_by_one(links)
    if not others:
        return total.take(levels)
    for link in others[:-1]:
        total = _with_one_more(total, link, np.arange(len(total.miss)))
    return _with_one_more(total, others[-1], levels)


def errors_of_the_total(
    fused: Callable[[Thresholds, Fuse], Errors], fc_law: CountLaw, thresholds: Thresholds
) -> Errors:
    """The global errors as [point, history], for one setting of the receivers' thresholds at a time."""
    never = np.isinf(thresholds.rows[-1])
    xi_fc = np.where(never, 0, thresholds.rows[-1])
    settings, which = np.unique(thresholds.xi_rx, axis=1, return_inverse=True)
    by_setting = []
    for index, xi_rx in enumerate(progress(settings.T, unit="thresholds")):
        spacing = level_spacing(fc_law, xi_fc[which == index].max())
        levels = np.ceil(xi_fc[which == index] / spacing * (1 - TIE)).astype(int)
        every_level = spacing * np.arange(levels.max() + 1)
        asked = Thresholds(xi_rx[:, None].repeat(len(every_level), axis=1), every_level[None])
        by_setting.append(fused(asked, partial(summed_reports, levels)))
    as_given = np.argsort(np.argsort(which, kind="stable"))
    errors = Errors(*np.concatenate(by_setting, axis=1)).take(as_given)
    errors.miss[never] = 1
    errors.false_alarm[never] = 0
    return errors
