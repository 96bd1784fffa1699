"""The lists of versions agree with pyproject.toml, and a wheel holds what a reader needs."""

import re
import tomllib
import zipfile
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.version import Version

from mcfusion.commands.lab import shipped_files

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
FROM_CONDA = PROJECT["dependencies"] + EXTRAS["cluster"] + EXTRAS["test"]
WITH_FLOORS = FROM_CONDA + EXTRAS["book"]
CONDA_NAMES = {"matplotlib-base": "matplotlib", "jupyter_client": "jupyter-client"}


def pins(name):
    """Each package's version. A line with anything else, such as an address or a path, fails."""
    lines = [line for line in (ROOT / name).read_text().splitlines() if not line.startswith("#")]
    return dict(re.fullmatch(r"([\w.-]+)==([\w.]+)( ;[^/]*)?", line).group(1, 2) for line in lines)


def test_the_conda_environment_agrees_with_pyproject():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    assert environment["channels"] == ["conda-forge", "nodefaults"]
    interpreter, *packages, pip, project = environment["dependencies"]
    assert (interpreter, pip, project) == (
        f"python{PROJECT['requires-python']}",
        "pip",
        {"pip": ["-e .[book]"]},
    )
    renamed = [re.sub(r"^[\w-]+", lambda name: CONDA_NAMES.get(name[0], name[0]), each) for each in packages]
    assert sorted(renamed) == sorted(FROM_CONDA)


def test_the_pinned_versions_satisfy_pyproject():
    pinned = pins("requirements.txt")
    for wanted in map(Requirement, WITH_FLOORS + EXTRAS["dev"]):
        assert pinned[wanted.name] in wanted.specifier


def test_the_oldest_versions_are_exactly_the_floors():
    oldest = pins(".ci/oldest.txt")
    for requirement in WITH_FLOORS:
        name, floor = requirement.split(">=")
        assert Version(oldest[name]) == Version(floor), name


def test_no_floor_replaces_a_package_of_colab():
    colab = pins(".ci/colab.txt")
    shared = [wanted for wanted in map(Requirement, WITH_FLOORS) if wanted.name in colab]
    assert len(shared) > 15
    assert [wanted.name for wanted in shared if colab[wanted.name] not in wanted.specifier] == []


@pytest.mark.slow
def test_a_wheel_holds_what_the_commands_need(tmp_path, monkeypatch):
    backend = pytest.importorskip("hatchling.build", reason="building a wheel needs the dev extra")
    monkeypatch.chdir(ROOT)
    with zipfile.ZipFile(tmp_path / backend.build_wheel(str(tmp_path))) as wheel:
        held = {name.removeprefix("mcfusion/") for name in wheel.namelist()}
    book = ROOT.glob("mcfusion/commands/book/**/*.*")
    templates = {path.relative_to(ROOT / "mcfusion").as_posix() for path in book if path.suffix != ".pyc"}
    assert {*shipped_files(), *templates, "py.typed"} - held == set()
