"""A sweep's folder: whose it is, and who is using it. docs/sweeps.md gives the format."""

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
from mcfusion.commands.sweep.plan import Plan, code_digest
from mcfusion.exceptions import ScenarioError
from mcfusion.storage import PARTIAL, write_files

FORMAT = 1
_LOCK = ".mcfusion-lock"
_ELSEWHERE = "Choose another --out."


def _read_record(out: Path, plan: Plan) -> dict[str, Any]:
    """The folder's sweep.json, or a new one if it is empty. A folder that is not this sweep's is refused."""
    if not (out / "sweep.json").is_file():
        if out.exists() and (
            not out.is_dir() or any(not p.name.startswith(".mcfusion-") for p in out.iterdir())
        ):
            raise ScenarioError(f"{out}: is neither an empty folder nor a sweep. {_ELSEWHERE}")
        return {"format": FORMAT, **plan.identity, "versions": []}
    try:
        record = json.loads((out / "sweep.json").read_bytes())
        if known := record["format"] == FORMAT:
            # Read again, so that keys which a later release adds take their defaults on both sides.
            stored = record | {"scenario": mcfusion.Scenario(**record["scenario"]).to_dict()}
            different = [key for key, value in plan.identity.items() if stored[key] != value]
            record["versions"] = [dict(versions) for versions in record["versions"]]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise ScenarioError(f"{out}: its sweep.json is damaged, or is not mcfusion's. {_ELSEWHERE}") from None
    if not known:
        raise ScenarioError(
            f"{out}: has format {record['format']}, which needs a later mcfusion. Upgrade it."
        )
    if different:
        mend = f"Repeat the command that made it (see its sweep.json). Or {_ELSEWHERE.lower()}"
        raise ScenarioError(f"{out}: holds another sweep, which differs in {', '.join(different)}. {mend}")
    return record


@contextmanager
def claim(out: Path, plan: Plan) -> Iterator[None]:
    """Hold `out` for this sweep. The system frees the lock when the process ends, however it does."""
    _read_record(out, plan)  # before the lock, to leave no trace in a folder that is not ours
    out.mkdir(parents=True, exist_ok=True)
    try:
        held = filelock.FileLock(out / _LOCK).acquire(timeout=0)
    except filelock.Timeout:
        raise ScenarioError(
            f"{out}: is in use by a running sweep. Let it end. Or {_ELSEWHERE.lower()}"
        ) from None
    with held:
        _read_record(out, plan)
        for leftover in (*out.glob(PARTIAL), *out.glob(f"points/{PARTIAL}")):
            leftover.unlink()
        yield


def record_run(out: Path, plan: Plan) -> None:
    """Note what is about to run points, and say so if earlier ones were run by something else."""
    record = _read_record(out, plan)
    now = {"mcfusion": mcfusion.__version__, "python": platform.python_version()}
    now |= {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "papermill")}
    now["notebook"] = code_digest(plan.notebook)
    before = record["versions"][-1] if record["versions"] else now
    if changed := [name for name in now if before.get(name) != now[name]]:
        note = f"Note: changed since this sweep last ran: {', '.join(changed)}. Finished points are kept."
        print(note, file=sys.stderr)
    if changed or not record["versions"]:
        record["versions"].append(now)
    write_files(out, {"sweep.json": json.dumps(record, indent=1).encode(), "notebook.ipynb": plan.notebook})
