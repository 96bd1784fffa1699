"""What a sweep will run. Every name and every point is checked here, before anything is written."""

import itertools
import json
import math
import sys
from argparse import Namespace
from collections.abc import Mapping
from typing import Any, NamedTuple

from mcfusion.commands.notebooks import Notebook
from mcfusion.commands.running import Job
from mcfusion.commands.sweep.grid import Labels, in_words, label, read_grid, read_settings, scenario_changes
from mcfusion.display.report import SYSTEM_NAMES, read_options, read_system, refuse_unused
from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.paper import paper_scenario
from mcfusion.scenario import Scenario
from mcfusion.scenario.units import to_si
from mcfusion.storage import digest

RESULT_FILE = "result.csv"
_OPTIONS = ("rules", "average", "sequences", "seed", "model")
_NOT_VARIED = {"scenario", "result_file", "out_dir", "rx_names", *_OPTIONS}
_COUNTS = {"rx_response", "rx_trace"}
_HOW_TO_VARY = "--vary KEY=A,B,C or --vary KEY=lin:START:STOP:COUNT"
_DEFAULTS_OF_13 = {"rules": "or,and,majority", "average": "all", "seed": "0"}
# A notebook that names no model meant the Poisson one when formats 1 and 2 were written.
_POISSON_BY_DEFAULT = """
for name in "error_probability", "optimal_thresholds", "roc_curve":
    setattr(mcfusion, name, functools.partial(getattr(mcfusion, name), model="poisson"))"""


class Point(NamedTuple):
    """One combination of the varied values."""

    labels: Labels
    job: Job


class Plan(NamedTuple):
    """A checked command line."""

    identity: dict[str, Any]  # all but the grid that makes this sweep differ from another
    grid: dict[str, list[object]]
    notebook: Notebook
    code: dict[str, str]  # its digests, when the command began
    points: list[Point]


def _require_parameters(notebook: Notebook, needed: list[str]) -> None:
    if any("paper_only=True" in source for source in notebook.code):
        raise ScenarioError(f"{notebook.path}: audits the paper's own system. Sweep another notebook.")
    arrive = [*notebook.parameters, *(SYSTEM_NAMES if "scenario" in notebook.parameters else ())]
    if missing := ", ".join(name for name in needed if name not in arrive):
        rule = "It takes only the plain assignments of its cell with the tag 'parameters'."
        raise ScenarioError(f"{notebook.path}: does not take {missing}. {rule}")
    for name in sorted(notebook.assigned_later.intersection(needed)):
        print(f"Warning: the notebook assigns {name} again, so it may not use your value.", file=sys.stderr)


def _system_at(changes: dict[str, Any], base: Scenario, on_paper: bool, began_as_poisson: bool) -> Scenario:
    """A point's system. In formats 1 and 2, a response neither set the length nor held other keys fixed."""
    if began_as_poisson:
        changes = {"sequence_length": base.sequence_length} | changes
        if base.measured:
            return Scenario(**base.to_dict() | changes)
    return paper_scenario(**changes) if on_paper else base.replace(**changes)


def make_plan(args: Namespace, record: Mapping[str, Any]) -> Plan:
    """Check a command line, and make a job of each point.

    Args:
        args: The parsed arguments of `mcfusion sweep`.
        record: The folder's sweep.json, if it has one. A sweep that began in format 1 or 2
            goes on with the defaults of that time.
    """
    base = read_system({"scenario": args.file})
    began_as_poisson = "began_as_poisson" in record
    if began_as_poisson:  # a response then set no length, and fewer tables gave names
        length = base.to_dict().get("sequence_length", 10)
        names = base.rx_names if "rx_names" in record["scenario"] else None
        base = base.replace(sequence_length=length, rx_names=names)
    notebook = Notebook(args.notebook)
    shipped, on_paper = args.notebook.isdigit(), args.file == "paper"
    seconds = math.inf if args.timeout is None else to_si("--timeout", args.timeout, "s")
    if seconds <= 0:
        raise refuse("--timeout", args.timeout, "give a time above zero.")
    options = {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}
    fixed = _NOT_VARIED if shipped or args.model else _NOT_VARIED - {"model"}
    for spec in args.vary:
        if spec.partition("=")[0].strip() in fixed:
            raise refuse("--vary", spec, "cannot be varied. Options such as --seed hold for all points.")
    texts = read_settings(args.vary, {*SYSTEM_NAMES, *notebook.parameters} - fixed, _HOW_TO_VARY)
    grid = read_grid(texts, base.rx_names or ())
    _require_parameters(notebook, ["result_file", *grid, *options, *([] if on_paper else ["scenario"])])
    varies_counts = bool(grid.keys() & _COUNTS)
    first_point = scenario_changes({key: grid[key][0] for key in grid if key not in {*_COUNTS, "receivers"}})
    if args.notebook == "13":
        options = _DEFAULTS_OF_13 | options
    if shipped and "model" in notebook.parameters:  # left to itself, it might choose anew at each point
        is_poisson = began_as_poisson or base.measured or varies_counts
        options.setdefault("model", "poisson" if is_poisson else "molecules")

    # mcfusion is loaded first, since the notebook's folder may hold another copy.
    setup = "import functools, sys, mcfusion" + (_POISSON_BY_DEFAULT if began_as_poisson else "")
    setup += f"\nsys.path.insert(0, {str(notebook.path.resolve().parent)!r})"
    points = []
    any_noisy = False
    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values))
        labels = {key: label(value) for key, value in point.items()}
        try:
            changes = scenario_changes(point)
            s = _system_at(changes, base, on_paper, began_as_poisson)
            if varies_counts and not began_as_poisson:
                s.replace(**first_point)  # refuses to vary, with the same counts, what they cannot follow
            checked = read_options(s, options)
        except ScenarioError as error:
            raise ScenarioError(f"at {in_words(labels)}: {error}" if point else str(error)) from None
        any_noisy |= s.noisy
        offered = {"scenario": s.to_dict(), **point, **changes, **checked, "result_file": RESULT_FILE}
        if shipped:  # it finds every change in `scenario`; the user's own may want each by its name
            offered |= dict.fromkeys([*changes, "receivers"]) | {"out_dir": "."}
        points.append(Point(labels, Job(notebook.text, notebook.take(offered), setup, seconds)))
    refuse_unused(grid, any_noisy)
    identity = {
        "scenario": base.to_dict(),
        "paper": on_paper,
        **dict.fromkeys(_OPTIONS),
        "model": "poisson" if began_as_poisson else None,
        **checked,
        "notebook": notebook.path.name[:2] if shipped else None,
        "own_notebook": None if shipped else digest(json.dumps(notebook.code).encode()),
    }
    return Plan(identity, json.loads(json.dumps(grid)), notebook, notebook.digests(), points)
