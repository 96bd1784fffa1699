"""`mcfusion sweep`: run the points that a folder lacks, and gather them all."""

import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from tqdm import tqdm

from mcfusion.commands.execution.cluster import connect, run_on_cluster
from mcfusion.commands.execution.runner import run_locally
from mcfusion.commands.sweep.folder import claim
from mcfusion.commands.sweep.grid import in_words
from mcfusion.commands.sweep.plan import Plan, Point
from mcfusion.commands.sweep.plot import plot_results
from mcfusion.commands.sweep.results import Rows, store_point, stored_rows, to_csv
from mcfusion.exceptions import refuse
from mcfusion.scenario.units import to_whole
from mcfusion.storage import write_files

_MOST_WARNINGS = 10


def _gather(out: Path, points: dict[str, Point], tables: dict[str, Rows]) -> Rows:
    """Write results.csv. The point and its values come first, and win over columns of the same name."""
    rows = []
    for name, point in points.items():
        head = {"point": name, **point.labels}
        rows += [head | row | head for row in tables[name]]
    if rows:
        write_files(out, {"results.csv": to_csv(rows)})
    return rows


def _report_warnings(rows: Rows) -> None:
    points: dict[str, set[str]] = {}
    for row in rows:
        for warning in filter(None, row["warning"].split(" | ")):
            points.setdefault(warning, set()).add(row["point"])
    for warning, names in list(points.items())[:_MOST_WARNINGS]:
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        print(f"Point {min(names)}{others}: {warning}", file=sys.stderr)
    if len(points) > _MOST_WARNINGS:
        print(f"The warning column of results.csv has {len(points) - _MOST_WARNINGS} more.", file=sys.stderr)


def run_sweep(plan: Plan, out: Path, workers: str | None, scheduler: str | None) -> bool:
    """Finish the sweep in `out`, here or on a cluster, and say whether every point succeeded."""
    if workers is not None and scheduler is not None:
        raise refuse("--workers", workers, "has no effect with --scheduler. Leave it out.")
    cores = None if workers is None else to_whole("--workers", workers, 1, 1024)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(closing(connect(scheduler)))
        points = stack.enter_context(claim(out, plan))
        tables = {name: stored_rows(out / "points", name) for name in points}
        jobs = {name: point.job for name, point in points.items() if not tables[name]}
        outcomes = run_on_cluster(jobs, client) if client else run_locally(jobs, cores)
        stack.callback(outcomes.close)
        stack.callback(_gather, out, points, tables)  # also after Ctrl-C
        for done, (name, outcome) in enumerate(tqdm(outcomes, total=len(jobs), unit="point")):
            if error := store_point(out / "points", name, outcome):
                tqdm.write(f"Point {name} ({in_words(points[name].labels)}) failed: {error}", sys.stderr)
            tables[name] = stored_rows(out / "points", name)
            if done % (1 + len(points) // 500) == 0:  # a long table takes longer to write than a point to run
                with suppress(PermissionError):  # on Windows, while a spreadsheet has it open
                    _gather(out, points, tables)
        if rows := _gather(out, points, tables):
            write_files(out, plot_results(rows, list(plan.grid)))
    _report_warnings(rows)
    finished = sum(map(bool, tables.values()))
    print(f"{finished} of {len(points)} points are finished" + (f": {out / 'results.csv'}" if rows else "."))
    if finished < len(points):
        print(f"See {out / 'points'} for the rest. The same command tries them again.", file=sys.stderr)
    return finished == len(points)
