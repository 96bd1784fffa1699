"""The cell that checks a reader's answer to an exercise."""

import numpy as np
from numpy.typing import ArrayLike


def check(yours: object, expected: ArrayLike, rtol: float = 1e-6) -> None:
    """Print whether an answer is right. It never raises, so a wrong answer does not stop Run All.

    Args:
        yours: A number or an array of numbers. None is what an untouched exercise gives, and also a function
            that prints its result and returns nothing, so one message serves both.
        expected: The right answer, of the same shape.
        rtol: How far each number may be off, as a share of the expected one.

    >>> check(None, 0.5)
    Not answered yet. Your function must return its result: printing it is not enough.
    >>> check([0.5, 0.25], [1 / 2, 1 / 4])
    Correct.
    >>> check([0.5, 0.2], [1 / 2, 1 / 4])
    Not yet: at [1], you have 0.2 where 0.25 is expected.
    """
    expected = np.asarray(expected, dtype=float)
    try:
        if any(part is None for part in np.asarray(yours, dtype=object).flat):
            print("Not answered yet. Your function must return its result: printing it is not enough.")
            return
        numbers = np.asarray(yours, dtype=float)
    except (TypeError, ValueError):
        print(f"Not yet: the answer should be numbers, of shape {expected.shape}.")
        return
    if numbers.shape != expected.shape:
        print(f"Not yet: your answer has shape {numbers.shape}, not {expected.shape}.")
        return
    wrong = np.argwhere(~np.isclose(numbers, expected, rtol=rtol, atol=0))
    if len(wrong) == 0:
        print("Correct.")
        return
    first = tuple(wrong[0])
    place = f"at {wrong[0].tolist()}, " if first else ""
    values = f"{numbers[first]:.8g} where {expected[first]:.8g}"
    print(f"Not yet: {place}you have {values} is expected.")
