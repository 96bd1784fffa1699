"""Numbers and units as people write them. Text is matched against patterns and never evaluated."""

import math
import numbers
import re
import unicodedata
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from mcfusion.arrays import Array
from mcfusion.exceptions import refuse

EXAMPLES = {
    "m": "a length such as '0.225 um'",
    "s": "a time such as '1.3 ms'",
    "m^2/s": "a diffusion coefficient such as '79.4 um^2/s'",
    "m/s": "a velocity such as '1 mm/s'",
    "1/s": "a rate such as '100 /s'",
    "": "a plain number such as 8000, 0.5 or 2000/3",
}

_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3}(?!\d))?"
_TEN_TO = r"(?:10\s*\^\s*|1[eE])(?P<power>[+-]?\d{1,3})(?!\d)"
_QUANTITY = re.compile(
    rf"(?P<sign>[+-]?)\s*(?:(?:(?P<factor>{_DECIMAL})\s*[*xX]\s*)?{_TEN_TO}|(?P<plain>{_DECIMAL}))"
    rf"(?:\s*/\s*(?P<divisor>{_DECIMAL}))?\s*(?P<unit>.*)"
)
_TERM = r"[^\W\d_]{1,20}(?:\^-?\d)?"
_UNIT = re.compile(rf"(?:1?/)?{_TERM}(?:[*/ ]{_TERM}){{0,3}}|%")
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_SIGNS = str.maketrans("−–‐‑×·⋅", "----***")
_NOT_NUMBERS = (bool, np.timedelta64)  # Python counts both as integers


def _tidy(text: str) -> str:
    """Plain signs and spaces, and ^ for every way to write a power.

    >>> _tidy("79.4 × 10⁻¹²  m**(2)")
    '79.4 * 10^-12 m^2'
    """
    text = re.sub(f"[⁻⁺]?[{_RAISED}]+", r"^\g<0>", text)
    # NFKC would turn "1½" into "11/2" and "1₂" into "12", so such digits are made unreadable first.
    text = "".join("?" if unicodedata.category(c) == "No" and c not in _RAISED else c for c in text)
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).replace("**", "^")
    text = " ".join(text.split())
    return re.sub(r"\^ ?[({]([+-]?\d+)[)}]", r"^\1", text)


def _one_of_unit(written: str) -> Any:
    """One `written`, as a pint quantity, or None if that is no unit. Only a short product reaches pint."""
    import pint  # slow to import, and bare numbers do without it

    written = re.sub(r"\s*([*/^])\s*", r"\1", _tidy(written))
    written = re.sub(r"(?<=[^\W\d])\^?(-?\d)", r"^\1", written)  # m2
    written = re.sub(r"(?<=\d)\.?(?=[^\W\d])", "*", written)  # m²s⁻¹ and m2.s-1
    if _UNIT.fullmatch(written):
        with suppress(Exception):  # pint raises many kinds, and each means the same here
            return pint.Quantity(1.0, re.sub("^/", "1/", written))
    return None


@lru_cache(maxsize=256)
def unit_factor(written: str, si: str) -> Fraction | None:
    """How many `si` make one `written`, or None if it is no unit of that dimension.

    >>> unit_factor("µm²/s", "m^2/s"), unit_factor("ms", "m")
    (Fraction(1, 1000000000000), None)
    """
    is_slip = re.search(r"(?<![^\W\d])[MP](?!Hz)", written)  # for milli or pico, not mega or peta
    if is_slip or (written == "%") != (si == ""):
        return None
    with suppress(Exception):  # it is no unit, or one of another dimension
        return Fraction(f"{_one_of_unit(written).m_as(si):.15g}")  # exact, so that '0.2 um' equals 0.2e-6
    return None


def is_sensor_unit(written: str) -> bool:
    """Whether text is a unit of what a sensor reads, such as a voltage, a concentration or a rate.

    A count is not. Nor is a plain size, time or mass, since many a word's ending spells one by chance.

    >>> [is_sensor_unit(unit) for unit in ("mV", "mol/m^3", "counts/s", "ppm", "molecules", "th", "mean")]
    [True, True, True, True, False, False, False]
    """
    one = _one_of_unit(written)
    if one is None or str(one.units) in ("count", "particle"):
        return False
    return not any(one.is_compatible_with(unit) for unit in ("m", "m^2", "m^3", "s", "kg"))


def written_unit(text: str) -> str:
    """The unit that follows the number in `text`, if any."""
    match = _QUANTITY.fullmatch(_tidy(text[:200]))
    return match["unit"] if match else ""


