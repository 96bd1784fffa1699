"""docs/scenarios.md agrees with the code."""

import re
from pathlib import Path

import pytest

import mcfusion as mc
from mcfusion import limits
from mcfusion.scenario.keys import KEYS, REQUIRED, REQUIRED_IF_NOISY, read_value

PAGE = (Path(__file__).parents[2] / "docs/scenarios.md").read_text(encoding="utf-8")


def table(heading):
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    rows = [line.strip("|").split("|") for line in section.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in row] for row in rows[2:]]


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_every_key_is_listed_with_its_unit_and_default():
    rows = {key.strip("`"): (unit, default) for key, unit, default, _ in table("Keys")}
    assert list(rows) == list(KEYS)
    for key, (unit, default) in rows.items():
        assert unit == KEYS[key].unit
        assert (default == "required") == (key in REQUIRED)
        assert (default == "required if noisy") == (key in REQUIRED_IF_NOISY)
        if KEYS[key].default is not None:
            assert read_value(key, default.strip("`")) == KEYS[key].default


def test_every_limit_is_listed():
    listed = {name.strip("`"): float(size.replace(",", "")) for _, size, name in table("Limits")}
    assert listed == {name: size for name, size in vars(limits).items() if name.isupper()}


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
    (link, pair), (positions, response) = blocks("yaml"), blocks("csv")
    for name, text in {"link.yaml": link, "pair.yaml": pair, "receivers.csv": positions}.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert mc.load_scenario(tmp_path / "link.yaml").rx_positions == ((10e-6, 0, 0),)
    s = mc.load_scenario(tmp_path / "pair.yaml")
    assert (s.rx_names, s.rx_radius, s.noisy) == (("near", "far"), (0.2e-6, 0.25e-6), True)
    (tmp_path / "response.csv").write_text(response)
    assert mc.Scenario(rx_response=tmp_path / "response.csv").rx_response == (((8, 3), (1, 0.5)),)


def test_the_message_shown_is_the_real_one():
    with pytest.raises(mc.ScenarioError) as caught:
        mc.paper_scenario(rx_radius=0.225)
    assert blocks("text")[0].split() == str(caught.value).split()
