"""A program written against release 0.1.0 keeps working. released.json lists what it may use: never edit it.

A signature is written as its parameters, with ":" before one that is keyword-only.
"""

import importlib
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import mcfusion as mc

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
NAMES = [(module, name) for module, names in RELEASED["names"].items() for name in names]
MARKS = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": ":"}


def written(parameter):
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return MARKS.get(parameter.kind.name, "") + parameter.name + default


def breaks(released, function):
    """How `function` would fail a caller of the `released` signature. New optional parameters do no harm."""
    now = [written(parameter) for parameter in inspect.signature(function).parameters.values()]
    before = released.split()
    positional = [each for each in before if not each.startswith((":", "**"))]
    moved = [old for old, new in zip(positional, now + [""] * len(positional)) if old != new]
    lost = [each for each in before if each.startswith(":") and each not in now]
    required = [each for each in now if each not in before and "=" not in each and "*" not in each]
    return moved + lost + required


@pytest.mark.parametrize("module, name", NAMES)
def test_a_released_name_is_where_it_was_and_takes_what_it_took(module, name):
    found = getattr(importlib.import_module(module), name)
    if (signature := RELEASED["names"][module][name]) is not None:
        assert breaks(signature, found) == []


def test_a_changed_signature_is_noticed():
    assert breaks("a b=1 :c=2", lambda a, b=1, d=0, *, c=2, e=3: None) == []
    assert breaks("a b=1 :c=2", lambda a, b=2, *, d: None) == ["b=1", ":c=2", ":d"]


def test_every_released_scenario_key_is_still_taken():
    s = mc.paper_scenario()
    assert s.replace(**{key: getattr(s, key) for key in RELEASED["scenario keys"].split()}) == s


@pytest.mark.parametrize("name", RELEASED["notebooks"])
def test_a_released_notebook_keeps_its_name_and_parameters(name):
    cells = nbformat.read(Path(__file__).parents[2] / "notebooks" / name, as_version=4).cells
    [source] = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    assert set(RELEASED["notebooks"][name].split()) <= set(re.findall(r"^(\w+) =", source, re.MULTILINE))


@pytest.mark.slow
def test_the_papers_modules_are_there_after_a_plain_import():
    code = "import mcfusion as mc; print(mc.paper.printed.eq14.__name__, len(mc.paper.published.TABLE_III))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "eq14 6\n"
