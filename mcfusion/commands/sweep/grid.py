"""`--vary KEY=VALUES`: from text to checked SI values."""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mcfusion import limits
from mcfusion.exceptions import ScenarioError, refuse, suggest
from mcfusion.scenario.keys import KEYS, names_a_file, read_value
from mcfusion.scenario.positions import read_positions
from mcfusion.scenario.units import to_si, to_whole, unit_factor, written_unit


def _split(key: str, text: str) -> list[str]:
    """Split at the commas that no bracket encloses."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "[(") - (character in "])")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    if depth or not all(map(str.strip, items)):
        raise refuse(key, text, "has an empty value or an unmatched bracket. Write it like 1ms,2ms,3ms.")
    return [item.strip() for item in items]


def _refuse_lost_unit(key: str, items: list[str], si: str) -> None:
    """Refuse the 1 of '1,2,3ms': a bare value that is nearer to its neighbours in their unit than in SI."""
    if not si:
        return
    sizes = []
    for item in items:
        *inside, last = re.split(r"[][(),]", item)  # what follows a vector is the unit of every component
        parts = [f"{part} {last}" for part in inside if part.strip()] or [last]
        with suppress(ScenarioError):  # a file's name, or a fault that its reader will word
            size = max(abs(to_si(key, part, si)) for part in parts)
            sizes += [(item, math.log(size), max(written_unit(part) or "" for part in parts))] if size else []
    for _, neighbour, unit in [size for size in sizes if size[2]][:1]:
        shift = math.log(unit_factor(unit, si) or 1)
        for item, size, own_unit in sizes:
            if not own_unit and abs(size + shift - neighbour) < abs(size - neighbour):
                raise refuse(
                    key, item, f"has no unit, so it is in {si}. Give each value its own: {item}{unit}."
                )


def _range(key: str, text: str, si: str) -> list[float]:
    kind, *parts = text.lower()[:3], *text.split(":")[1:]
    if len(parts) != 3:
        raise refuse(key, text, f"write a range as {kind}:START:STOP:COUNT.")
    _refuse_lost_unit(key, parts[:2], si)
    start, stop = (to_si(key, part, si) for part in parts[:2])
    count = to_whole(f"the COUNT of {key}", parts[2].strip(), 2, limits.GRID_POINTS)
    if kind == "log" and min(start, stop) <= 0:
        raise refuse(key, text, "a log range needs ends above zero.")
    values = np.geomspace(start, stop, count) if kind == "log" else np.linspace(start, stop, count)
    return [float(f"{value:.12g}") for value in values]  # so that the middle of log:1:100:3 is 10


def _as_text(argument: str) -> str:
    """Outside a UTF-8 locale, Python keeps accents as stray bytes that no file can hold."""
    return argument.encode(errors="surrogateescape").decode(errors="replace")


def _value(key: str, item: Any) -> Any:
    if key == "receivers":
        return to_whole(key, item, 1, limits.RECEIVERS)
    if key == "rx_positions" and names_a_file(item):
        columns = read_positions(path := Path(item).expanduser())
        values = {name: read_value(name, value) for name, value in columns.items()}
        return {"file": _as_text(path.name)} | values
    if key in KEYS:
        return read_value(key, item)
    with suppress(ScenarioError):  # a parameter of the user's notebook is a plain number, or else text
        number = to_si(key, item)
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
    return _as_text(item)


def read_grid(specs: list[str], known: list[str]) -> dict[str, list[Any]]:
    """The values of each varied key. A file of positions becomes a dict of its name and its columns.

    >>> read_grid(["rx_radius=log:0.1um:10um:3", "flow=0,[1,0,0]mm/s"], list(KEYS))
    {'rx_radius': [1e-07, 1e-06, 1e-05], 'flow': [(0.0, 0.0, 0.0), (0.001, 0.0, 0.0)]}
    """
    written: dict[str, list[Any]] = {}
    for spec in specs:
        key, equals, text = map(str.strip, spec.partition("="))
        if not equals:
            raise refuse(
                "--vary", spec, "write KEY=A,B,C, KEY=lin:START:STOP:COUNT or KEY=log:START:STOP:COUNT."
            )
        if key not in known:
            raise refuse(key[:80], text, f"unknown key. {suggest(key, known)}")
        if key in written:
            raise refuse(key, text, "is varied twice. Put all its values in one --vary.")
        is_range = text.lower().startswith(("lin:", "log:"))
        si = KEYS[key].unit if key in KEYS else ""
        written[key] = _range(key, text, si) if is_range else _split(key, text)
        if (points := math.prod(map(len, written.values()))) > limits.GRID_POINTS:
            raise refuse(key, text, f"makes {points:,} points. Keep a sweep to {limits.GRID_POINTS:,}.")
        if not is_range:
            _refuse_lost_unit(key, written[key], si)
    grid = {key: [_value(key, item) for item in items] for key, items in written.items()}
    for key, values in grid.items():
        if len({repr(label(value)) for value in values}) < len(values):
            raise refuse(key, written[key], "holds the same value twice. Give each once.")
    return grid


def label(value: Any) -> str:
    """A varied value as results.csv shows it.

    >>> label(8000.0), label((2e-6, 0.0)), label({"file": "ring.csv"})
    ('8000', '[2e-06, 0]', 'ring.csv')
    """
    if isinstance(value, tuple):
        return f"[{', '.join(map(label, value))}]"
    if isinstance(value, dict):
        return value["file"]
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
