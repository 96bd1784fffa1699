"""The *doubt* of the quick formulas: a generous estimate of what each leaves out, as a share of the error.

It decides where a slower method, with a measured uncertainty, takes over. Each estimate is a measure of how
hard the case is, times a factor. All such constants stand here, and `scripts/fit_doubt.py` fits these two.
"""

import numpy as np

from mcfusion.arrays import Array

UPSTREAM = 0.05
SHARING = 5.0

# These are chosen, and the factors are fitted with them in place.
DEPTH = 0.01  # like UPSTREAM, for still fluid, where no gap is large enough to fit it to
POOLING = 5.0  # for absorbing receivers, whose gaps are large only far below 1e-13
HALF_FORGOTTEN = 3.0  # the Peclet number at which half of a molecule's place in the flow is forgotten
THIRD_RECEIVER = 1 / 3  # what molecules that visit three receivers count for, beside pairs that act together
GROUPING = 2e-3  # of a ratio's logarithm, for sharing it among similar histories
FRACTIONAL_WEIGHTS = 0.01  # for rounding them to a lattice


def _as_share(log_factor: Array) -> Array:
    """From the logarithm of the factor by which an error may be off, to that share of the error."""
    return np.expm1(np.minimum(log_factor, 100))


def of_shells(shells: int, peclet: float, repeats: float, errors: Array) -> Array:
    """What `one_molecule.py` loses by remembering only a molecule's shell.

    That is a little of its depth, and in a strong flow all of how far upstream it lay. It matters as far as
    an observed molecule has further observations, on average `repeats` of them. And a rarer error comes
    from rarer paths, for which it matters more.
    """
    strength_of_flow = peclet**2 / (peclet**2 + HALF_FORGOTTEN**2)
    forgotten = DEPTH / shells**2 + UPSTREAM * strength_of_flow
    rarity = np.abs(np.log(errors + 1e-300))
    return _as_share(forgotten * repeats * rarity)


def of_sharing(growth: Array, rounds: Array, most_pairs: Array, overlap: float) -> Array:
    """What the correction of `passive.py` leaves out. `growth` is its gross change, compounded.

    It leaves out how two shared molecules act together, which cannot matter if an error takes only one pair
    of observations. And it leaves out those that visit a third receiver, as the share `overlap` does.

    The doubt must grow slowly. Long after a release that degrades, counts are so faint that the change is
    huge. But such a history hardly ever errs, and should cast no doubt on the others.
    """
    together = growth / rounds * (1 - 1 / np.maximum(most_pairs, rounds))
    return SHARING * growth * (together + THIRD_RECEIVER * overlap)


def of_pooling(mismatch: Array, ratio: Array) -> Array:
    """Pooled releases miss the fourth cumulant, whose effect grows as the square of the second's."""
    effect = np.abs(np.log(ratio + 1e-300))
    of_grouping = GROUPING * np.minimum(effect, 2)
    return _as_share(POOLING * mismatch * effect**2) + of_grouping
