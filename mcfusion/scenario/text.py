"""Text files and YAML. Scalars stay text, so YAML never guesses at a number."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import yaml
from bs4 import UnicodeDammit

from mcfusion import limits
from mcfusion.exceptions import ScenarioError, refuse

Parsed = TypeVar("Parsed")


def decode(data: bytes) -> str:
    """The text that bytes hold: by their byte-order mark, or else as UTF-8, or else as Windows-1252."""
    return str(UnicodeDammit(data, user_encodings=["utf-8", "cp1252"]).unicode_markup) if data else ""


def read_file(path: str | os.PathLike[str], parse: Callable[[str], Parsed], prefix: str = "") -> Parsed:
    """Parse a file's text, and name the file, after `prefix`, in any refusal."""
    file = Path(os.path.expanduser(path))
    try:
        if not file.is_file():
            raise ScenarioError("no such file. Check the name and the folder.")
        if file.stat().st_size > limits.FILE_BYTES:
            raise ScenarioError(f"larger than the limit of {limits.FILE_BYTES:,} bytes. Shorten it.")
        text = re.sub(r"\r\n?", "\n", decode(file.read_bytes()))
        if "\0" in text:
            raise ScenarioError("not a text file. Save it as UTF-8 text (from a spreadsheet, as CSV).")
        return parse(text.replace("\xa0", " ").rstrip("\x1a"))
    except OSError as error:
        raise ScenarioError(f"{prefix}{path}: cannot be read ({error.strerror}).") from None
    except ScenarioError as error:
        raise ScenarioError(f"{prefix}{path}: {error}") from None


def unique_keys(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    """Build a mapping, refusing a key that is repeated."""
    mapping = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise ScenarioError("a key must be a plain word, as in 'diffusion: 5e-9'.")
        if key.strip() in mapping:
            raise refuse(key[:80], value, "is repeated. Keep one of its values.")
        mapping[key.strip()] = value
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
