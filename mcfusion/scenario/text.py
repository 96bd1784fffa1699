"""Text files and YAML. Scalars stay text, so YAML never guesses at a number."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import yaml
from bs4 import UnicodeDammit

from mcfusion import limits
from mcfusion.exceptions import ScenarioError, refuse


def decode(data: bytes) -> str:
    """The text that bytes hold: by their byte-order mark, or else as UTF-8, or else as Windows-1252."""
    return str(UnicodeDammit(data, user_encodings=["utf-8", "cp1252"]).unicode_markup) if data else ""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file or table that is being read in front of any refusal."""
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(f"{source}: {error}") from None


def read_text(path: str | os.PathLike[str]) -> str:
    """A file's text, with plain spaces and line endings."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError):
        raise ScenarioError("no such file, or no right to read it. Check the name and the folder.") from None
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
