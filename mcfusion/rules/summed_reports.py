"""The rule "sum": one kind of report molecule, so the fusion centre holds a total against its threshold.

Given the bits, the receivers' reports are independent. So the total's distribution is the convolution of the
links', and each of those is the link's own error at every threshold from zero up.
"""

from dataclasses import dataclass, field

import numpy as np

from mcfusion.arrays import Array, common_step
from mcfusion.exceptions import progress, refuse
from mcfusion.model.link import Errors
from mcfusion.rules.thresholds import Thresholds, steps_needed
from mcfusion.rules.votes import Fused, LinkErrors, one_by_one
from mcfusion.scenario import Scenario

MOST_LEVELS = 20_000
MOST_KEPT = 2**24  # levels x histories of partial totals: 270 MB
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


def _added(first: Errors, second: Errors, levels: Array) -> Errors:
    """The errors at `levels` of the sum of two independent counts, A and B. All are [level, history].

    P(A + B < n) = the sum over v < n of P(B = v) P(A < n - v)
    P(A + B >= n) = P(B >= n) + the sum over v < n of P(B = v) P(A >= n - v)
    """

    def convolved(lower: Array, higher: Array, tail: Array) -> Array:
        exactly = higher - lower  # P(B = v), from two of its tails
        np.maximum(exactly, 0, out=exactly)
        found = np.empty((len(levels), tail.shape[1]))
        for row, n in enumerate(levels):
            found[row] = np.einsum("vh,vh->h", exactly[:n], tail[n:0:-1])
        return found

    below, reached = second
    false_alarm = convolved(reached[1:], reached[:-1], first.false_alarm)
    false_alarm += reached[levels]
    return Errors(convolved(below[:-1], below[1:], first.miss), false_alarm)


@dataclass
class _Total:
    """Adds up the links' counts, from their errors at every level from 0 to the highest that is needed.

    The analysis of real molecules fuses many times, with only a link or two changed. So the links are added
    up by halves, and each half is kept while there is room. Equal links gain from that too.
    """

    needed: Array  # [point], the levels that reach the threshold
    never: Array  # [point], where the threshold is infinite, so that every "1" is missed
    known: dict[tuple[int, ...], Errors] = field(default_factory=dict)

    def fuse(self, links: LinkErrors) -> Errors:
        miss, false_alarm = self.at(self.needed, one_by_one(links))
        return Errors(np.where(self.never, 1, miss.T), np.where(self.never, 0, false_alarm.T))

    def at(self, levels: Array, links: list[Errors]) -> Errors:
        """The errors of their total, as [level, history]."""
        if half := len(links) // 2:
            return _added(self.at_every_level(links[:half]), self.at_every_level(links[half:]), levels)
        [link] = links
        return Errors(link.miss.T[levels], link.false_alarm.T[levels])

    def at_every_level(self, links: list[Errors]) -> Errors:
        key = tuple(map(id, links))  # the caller holds on to every link between its calls
        every_level = np.arange(self.needed.max() + 1)
        found = self.known.get(key) or self.at(every_level, links)
        if (len(self.known) + 1) * found.miss.size < MOST_KEPT:
            self.known[key] = found
        return found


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
        by_setting.append(fused(asked, _Total(needed, never[points]).fuse))
    found: Array = np.concatenate(by_setting, axis=-1)
    errors = np.empty_like(found)
    errors[..., np.argsort(setting_of, kind="stable")] = found  # back in the order that was asked for
    return errors
