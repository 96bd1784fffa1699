"""The rule "sum": one kind of report molecule, so the fusion centre holds a total against its threshold.

Given the bits, the receivers' reports are independent. So the total's distribution is the convolution of the
links', and each of those is the link's own error at every threshold from zero up.
"""

from functools import partial

import numpy as np

from mcfusion.arrays import Array, common_step
from mcfusion.exceptions import progress, refuse
from mcfusion.model.link import Errors
from mcfusion.rules.thresholds import Thresholds, steps_needed
from mcfusion.rules.votes import Fused, LinkErrors, one_by_one
from mcfusion.scenario import Scenario

MOST_LEVELS = 20_000
_FRACTIONAL_LEVELS = 1000


def _levels(s: Scenario, xi_fc: Array) -> tuple[Array, Array]:
    """The thresholds at which to list each link's errors, and the number of levels that make each `xi_fc`.

    If the weights share no step that is worth listing, each report is rounded to the nearest level.
    """
    highest = xi_fc.max()
    sizes = np.setdiff1d(s.fc_weights or 1, 0)
    spacing = common_step(sizes)
    has_unequal_fractions = len(sizes) > 1 and np.any(sizes % 1)
    if has_unequal_fractions and highest > _FRACTIONAL_LEVELS * spacing:
        spacing = highest / (_FRACTIONAL_LEVELS - 0.5)  # the threshold then lies halfway between two levels
    if highest > MOST_LEVELS * spacing:
        raise refuse("xi_fc", highest, f"'sum' is analysed up to {MOST_LEVELS:,} counts. Use mc.simulate.")
    needed = steps_needed(xi_fc, spacing or 1).astype(int)
    halfway = np.arange(needed.max() + 1) - 0.5
    return spacing * halfway.clip(min=0), needed


def _with_one_more(total: Errors, link: Errors, levels: Array) -> Errors:
    """Add one link's count to the total so far. Inputs are [history, level]; the result is at `levels`.

    P(total + link < n) = the sum over v < n of P(link = v) P(total < n - v)
    P(total + link >= n) = P(link >= n) + the sum over v < n of P(link = v) P(total >= n - v)
    """
    exactly_after_one = np.maximum(np.diff(link.miss), 0)
    exactly_after_zero = np.maximum(-np.diff(link.false_alarm), 0)
    result = Errors(*np.empty((2, len(link.miss), len(levels))))
    for column, level in enumerate(levels):
        rest = slice(level, 0, -1)  # what the others must bring, if this link brings 0, 1, ...
        result.miss[:, column] = np.vecdot(exactly_after_one[:, :level], total.miss[:, rest])
        together = np.vecdot(exactly_after_zero[:, :level], total.false_alarm[:, rest])
        result.false_alarm[:, column] = link.false_alarm[:, level] + together
    return result


def _add_reports(levels: Array, never: Array, links: LinkErrors) -> Errors:
    """The errors of the total at `levels`, from each link's at every level from 0 to the highest.

    `never` marks the points whose threshold is infinite, so that every "1" is missed.
    """
    total, *others = one_by_one(links)
    for link in others[:-1]:
        total = _with_one_more(total, link, np.arange(link.miss.shape[1]))
    if others:  # the last link is needed only at `levels`
        miss, false_alarm = _with_one_more(total, others[-1], levels)
    else:
        miss, false_alarm = np.take(total, levels, axis=2)
    return Errors(np.where(never, 1, miss), np.where(never, 0, false_alarm))


def errors_of_the_total(fused: Fused, s: Scenario, thresholds: Thresholds) -> Array:
    """What `fused(thresholds, fuse)` gives for this rule, one setting of xi_rx at a time."""
    never = np.isinf(thresholds.rows[-1])
    xi_fc = np.where(never, 0, thresholds.rows[-1])
    settings, setting_of = np.unique(thresholds.xi_rx, axis=1, return_inverse=True)
    by_setting = []
    for index, xi_rx in enumerate(progress(settings.T, unit="thresholds")):
        points = setting_of == index
        every_level, needed = _levels(s, xi_fc[points])
        asked = Thresholds(np.tile(xi_rx[:, None], len(every_level)), every_level[None])
        by_setting.append(fused(asked, partial(_add_reports, needed, never[points])))
    found: Array = np.concatenate(by_setting, axis=-1)
    errors = np.empty_like(found)
    errors[..., np.argsort(setting_of, kind="stable")] = found  # back in the order that was asked for
    return errors
