"""The error and the warnings that mcfusion raises, and helpers that word them."""

import difflib
import inspect
import reprlib
import warnings
from collections.abc import Iterable
from pathlib import Path


class ScenarioError(ValueError):
    """Input that cannot be used. The message names the key, the value and the mend."""


class ModelWarning(UserWarning):
    """The Poisson or uniform-concentration model is poor for this scenario."""


class AccuracyWarning(UserWarning):
    """A number is less accurate than usual: it underflowed, or too few draws stand behind it."""


class _Brief(reprlib.Repr):
    def repr_int(self, x: int, level: int) -> str:
        return "(a huge integer)" if x.bit_length() > 256 else super().repr_int(x, level)


_brief = _Brief()
_brief.maxlevel, _brief.maxlist, _brief.maxtuple, _brief.maxstring, _brief.maxother = 2, 4, 4, 80, 60


def refuse(key: str, value: object, mend: str) -> ScenarioError:
    """Build the error for one bad value, shortening the value if it is long."""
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
    word = value.strip().lower() if isinstance(value, str) else None
    if word is None or word not in options:
        raise refuse(key, value, f"not a known choice. {suggest(value, options)}")
    return word


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package, so that each caller is told."""
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
