"""The *doubt* of the quick formulas: a generous estimate of what each leaves out, as a share of the error.

It decides where a slower method, with a measured uncertainty, takes over. Each estimate is a measure of how
hard the case is, times a factor. All such constants stand here, and `scripts/fit_doubt.py` fits these two.
"""

import numpy as np

from mcfusion.arrays import Array

SHARING = 1.5  # for passive receivers
COMPETING = 15.0  # for absorbing ones with sample weights, which take much more of a release

# These are chosen, and the factors are fitted with them in place.
POOLING = 5.0  # for absorbing receivers, whose gaps are large only far below 1e-13
GROUPING = 2e-3  # of a ratio's logarithm, for sharing it among similar histories
FRACTIONAL_WEIGHTS = 0.01  # for rounding them to a lattice


def of_size(unevenness: Array, shift: Array) -> Array:
    """`pairs.py` takes a shared molecule to add as much as any other, though it has less time to.

    That matters once the rarer molecules, which add more, make much of the `shift`. With dense samples they
    are not rare, and it matters less. The `unevenness` is E[X^2] / E[X]^2 of what an observed molecule adds.
    """
    from_larger = (unevenness - 1) * shift
    return from_larger / (1 + from_larger) / unevenness**2


def of_sharing(growth: Array, correlation: Array, shift: Array, size_doubt: Array) -> Array:
    """What `pairs.py` leaves out of a pair's excess, before the factor. `growth` is the gross excess.

    Besides the molecules' sizes, it leaves out the higher orders in the counts' `correlation`. Those show in
    the tails, where one further molecule makes a large `shift`.

    The doubt must grow slowly, so `growth` is a logarithm. Long after a release that degrades, counts are so
    faint that the excess is huge. But such a history hardly ever errs, and should cast no doubt on others.
    """
    return growth * (size_doubt + correlation * np.minimum(shift, 1))


def of_pooling(mismatch: Array, ratio: Array) -> Array:
    """Pooled releases miss the fourth cumulant, whose effect grows as the square of the second's."""
    effect = np.abs(np.log(ratio + 1e-300))
    of_grouping = GROUPING * np.minimum(effect, 2)
    log_factor = np.minimum(POOLING * mismatch * effect**2, 100)
    return np.expm1(log_factor) + of_grouping
