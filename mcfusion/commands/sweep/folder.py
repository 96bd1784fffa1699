"""A sweep's folder: whose it is, who is using it, and its points' numbers.

`sweep.json` holds:

- `format`: 3.
- `scenario`, in SI, and `paper`, which says whether that is the paper's.
- `rules`, `average`, `sequences`, `seed` and `model`: each a value, or null.
- `notebook`, a shipped one's number, or `own_notebook`, a digest of its code.
- `grid`, and `points`: each point's values, in the order of their numbers.
- `versions`: an entry for each change of mcfusion or a library. Its `code` has the
  digests of the package, the notebook and the modules that this imports.
- `began_as_poisson`: true if the sweep began in format 1 or 2.

Format 2 had no `model` and no `code`. Format 1 also lacked `points`, `notebook` and
the points' checksums. Both become format 3 when they are resumed.
"""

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
from mcfusion.commands.sweep.results import checksum, from_csv
from mcfusion.exceptions import ScenarioError
from mcfusion.storage import PARTIAL, write_files

Record = dict[str, Any]  # what sweep.json holds

FORMAT = 3
_LITTER = (".mcfusion-", ".DS_Store", "._", "Thumbs.db", "desktop.ini", ".ipynb_checkpoints", ".gitkeep")


def _refusal(out: Path, reason: str) -> ScenarioError:
    return ScenarioError(f"{out}: {reason} Choose another --out.")


def read_record(out: Path) -> Record:
    """The sweep.json in `out`, as the present format has it. An empty folder has an empty record."""
    if not (out / "sweep.json").is_file():
        if out.is_file() or any(not path.name.startswith(_LITTER) for path in out.glob("*")):
            raise _refusal(out, "is neither an empty folder nor a sweep.")
        return {}
    try:
        record = json.loads((out / "sweep.json").read_bytes())
        if record["format"] <= FORMAT:
            grid = record["grid"] = {key: list(values) for key, values in record["grid"]}
            if record["format"] == 1:  # it numbered the grid's points in order, and shipped only notebook 13
                record["points"] = [map(label, values) for values in itertools.product(*grid.values())]
                record["notebook"] = None if record["own_notebook"] else "13"
            if record["format"] < 3:
                record.update(model="poisson", began_as_poisson=True)
            # Read again, so that keys which a later release adds take their defaults.
            record["scenario"] = mcfusion.Scenario(**record["scenario"]).to_dict()
            record["points"] = list(map(tuple, record["points"]))
            record["versions"] = list(map(dict, record["versions"]))
            return record
    except (ValueError, KeyError, TypeError, RecursionError):
        raise _refusal(out, "its sweep.json is damaged, or is not mcfusion's.") from None
    raise ScenarioError(f"{out}: its format needs a later mcfusion. Upgrade it.")


def _differences(old: Record, new: Record) -> list[str]:
    return [key for key in new | old if old.get(key) != new.get(key)]


def _unnamed(values: list[Any]) -> list[Any]:
    """Varied values, less the receivers' names in any file. Formats 1 and 2 did not read them all."""
    return [value | {"rx_names": None} if isinstance(value, dict) else value for value in values]


def _require_same_sweep(out: Path, record: Record, plan: Plan, now: Record) -> None:
    different = _differences({key: record.get(key) for key in plan.identity}, plan.identity)
    if keys := ", ".join(_differences(record["scenario"], plan.identity["scenario"])):
        different[0] = f"scenario ({keys})"
    old, new = ({key: _unnamed(grid[key]) for key in grid} for grid in (record["grid"], plan.grid))
    if list(old) != list(new) or any(value not in new[key] for key in old for value in old[key]):
        different.append("grid (which may only gain values)")
    before = (record["versions"] or [now])[-1]
    has_results = "code" in before and any(out.glob("points/*.csv"))
    edited = _differences(before["code"], now["code"]) if has_results else []
    if before.get("mcfusion") != now["mcfusion"]:  # a later release may go on, and says so
        edited = [part for part in edited if part.startswith("the module")]
    if names := ", ".join(different + [f"the code of {part}" for part in edited]):
        raise _refusal(out, f"holds another sweep, which differs in {names}; see its sweep.json.")
    if changed := ", ".join(name for name in _differences(before, now) if name != "code"):
        print(f"Changed since this sweep last ran: {changed}. Finished points are kept.", file=sys.stderr)


def _add_checksums(out: Path, record: Record) -> None:
    """Format 1 kept none. Give one to each table that is whole, as far as can be told."""
    for table in out.glob("points/*.csv"):
        data = table.read_bytes()
        rows = from_csv(data)
        all_rules = record["own_notebook"] or [row.get("rule") for row in rows] == record["rules"]
        if rows and "warning" in rows[0] and all_rules and data.endswith(b"\n"):
            write_files(table.parent, {f"{table.stem}.sha256": checksum(data)})


@contextmanager
def claim(out: Path, plan: Plan) -> Iterator[dict[str, Point]]:
    """Hold a folder for a sweep, and yield its points by name. A point keeps its name as the grid grows.

    Args:
        out: An empty folder, or this sweep's own. Any other is refused.
        plan: The sweep.
    """
    out.mkdir(parents=True, exist_ok=True)
    try:  # the system frees the lock when the process ends, however it does
        held = filelock.FileLock(out / ".mcfusion-lock").acquire(timeout=0)
    except filelock.Timeout:
        raise _refusal(out, "is in use by a running sweep.") from None
    with held:
        now: Record = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "papermill")}
        now.update(mcfusion=mcfusion.__version__, python=platform.python_version(), code=plan.code)
        if record := read_record(out):
            _require_same_sweep(out, record, plan, now)
        if record.get("format") == 1:
            _add_checksums(out, record)
        for leftover in out.rglob(PARTIAL):
            leftover.unlink()
        numbers = {labels: number for number, labels in enumerate(record.get("points", []))}
        points = {}
        for point in plan.points:
            number = numbers.setdefault(tuple(point.labels.values()), len(numbers))
            points[f"{number:04}"] = point
        record.update(format=FORMAT, **plan.identity, grid=list(plan.grid.items()), points=list(numbers))
        if record.setdefault("versions", [])[-1:] != [now]:
            record["versions"].append(now)
        write_files(out, {"sweep.json": json.dumps(record, indent=1).encode()})
        write_files(out, {"notebook.ipynb": plan.notebook.text.encode()})
        yield points
