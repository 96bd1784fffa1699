"""What nbval cannot see: that the notebooks were run, read well, and say what their outputs say."""

import re
import statistics
import subprocess
import sys
from decimal import Decimal
from functools import reduce
from pathlib import Path

import nbformat
import pytest

import mcfusion as mc
import mcfusion.paper.printed

ROOT = Path(__file__).parents[2]
PATHS = sorted((ROOT / "notebooks").glob("*.ipynb"))
every_notebook = pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"


def cells(path, kind=None):
    return [cell for cell in nbformat.read(path, as_version=4).cells if kind in (None, cell.cell_type)]


def shown_text(cell):
    return "\n".join(out.get("text") or out.get("data", {}).get("text/plain", "") for out in cell.outputs)


def has_picture(cell):
    return any("image/png" in out.get("data", {}) for out in cell.get("outputs", []))


def signs_of_not_being_run(code):
    signs = []
    for number, cell in enumerate(code, 1):
        if cell.execution_count != number:
            signs.append(f"cell {number} was not run in order")
        if re.search(r"^(print|show_table)\(", cell.source, re.MULTILINE) and not cell.outputs:
            signs.append(f"cell {number} has lost its output")
        if cell.source.endswith("plt.show()") and not has_picture(cell):
            signs.append(f"cell {number} has lost its figure")
        if any(out.output_type == "error" or out.get("name") == "stderr" for out in cell.outputs):
            signs.append(f"cell {number} shows an error or a warning")
    return signs


def unsupported_numbers(notebook):
    """Bold numbers that are not the rounding of any number shown since the prose before."""
    outputs, unsupported = [], []
    for cell in notebook:
        if cell.cell_type == "code":
            outputs += map(Decimal, re.findall(NUMBER, shown_text(cell)))
            continue
        for bold in map(Decimal, re.findall(rf"\*\*({NUMBER})%?\*\*", cell.source)):
            half_digit = Decimal("0.5").scaleb(bold.as_tuple().exponent)
            unsupported += [] if any(abs(value - bold) <= half_digit for value in outputs) else [str(bold)]
        outputs = []
    return unsupported


def test_the_notebooks_are_numbered_without_gaps():
    assert [int(path.name[:2]) for path in PATHS] == list(range(14))


@every_notebook
def test_it_is_stored_with_its_outputs(path):
    assert signs_of_not_being_run(cells(path, "code")) == []


def test_a_cleared_notebook_is_noticed():
    code = cells(PATHS[0], "code")
    for cell in code:
        cell.outputs = []
    assert len(signs_of_not_being_run(code)) >= 3


@every_notebook
def test_numbers_in_the_prose_agree_with_the_outputs(path):
    assert unsupported_numbers(cells(path)) == []


def test_a_stale_number_in_the_prose_is_noticed():
    notebook = cells(PATHS[1])
    for cell in notebook:
        cell.source = cell.source.replace("**11.03**", "**11.04**")
    assert unsupported_numbers(notebook) == ["11.04"]


@every_notebook
def test_cells_are_short(path):
    lengths = [len(cell.source.splitlines()) for cell in cells(path, "code")]
    assert statistics.median(lengths) <= 8
    assert max(lengths) <= 25


@every_notebook
def test_it_takes_parameters_and_stores_nothing_of_a_machine(path):
    notebook = nbformat.read(path, as_version=4)
    assert cells(path, "code")[0].metadata.tags == ["parameters"]
    assert notebook.metadata.kernelspec.name == "python3"
    assert "widgets" not in notebook.metadata
    for cell in cells(path, "code"):
        assert not re.search(
            r"/(home|root|tmp|Users|work)/|site-packages|NBVAL_", shown_text(cell) + cell.source
        )
        assert not any(tag.startswith("nbval") for tag in cell.metadata.get("tags", []))


@every_notebook
def test_the_solutions_are_folded_away_and_right(path):
    last = cells(path)[-1].source
    solutions = re.findall(
        r"<details><summary>Solution</summary>.*?```python\n(.*?)```.*?</details>", last, re.S
    )
    assert solutions
    for solution in solutions:
        assert "assert" in solution
        exec(solution, {})


def test_a_static_figure_stands_before_each_explorer():
    code = [cells(path, "code") for path in PATHS]
    before = [a for each in code for a, b in zip(each, each[1:]) if b.source.endswith("_explorer()")]
    assert len(before) == 4
    assert all(map(has_picture, before))


def test_the_map_names_every_notebook_and_only_real_functions():
    rows = re.findall(r"^\|.*\]\((\w+\.ipynb)\) \|(.*)\|$", cells(PATHS[0])[-1].source, re.MULTILINE)
    assert [name for name, _ in rows] == [path.name for path in PATHS[1:]]
    for name in re.findall(r"`([\w.]+)`", " ".join(functions for _, functions in rows)):
        assert reduce(getattr, name.split("."), mc)


def test_nbval_fails_on_a_changed_number(tmp_path):
    text = (ROOT / "notebooks/03_noisy_reporting.ipynb").read_text(encoding="utf-8")
    assert text.count("1.220e-03") == 1
    (tmp_path / "changed.ipynb").write_text(text.replace("1.220e-03", "1.221e-03"), encoding="utf-8")
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-c",
        ROOT / "pyproject.toml",
        "--rootdir",
        ".",
        "changed.ipynb",
    ]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 1
    assert re.search(r"\b1 failed, \d+ passed", run.stdout)
    assert "1.221e-03" in run.stdout
