"""The array type that every part of the package uses, and a few ways to work on arrays."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Array = np.ndarray
Bits = NDArray[np.bool_]
Numbers: TypeAlias = Any  # one number, or an array of them

# Far tails underflow as a matter of course, also for a user who has told NumPy to raise an error then.
underflow_is_zero = np.errstate(under="ignore")


def blocks(length: int, size: int) -> Iterator[slice]:
    """Cut `length` items into slices of `size`, which is taken as 1 if it is less.

    >>> [list(range(5))[block] for block in blocks(5, 2)]
    [[0, 1], [2, 3], [4]]
    """
    size = max(1, size)
    for start in range(0, length, size):
        yield slice(start, min(start + size, length))


def common_step(values: Array) -> float:
    """The largest number that divides all `values`, or 0 if that is under a 100,000th of the largest.

    >>> common_step(np.array([0.5, 0.75])), common_step(np.array([1, np.pi]))
    (0.25, 0.0)
    """
    shares = values / values.max()
    parts = math.lcm(*(Fraction(share).limit_denominator(100_000).denominator for share in shares))
    multiples = shares * min(parts, 100_000)  # `parts` itself may be too large for a float
    divides = parts <= 100_000 and np.allclose(multiples, multiples.round(), rtol=1e-13, atol=0)
    return float(values.max() / parts) if divides else 0.0


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """The index of one row of each kind, and the kind of every row.

    Irrational factors turn each row into one number, and numbers sort much faster than rows.

    >>> distinct_rows(np.array([[1, 0], [0, 1], [1, 0]]))
    (array([0, 1]), array([0, 1, 0]))
    """
    factors = np.sqrt(np.pi + np.arange(table.shape[1]))
    return np.unique(table @ factors, return_index=True, return_inverse=True)[1:]


def convolved(releases: Array, response: Array) -> Array:
    """Eq. (3) for every symbol at once, by FFT. Time is the last axis of both, and the others broadcast.

    >>> convolved(np.array([0, 1, 0, 1]), np.array([8, 2, 1, 0])).round(9)
    array([0., 8., 2., 9.])
    >>> int(np.count_nonzero(convolved(np.eye(100), 1 / np.arange(1, 101))))  # nothing before each release
    5050
    """
    symbols = releases.shape[-1]
    size = fft.next_fast_len(2 * symbols - 1, real=True)
    spectrum = fft.rfft(releases, size) * fft.rfft(response[..., :symbols], size)
    means = fft.irfft(spectrum, size)[..., :symbols]
    # Where a mean is 0, rounding leaves a trace that differs between processors, and would shift later draws.
    largest = releases.max(axis=-1, keepdims=True) * response.max(axis=-1, keepdims=True)
    return np.where(means > 1e-13 * largest, means, 0)
