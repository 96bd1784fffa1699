"""What a sweep will run. Every name and every point is checked here, before anything is written."""

import itertools
import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mcfusion.commands.notebooks import Notebook, as_json, neighbours, package_digest
from mcfusion.commands.running import RESULT_FILE, Job
from mcfusion.commands.sweep.grid import (
    Labels,
    in_words,
    label,
    own_value,
    read_grid,
    read_item,
    read_settings,
    scenario_changes,
)
from mcfusion.display.report import SYSTEM_NAMES, read_options, read_system, refuse_unused
from mcfusion.display.style import read_style
from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.paper import paper_scenario
from mcfusion.scenario import Scenario
from mcfusion.scenario.units import to_si
from mcfusion.storage import digest

_OPTIONS = ("rules", "average", "sequences", "seed", "model")
_SET_BY_THE_SWEEP = {"scenario", "result_file", "out_dir"}
_COUNTS = {"rx_response", "rx_trace"}
_HOW_TO_VARY = "--vary KEY=A,B,C or --vary KEY=lin:START:STOP:COUNT"
_SCORECARD = "10"


class Conventions:
    """How a command line becomes points. formats.py has the conventions of earlier releases."""

    options: dict[str, str] = {}  # in place of today's defaults
    setup = ""  # Python that each kernel runs first
    own_value = staticmethod(own_value)

    def base(self, s: Scenario) -> Scenario:
        """The system that the points vary, from the one in the scenario file."""
        return s

    def system(self, base: Scenario | None, changes: dict[str, Any], first: dict[str, Any]) -> Scenario:
        """A point's system.

        Args:
            base: The system that the points vary. None is the paper's.
            changes: The keys that this point sets.
            first: Those of the first point, but for the counts, if the sweep varies measured counts.
        """
        s = paper_scenario(**changes) if base is None else base.replace(**changes)
        if first:
            s.replace(**first)  # refuses to vary, with the same counts, what they cannot follow
        return s


class Point(NamedTuple):
    """One combination of the varied values."""

    labels: Labels
    job: Job


class Plan(NamedTuple):
    """A checked command line."""

    identity: dict[str, Any]  # all but the grid that makes this sweep differ from another
    grid: dict[str, list[object]]
    notebook: Notebook
    home: Path  # its folder
    code: dict[str, str]  # the digests of mcfusion and of the notebook, when the command began
    points: list[Point]
    style: str | None  # of the sweep's pictures


class _Request(NamedTuple):
    """What `--vary` and `--set` ask for."""

    grid: dict[str, list[object]]
    settings: dict[str, object]  # the scenario keys and parameters that hold for all points
    options: dict[str, object]  # as typed, since what they may be depends on each point's system
    first: dict[str, Any]  # see `Conventions.system`
    style: str | None


def _read_timeout(text: str | None) -> float:
    seconds = math.inf if text is None else to_si("--timeout", text, "s")
    if seconds <= 0:
        raise refuse("--timeout", text, "give a time above zero.")
    return seconds


def _read_texts(args: Namespace, notebook: Notebook) -> tuple[dict[str, str], dict[str, str]]:
    """The text of each `--set`, and of each `--vary`, by key."""
    known = {*SYSTEM_NAMES, *_OPTIONS, *notebook.parameters} - _SET_BY_THE_SWEEP
    fixed = read_settings(args.set, {*known, "style"}, "--set KEY=VALUE")
    varied = read_settings(args.vary, known, _HOW_TO_VARY)
    for key, text in varied.items():
        is_own_model = key == "model" and not notebook.number
        if key in fixed or (key in (*_OPTIONS, "rx_names") and not is_own_model):
            raise refuse(key, text, "cannot be varied. What --set or --seed gives holds for all points.")
    return fixed, varied


def _require_parameters(notebook: Notebook, needed: list[str]) -> None:
    """Refuse a notebook that would ignore a value."""
    if notebook.number == _SCORECARD:
        raise ScenarioError(f"{notebook.path}: audits the paper's own system. Sweep another notebook.")
    arrive = [*notebook.parameters, *(SYSTEM_NAMES if "scenario" in notebook.parameters else ())]
    if missing := ", ".join(name for name in needed if name not in arrive):
        rule = "It takes only the plain assignments of its cell with the tag 'parameters'."
        raise ScenarioError(f"{notebook.path}: does not take {missing}. {rule}")
    for name in sorted(notebook.assigned_later.intersection(needed)):
        print(f"Warning: the notebook assigns {name} again, so it may not use your value.", file=sys.stderr)


