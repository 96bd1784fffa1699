"""How mcfusion speaks to its user: one error, two warnings, helpers that word them, and progress bars."""

import difflib
import inspect
import reprlib
import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sized
from pathlib import Path
from typing import TypeVar

import numpy as np

PATIENCE = 3.0  # seconds before a progress bar appears
Step = TypeVar("Step")


class ScenarioError(ValueError):
    """Input that cannot be used. The message names the key, the value and the mend."""


class ModelWarning(UserWarning):
    """The channel's mean counts are in doubt, as when absorbing receivers nearly touch."""


class AccuracyWarning(UserWarning):
    """A number is less accurate than usual: it underflowed, rests on too few draws, or is uncertain."""


class _Brief(reprlib.Repr):
    def repr_int(self, x: int, level: int) -> str:
        return "(a huge integer)" if x.bit_length() > 256 else super().repr_int(x, level)


_brief = _Brief()
_brief.maxlevel, _brief.maxlist, _brief.maxtuple, _brief.maxstring, _brief.maxother = 2, 4, 4, 80, 60


def refuse(key: str, value: object, mend: str) -> ScenarioError:
    """Build the error for one bad value, shortening the value if it is long."""
    with np.printoptions(legacy="1.25"):  # 2.5 as the user wrote it, and not np.float64(2.5)
        return ScenarioError(f"{key} = {_brief.repr(value)}: {mend}")


def suggest(word: object, known: Iterable[str]) -> str:
    """Point to the nearest known word, or list them all.

    >>> suggest("difusion", ["diffusion", "flow"])
    "Did you mean 'diffusion'?"
    """
    known = list(known)
    nearest = difflib.get_close_matches(word[:80].lower(), known, n=1) if isinstance(word, str) else []
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Use one of: {', '.join(known)}."


def choose(key: str, value: object, options: Iterable[str]) -> str:
    """Return the option that `value` names, in any case."""
    word = value.strip().lower() if isinstance(value, str) else ""
    if word not in options:
        raise refuse(key, value, f"not a known choice. {suggest(value, options)}")
    return word


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package, so that each caller is told."""
    package = str(Path(__file__).parent), str(Path(np.__file__).parent)  # NumPy's errstate wraps our calls
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def someone_watches() -> bool:
    """True in a terminal or an open notebook. Papermill and nbval run a kernel that takes no input."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(getattr(shell, "kernel", None), "_allow_stdin", False) or sys.stderr.isatty()


def progress(steps: Iterable[Step], unit: str) -> Iterator[Step]:
    """Go through `steps`. Once they have taken a few seconds of work, show a progress bar for the rest."""
    start = time.thread_time()
    total = len(steps) if isinstance(steps, Sized) else None
    remaining = iter(steps)
    for done, step in enumerate(remaining, start=1):
        yield step
        is_slow = time.thread_time() - start > PATIENCE
        if is_slow and done != total and someone_watches():
            from tqdm.auto import tqdm

            yield from tqdm(remaining, initial=done, total=total, unit=f" {unit}", leave=False)
