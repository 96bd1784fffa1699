"""The lessons, run by papermill with their solutions filled in, and on other systems.

To save time, each lesson meets only some of the systems, in rotation. Set ALL_SYSTEMS=1
for every pair.
"""

import os
import re
from functools import cache
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
import pandas as pd
import papermill
import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
LESSONS = {path.stem: path for path in sorted(ROOT.glob("notebooks/*.ipynb"))}
PAPERS_KIND = {"six": {"receivers": 6}, "faint": {"tx_molecules": 4000}, "one": {"receivers": 1}}
OTHER_KINDS = {
    Path(name).stem: {"scenario": str(ROOT / "examples" / name)}
    for name in ("one_link.yaml", "measured.yaml", "absorbing.toml", "unequal.yaml")
}


def numbered(*numbers):
    prefixes = tuple(f"{number:02}_" for number in numbers)
    return [name for name in LESSONS if name.startswith(prefixes)]


def pairs(lessons, systems):
    if os.environ.get("ALL_SYSTEMS"):
        return [(lesson, system) for lesson in lessons for system in systems]
    return list(zip(lessons, cycle(systems)))


def tagged(cells, tag):
    return [cell for cell in cells if tag in cell.metadata.get("tags", [])]


@cache
def run_solved(lesson, system=None):
    """Run a lesson with each solution in its stub's place. Return its cells and key numbers."""
    notebook = nbformat.read(LESSONS[lesson], as_version=4)
    notebook.cells = [cell for cell in notebook.cells if not cell.source.endswith("_explorer()")]
    stubs, solutions = tagged(notebook.cells, "exercise"), tagged(notebook.cells, "solution")
    for stub, solution in zip(stubs, solutions, strict=True):
        [stub.source] = re.findall(r"```python\n(.*?)```", solution.source, re.DOTALL)
    parameters = dict((PAPERS_KIND | OTHER_KINDS).get(system, {}))
    if system and "\nsequences = " in "\n" + tagged(notebook.cells, "parameters")[0].source:
        parameters["sequences"] = 200
    with TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("MPLBACKEND", "agg")  # nobody sees these pictures, so do not render them
        file = Path(folder, "results.csv")
        parameters["result_file"] = str(file)
        done = papermill.execute_notebook(notebook, None, parameters, progress_bar=False, cwd=folder)
        return done.cells, pd.read_csv(file) if file.exists() else None


@pytest.mark.parametrize("lesson", LESSONS)
def test_each_solution_passes_its_check(lesson):
    cells, _ = run_solved(lesson)
    checks = tagged(cells, "check")
    assert checks
    for check in checks:
        printed = "".join(out.text for out in check.outputs if out.get("name") == "stdout")
        assert "Correct." in printed and not re.search("Not yet|Not answered", printed), check.source


@pytest.mark.parametrize(
    ("lesson", "system"),
    pairs([name for name in LESSONS if name not in numbered(10, 17)], PAPERS_KIND)
    + pairs(numbered(7, 8, 13) * 2, OTHER_KINDS),
)
def test_it_runs_on_another_system_and_gets_other_numbers(lesson, system):
    _, other = run_solved(lesson, system)
    assert len(other) > 0
    if "error" in other:
        assert other.error.dropna().between(0, 1).all()
    assert not other.equals(run_solved(lesson)[1])


@pytest.mark.parametrize(("lesson", "system"), pairs(numbered(*range(7)), OTHER_KINDS))
def test_the_first_lessons_refuse_another_kind_of_system_and_say_where_to_go(lesson, system):
    with pytest.raises(papermill.PapermillExecutionError) as refusal:
        run_solved(lesson, system)
    assert "read_parameters(" in refusal.value.source
    assert re.search(r"[Nn]otebook 13.*mcfusion figures", refusal.value.evalue)


@pytest.mark.parametrize("lesson", numbered(10))
def test_the_scorecard_refuses_another_system_by_name(lesson):
    with pytest.raises(papermill.PapermillExecutionError, match="paper's own system.*tx_molecules"):
        run_solved(lesson, "faint")
