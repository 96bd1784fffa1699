"""`mcfusion figures`: run the notebooks that write the paper's figures and tables, for any system."""

import sys
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from mcfusion.commands.lab import released_digests, shipped_files
from mcfusion.commands.notebooks import Notebook
from mcfusion.commands.running import RESULT_FILE, Job, Outcome, run_locally
from mcfusion.commands.sweep.grid import read_settings
from mcfusion.commands.sweep.results import from_csv
from mcfusion.display.report import SYSTEM_NAMES, Study, read_options, read_system
from mcfusion.display.style import read_style
from mcfusion.exceptions import refuse
from mcfusion.storage import digest, write_files

_SETTABLE = {*SYSTEM_NAMES, "sequences", "seed", "model", "average", "style"} - {"scenario"}
# What to tell the user, from the columns of a notebook's result file.
_TOLD = {
    "model": "Model: {}.",
    "average": "Average: {}.",
    "sequence_length": "Sequence length: {}.",
    "left_out": "{}",
}
# How the names of each notebook's files start. The slowest comes first, so that no core is idle at the end.
SAVED_BY = {
    "08": {"fig4", "fig5", "fig6", "table3"},
    "07": {"fig1", "fig2", "fig3", "fig7"},
    "10": {"scorecard"},
}


def _read_only(only: str | None, is_paper: bool) -> set[str]:
    """The figures and tables to make. The scorecard is only for the paper's system and its analysis."""
    possible = {item for items in SAVED_BY.values() for item in items if is_paper or item != "scorecard"}
    if only is None:
        return possible
    items = only.lower().replace(" ", "").split(",")
    wanted = {f"fig{item}" if item.isdigit() else item for item in items}
    if wanted - possible:
        raise refuse("--only", only, f"for this system, choose among {', '.join(sorted(possible))}.")
    return wanted


def _tell(number: str, outcome: Outcome) -> None:
    """Print how a notebook computed its errors, what it left out, and its warnings."""
    rows = from_csv(outcome.files.get(RESULT_FILE, b""))
    facts = [
        form.format(row[column]) for row in rows[:1] for column, form in _TOLD.items() if row.get(column)
    ]
    for line in filter(None, [" ".join(facts), *outcome.warnings]):
        tqdm.write(f"Notebook {number}: {line}", sys.stderr)


def make_figures(out: Path | None, scenario: str, settings: list[str], only: str | None) -> bool:
    """Run the notebooks that draw what is wanted, and say whether all of them succeeded.

    Args:
        out: Where to write. None is `figures`, or `my-figures` if anything is changed.
        scenario: A scenario file, or "paper".
        settings: Each `--set KEY=VALUE`.
        only: The figures and tables to keep, such as "4,table3". None keeps all.
    """
    values = read_settings(settings, _SETTABLE, "--set KEY=VALUE")
    study = Study(read_system({"scenario": scenario, **values}))
    changes = read_options(study.system, values)
    if "style" in values:
        changes["style"] = read_style(values["style"])
    if not study.is_paper:
        changes |= {"scenario": study.system.to_dict(), "receivers": None}
    out = out or Path("my-figures" if changes else "figures")
    is_other_analysis = changes.get("model") == "molecules" or changes.get("average") == "all"
    wanted = _read_only(only, study.is_paper and not is_other_analysis)
    # Each writes into its own working folder, so a failed one leaves the old figures as they are.
    notebooks = {number: Notebook(number) for number, items in SAVED_BY.items() if items & wanted}
    jobs = {number: Job(nb.text, nb.take({**changes, "out_dir": "."})) for number, nb in notebooks.items()}

    out.mkdir(parents=True, exist_ok=True)
    shipped = released_digests().union(map(digest, shipped_files().values()))
    written: list[str] = []
    failed: set[str] = set()
    with closing(run_locally(jobs)) as outcomes:
        for number, outcome in tqdm(outcomes, total=len(jobs), unit="notebook", disable=None):
            _tell(number, outcome)
            if outcome.error:
                tqdm.write(f"{notebooks[number].path.name} failed {outcome.error}", sys.stderr)
                failed |= SAVED_BY[number]
                continue
            kept = {file: data for file, data in outcome.files.items() if file.startswith(tuple(wanted))}
            write_files(out, kept, also_ours=shipped)
            written += kept
    print(f"Wrote {len(written)} files to {out}.")
    if missing := ", ".join(sorted(item for item in wanted - failed if item not in " ".join(written))):
        print(f"Not made: {missing}. They do not apply to this system. Older files stay.", file=sys.stderr)
    return bool(written) and not failed
