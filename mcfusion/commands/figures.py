"""`mcfusion figures`: run the notebooks that write the paper's figures and tables, for any system."""

import sys
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from mcfusion.commands.notebooks import Notebook, notebook_folder
from mcfusion.commands.running import WARNING, Job, run_locally
from mcfusion.commands.sweep.grid import read_settings
from mcfusion.display.report import SYSTEM_NAMES, Study, read_options, read_system
from mcfusion.exceptions import refuse
from mcfusion.storage import write_files

_SETTABLE = {*SYSTEM_NAMES, "sequences", "seed", "model"} - {"scenario"}
# How the names of each notebook's files start. The slowest comes first, so that no core is idle at the end.
SAVED_BY = {
    "08": {"fig4", "fig5", "fig6", "table3"},
    "07": {"fig1", "fig2", "fig3", "fig7"},
    "10": {"scorecard"},
}


def _read_only(only: str | None, is_paper: bool) -> set[str]:
    """The figures and tables to make. The scorecard is only for the paper's system and model."""
    possible = set().union(*SAVED_BY.values()) - (set() if is_paper else {"scorecard"})
    items = possible if only is None else only.lower().replace(" ", "").split(",")
    wanted = {f"fig{item}" if item.isdigit() else item for item in items}
    if wanted - possible:
        raise refuse("--only", only, f"for this system, choose among {', '.join(sorted(possible))}.")
    return wanted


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
    if not study.is_paper:
        changes |= {"scenario": study.system.to_dict(), "receivers": None}
    out = out or Path("my-figures" if changes else "figures")
    wanted = _read_only(only, study.is_paper and changes.get("model") != "molecules")
    # Each writes into its own working folder, so a failed one leaves the old figures as they are.
    notebooks = {number: Notebook(number) for number in SAVED_BY if SAVED_BY[number] & wanted}
    jobs = {number: Job(nb.text, nb.take(changes | {"out_dir": "."})) for number, nb in notebooks.items()}

    out.mkdir(parents=True, exist_ok=True)
    written: list[str] = []
    failed: set[str] = set()
    with closing(run_locally(jobs)) as outcomes:
        for number, outcome in tqdm(outcomes, total=len(jobs), unit="notebook"):
            for line in outcome.printed(rf"(?m)^Model: .*|.* is left out: .*|{WARNING}"):
                tqdm.write(f"Notebook {number}: {line}", sys.stderr)
            if outcome.error:
                tqdm.write(f"{notebooks[number].path.name} failed {outcome.error}", sys.stderr)
                failed |= SAVED_BY[number]
                continue
            kept = {file: data for file, data in outcome.files.items() if file.startswith(tuple(wanted))}
            write_files(out, kept, also_ours=notebook_folder().with_name("figures"))
            written += kept
    print(f"Wrote {len(written)} files to {out}.")
    if missing := ", ".join(sorted(item for item in wanted - failed if item not in " ".join(written))):
        print(f"Not made: {missing}. They do not apply to this system. Older files stay.", file=sys.stderr)
    return bool(written) and not failed
