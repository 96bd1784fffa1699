"""`--vary KEY=VALUES`: from text to checked SI values."""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mcfusion import limits
from mcfusion.exceptions import ScenarioError, refuse, suggest
from mcfusion.scenario.keys import KEYS, read_value
from mcfusion.scenario.tables import TABLE_KEYS, Names, names_a_file, open_table
from mcfusion.scenario.units import to_si, to_whole, unit_factor, written_unit

Labels = dict[str, str]  # a point's varied values, as results.csv shows them
_NOT_ZERO = re.compile(r"[][()\s,.+0-]*[1-9]")  # the start of such a number or vector


def _split(key: str, text: str) -> list[str]:
    """Split at the commas that no bracket encloses."""
    items = [""]
    depth = 0
    for character in text:
        depth += (character in "[(") - (character in "])")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    if depth or not all(map(str.strip, items)):
        raise refuse(key, text, "has an empty value or an unmatched bracket. Write it like 1ms,2ms,3ms.")
    return [item.strip() for item in items]


def _unit(item: str) -> str:
    """The unit of a number, or of a vector or any of its components.

    >>> _unit("2ms"), _unit("[1,0,0]mm/s"), _unit("(1um,0,0)"), _unit("2e-3")
    ('ms', 'mm/s', 'um', '')
    """
    return max(written_unit(part) for part in re.sub(r"[][()]", " ", item).split(","))


def _refuse_lost_unit(key: str, items: list[str], si: str) -> None:
    """Refuse the 1 of '1,2,3ms', which may mean 1 ms or 1 s. Zero is the same in any unit."""
    scaled = [unit for unit in map(_unit, items) if si and unit_factor(unit, si) not in (None, 1)]
    for item in items:
        if scaled and not _unit(item) and _NOT_ZERO.match(item):
            raise refuse(key, item, f"has no unit. Give each its own: '{item} {scaled[0]}' or '{item} {si}'.")


def _range(key: str, text: str, si: str) -> list[float]:
    kind = text[:3].lower()
    parts = text.split(":")[1:]
    if len(parts) != 3:
        raise refuse(key, text, f"write a range as {kind}:START:STOP:COUNT.")
    start, stop = (to_si(key, part, si) for part in parts[:2])
    count = to_whole(f"the COUNT of {key}", parts[2].strip(), 2, limits.GRID_POINTS)
    if kind == "log" and min(start, stop) <= 0:
        raise refuse(key, text, "a log range needs ends above zero.")
    values = np.geomspace(start, stop, count) if kind == "log" else np.linspace(start, stop, count)
    return [float(f"{value:.12g}") for value in values]  # so that the middle of log:1:100:3 is 10


def _value(key: str, item: str | float, names: Names) -> object:
    """One checked value. A file becomes a dict of its name and the keys that it holds."""
    # Outside a UTF-8 locale, Python keeps accents as stray bytes that no file can hold.
    text = str(item).encode(errors="surrogateescape").decode(errors="replace")
    if key == "receivers":
        return to_whole(key, item, 1, limits.RECEIVERS)
    if key in TABLE_KEYS and names_a_file(item):
        return {"file": Path(text).name} | open_table(key, item, names)
    if key in KEYS:
        return read_value(key, item)
    with suppress(ScenarioError):  # a parameter of the user's notebook is a plain number, or else text
        number = to_si(key, item)
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
    return text


def read_settings(settings: list[str], known: set[str], form: str) -> dict[str, str]:
    """The text that each key is given on the command line.

    Args:
        settings: Each `KEY=TEXT`.
        known: The keys that may be given.
        form: How to write a setting, for the message about a wrong one.
    """
    texts: dict[str, str] = {}
    for setting in settings:
        key, _, text = map(str.strip, setting.partition("="))
        if not text or key in texts:
            raise refuse(key[:80], text, f"write {form}, once for each key.")
        if key not in known:
            raise refuse(key[:80], text, f"unknown key. {suggest(key, sorted(known))}")
        texts[key] = text
    return texts


def read_grid(texts: dict[str, str], names: Names = ()) -> dict[str, list[object]]:
    """The values of each varied key.

    Args:
        texts: The VALUES of each `--vary KEY=VALUES`, by key.
        names: The system's receivers, with which the counts in a file are paired.

    >>> read_grid({"rx_radius": "log:0.1um:10um:3", "flow": "0,[1,0,0]mm/s"})
    {'rx_radius': [1e-07, 1e-06, 1e-05], 'flow': [(0.0, 0.0, 0.0), (0.001, 0.0, 0.0)]}
    """
    grid: dict[str, list[object]] = {}
    for key, text in texts.items():
        si = KEYS[key].unit if key in KEYS else ""
        is_range = text.lower().startswith(("lin:", "log:"))
        _refuse_lost_unit(key, text.split(":")[1:3] if is_range else _split(key, text), si)
        items = _range(key, text, si) if is_range else _split(key, text)
        grid[key] = [_value(key, item, names) for item in items]
        if len(set(map(label, grid[key]))) < len(grid[key]):
            raise refuse(key, text, "holds the same value twice. Give each once.")
        if (points := math.prod(map(len, grid.values()))) > limits.GRID_POINTS:
            raise refuse(key, text, f"makes {points:,} points. Keep a sweep to {limits.GRID_POINTS:,}.")
    return grid


def scenario_changes(point: dict[str, object]) -> dict[str, Any]:
    """The scenario keys that a point sets, with each file opened out into the keys that it holds."""
    changes = {key: value for key, value in point.items() if key in KEYS or key == "receivers"}
    for key, value in point.items():
        if isinstance(value, dict):
            for name in value.keys() & changes.keys() - {key}:
                if value[name] != changes[name]:
                    raise ScenarioError(f"{name} is also a column of the {key} file. Keep one of the two.")
            changes |= {name: column for name, column in value.items() if name != "file"}
    return changes


def label(value: object) -> str:
    """A varied value as results.csv shows it.

    >>> label(8000.0), label((2e-6, 0.0)), label({"file": "ring.csv"})
    ('8000', '[2e-06, 0]', 'ring.csv')
    """
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(label, value))}]"
    if isinstance(value, dict):
        return value["file"]
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def in_words(labels: Labels) -> str:
    """One point, for a message."""
    return ", ".join(f"{key}={value[:60]}" for key, value in labels.items()) or "nothing varied"
