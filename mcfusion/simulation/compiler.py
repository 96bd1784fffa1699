"""How the simulator's loops are compiled."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import ParamSpec, TypeVar

import numba

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def inlined(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a step of a `compiled` loop. It may allocate nothing, and Python must not call it.

    Inlining and `_nrt=False` save copying, and counting references to, every array that it is passed.
    """
    return numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function)  # type: ignore[call-overload]


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a loop that Python calls. It runs without the GIL, and is cached where that is possible."""
    uncached = numba.njit(nogil=True)(function)
    try:
        loop = numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return uncached

    @wraps(loop)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            return loop(*args, **kwargs)
        except (EOFError, pickle.UnpicklingError):  # a cache file was cut short
            with suppress(OSError):
                loop.recompile()  # this empties the cache, for the next call to fill
        except OSError:  # a cache file cannot be read or written, as on a full disk
            pass
        return (loop if loop.signatures else uncached)(*args, **kwargs)

    return call