def _default_options(notebook: Notebook, is_measured: bool, conventions: Conventions) -> dict[str, object]:
    """A shipped notebook's options. Left to itself, it might choose them anew at each point."""
    defaults = {"model": "poisson" if is_measured else "molecules", "average": "all", **conventions.options}
    if notebook.number == "13":
        defaults |= {"rules": "or,and,majority", "seed": "0"}
    return notebook.take(defaults) if notebook.number else {}


def _read_request(args: Namespace, notebook: Notebook, base: Scenario, conventions: Conventions) -> _Request:
    fixed, varied = _read_texts(args, notebook)
    style = fixed.get("style")
    if "style" not in notebook.parameters:  # then it is only for the sweep's own pictures
        fixed.pop("style", None)
    elif not notebook.number and style != "journal":  # in one's own notebook, it may mean anything
        style = None
    other_system = [] if args.file == "paper" else ["scenario"]
    _require_parameters(notebook, ["result_file", *varied, *fixed, *other_system])

    names = base.rx_names or ()
    grid = read_grid(varied, names, conventions.own_value)
    settings = {key: read_item(key, text, names) for key, text in fixed.items() if key not in _OPTIONS}
    gives_counts = not _COUNTS.isdisjoint([*grid, *settings])
    options = _default_options(notebook, base.measured or gives_counts, conventions)
    options |= {key: text for key, text in fixed.items() if key in _OPTIONS}
    first = {key: values[0] for key, values in grid.items() if key not in (*_COUNTS, "receivers")}
    return _Request(
        grid, settings, options, scenario_changes(first) if gives_counts else {}, read_style(style)
    )


def _make_points(
    request: _Request, notebook: Notebook, job: Job, system_at: Callable[..., Scenario]
) -> list[Point]:
    """Check each combination of the varied values, and give it the `job` with its own parameters."""
    points = []
    any_noisy = False
    for values in itertools.product(*request.grid.values()):
        varied = dict(zip(request.grid, values))
        labels = {key: label(value) for key, value in varied.items()}
        given = varied | request.settings
        try:
            changes = scenario_changes(given)
            s = system_at(changes, request.first)
            options = read_options(s, given | request.options if notebook.number else request.options)
        except ScenarioError as error:
            raise ScenarioError(f"at {in_words(labels)}: {error}" if labels else str(error)) from None
        any_noisy |= s.noisy
        offered = {"scenario": s.to_dict(), **given, **changes, **options, "result_file": RESULT_FILE}
        if notebook.number:  # it finds every change in `scenario`; the user's own may want each by its name
            offered |= dict.fromkeys(changes)
            offered |= {"out_dir": None if notebook.number == "13" else "."}  # the report holds its figures
        points.append(Point(labels, job._replace(parameters=notebook.take(offered))))
    refuse_unused([*request.grid, *request.settings], any_noisy)
    return points


def make_plan(args: Namespace, conventions: Conventions) -> Plan:
    """Check a command line, and make a job of each point.

    Args:
        args: The parsed arguments of `mcfusion sweep`.
        conventions: Those of the release with which this sweep began.
    """
    base = conventions.base(read_system({"scenario": args.file}))
    on_paper = args.file == "paper"
    notebook = Notebook(args.notebook)
    request = _read_request(args, notebook, base, conventions)

    home = notebook.path.resolve().parent
    job = Job(notebook.text, {}, conventions.setup, _read_timeout(args.timeout))
    if not notebook.number:
        copied = [file for file in neighbours(home) if file != RESULT_FILE]
        job = job._replace(home=str(home), neighbours=copied)
    points = _make_points(request, notebook, job, partial(conventions.system, None if on_paper else base))

    options = {**conventions.options, **{name: points[-1].job.parameters[name] for name in request.options}}
    defaults = notebook.defaults.items()
    code = digest(json.dumps(notebook.code).encode())
    identity = {
        "scenario": base.to_dict(),
        "paper": on_paper,
        **dict.fromkeys(_OPTIONS),
        **options,
        "set": dict(setting for setting in request.settings.items() if setting not in defaults),
        "notebook": notebook.number,
        "own_notebook": None if notebook.number else code,
    }
    digests = {"mcfusion": package_digest(), "the notebook": code}
    return Plan(as_json(identity), as_json(request.grid), notebook, home, digests, points, request.style)
