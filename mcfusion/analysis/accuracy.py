"""Warnings for numbers that are less accurate than promised."""

import numpy as np

from mcfusion.analysis.average import TARGET_UNCERTAINTY, Average
from mcfusion.analysis.network import Network
from mcfusion.analysis.outcome import Errors
from mcfusion.arrays import Array
from mcfusion.detection.thresholds import Thresholds
from mcfusion.exceptions import AccuracyWarning, warn

SMALLEST = 1e-300


def _underflowed(network: Network, average: Average, thresholds: Thresholds, errors: Errors) -> bool:
    """Whether an error is too small to trust, leaving out those that may be truly zero."""
    laws = [law for link in network.links for law in link.laws]
    if average.history is None:
        interference = network.s.p_one > 0 and any(law.release.mean[1:].any() for law in laws)
    else:
        interference = any(average.history)
    noise = any(law.background.mean > 0 for law in laws)
    mute_link = any(not law.release.mean.any() for law in laws)
    may_miss = (thresholds.rows > 0).all(axis=0)
    may_alarm = np.isfinite(thresholds.rows).all(axis=0) & (interference or noise) & (not mute_link)
    tiny = (may_miss & (errors.miss < SMALLEST)) | (may_alarm & (errors.false_alarm < SMALLEST))
    if not network.rule.fixed_weights:  # the prior alone may settle such a rule
        tiny &= np.maximum(errors.miss, errors.false_alarm) < 1 - 1e-12
    return bool(tiny.any())


def warn_if_inaccurate(
    network: Network, average: Average, thresholds: Thresholds, errors: Errors, uncertainty: Array
) -> None:
    if _underflowed(network, average, thresholds, errors):
        warn(
            f"A miss or false-alarm probability is below {SMALLEST:g}, so it may show as 0.", AccuracyWarning
        )
    worst = np.max(uncertainty / np.maximum(errors.total(network.s.p_one), SMALLEST))
    if worst > TARGET_UNCERTAINTY:
        warn(f"Drawn histories leave an uncertainty of {worst:.1%}. See .uncertainty.", AccuracyWarning)
