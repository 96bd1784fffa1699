"""Scenario files, in YAML or JSON."""

import json
import os
import re
from pathlib import Path
from typing import Any

from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario.keys import names_a_file
from mcfusion.scenario.record import Scenario
from mcfusion.scenario.text import parse_yaml, read_text, unique_keys


def _parse_json(text: str) -> Any:
    text = re.sub(r"(?m)^[ \t]*//.*", "", text)
    try:
        return json.loads(text, object_pairs_hook=unique_keys, parse_int=str, parse_float=str)
    except (json.JSONDecodeError, RecursionError):
        return parse_yaml(text)  # forgives a trailing comma, and words the error if that was not all


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a YAML or JSON scenario. A CSV file of positions is found relative to it."""
    if not isinstance(path, str | os.PathLike):
        raise refuse("path", path, "give the name of a YAML or JSON file.")
    path = Path(os.path.expanduser(path))
    text = read_text(path)
    try:
        keys = _parse_json(text) if path.suffix.lower() == ".json" else parse_yaml(text)
        if not isinstance(keys, dict):
            raise ScenarioError("holds no keys. Write one on each line, as in 'diffusion: 5e-9'.")
        if names_a_file(keys.get("rx_positions")):
            keys["rx_positions"] = path.parent / os.path.expanduser(keys["rx_positions"].replace("\\", "/"))
        return Scenario(**keys)
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None
