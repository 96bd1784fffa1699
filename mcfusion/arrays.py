"""The array type that every part of the package uses, and two ways to work on long arrays."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Array = np.ndarray
Bits = NDArray[np.bool_]
Numbers: TypeAlias = Any  # one number, or an array of them


def blocks(length: int, size: int) -> Iterator[slice]:
    """Cut `length` items into slices of `size`, which is taken as 1 if it is less.

    >>> [list(range(5))[block] for block in blocks(5, 2)]
    [[0, 1], [2, 3], [4]]
    """
    size = max(1, size)
    for start in range(0, length, size):
        yield slice(start, min(start + size, length))


def convolved(releases: Array, response: Array) -> Array:
    """Eq. (3) for every symbol at once, by FFT. Time is the last axis of both, and the others broadcast.

    >>> convolved(np.array([0, 1, 0, 1]), np.array([8, 2, 1, 0])).round(9)
    array([0., 8., 2., 9.])
    >>> int(np.count_nonzero(convolved(np.eye(100), 1 / np.arange(1, 101))))  # nothing before each release
    5050
    """
    symbols = releases.shape[-1]
    size = fft.next_fast_len(2 * symbols - 1, real=True)
    means = fft.irfft(fft.rfft(releases, size) * fft.rfft(response[..., :symbols], size), size)[..., :symbols]
    # Where a mean is 0, rounding leaves a trace that differs between processors, and would shift later draws.
    largest = releases.max(axis=-1, keepdims=True) * response.max(axis=-1, keepdims=True)
    return np.where(means > 1e-13 * largest, means, 0)
