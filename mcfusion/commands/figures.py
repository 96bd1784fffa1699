"""`mcfusion figures`: run the notebooks that write the paper's figures and tables, for any system."""

import re
import sys
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from mcfusion.commands.execution.runner import Job, run_locally
from mcfusion.commands.notebooks import Notebook, notebook_folder, read_notebook
from mcfusion.display.report import SYSTEM_NAMES, Study, read_system
from mcfusion.exceptions import ScenarioError, choose, refuse, suggest
from mcfusion.scenario.units import to_whole
from mcfusion.storage import write_files

_OPTIONS = ("sequences", "seed")
_LONGEST_FIRST = ("08", "07", "10")  # so that no core is left with a long one at the end
_ITEM = r"(?:fig(?=\d+_)|(?=table\d|scorecard))(\d+|table\d+|scorecard)"  # in a file's name; fig4_noisy is 4


def _items(notebook: Notebook) -> list[str]:
    """The figures and tables that a notebook saves, going by the file names in its code."""
    return re.findall(f'"{_ITEM}', "\n".join(notebook.code))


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
    options = {name: to_whole(name, values[name], 0, 1e15) for name in _OPTIONS if name in values}
    system = {} if study.is_paper else {"scenario": study.system.to_dict(), "receivers": None}
    out = out or Path("my-figures" if system or options else "figures")

    paths = [
        path for start in (*_LONGEST_FIRST, "[0-9]") for path in notebook_folder().glob(f"{start}*.ipynb")
    ]
    notebooks = [read_notebook(path) for path in dict.fromkeys(paths)]
    notebooks = [notebook for notebook in notebooks if "out_dir" in notebook.parameters]
    if system:
        notebooks = [one for one in notebooks if "scenario" in one.parameters and not one.paper_only]
    if not notebooks:
        raise ScenarioError(f"{notebook_folder()}: holds no figure notebooks. Install mcfusion again.")
    wanted = sorted({item for notebook in notebooks for item in _items(notebook)})
    if only is not None:
        wanted = [choose("--only", item, wanted) for item in only.split(",")]
        notebooks = [notebook for notebook in notebooks if set(_items(notebook)) & set(wanted)]
    jobs = {}
    for notebook in notebooks:
        # Each writes into its own working folder, so a failed one leaves the old figures as they are.
        parameters = {"out_dir": ".", **system, **options}
        taken = {name: value for name, value in parameters.items() if name in notebook.parameters}
        jobs[notebook.path.name] = Job(notebook.data, taken)

    out.mkdir(parents=True, exist_ok=True)
    written: list[str] = []
    failed = 0
    with closing(run_locally(jobs)) as outcomes:
        for name, outcome in tqdm(outcomes, total=len(jobs), unit="notebook"):
            if outcome.error:
                tqdm.write(f"{name} failed: {outcome.error}", sys.stderr)
                failed += 1
                continue
            kept = [
                file for file in outcome.files if only is None or set(re.findall(_ITEM, file)) & {*wanted}
            ]
            write_files(out, {file: outcome.files[file] for file in kept})
            written += kept
    print(f"Wrote {len(written)} files to {out}.")
    missing = [item for item in wanted if item not in re.findall(_ITEM, " ".join(written))]
    if missing:
        reason = "A notebook failed." if failed else "They do not apply to this system."
        print(f"Not made: {', '.join(missing)}. {reason} Older files of theirs are kept.", file=sys.stderr)
    return not failed and bool(written)
