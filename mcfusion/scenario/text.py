"""Text files and YAML, read within limits. Scalars stay text, so YAML never guesses at a number."""

import codecs
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import yaml

from mcfusion import limits
from mcfusion.exceptions import ScenarioError, refuse

Parsed = TypeVar("Parsed")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_TAGS = r"!|tag:yaml.org,2002:(str|int|float|null|seq|map|python/tuple)"
_TOO_LARGE = (
    f"past the limit of {limits.NESTING} levels of nesting, {limits.ALIASES:,} aliases or "
    f"{limits.FILE_VALUES:,} values. Write a flat list of keys."
)


def read_file(path: Path, parse: Callable[[str], Parsed], prefix: str = "") -> Parsed:
    """Parse a file's text, and name the file in any refusal."""
    try:
        return parse(_read_text(Path(os.path.expanduser(path))))
    except ScenarioError as error:
        raise ScenarioError(f"{prefix}{path}: {error}") from None


def read_table(key: str, table: object, parse: Callable[[str], Parsed]) -> Parsed:
    """Parse a CSV file, or a DataFrame as the same table in CSV."""
    if not hasattr(table, "to_csv"):
        return read_file(Path(str(table)), parse, f"{key} = ")
    try:
        return parse(table.to_csv())
    except ScenarioError as error:
        raise ScenarioError(f"{key} = (a table): {error}") from None


def decode(data: bytes) -> str:
    """Text in UTF-8, UTF-16 or a Western Windows encoding."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _read_text(path: Path) -> str:
    """Read a small text file, with any line endings."""
    try:
        if not path.is_file():
            raise ScenarioError("no such file. Check the name and the folder.")
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise ScenarioError(f"cannot be read ({error.strerror}).") from None
    if len(data) > limits.FILE_BYTES:
        raise ScenarioError(f"larger than the limit of {limits.FILE_BYTES:,} bytes. Shorten it.")
    text = decode(data)
    if "\0" in text:
        raise ScenarioError("not a text file. Save it as UTF-8 text (from a spreadsheet, as CSV).")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def unique_keys(pairs: list[tuple[object, object]]) -> dict[str, object]:
    """Build a mapping, refusing a key that is repeated."""
    mapping: dict[str, object] = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise ScenarioError("a key must be a plain word, as in 'diffusion: 5e-9'.")
        if key.strip() in mapping:
            raise refuse(key[:80], value, "is repeated. Keep one of its values.")
        mapping[key.strip()] = value
    return mapping


def _check_size(text: str) -> None:
    """Count values as the parser streams them, before any alias is expanded."""
    opened: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}
    values = aliases = 0
    for event in yaml.parse(text, Loader=_LOADER):
        if isinstance(event, yaml.AliasEvent):
            # An alias to a list that is still open would hold itself.
            endless = any(anchor == event.anchor for anchor, _ in opened)
            values += limits.FILE_VALUES if endless else sizes.get(event.anchor, 1)
            aliases += 1
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = 1 + len(event.value) // 50  # long text may hold a list of its own
            values += sizes[event.anchor]
        if (tag := getattr(event, "tag", None)) and not re.fullmatch(_PLAIN_TAGS, tag):
            raise refuse("tag", tag, "YAML tags are not read. Write plain numbers, text and lists.")
        if len(opened) > limits.NESTING or aliases > limits.ALIASES or values > limits.FILE_VALUES:
            raise ScenarioError(_TOO_LARGE)


def _plain(node: yaml.Node) -> object:
    if isinstance(node, yaml.MappingNode):
        return unique_keys([(_plain(key), _plain(value)) for key, value in node.value])
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item) for item in node.value]
    is_null = node.value in ("~", "null", "Null", "NULL") and not getattr(node, "style", None)  # unquoted
    return None if is_null else node.value


def parse_yaml(text: str) -> object:
    """Parse one document into dicts, lists, text and None.

    >>> parse_yaml("a: [0101, 5e-9]")
    {'a': ['0101', '5e-9']}
    """
    text = text.expandtabs(2)
    try:
        _check_size(text)
        node = yaml.compose(text, Loader=_LOADER)
    except yaml.MarkedYAMLError as error:
        if "nesting" in str(error.problem):  # libyaml reads ahead, and may meet its own limit first
            raise ScenarioError(_TOO_LARGE) from None
        lines = text.splitlines()
        at = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
        mend = "Check brackets and indentation up to here. A list with one unit needs quotes: '[2, 0, 0] um'."
        raise refuse(f"line {at + 1}", lines[at], f"not valid YAML ({error.problem}). {mend}") from None
    except (yaml.YAMLError, UnicodeError):
        raise ScenarioError("holds a control character. Remove it, or save the file as UTF-8 text.") from None
    return None if node is None else _plain(node)
