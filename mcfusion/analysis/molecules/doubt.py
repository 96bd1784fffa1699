"""The *doubt* of the quick formulas: a generous estimate of what each leaves out, as a share of the error.

It decides where a slower method, with a measured uncertainty, takes over. Each estimate is a measure of how
hard the case is, times a factor. All such constants stand here, and `scripts/fit_doubt.py` fits these two.
"""

import numpy as np

from mcfusion.arrays import Array

SHARING = 3.0  # for passive receivers
COMPETING = 20.0  # for absorbing ones with sample weights, which take much more of a release

# These are chosen, and the factors are fitted with them in place.
POOLING = 5.0  # for absorbing receivers, whose gaps are large only far below 1e-13
THIRD_RECEIVER = 1 / 3  # what molecules that visit three receivers count for, beside pairs that act together
GROUPING = 2e-3  # of a ratio's logarithm, for sharing it among similar histories
FRACTIONAL_WEIGHTS = 0.01  # for rounding them to a lattice


def of_sharing(growth: Array, rounds: Array, most_pairs: Array, overlap: float, absorbs: bool) -> Array:
    """What the correction of `passive.py` leaves out. `growth` is its gross change, compounded.

    It leaves out how two shared molecules act together, which cannot matter if an error takes only one pair
    of observations. And it leaves out those that visit a third receiver, as the share `overlap` does.

    The doubt must grow slowly. Long after a release that degrades, counts are so faint that the change is
    huge. But such a history hardly ever errs, and should cast no doubt on the others.
    """
    together = growth / rounds * (1 - 1 / np.maximum(most_pairs, rounds))
    factor = COMPETING if absorbs else SHARING
    return factor * growth * (together + THIRD_RECEIVER * overlap)


def of_pooling(mismatch: Array, ratio: Array) -> Array:
    """Pooled releases miss the fourth cumulant, whose effect grows as the square of the second's."""
    effect = np.abs(np.log(ratio + 1e-300))
    of_grouping = GROUPING * np.minimum(effect, 2)
    log_factor = np.minimum(POOLING * mismatch * effect**2, 100)
    return np.expm1(log_factor) + of_grouping
