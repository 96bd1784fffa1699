"""A sweep's folder: whose it is, who is using it, its points' numbers, and what they read.

`sweep.json` holds:

- `format`: 4.
- `scenario`, in SI, and `paper`, which says whether that is the paper's.
- `rules`, `average`, `sequences`, `seed` and `model`: each a value, or null.
- `set`: all else that `--set` gave. A scenario key here takes the place of that in `scenario`.
- `notebook`, a shipped one's number, or `own_notebook`, a digest of its code.
- `grid`, and `points`: each point's values, in the order of their numbers.
- `inputs`: the digest of each module and data file of the user's that a finished point read.
- `versions`: an entry for each change of mcfusion or a library. Its `code` has the
  digests of the package and the notebook.
- `began_in`: an earlier format, if the sweep began in one. formats.py describes those.
"""

import json
import platform
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

import filelock

import mcfusion
from mcfusion.commands.kernel import file_digest, search_path
from mcfusion.commands.running import Outcome
from mcfusion.commands.sweep import formats
from mcfusion.commands.sweep.formats import FORMAT, Record
from mcfusion.commands.sweep.plan import Plan, Point
from mcfusion.exceptions import ScenarioError
from mcfusion.storage import PARTIAL, write_files

_LITTER = (".mcfusion-", ".DS_Store", "._", "Thumbs.db", "desktop.ini", ".ipynb_checkpoints", ".gitkeep")
_MIXED = (
    "{}: this sweep would mix two versions of {}. "
    "Put back the first, on every machine, or choose another --out."
)


def _refusal(out: Path, reason: str) -> ScenarioError:
    return ScenarioError(f"{out}: {reason} Choose another --out.")


def read_record(out: Path) -> Record:
    """The sweep.json in `out`, as the present format has it. An empty folder has an empty record."""
    file = out / "sweep.json"
    if not file.is_file():
        if out.is_file() or any(not path.name.startswith(_LITTER) for path in out.glob("*")):
            raise _refusal(out, "is neither an empty folder nor a sweep.")
        return {}
    try:
        record = json.loads(file.read_bytes())
        if record["format"] <= FORMAT:
            record["grid"] = {key: list(values) for key, values in record["grid"]}
            # Read again, so that keys which a later release adds take their defaults.
            record["scenario"] = mcfusion.Scenario(**record["scenario"]).to_dict()
            formats.upgrade(record)
            record["points"] = [tuple(labels) for labels in record["points"]]
            record["versions"] = [dict(versions) for versions in record["versions"]]
            record["inputs"] = dict(record["inputs"])
            return record
    except (ValueError, KeyError, TypeError, RecursionError):
        raise _refusal(out, "its sweep.json is damaged, or is not mcfusion's.") from None
    raise ScenarioError(f"{out}: its format needs a later mcfusion. Upgrade it.")


def _write_record(out: Path, record: Record) -> None:
    write_files(out, {"sweep.json": json.dumps(record, indent=1).encode()})


def _differences(old: Record, new: Record) -> list[str]:
    return [key for key in new | old if old.get(key) != new.get(key)]


def _has_only_grown(old: Record, new: Record) -> bool:
    """Whether a grid has the keys of the `old` one, in their order, and still all of their values."""
    if list(old) != list(new):
        return False
    for before, now in zip(old.values(), new.values()):
        kept = formats.without_names(now)
        if any(value not in kept for value in formats.without_names(before)):
            return False
    return True


def _require_same_sweep(out: Path, record: Record, plan: Plan, now: Record) -> None:
    """Refuse other settings, or other code than the finished points ran."""
    different = [key for key, value in plan.identity.items() if record.get(key) != value]
    if keys := ", ".join(_differences(record["scenario"], plan.identity["scenario"])):
        different[0] = f"scenario ({keys})"
    if not _has_only_grown(record["grid"], plan.grid):
        different.append("grid (which may only gain values)")
    before = (record["versions"] or [now])[-1]
    if any(out.glob("points/*.csv")):
        edited = formats.edited_modules(record, plan)
        if before.get("mcfusion") == mcfusion.__version__:  # a later release may go on, and says so
            edited += _differences(before.get("code", {}), plan.code)
        different += [f"the code of {part}" for part in edited]
    else:  # there is nothing to mix with, so a notebook that failed may be mended
        record["inputs"] = {}
        different = [key for key in different if key != "own_notebook"]
    if different:
        raise _refusal(
            out, f"holds another sweep, which differs in {', '.join(different)}; see its sweep.json."
        )
    if changed := ", ".join(name for name in _differences(before, now) if name != "code"):
        print(f"Changed since this sweep last ran: {changed}. Finished points are kept.", file=sys.stderr)


def _require_same_inputs(out: Path, read: Mapping[str, str], known: Mapping[str, str], home: Path) -> None:
    """Refuse a file that was `read` with another digest than the `known` one, or else than our own copy's."""
    for name, digest in read.items():
        copies = (folder / name for folder in search_path(name, home))
        digests_here = (file_digest(path) for path in copies if path.is_file())
        if digest != (known.get(name) or next(digests_here, digest)):
            raise ScenarioError(_MIXED.format(out, name))


def add_inputs(out: Path, record: Record, outcome: Outcome, plan: Plan) -> None:
    """Record what a point read, unless an earlier point, or this machine, has another version of it.

    Args:
        out: The sweep's folder.
        record: Its sweep.json.
        outcome: What the point's notebook made, here or on a cluster.
        plan: The sweep.
    """
    if outcome.package != plan.code["mcfusion"]:
        raise ScenarioError(_MIXED.format(out, "mcfusion"))
    known = record["inputs"]
    _require_same_inputs(out, outcome.inputs, known, plan.home)
    if any(name not in known for name in outcome.inputs):
        known |= outcome.inputs
        _write_record(out, record)


@contextmanager
def claim(out: Path, plan: Plan) -> Iterator[tuple[dict[str, Point], Record]]:
    """Hold a folder for a sweep, and yield its points by name, and its record.

    A point keeps its name as the grid grows.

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
        now |= {"mcfusion": mcfusion.__version__, "python": platform.python_version(), "code": plan.code}
        if record := read_record(out):
            _require_same_sweep(out, record, plan, now)
            _require_same_inputs(out, record["inputs"], {}, plan.home)
            formats.add_checksums(out, record)
        record = {"format": FORMAT, "points": [], "inputs": {}, "versions": [], **record}
        for leftover in out.rglob(PARTIAL):
            leftover.unlink()
        numbers = {labels: number for number, labels in enumerate(record["points"])}
        points = {}
        for point in plan.points:
            number = numbers.setdefault(tuple(point.labels.values()), len(numbers))
            points[f"{number:04}"] = point
        record |= {
            "format": FORMAT,
            **plan.identity,
            "grid": list(plan.grid.items()),
            "points": list(numbers),
        }
        if record["versions"][-1:] != [now]:
            record["versions"] += [now]
        _write_record(out, record)
        write_files(out, {"notebook.ipynb": plan.notebook.text.encode()})
        yield points, record