def _parse(key: str, text: str, si: str, wanted: str) -> Fraction:
    """Text of the form [sign] [factor x] [10^power] [/ divisor] [unit], as an exact number of `si`."""
    match = _QUANTITY.fullmatch(_tidy(text)) if len(text) <= 200 else None
    if not match:
        raise refuse(key, text, f"not a finite number. Give {wanted}.")
    sign, factor, power, plain, divisor, unit = match.groups()
    if re.match(r"(?!1\s*/)[,.']?\d", unit):
        raise refuse(key, text, "write one number, with a decimal point and no thousands separator.")
    scale = unit_factor(unit, si) if unit else 1
    if scale is None:
        raise refuse(key, text, f"the unit is unknown or has the wrong dimension. Give {wanted}.")
    size = Fraction(f"{sign}{plain or factor or 1}") * Fraction(f"1e{power or 0}")
    return size / Fraction(divisor or 1) * scale


def to_si(key: str, value: Any, si: str = "", wanted: str = "") -> float:
    """Read one finite number in the SI unit `si`. A bare number is SI already.

    A refusal asks for what is `wanted`, or else gives an example in that unit.

    >>> to_si("diffusion", "79.4 µm²/s", "m^2/s"), to_si("count", "2000/8")
    (7.94e-11, 250.0)
    """
    wanted = wanted or EXAMPLES[si]
    if hasattr(value, "m_as"):  # a pint quantity
        if not value.is_compatible_with(si):
            raise refuse(key, value, f"has the wrong dimension. Give {wanted}.")
        value = value if np.ndim(value) else f"{value.m_as(si):.15g}"  # so that 0.2 um equals 0.2e-6
    if type(value) is np.ndarray and value.ndim == 0:  # a subclass may carry a unit or a mask
        value = value[()]
    if isinstance(value, _NOT_NUMBERS) or not isinstance(value, (str, numbers.Real)):
        raise refuse(key, value, f"give {wanted}.")
    with suppress(OverflowError, ZeroDivisionError):
        number = float(_parse(key, value, si, wanted) if isinstance(value, str) else value)
        if math.isfinite(number):
            return number
    raise refuse(key, value, f"not a finite number. Give {wanted}.")


def refuse_unit_in_label(key: str, value: object, si: str) -> None:
    """Refuse a pandas object labelled like 'radius_cm'. It may be in that unit, or converted since."""
    if not si or not hasattr(value, "axes"):
        return
    for label in (getattr(value, "name", None), *value.axes[-1]):
        match = re.search(r"[_ (\[]([^\s_()\[\]]+)[)\]]?$", label[:80]) if isinstance(label, str) else None
        if match and unit_factor(match[1], si) not in (None, 1):
            advice = f"Give the values in {si} with .to_numpy(), or as text such as '[1, 2] {match[1]}'."
            raise refuse(key, label, f"the unit in this label would be lost. {advice}")


def to_si_array(key: str, value: Any, si: str = "") -> Array:
    """Read finite numbers of any shape, as `to_si` reads one. No unit is dropped, on the whole or an item.

    >>> to_si_array("time", [["100 us", 2e-4]], "s")
    array([[0.0001, 0.0002]])
    """
    refuse_unit_in_label(key, value, si)
    if hasattr(value, "m_as"):  # a pint quantity
        return to_si_array(key, value.magnitude) * to_si(key, 1 * value.units, si)
    is_list = isinstance(value, (list, tuple))
    if not is_list and not np.ndim(value):
        return np.array(to_si(key, value, si))
    if not is_list or all(type(item) is float for item in value):
        value = np.asanyarray(value)
    is_plain = type(value) is np.ndarray and value.dtype.kind in "iuf"
    if is_plain and np.isfinite(value).all():
        return value.astype(float)
    items = [to_si_array(key, item, si) for item in value]  # each may carry a unit or a mask
    if len({item.shape for item in items}) > 1:
        raise refuse(key, value, "its rows differ in length. Give each the same number of items.")
    return np.array(items)


def to_whole(key: str, value: Any, lowest: int, highest: float) -> int:
    """Read a whole number in a range. 8000.0 and '8e3' both count."""
    if isinstance(value, str) and re.fullmatch("[0-9]{1,40}", value):
        value = int(value)  # a large seed must not pass through a float
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, _NOT_NUMBERS)
    wanted = f"a whole number from {lowest} to {highest:{',.0f' if highest < 1e12 else '.2g'}}"
    number = int(value) if is_integer else to_si(key, value, wanted=wanted)
    if number != int(number) or not lowest <= number <= highest:
        raise refuse(key, value, f"give {wanted}.")
    return int(number)


def read_seed(seed: object) -> int:
    """Read the seed of a random generator."""
    return to_whole("seed", seed, 0, 2**128)
