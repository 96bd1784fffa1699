"""Text files, and the YAML, JSON and TOML in them. Scalars stay text, so no parser guesses at a number."""

import json
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import yaml
from bs4 import UnicodeDammit

from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario import limits


def decode(data: bytes) -> str:
    """The text that bytes hold: by their byte-order mark, or else as UTF-8, or else as Windows-1252."""
    encodings = ["utf-8", "cp1252", "latin-1"]  # the last takes the five bytes that Windows-1252 lacks
    return str(UnicodeDammit(data, user_encodings=encodings).unicode_markup) if data else ""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file or table that is being read in front of any refusal."""
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(f"{source}: {error}") from None


def read_text(path: str | os.PathLike[str]) -> str:
    """A file's text, with plain spaces and line endings."""
    path = os.path.expanduser(path)
    try:
        with open(path, "rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError):
        folder = os.path.dirname(os.path.abspath(path))
        advice = "Check the name and the folder. From a lesson, the examples are in '../examples'."
        raise ScenarioError(f"no such file in {folder}, or no right to read it. {advice}") from None
    if len(data) > limits.FILE_BYTES:
        raise ScenarioError(f"larger than the limit of {limits.FILE_BYTES:,} bytes. Shorten it.")
    text = re.sub(r"\r\n?", "\n", decode(data))
    if "\0" in text:
        raise ScenarioError("not a text file. Save it as UTF-8 text (from a spreadsheet, as CSV).")
    return text.replace("\xa0", " ").rstrip("\x1a")


def unique_keys(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    """Build a mapping, refusing a key that is repeated."""
    mapping = {}
    for key, value in pairs:
        if (word := str(key).strip()) in mapping:
            raise refuse(word[:80], value, "is repeated. Keep one of its values.")
        mapping[word] = value
    return mapping


class _Loader(yaml.BaseLoader):
    """Builds only dicts, lists, text and None. An alias is shared, and so cannot swell."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        return unique_keys(self.construct_pairs(node))

    def construct_object(self, node: Any, deep: bool = False) -> object:
        if not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|null|seq|map|python/tuple)", node.tag):
            raise refuse("tag", node.tag, "YAML tags are not read. Write plain numbers, text and lists.")
        is_null = node.value in ("~", "null", "Null", "NULL") and not node.style  # and not quoted
        return None if is_null else super().construct_object(node)


def parse_yaml(text: str) -> object:
    """Parse one document.

    >>> parse_yaml("a: [0101, 5e-9]")
    {'a': ['0101', '5e-9']}
    """
    if len(text) > limits.YAML_CHARACTERS:
        raise ScenarioError(f"past the limit of {limits.YAML_CHARACTERS:,} characters. Put tables in CSV.")
    try:
        return yaml.load(text.expandtabs(2), Loader=_Loader)
    except yaml.MarkedYAMLError as error:
        lines = text.splitlines()
        at = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
        advice = "Check brackets and indentation. A list with one unit needs quotes: '[2, 0, 0] um'."
        raise refuse(f"line {at + 1}", lines[at], f"not valid YAML ({error.problem}). {advice}") from None
    except (yaml.YAMLError, OverflowError):
        raise ScenarioError("holds a control character. Remove it, or save the file as UTF-8 text.") from None
    except RecursionError:
        raise ScenarioError(f"past the limit of {limits.NESTING} levels of nesting.") from None


def parse_json(text: str) -> object:
    """Parse JSON, passing over lines of // comments."""
    text = re.sub(r"(?m)^[ \t]*//.*", "", text)
    try:
        return json.loads(text, object_pairs_hook=unique_keys, parse_int=str, parse_float=str)
    except (json.JSONDecodeError, RecursionError):
        return parse_yaml(text)  # forgives a trailing comma, and words the error if that was not all


def parse_toml(text: str) -> object:
    """Parse TOML."""
    try:
        return tomllib.loads(text, parse_float=lambda number: number.replace("_", ""))
    except (ValueError, RecursionError) as error:
        advice = 'Give each key once, and quote a value that has a unit: rx_radius = "0.2 um".'
        raise ScenarioError(f"not valid TOML: {str(error)[:200]}. {advice}") from None
