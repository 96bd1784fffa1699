"""The array type that every part of the package uses, and a way to work on large arrays piece by piece."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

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
