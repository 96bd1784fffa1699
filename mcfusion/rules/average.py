"""Which symbols count in an error rate: those after every history, or only those that the paper keeps."""

import numpy as np

from mcfusion.arrays import Array, Bits
from mcfusion.exceptions import choose, refuse
from mcfusion.scenario import Scenario

AVERAGES = ("all", "paper")


def read_bits(key: str, bits: object, dimensions: int) -> Bits:
    """An array of zeros and ones. One sequence may be written as text, '0110'."""
    layout = "[sequence, symbol]" if dimensions == 2 else "oldest first"
    refusal = refuse(key, bits, f"give zeros and ones, {layout}.")
    try:
        array = np.array([int(bit) for bit in bits] if isinstance(bits, str) else bits, ndmin=dimensions)
    except ValueError:
        raise refusal from None
    has_numbers = array.ndim == dimensions and array.dtype.kind in "biuf"
    if not has_numbers or not np.isin(array, (0, 1)).all():
        raise refusal
    return array.astype(bool)


def interval_weights(s: Scenario, average: object) -> Array:
    """For each symbol interval, the factor that turns a history's probability into its weight.

    "all" counts every history. "paper" counts those that hold a "1", so it leaves out the first interval.
    """
    length = s.sequence_length
    if choose("average", average, AVERAGES) == "all":
        return np.full(length, 1 / length)
    if length == 1 or s.p_one == 0:
        mend = "needs an earlier '1', so sequence_length > 1 and p_one > 0. Use average='all'."
        raise refuse("average", average, mend)
    log_p_zero = np.log1p(-s.p_one) if s.p_one < 1 else -np.inf
    holds_a_one = -np.expm1(np.arange(1, length) * log_p_zero)
    return np.append(0, 1 / holds_a_one / (length - 1))
