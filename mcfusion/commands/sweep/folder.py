"""A sweep's folder: whose it is, who is using it, and its points' numbers. See docs/sweeps.md."""

import itertools
import json
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock

import mcfusion
from mcfusion.commands.sweep.grid import label
from mcfusion.commands.sweep.plan import Plan, Point
from mcfusion.commands.sweep.results import from_csv, mark_finished
from mcfusion.exceptions import ScenarioError
from mcfusion.storage import PARTIAL, write_files

Record = dict[str, Any]  # what sweep.json holds

FORMAT = 2
_LITTER = (".mcfusion-", ".DS_Store", "._", "Thumbs.db", "desktop.ini", ".ipynb_checkpoints", ".gitkeep")


def _refusal(out: Path, reason: str) -> ScenarioError:
    return ScenarioError(f"{out}: {reason} Choose another --out.")


def _read_record(out: Path, plan: Plan) -> Record:
    """The folder's sweep.json, or a new one if it is empty. A folder that is not this sweep's is refused."""
    if not (out / "sweep.json").is_file():
        if out.is_file() or any(not path.name.startswith(_LITTER) for path in out.glob("*")):
            raise _refusal(out, "is neither an empty folder nor a sweep.")
        return {"format": FORMAT, **plan.identity, "points": [], "versions": []}
    try:
        record = json.loads((out / "sweep.json").read_bytes())
        if record["format"] > FORMAT:
            raise NotImplementedError
        grid = dict(record["grid"])
        if record["format"] == 1:  # it numbered the grid's points in order, and shipped only notebook 13
            record["points"] = [list(map(label, values)) for values in itertools.product(*grid.values())]
            record["notebook"] = None if record["own_notebook"] else "13"
        # Read again, so that keys which a later release adds take their defaults on both sides.
        stored = record | {"scenario": mcfusion.Scenario(**record["scenario"]).to_dict()}
        different = [key for key, value in plan.identity.items() if stored[key] != value]
        if list(grid) != list(plan.grid) or any(v not in plan.grid[key] for key in grid for v in grid[key]):
            different.append("grid (which may only gain values)")
        record["points"] = [list(labels) for labels in record["points"]]
        record["versions"] = [dict(versions) for versions in record["versions"]]
    except NotImplementedError:
        raise ScenarioError(f"{out}: its format needs a later mcfusion. Upgrade it.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise _refusal(out, "its sweep.json is damaged, or is not mcfusion's.") from None
    if names := ", ".join(different):
        raise _refusal(out, f"holds another sweep, which differs in {names}; see its sweep.json.")
    return record


def _mark_format_1_points(out: Path, record: Record) -> None:
    """Format 1 kept no digests. Give one to each table that is whole, as far as can be told."""
    for table in out.glob("points/*.csv"):
        rows = from_csv(table.read_bytes())
        all_rules = record["own_notebook"] or [row.get("rule") for row in rows] == record["rules"]
        if rows and "warning" in rows[0] and all_rules and table.read_bytes().endswith(b"\n"):
            mark_finished(table)


def _note_versions(record: Record, plan: Plan) -> None:
    now = {"mcfusion": mcfusion.__version__, "python": platform.python_version()}
    now |= {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "papermill")}
    now["notebook"] = plan.notebook.digest
    before = record["versions"][-1] if record["versions"] else {}
    if changed := ", ".join(name for name in now if before.get(name) != now[name]):
        record["versions"].append(now)
        if before:
            print(f"Changed since this sweep last ran: {changed}. Finished points are kept.", file=sys.stderr)


@contextmanager
def claim(out: Path, plan: Plan) -> Iterator[dict[str, Point]]:
    """Hold `out` for this sweep, and yield its points by name. A point keeps its name as the grid grows."""
    _read_record(out, plan)  # before the lock, to leave no trace in a folder that is not ours
    out.mkdir(parents=True, exist_ok=True)
    try:  # the system frees the lock when the process ends, however it does
        held = filelock.FileLock(out / ".mcfusion-lock").acquire(timeout=0)
    except filelock.Timeout:
        raise _refusal(out, "is in use by a running sweep.") from None
    with held:
        record = _read_record(out, plan)
        for leftover in (*out.glob(PARTIAL), *out.glob(f"points/{PARTIAL}")):
            leftover.unlink()
        if record["format"] == 1:
            _mark_format_1_points(out, record)
        numbers = {tuple(labels): number for number, labels in enumerate(record["points"])}
        points = {}
        for point in plan.points:
            number = numbers.setdefault(tuple(point.labels.values()), len(numbers))
            points[f"{number:04}"] = point
        _note_versions(record, plan)
        record.update(format=FORMAT, grid=list(plan.grid.items()), points=list(numbers))
        write_files(out, {"sweep.json": json.dumps(record, indent=1).encode()})
        write_files(out, {"notebook.ipynb": plan.notebook.data})
        yield points
