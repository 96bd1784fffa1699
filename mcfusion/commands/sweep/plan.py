"""What a sweep will run. Every name and every point is checked here, before anything is written."""

import itertools
import json
from collections.abc import Mapping
from typing import NamedTuple

from mcfusion.commands.execution.runner import Job
from mcfusion.commands.notebooks import Notebook, read_notebook
from mcfusion.commands.sweep.grid import Labels, in_words, label, read_grid, scenario_changes
from mcfusion.detection.average import AVERAGES, interval_weights
from mcfusion.display.report import SYSTEM_NAMES, read_rules, read_sequences, read_system, refuse_unused
from mcfusion.exceptions import ScenarioError, choose, refuse
from mcfusion.paper import paper_scenario
from mcfusion.scenario import Scenario
from mcfusion.scenario.units import read_seed, to_si

RESULT_FILE = "result.csv"
_OPTIONS = ("rules", "average", "sequences", "seed")
_NOT_VARIED = {"scenario", "result_file", "out_dir", "rx_names", *_OPTIONS}
_DEFAULTS_OF_13 = {"rules": "or,and,majority", "average": "all", "seed": "0"}


class Point(NamedTuple):
    labels: Labels
    job: Job


class Plan(NamedTuple):
    identity: dict[str, object]  # all but the grid that makes this sweep differ from another
    grid: dict[str, list[object]]
    notebook: Notebook
    points: list[Point]


def _read_options(s: Scenario, options: Mapping[str, str]) -> dict[str, object]:
    interval_weights(s, options.get("average", "all"))  # refuses an average over no history
    readers = {
        "rules": lambda text: read_rules(s, text),
        "average": lambda text: choose("average", text, AVERAGES),
        "sequences": lambda text: read_sequences(s, text),
        "seed": read_seed,
    }
    return {name: readers[name](text) for name, text in options.items()}


def _require_parameters(notebook: Notebook, needed: list[str]) -> None:
    if notebook.paper_only:
        raise ScenarioError(f"{notebook.path}: audits the paper's own system. Sweep another notebook.")
    arrive = [*notebook.parameters, *(SYSTEM_NAMES if "scenario" in notebook.parameters else ())]
    if missing := ", ".join(name for name in needed if name not in arrive):
        rule = "It takes only the plain assignments of its cell with the tag 'parameters'."
        raise ScenarioError(f"{notebook.path}: does not take {missing}. {rule}")


def make_plan(
    file: str, vary: list[str], which: str, given: Mapping[str, str | None], timeout: str | None = None
) -> Plan:
    """Check a command line. `which` is --notebook, and `given` holds --rules and its like, or None."""
    base = read_system({"scenario": file})
    notebook = read_notebook(which)
    shipped = which.isdigit()
    seconds = None if timeout is None else to_si("--timeout", timeout, "s")
    if seconds is not None and seconds <= 0:
        raise refuse("--timeout", timeout, "give a time above zero.")
    grid = read_grid(vary, {*SYSTEM_NAMES, *notebook.parameters}, fixed=_NOT_VARIED)
    options = {name: text for name, text in given.items() if text is not None}
    from_file = [] if file == "paper" else ["scenario"]
    _require_parameters(notebook, ["result_file", *grid, *options, *from_file])
    if which == "13":
        options = _DEFAULTS_OF_13 | options

    home = None if shipped else str(notebook.path.resolve().parent)
    points = []
    any_noisy = False
    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values))
        labels = {key: label(value) for key, value in point.items()}
        try:
            changes = scenario_changes(point)
            s = paper_scenario(**changes) if file == "paper" else base.replace(**changes)
            checked = _read_options(s, options)
        except ScenarioError as error:
            raise ScenarioError(f"at {in_words(labels)}: {error}" if point else str(error)) from None
        any_noisy |= s.noisy
        offered = {"scenario": s.to_dict(), **point, **changes, **checked, "result_file": RESULT_FILE}
        if shipped:  # it finds every change in `scenario`; the user's own may want each by its name
            offered |= dict.fromkeys([*changes, "receivers"]) | {"out_dir": "."}
        parameters = notebook.take(offered)
        varied = tuple(key for key in grid if parameters.get(key) is not None)
        points.append(Point(labels, Job(notebook.data, parameters, varied, home, seconds)))
    refuse_unused(grid, any_noisy)
    identity = {
        "scenario": base.to_dict(),
        "paper": file == "paper",
        **{name: checked.get(name) for name in _OPTIONS},
        "notebook": notebook.path.name[:2] if shipped else None,
        "own_notebook": None if shipped else notebook.digest,
    }
    return Plan(identity, json.loads(json.dumps(grid)), notebook, points)
