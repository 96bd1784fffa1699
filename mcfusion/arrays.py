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


def onto_grid(chances: Array, places: Array, size: int) -> Array:
    """Move `chances` [..., value] to the grid 0, 1, ..., size. The last point takes all that lies beyond.

    A value between two points is shared between them, so that the mean is kept.

    >>> onto_grid(np.array([0.5, 0.5]), np.array([0.25, 9]), size=2)
    array([0.375, 0.125, 0.5  ])
    """
    places = np.minimum(places.round(7), size)
    lower = places.astype(int)
    moved = np.zeros((size + 2, *chances.shape[-2::-1]))
    np.add.at(moved, lower, (chances * (lower + 1 - places)).T)
    np.add.at(moved, lower + 1, (chances * (places - lower)).T)
    return moved[:-1].T
