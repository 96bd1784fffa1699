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
    """Add one link's count to the total so far. Inputs are [level, history]; the result is at `levels`.

    P(total + link < n) = the sum over v < n of P(link = v) P(total < n - v)
    P(total + link >= n) = P(link >= n) + the sum over v < n of P(link = v) P(total >= n - v)
    """

    def convolved(exactly: Array, tail: Array) -> Array:
        return np.array([np.einsum("vh,vh->h", exactly[:n], tail[n:0:-1]) for n in levels])

    exactly_after_one = np.maximum(link.miss[1:] - link.miss[:-1], 0, order="C")
    exactly_after_zero = np.maximum(link.false_alarm[:-1] - link.false_alarm[1:], 0, order="C")
    return Errors(
        miss=convolved(exactly_after_one, total.miss),
        false_alarm=link.false_alarm[levels] + convolved(exactly_after_zero, total.false_alarm),
    )


def _add_reports(levels: Array, never: Array, links: LinkErrors) -> Errors:
    """The errors of the total at `levels`, from each link's at every level from 0 to the highest.

    `never` marks the points whose threshold is infinite, so that every "1" is missed.
    """
    first, *others = (Errors(link.miss.T, link.false_alarm.T) for link in one_by_one(links))
    total = Errors(*np.ascontiguousarray(first))
    for link in others[:-1]:
        total = _with_one_more(total, link, np.arange(len(link.miss)))
    if others:  # the last link is needed only at `levels`
        miss, false_alarm = _with_one_more(total, others[-1], levels)
    else:
        miss, false_alarm = np.take(total, levels, axis=1)
    return Errors(np.where(never, 1, miss.T), np.where(never, 0, false_alarm.T))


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
