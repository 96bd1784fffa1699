"""Scenario files, in YAML, JSON or TOML."""

import json
import os
import re
import tomllib
from pathlib import Path

from mcfusion.exceptions import ScenarioError
from mcfusion.scenario.record import Scenario
from mcfusion.scenario.tables import TABLE_KEYS, names_a_file
from mcfusion.scenario.text import naming, parse_yaml, read_text, unique_keys


def _parse_json(text: str) -> object:
    text = re.sub(r"(?m)^[ \t]*//.*", "", text)
    try:
        return json.loads(text, object_pairs_hook=unique_keys, parse_int=str, parse_float=str)
    except (json.JSONDecodeError, RecursionError):
        return parse_yaml(text)  # forgives a trailing comma, and words the error if that was not all


def _parse_toml(text: str) -> object:
    try:
        return tomllib.loads(text, parse_float=lambda number: number.replace("_", ""))
    except (ValueError, RecursionError) as error:
        advice = 'Give each key once, and quote a value that has a unit: rx_radius = "0.2 um".'
        raise ScenarioError(f"not valid TOML: {str(error)[:200]}. {advice}") from None


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a YAML, JSON or TOML scenario. docs/scenarios.md lists its keys.

    Args:
        path: The file. A CSV file that it names is found relative to it.
    """
    file = Path(os.path.expanduser(path))
    parse = {".json": _parse_json, ".toml": _parse_toml}.get(file.suffix.lower(), parse_yaml)
    with naming(file):
        keys = parse(read_text(file))
        if not isinstance(keys, dict) or not keys:
            raise ScenarioError("holds no keys. Write one on each line, as in 'diffusion: 5e-9'.")
        for key in TABLE_KEYS:
            if names_a_file(keys.get(key)):
                keys[key] = file.parent / os.path.expanduser(keys[key].replace("\\", "/"))
        return Scenario(**keys)
