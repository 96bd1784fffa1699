"""`mcfusion sweep`: run the points that a folder lacks, and gather them all."""

import sys
from argparse import Namespace
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

from tqdm import tqdm

from mcfusion.commands.running import connect, run_locally, run_on_cluster
from mcfusion.commands.sweep.folder import add_inputs, claim, read_record
from mcfusion.commands.sweep.formats import conventions_of
from mcfusion.commands.sweep.grid import in_words
from mcfusion.commands.sweep.plan import Plan, Point, make_plan
from mcfusion.commands.sweep.plot import plot_results, tabulate_results
from mcfusion.commands.sweep.results import Rows, store_point, stored_rows, to_csv
from mcfusion.exceptions import refuse
from mcfusion.scenario.units import to_whole
from mcfusion.storage import write_files

_IMPORTANCE = "errors are too rare to count, so the particle check uses importance sampling."


def _report_remarks(rows: Rows) -> None:
    """Print each warning once, with the points that gave it."""
    points: dict[str, set[str]] = {}
    for row in rows:
        importance = [_IMPORTANCE] if row.get("importance") == "True" else []
        for remark in filter(None, importance + row["warning"].split(" | ")):
            points.setdefault(remark, set()).add(row["point"])
    for remark, names in points.items():
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        print(f"Point {min(names)}{others}: {remark}", file=sys.stderr)


def _gather(out: Path, plan: Plan, points: dict[str, Point], tables: dict[str, Rows]) -> Rows:
    """Write results.csv. The point and its values come first, and win over columns of the same name."""
    model = plan.identity["model"]
    named_model = {"model": model} if model and plan.notebook.number else {}
    rows = []
    for name, point in points.items():
        head = {"point": name, **point.labels}
        rows += [{**head, **named_model, **row, **head} for row in tables[name]]
    if rows:
        write_files(out, {"results.csv": to_csv(rows)})
    return rows


def run_sweep(args: Namespace) -> bool:
    """Finish a sweep, here or on a cluster, and say whether every point succeeded.

    Args:
        args: The parsed arguments of `mcfusion sweep`.
    """
    out, folder = args.out, args.out / "points"
    if args.workers is not None and args.scheduler is not None:
        raise refuse("--workers", args.workers, "has no effect with --scheduler. Leave it out.")
    workers = None if args.workers is None else to_whole("--workers", args.workers, 1, 1024)
    conventions = conventions_of(read_record(out))
    plan = make_plan(args, conventions)

    with ExitStack() as stack:
        client = None if args.scheduler is None else stack.enter_context(closing(connect(args.scheduler)))
        points, record = stack.enter_context(claim(out, plan))
        if "began_in" in record:
            print("An earlier release began this sweep, so its defaults hold.", file=sys.stderr)
        if model := plan.identity["model"]:
            why = ", which this sweep began with" if "model" in conventions.options else ""
            print(f"Model: {model}{why}.", file=sys.stderr)
        tables = {name: stored_rows(folder / name) for name in points}
        jobs = {name: point.job for name, point in points.items() if not tables[name]}
        outcomes = run_on_cluster(jobs, client) if client else run_locally(jobs, workers)
        gather = partial(_gather, out, plan, points, tables)
        stack.callback(outcomes.close)
        stack.callback(gather)  # also after Ctrl-C

        for done, (name, outcome) in enumerate(tqdm(outcomes, total=len(jobs), unit="point", disable=None)):
            if not outcome.error:
                add_inputs(out, record, outcome, plan)
            if error := store_point(folder / name, outcome):
                tqdm.write(f"Point {name} ({in_words(points[name].labels)}) failed {error}", sys.stderr)
            tables[name] = stored_rows(folder / name)
            if done % (1 + len(points) // 500) == 0:  # a long table takes longer to write than a point to run
                with suppress(PermissionError):  # on Windows, while a spreadsheet has it open
                    gather()
        if rows := gather():
            varied = list(plan.grid)
            plot_results(rows, varied, out, plan.style)
            tabulate_results(rows, varied, out)
    _report_remarks(rows)
    finished = sum(map(bool, tables.values()))
    print(f"{finished} of {len(points)} points are finished" + (f": {out / 'results.csv'}" if rows else "."))
    if finished < len(points):
        print(f"See {folder} for the rest. Mend the cause, and repeat the command.", file=sys.stderr)
    return finished == len(points)
