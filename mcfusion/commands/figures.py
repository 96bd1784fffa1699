"""`mcfusion figures`: run the notebooks that write the paper's figures and tables."""

import sys
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from mcfusion.commands.execution.local import run_locally
from mcfusion.commands.execution.runner import Job, parameter_names
from mcfusion.commands.notebooks import notebook_folder
from mcfusion.exceptions import ScenarioError
from mcfusion.storage import write_files


def make_figures(out: Path) -> bool:
    """Run each numbered notebook that takes `out_dir`, and say whether all of them succeeded."""
    paths = [p for p in sorted(notebook_folder().glob("[0-9]*.ipynb")) if "out_dir" in parameter_names(p)]
    if not paths:
        raise ScenarioError(f"{notebook_folder()}: holds no figure notebooks. Install mcfusion again.")
    out.mkdir(parents=True, exist_ok=True)
    # Each writes into its own working folder, so a failed one leaves the old figures as they are.
    jobs = {path.name: Job(path.read_bytes(), {"out_dir": "."}) for path in paths}
    written = failed = 0
    with closing(run_locally(jobs)) as outcomes:
        for name, outcome in tqdm(outcomes, total=len(jobs), unit="notebook"):
            if outcome.error or not outcome.files:
                tqdm.write(f"{name} failed: {outcome.error or 'it wrote nothing to out_dir.'}", sys.stderr)
                failed += 1
            else:
                write_files(out, outcome.files)
                written += len(outcome.files)
    print(f"Wrote {written} files to {out}." + (f" {failed} of {len(jobs)} notebooks failed." * bool(failed)))
    return not failed
