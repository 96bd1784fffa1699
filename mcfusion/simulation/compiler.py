"""How the simulator's loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    """Compile without the GIL, and cache the code if there is anywhere to write it.

    These loops allocate nothing, so Numba's reference counting, an atomic step at each call, is off.
    They are inlined, because a call copies every array header of the tuples that it is passed.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "forceinline": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return numba.njit(**options)(function)
