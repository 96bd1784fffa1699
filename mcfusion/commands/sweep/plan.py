"""What a sweep will run. Every name and every point is checked here, before anything is written."""

import hashlib
import itertools
import json
from pathlib import Path
from typing import Any, NamedTuple

import nbformat

from mcfusion.commands.execution.runner import Job, parameter_names
from mcfusion.commands.notebooks import notebook_folder
from mcfusion.commands.sweep.grid import label, read_grid
from mcfusion.detection.average import interval_weights
from mcfusion.display.report import read_rules, read_sequences, refuse_unused
from mcfusion.exceptions import ScenarioError, choose, refuse
from mcfusion.paper import paper_scenario
from mcfusion.scenario import Scenario, load_scenario
from mcfusion.scenario.keys import KEYS
from mcfusion.simulation.run import read_seed

RESULT_FILE = "result.csv"
_NOT_VARIED = {"scenario", "result_file", "rules", "average", "sequences", "seed", "rx_names"}
_DEFAULTS = {"rules": "or,and,majority", "average": "all", "seed": 0}


class Plan(NamedTuple):
    identity: dict[str, Any]  # all that makes this sweep differ from another, as sweep.json holds it
    notebook: bytes
    labels: dict[str, dict[str, str]]  # the varied values, by the point's name
    jobs: dict[str, Job]


def _without_outputs(path: Path) -> bytes:
    notebook = nbformat.read(path, as_version=4)
    notebook.metadata.pop("widgets", None)
    notebook.metadata.pop("papermill", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.update(outputs=[], execution_count=None)
    return nbformat.writes(notebook).encode()


def code_digest(notebook: bytes) -> str:
    """Identifies a notebook by its code alone, so that its prose and outputs may change."""
    code = ["".join(cell["source"]) for cell in json.loads(notebook)["cells"] if cell["cell_type"] == "code"]
    return hashlib.sha256(json.dumps(code).encode()).hexdigest()


def _changes(point: dict[str, Any]) -> dict[str, Any]:
    """The scenario keys that a point sets, with a file of positions opened out into its columns."""
    keys = {key: value for key, value in point.items() if key in KEYS or key == "receivers"}
    columns = keys["rx_positions"] if isinstance(keys.get("rx_positions"), dict) else {}
    if "rx_radius" in columns and "rx_radius" in keys:
        raise ScenarioError("rx_radius is also a column of the rx_positions file. Keep one of the two.")
    return keys | {key: value for key, value in columns.items() if key != "file"}


def _read_options(s: Scenario, options: dict[str, Any]) -> dict[str, Any]:
    readers = {
        "rules": lambda value: read_rules(s, value),
        "average": lambda value: choose("average", value, ("all", "paper")),
        "sequences": lambda value: read_sequences(s, value),
        "seed": read_seed,
    }
    return {name: readers[name](value) for name, value in options.items()}


def make_plan(file: str, vary: list[str], own_notebook: Path | None, options: dict[str, Any]) -> Plan:
    """Check a command line. `options` holds the text of --rules and its like, or None where not given."""
    paper = file == "paper"
    base = paper_scenario() if paper else load_scenario(file)
    path = own_notebook or notebook_folder() / "13_your_system.ipynb"
    if not path.is_file():
        raise ScenarioError(f"{path}: no such file. Check the name and the folder.")
    if not (accepted := parameter_names(path)):
        raise ScenarioError(f"{path}: has no parameters. Assign them in a cell with the tag 'parameters'.")
    for spec in vary:
        if (key := spec.partition("=")[0].strip()) in _NOT_VARIED:
            mend = f"Set it with --{key}." if key in options else "Vary a key that changes the system."
            raise refuse("--vary", spec, f"{key} cannot be varied. {mend}")
    grid = read_grid(vary, sorted({*KEYS, "receivers", *accepted} - _NOT_VARIED))
    options = {name: value for name, value in options.items() if value is not None}
    needed = ["result_file", *grid, *options, *([] if paper else ["scenario"])]
    if missing := [name for name in needed if name not in accepted]:
        raise ScenarioError(f"{path}: does not take {', '.join(missing)}. Add each to its parameters cell.")
    if not own_notebook:  # the user's own keeps its own defaults
        options = _DEFAULTS | options

    notebook, labels, jobs, any_noisy = _without_outputs(path), {}, {}, False
    for number, values in enumerate(itertools.product(*grid.values())):
        name, point = f"{number:04}", dict(zip(grid, values))
        labels[name] = {key: label(value) for key, value in point.items()}
        try:
            s = paper_scenario(**_changes(point)) if paper else base.replace(**_changes(point))
            checked = _read_options(s, options)
            interval_weights(s, checked.get("average", "all"))
        except ScenarioError as error:
            raise ScenarioError(f"at {in_words(labels[name])}: {error}" if point else str(error)) from None
        any_noisy |= s.noisy
        parameters = {
            "scenario": s.to_dict(),
            **point,
            **_changes(point),
            **checked,
            "result_file": RESULT_FILE,
        }
        plain = json.loads(json.dumps({key: parameters[key] for key in parameters if key in accepted}))
        jobs[name] = Job(notebook, plain)
    refuse_unused(grid, any_noisy)
    identity = {
        "scenario": base.to_dict(),
        "paper": paper,
        "grid": list(grid.items()),
        **dict.fromkeys(("rules", "average", "sequences", "seed")),
        **checked,
        "own_notebook": code_digest(notebook) if own_notebook else None,
    }
    return Plan(json.loads(json.dumps(identity)), notebook, labels, jobs)


def in_words(labels: dict[str, str]) -> str:
    """One point, for a message."""
    return ", ".join(f"{key}={value[:60]}" for key, value in labels.items()) or "nothing varied"
