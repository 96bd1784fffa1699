"""Sweeps that an earlier release began. They become the present format, and finish as they began.

| Format | Release | Lacks, against the next | Its points differ |
|---|---|---|---|
| 1 | 0.1 | `points`, `notebook`, the points' checksums | as in 2 |
| 2 | 0.2 | `model`, `code` | Poisson counts, and ten symbols beside a response |
| 3 | 0.3 | `set`, `inputs` | A trace's length, the types of own parameters, the average of 07 and 08 |
"""

import itertools
from pathlib import Path
from typing import Any

from mcfusion.commands.notebooks import module_digest
from mcfusion.commands.sweep.grid import is_file, label
from mcfusion.commands.sweep.plan import Conventions, Plan
from mcfusion.commands.sweep.results import checksum, from_csv
from mcfusion.exceptions import ScenarioError
from mcfusion.paper import paper_scenario
from mcfusion.scenario import Scenario
from mcfusion.scenario.measured import symbols_in_trace
from mcfusion.scenario.units import to_si
from mcfusion.storage import write_files

Record = dict[str, Any]  # what sweep.json holds

FORMAT = 4


def upgrade(record: Record) -> None:
    """Add what an earlier format lacks to its `record`. Its `format` stays until the sweep goes on."""
    stored = record["format"]
    if stored == 1:  # it numbered the grid's points in order, and shipped only notebook 13
        record["points"] = [map(label, values) for values in itertools.product(*record["grid"].values())]
        record["notebook"] = None if record["own_notebook"] else "13"
    if stored < 3:
        record.update(model="poisson", began_as_poisson=True)
    if stored < 4:
        record.update(set={}, inputs={}, began_in=2 if record.pop("began_as_poisson", False) else 3)
        record.update(conventions_of(record).options)


class _Format3(Conventions):
    def __init__(self, record: Record) -> None:
        self.stored = record["scenario"]
        self.options = {"average": "paper"} if record["notebook"] in ("07", "08") else {}

    @staticmethod
    def own_value(key: str, item: str | float) -> object:
        """A plain number, or else text."""
        try:
            number = to_si(key, item)
        except ScenarioError:
            return item
        is_whole = number.is_integer() and abs(number) < 2**53
        return int(number) if is_whole else number

    def base(self, s: Scenario) -> Scenario:
        """A trace that has only gained a tail, as examples/trace.csv has, is cut where it ended."""
        stored = self.stored.get("rx_trace")
        trace = s.to_dict().get("rx_trace", [])
        if stored and trace[: len(stored)] == stored:
            return s.replace(rx_trace=stored)
        return s

    def system(self, base: Scenario | None, changes: dict[str, Any], first: dict[str, Any]) -> Scenario:
        """With no `sequence_length`, a trace gave as many symbols as it covered."""
        s = super().system(base, changes, first)
        if not s.rx_trace or "sequence_length" in s.to_dict():
            return s
        return s.replace(sequence_length=symbols_in_trace(s))


class _Format2(_Format3):
    # A notebook that names no model meant the Poisson one.
    setup = """import functools, mcfusion
for name in "error_probability", "optimal_thresholds", "roc_curve":
    setattr(mcfusion, name, functools.partial(getattr(mcfusion, name), model="poisson"))"""

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self.options |= {"model": "poisson"}

    def base(self, s: Scenario) -> Scenario:
        """A response set no length, and fewer tables gave names."""
        names = s.rx_names if "rx_names" in self.stored else None
        return s.replace(sequence_length=s.to_dict().get("sequence_length", 10), rx_names=names)

    def system(self, base: Scenario | None, changes: dict[str, Any], first: dict[str, Any]) -> Scenario:
        """A response neither set the length nor held other keys fixed."""
        changes = {"sequence_length": self.stored["sequence_length"], **changes}
        if base is None:
            return paper_scenario(**changes)
        return Scenario(**base.to_dict() | changes) if base.measured else base.replace(**changes)


def conventions_of(record: Record) -> Conventions:
    """The conventions that a sweep began with. An empty record is a new sweep's."""
    if "began_in" not in record:
        return Conventions()
    return {2: _Format2, 3: _Format3}[record["began_in"]](record)


def without_names(values: list[Any]) -> list[Any]:
    """Varied values, less the receivers' names in any file. Formats 1 and 2 did not read them all."""
    return [{**value, "rx_names": None} if is_file(value) else value for value in values]


def edited_modules(record: Record, plan: Plan) -> list[str]:
    """The modules beside the notebook that have changed since format 3 put their digests in `code`."""
    edited = []
    for versions in record["versions"][-1:]:
        for part, stored in versions.get("code", {}).items():
            name = part.removeprefix("the module ")
            if name != part and module_digest(plan.notebook.path.parent, name) != stored:
                edited.append(part)
    return edited


def add_checksums(out: Path, record: Record) -> None:
    """Format 1 kept none. Give one to each of its tables that is whole, as far as can be told."""
    if record.get("format") != 1:
        return
    for table in out.glob("points/*.csv"):
        data = table.read_bytes()
        rows = from_csv(data)
        all_rules = record["own_notebook"] or [row.get("rule") for row in rows] == record["rules"]
        if rows and "warning" in rows[0] and all_rules and data.endswith(b"\n"):
            write_files(table.parent, {f"{table.stem}.sha256": checksum(data)})
