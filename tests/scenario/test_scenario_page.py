"""docs/scenarios.md agrees with the code."""

import re
from pathlib import Path

import pytest

import mcfusion as mc
from mcfusion.scenario import limits
from mcfusion.scenario.keys import KEYS, REQUIRED, REQUIRED_IF_NOISY, read_value

PAGE = (Path(__file__).parents[2] / "docs/scenarios.md").read_text(encoding="utf-8")


def table(heading):
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    rows = [line.strip("|").split("|") for line in section.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in row] for row in rows[2:]]


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_every_key_is_listed_with_its_default():
    defaults = {key.strip("`"): default for key, default, _ in table("Keys")}
    assert list(defaults) == list(KEYS)
    for key, default in defaults.items():
        assert (default == "required") == (key in REQUIRED)
        assert (default == "required if noisy") == (key in REQUIRED_IF_NOISY)
        if KEYS[key].default is not None:
            assert read_value(key, default.strip("`")) == KEYS[key].default


def test_every_key_is_explained_as_help_explains_it():
    assert [meaning for *_, meaning in table("Keys")] == [spec.description for spec in KEYS.values()]


def test_every_limit_is_listed_in_order():
    listed = [float(size.replace(",", "")) for _, size in table("Limits")]
    assert listed == [size for name, size in vars(limits).items() if name.isupper()]


def test_the_spellings_in_a_row_agree():
    rows = table("Writing values")
    assert rows
    for key, forms in rows:
        assert len({read_value(key.strip("`"), form) for form in re.findall("`(.*?)`", forms)}) == 1


def test_the_refused_examples_are_refused():
    examples = [pair for row in table("What is refused") for pair in re.findall(r"`(\w+): (.*?)`", row[1])]
    assert examples
    for key, value in examples:
        with pytest.raises(mc.ScenarioError):
            mc.paper_scenario(**{key: value})


def test_the_files_shown_are_read(tmp_path):
    positions, trace, response = files = [tmp_path / f"{k}.csv" for k in range(3)]
    for file, text in zip(files, blocks("csv"), strict=True):
        file.write_text(text, encoding="utf-8")
    s = mc.paper_scenario(rx_positions=positions)
    assert (s.rx_names, s.rx_radius) == (("near", "far"), (0.2e-6, 0.25e-6))
    s = mc.Scenario(rx_trace=trace, symbol_interval=1, rx_sample_times=[0.5, 1])
    assert s.rx_trace == ((0, 0), (0.5, 12), (1, 8), (2, 2))
    assert mc.Scenario(rx_response=response).rx_response == (((8, 3), (1, 0.5)),)
