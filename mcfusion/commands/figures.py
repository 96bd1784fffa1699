"""`mcfusion figures`: run the notebooks that write the paper's figures and tables, for any system."""

import re
import sys
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from mcfusion.commands.execution.runner import Job, run_locally
from mcfusion.commands.notebooks import notebook_folder, read_notebook
from mcfusion.display.report import SYSTEM_NAMES, Study, read_system
from mcfusion.exceptions import refuse, suggest
from mcfusion.scenario.units import to_whole
from mcfusion.storage import write_files

_OPTIONS = ("sequences", "seed")
_ITEM = r"(fig\d+|table\d+|scorecard)"  # how the name of a saved file starts


def _read_settings(settings: list[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    known = [name for name in (*SYSTEM_NAMES, *_OPTIONS) if name != "scenario"]
    for setting in settings:
        key, _, value = map(str.strip, setting.partition("="))
        if not value or key in values:
            raise refuse("--set", setting, "write KEY=VALUE, once for each key.")
        if key not in known:
            raise refuse(key[:80], value, f"unknown key. {suggest(key, known)}")
        values[key] = value
    return values


def make_figures(out: Path | None, scenario: str, settings: list[str], only: str | None) -> bool:
    """Run each numbered notebook that takes `out_dir`, and say whether all of them succeeded."""
    values = _read_settings(settings)
    study = Study(read_system({"scenario": scenario, **values}))
    changes: dict[str, object] = {k: to_whole(k, values[k], 0, 1e15) for k in _OPTIONS if k in values}
    if not study.is_paper:
        changes |= {"scenario": study.system.to_dict(), "receivers": None}
    out = out or Path("my-figures" if changes else "figures")

    saves = {}  # the figures and tables of each notebook, going by the file names in its code
    jobs = {}
    for notebook in map(read_notebook, sorted(notebook_folder().glob("[0-9]*.ipynb"))):
        if "out_dir" in notebook.parameters and (study.is_paper or not notebook.paper_only):
            saves[notebook.path.name] = set(re.findall(f'"{_ITEM}', "\n".join(notebook.code)))
            # Each writes into its own working folder, so a failed one leaves the old figures as they are.
            jobs[notebook.path.name] = Job(notebook.data, notebook.take({"out_dir": ".", **changes}))
    wanted = set().union(*saves.values())
    if only is not None:
        asked = {
            f"fig{item}" if item.isdigit() else item for item in only.lower().replace(" ", "").split(",")
        }
        if asked - wanted:
            raise refuse("--only", only, f"for this system, choose among {', '.join(sorted(wanted))}.")
        wanted = asked
    # The more a notebook saves, the longer it takes. Starting with those leaves no core idle at the end.
    order = sorted(jobs, key=lambda name: -len(saves[name]))
    jobs = {name: jobs[name] for name in order if only is None or saves[name] & wanted}

    out.mkdir(parents=True, exist_ok=True)
    written: list[str] = []
    failed = 0
    with closing(run_locally(jobs)) as outcomes:
        for name, outcome in tqdm(outcomes, total=len(jobs), unit="notebook"):
            if outcome.error:
                tqdm.write(f"{name} failed: {outcome.error}", sys.stderr)
                failed += 1
                continue
            kept = [file for file in outcome.files if only is None or file.startswith(tuple(wanted))]
            write_files(out, {file: outcome.files[file] for file in kept})
            written += kept
    print(f"Wrote {len(written)} files to {out}.")
    if missing := ", ".join(sorted(wanted - set(re.findall(_ITEM, " ".join(written))))):
        reason = "A notebook failed." if failed else "They do not apply to this system."
        print(f"Not made: {missing}. {reason} Older files of theirs are kept.", file=sys.stderr)
    return not failed and bool(written)
