"""The notebooks on other systems than the paper's, run in this process with few sequences.

To stay quick, each notebook meets one of the systems, in rotation, with four symbols.
Set ALL_SYSTEMS=1 for every pair.
"""

import os
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest

import mcfusion as mc

ROOT = Path(__file__).parents[2]
NOTEBOOKS = {path.name[:2]: path for path in sorted((ROOT / "notebooks").glob("*.ipynb"))}
PAPER_ONLY = ["06", "10"]
SYSTEMS = {
    "one_link": {"scenario": str(ROOT / "examples/one_link.yaml")},
    "measured": {"scenario": str(ROOT / "examples/measured.yaml")},
    "absorbing": {"scenario": str(ROOT / "examples/absorbing.toml")},
    "six": {"receivers": 6},
    "unequal": {"scenario": str(ROOT / "examples/unequal.yaml")},
    "loud": {"tx_molecules": 24_000},
    "one": {"receivers": 1},
}
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::mcfusion.ModelWarning", "ignore::mcfusion.AccuracyWarning"),
]


def pairs():
    numbers = [number for number in NOTEBOOKS if number not in PAPER_ONLY]
    if os.environ.get("ALL_SYSTEMS"):
        return [(number, system) for number in numbers for system in SYSTEMS]
    return list(zip(numbers, list(SYSTEMS) * len(numbers)))


def lesson_cells(number):
    """The code, less the explorers. The exercises are kept, since some start from the system in use."""
    sources = []
    for cell in nbformat.read(NOTEBOOKS[number], as_version=4).cells:
        if cell.cell_type == "code" and not cell.source.endswith("_explorer()"):
            sources.append(cell.source)
    return sources


@cache
def key_numbers(number, system=None):
    """Run a notebook as papermill would, with a cell of parameters after its own."""
    first, *rest = lesson_cells(number)
    with TemporaryDirectory() as folder:
        parameters = SYSTEMS.get(system, {}) | {"result_file": str(Path(folder, "results.csv"))}
        if number not in PAPER_ONLY and not os.environ.get("ALL_SYSTEMS"):
            parameters["sequence_length"] = 4
        if "sequences = " in first:
            parameters["sequences"] = 200
        injected = "# Parameters\n" + "".join(f"{name} = {value!r}\n" for name, value in parameters.items())
        names = {"In": [], "__name__": "__main__"}
        for source in [first, injected, *rest]:
            names["In"].append(source)
            exec(source, names)
        return pd.read_csv(parameters["result_file"])


@pytest.fixture(autouse=True)
def no_window(monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    yield
    plt.close("all")


@pytest.mark.parametrize(("number", "system"), pairs())
def test_it_runs_on_another_system_and_gets_other_numbers(number, system):
    other = key_numbers(number, system)
    assert len(other) > 0
    if "error" in other:
        assert other.error.dropna().between(0, 1).all()
    assert not other.equals(key_numbers(number))


@pytest.mark.parametrize("number", PAPER_ONLY)
def test_an_audit_of_the_paper_refuses_another_system_by_name(number):
    with pytest.raises(mc.ScenarioError, match="paper's own system.*tx_molecules"):
        key_numbers(number, "loud")
