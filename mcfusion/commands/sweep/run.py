"""`mcfusion sweep`: run the points that a folder lacks, and gather them all."""

import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from tqdm import tqdm

from mcfusion.commands.execution.cluster import connect, run_on_cluster
from mcfusion.commands.execution.local import run_locally
from mcfusion.commands.execution.runner import Job, Outcome
from mcfusion.commands.sweep.folder import claim, record_run
from mcfusion.commands.sweep.plan import Plan, in_words
from mcfusion.commands.sweep.results import Rows, outcome_rows, stored_rows, to_csv
from mcfusion.exceptions import refuse
from mcfusion.scenario.units import to_whole
from mcfusion.storage import write_files

Runner = Callable[[dict[str, Job]], Generator[tuple[str, Outcome]]]
_MOST_WARNINGS = 10


@contextmanager
def open_runner(workers: str | None, scheduler: str | None) -> Iterator[Runner]:
    """This machine's cores, or a cluster."""
    count = None if workers is None else to_whole("--workers", workers, 1, 1024)
    if scheduler is None:
        yield partial(run_locally, workers=count)
    elif count:
        raise refuse("--workers", workers, "has no effect with --scheduler. Leave it out.")
    else:
        with closing(connect(scheduler)) as client:
            yield partial(run_on_cluster, client=client)


def _keep(out: Path, name: str, outcome: Outcome) -> str:
    """Store one point, and return what went wrong. Its table goes last, and marks it as finished."""
    rows = [] if outcome.error else outcome_rows(outcome)
    files = {f"{name}.ipynb": outcome.notebook, f"{name}.csv": to_csv(rows) if rows else b""}
    (out / "points" / f"{name}.csv").unlink(missing_ok=True)
    write_files(out / "points", {file: data for file, data in files.items() if data})
    return "" if rows else outcome.error or "it wrote no CSV table, with a header and a row, to result_file."


def _report_warnings(rows: Rows) -> None:
    points: dict[str, dict[str, None]] = {}
    for row in rows:
        for warning in filter(None, row.get("warning", "").split(" | ")):
            points.setdefault(warning, {})[row["point"]] = None
    for warning, (first, *others) in list(points.items())[:_MOST_WARNINGS]:
        print(f"Point {first}{f' and {len(others)} more' if others else ''}: {warning}", file=sys.stderr)
    if len(points) > _MOST_WARNINGS:
        print(f"The warning column of results.csv has {len(points) - _MOST_WARNINGS} more.", file=sys.stderr)


def run_sweep(plan: Plan, out: Path, runner: Runner) -> bool:
    """Finish the sweep in `out`, and say whether every point succeeded."""
    with claim(out, plan):
        jobs = {name: job for name, job in plan.jobs.items() if not stored_rows(out, name)}
        total, failed = len(plan.jobs), 0
        if jobs:
            record_run(out, plan)
            with closing(runner(jobs)) as outcomes:
                for name, outcome in tqdm(outcomes, total=total, initial=total - len(jobs), unit="point"):
                    if error := _keep(out, name, outcome):
                        tqdm.write(
                            f"Point {name} ({in_words(plan.labels[name])}) failed: {error}", sys.stderr
                        )
                        failed += 1
        # The point and its values come first, and win over a notebook's columns of the same name.
        heads = [{"point": name} | labels for name, labels in plan.labels.items()]
        rows = [head | row | head for head in heads for row in stored_rows(out, head["point"])]
        if rows:
            from mcfusion.commands.sweep.plot import plot_results

            write_files(out, {"results.csv": to_csv(rows)})
            write_files(out, {"results.png": plot_results(rows, list(heads[0])[1:])})
    _report_warnings(rows)
    print(f"{total - failed} of {total} points are finished" + (f": {out / 'results.csv'}" if rows else "."))
    if failed:
        print(f"{failed} failed; see {out / 'points'}. The same command tries them again.", file=sys.stderr)
    return not failed
