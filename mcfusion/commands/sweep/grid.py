"""`--vary KEY=VALUES` and `--set KEY=VALUE`: from text to checked values, in SI."""

import ast
import itertools
import math
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
import yaml

from mcfusion.commands.notebooks import as_json
from mcfusion.exceptions import ScenarioError, refuse, suggest
from mcfusion.scenario import limits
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
        depth += (character in "[({") - (character in "])}")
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
    bare = [item for item in items if not _unit(item) and _NOT_ZERO.match(item)]
    for item, unit in itertools.product(bare[:1], map(_unit, items)):
        if si and unit_factor(unit, si) not in (None, 1):
            raise refuse(key, item, f"has no unit. Give each its own: '{item} {unit}' or '{item} {si}'.")


def _range(key: str, text: str, si: str) -> list[float]:
    kind, *parts = text.split(":")
    kind = kind.lower()
    if len(parts) != 3:
        raise refuse(key, text, f"write a range as {kind}:START:STOP:COUNT.")
    *ends, steps = parts
    _refuse_lost_unit(key, ends, si)
    start, stop = (to_si(key, end, si) for end in ends)
    count = to_whole(f"the COUNT of {key}", steps.strip(), 2, limits.GRID_POINTS)
    if kind == "log" and min(start, stop) <= 0:
        raise refuse(key, text, "a log range needs ends above zero.")
    space: Any = np.geomspace if kind == "log" else np.linspace
    values = space(start, stop, count)
    return [float(f"{value:.12g}") for value in values]  # so that the middle of log:1:100:3 is 10


def own_value(key: str, item: str | float) -> object:
    """A value of the notebook's own parameter, with the type that papermill's `-p` or `-y` gives it.

    Digits after a leading zero stay text, since a number would lose a bit pattern's length.
    A step of a range is an integer if it is whole.

    >>> [own_value("x", item) for item in ("False", "null", "2", "2.0", "1/4", "[a, 2]", "'7'", "0011", "no")]
    [False, None, 2, 2.0, 0.25, ['a', 2], '7', '0011', 'no']
    """
    if isinstance(item, float):
        return int(item) if item.is_integer() else item
    if re.fullmatch(r"0\d+", item):
        return item
    with suppress(SyntaxError, ValueError, TypeError):
        return as_json(ast.literal_eval(item))
    if item.startswith(("[", "{", "'", '"')) or item in ("true", "false", "null"):
        try:
            return as_json(yaml.safe_load(item))
        except (yaml.YAMLError, ValueError, TypeError):
            raise refuse(key, item, "cannot be read. Write it like [1, 2], {a: 1} or 'text'.") from None
    with suppress(ValueError):
        return float(item) if item in ("inf", "-inf", "nan") else to_si(key, item)
    return item


def read_item(key: str, item: str | float, names: Names, read_own: Callable[..., object] = own_value) -> Any:
    """One checked value. A file becomes a dict of its name and the keys that it holds.

    Args:
        key: A scenario key, `receivers`, or a parameter of the notebook.
        item: The value as it was typed, or a step of a range.
        names: The system's receivers, with which the counts in a file are paired.
        read_own: Reads a parameter of the notebook.
    """
    # Outside a UTF-8 locale, Python keeps accents as stray bytes that no file can hold.
    text = str(item).encode(errors="surrogateescape").decode(errors="replace")
    if key == "receivers":
        return to_whole(key, item, 1, limits.RECEIVERS)
    if key in TABLE_KEYS and names_a_file(item):
        return {"file": Path(text).name, **open_table(key, item, names)}
    if key in KEYS:
        return read_value(key, item)
    return read_own(key, text if isinstance(item, str) else item)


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


def read_grid(
    texts: dict[str, str], names: Names = (), read_own: Callable[..., object] = own_value
) -> dict[str, list[object]]:
    """The values of each varied key.

    Args:
        texts: The VALUES of each `--vary KEY=VALUES`, by key.
        names: The system's receivers, with which the counts in a file are paired.
        read_own: Reads a parameter of the notebook.

    >>> read_grid({"rx_radius": "log:0.1um:10um:3", "flow": "0,[1,0,0]mm/s"})
    {'rx_radius': [1e-07, 1e-06, 1e-05], 'flow': [(0.0, 0.0, 0.0), (0.001, 0.0, 0.0)]}
    """
    grid: dict[str, list[object]] = {}
    for key, text in texts.items():
        si = KEYS[key].unit if key in KEYS else ""
        if text.lower().startswith(("lin:", "log:")):
            items: list[Any] = _range(key, text, si)
        else:
            items = _split(key, text)
            _refuse_lost_unit(key, items, si)
        values = grid[key] = [read_item(key, item, names, read_own) for item in items]
        if len({label(value) for value in values}) < len(values):
            raise refuse(key, text, "holds the same value twice. Give each once.")
        if (points := math.prod(map(len, grid.values()))) > limits.GRID_POINTS:
            raise refuse(key, text, f"makes {points:,} points. Keep a sweep to {limits.GRID_POINTS:,}.")
    return grid


def is_file(value: object) -> TypeGuard[dict[str, Any]]:
    """Whether this is what `read_item` makes of a file, and no mapping of the user's."""
    return isinstance(value, dict) and not value.keys().isdisjoint(TABLE_KEYS)


def scenario_changes(point: dict[str, object]) -> dict[str, Any]:
    """The scenario keys that a point sets, with each file opened out into the keys that it holds."""
    changes = {key: value for key, value in point.items() if key in (*KEYS, "receivers")}
    files = {key: value for key, value in changes.items() if is_file(value)}
    for key, file in files.items():
        del changes[key]
        for name, column in file.items():
            if name != "file" and changes.setdefault(name, column) != column:
                raise ScenarioError(f"{name} is also a column of the {key} file. Keep one of the two.")
    return changes


def label(value: object) -> str:
    """A varied value as results.csv shows it.

    >>> label(8000.0), label((2e-6, 0.0)), label({"file": "ring.csv", "rx_positions": []})
    ('8000', '[2e-06, 0]', 'ring.csv')
    """
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(label, value))}]"
    if is_file(value):
        return value["file"]
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def in_words(labels: Labels) -> str:
    """One point, for a message."""
    return ", ".join(f"{key}={value[:60]}" for key, value in labels.items()) or "nothing varied"
