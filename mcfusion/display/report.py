"""A notebook's parameters: the system that they describe, and the file for its key numbers."""

import ast
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import Markdown, display

from mcfusion import limits
from mcfusion.channel.hop import mean_counts
from mcfusion.detection.rules import read_rule
from mcfusion.exceptions import ScenarioError, refuse, suggest
from mcfusion.paper.tables import REPORT_BUDGET, paper_scenario
from mcfusion.scenario import Scenario, load_scenario
from mcfusion.scenario.keys import KEYS, SECOND_HOP, as_list
from mcfusion.scenario.units import to_whole
from mcfusion.storage import write_files

SYSTEM_NAMES = ("scenario", "receivers", *KEYS)
_OPTIONS = ("scenario", "receivers", "result_file", "out_dir", "sequences", "seed", "rules", "average")
_INJECTED = "# Parameters\n"  # how papermill heads the cell that it adds
_PER_RECEIVER = ("rx_positions", "rx_names", "rx_radius", "rx_response", "report_molecules")
_SIGHTINGS = 4e7  # about a second of simulation
_NOTE = "> **This is not the paper's system.** The outputs are yours; numbers in the text are the paper's."


@dataclass(frozen=True)
class Study:
    """What a notebook was asked to study."""

    system: Scenario
    result_file: Path | None = None

    @property
    def is_paper(self) -> bool:
        """Whether the system is the one that the text describes."""
        return self.system == paper_scenario()

    @property
    def most_receivers(self) -> int:
        """The largest k for `first`. The paper's ring has six places, if the spheres fit."""
        most = self.system.receivers
        with suppress(ScenarioError):
            while self.first(most + 1):
                most += 1
        return most

    def first(self, k: int) -> Scenario:
        """The system with its first k receivers. On the paper's ring they share its report budget."""
        s = self.system
        listed = [key for key in _PER_RECEIVER if isinstance(getattr(s, key, None), tuple)]
        ring = paper_scenario(6).rx_positions
        if listed != ["rx_positions"] or s.rx_positions != ring[: s.receivers]:
            k = to_whole("receivers", k, 1, s.receivers)
            return s.replace(**{key: getattr(s, key)[:k] for key in listed})
        on_ring = paper_scenario(k)
        if s.report_molecules == REPORT_BUDGET / s.receivers:
            return s.replace(rx_positions=on_ring.rx_positions, report_molecules=on_ring.report_molecules)
        return s.replace(rx_positions=on_ring.rx_positions)

    def save_results(self, table: pd.DataFrame) -> None:
        """Write the notebook's key numbers to `result_file`, if that is set. A sweep gathers them."""
        if self.result_file is not None:
            text = table.to_csv(index=False, lineterminator="\n")
            write_files(self.result_file.parent, {self.result_file.name: text.encode()})


@contextmanager
def _message_alone() -> Iterator[None]:
    """Have Jupyter show bad input as one line, since a traceback would bury the mend."""
    try:
        yield
    except ScenarioError as error:
        lines = [f"ScenarioError: {error}"]
        vars(error)["_render_traceback_"] = lambda: lines
        raise


def assigned_names(source: str) -> list[str]:
    """The names that a cell assigns, outside any block. Papermill's own inspection misses some.

    >>> assigned_names("a = b = 1\\nc: int = 2  # d=3")
    ['a', 'b', 'c']
    """
    try:
        statements = ast.parse(source).body
    except SyntaxError:
        return []
    targets = [target for line in statements if isinstance(line, ast.Assign) for target in line.targets]
    targets += [line.target for line in statements if isinstance(line, ast.AnnAssign)]
    return [node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)]


def _declared_and_injected(history: list[str]) -> tuple[list[str], list[str]]:
    """The parameters as their cell last ran, with any set in the cells just below, and papermill's."""
    injected: list[str] = []
    below: list[str] = []
    for source in reversed(history[:-1]):  # the last is the cell that asks
        names = assigned_names(source)
        if source.startswith(_INJECTED):
            injected = [name for name in names if not name.startswith("PAPERMILL_")]
        elif len(set(names) & set(_OPTIONS)) > 1:
            return names + below, injected
        elif "(globals()" in source:  # it has asked before, and what ran since was the rest of the notebook
            below = []
        else:
            below += [name for name in names if name in (*_OPTIONS, *KEYS)]
    return [], []


def _read_values(namespace: dict[str, Any], own: Iterable[str]) -> dict[str, object]:
    """The parameters that are set. The kernel's history tells them from other variables."""
    known = [*_OPTIONS, *KEYS, *own]
    declared, injected = _declared_and_injected(namespace.get("In", []))
    for names, allowed in (declared, known), (injected, [*declared, *SYSTEM_NAMES]):
        for name in names:
            if name not in allowed:
                raise refuse(name, namespace.get(name), f"unknown parameter. {suggest(name, allowed)}")
    in_force = declared + injected or known  # a script, or a kernel under test, keeps no history
    for name in set(_OPTIONS) - set(in_force):
        namespace.pop(name, None)  # left in the kernel by a line that has since been deleted
    placed = {"scenario", "rx_positions", "rx_response"} & set(injected)
    if placed and "receivers" not in injected and namespace.get("receivers") == paper_scenario().receivers:
        namespace["receivers"] = None  # the cell's default gives way to a layout from outside
    return {name: namespace[name] for name in in_force if namespace.get(name) is not None}


def refuse_unused(keys: Iterable[str], noisy: bool) -> None:
    """Refuse a change to the second hop when there is none."""
    if not noisy and (unused := [key for key in keys if key in SECOND_HOP]):
        raise ScenarioError(f"{unused[0]} has no effect with perfect reporting. Leave it out.")


def read_system(values: Mapping[str, Any]) -> Scenario:
    """The system that `scenario`, `receivers` and any scenario keys describe together."""
    source = values.get("scenario")
    receivers = values.get("receivers")
    keys = {key: value for key, value in values.items() if key in KEYS}
    if source is None and keys.keys() & {"rx_positions", "rx_response"}:
        try:
            s = Scenario(**keys)
        except ScenarioError as error:
            hint = " Or set scenario to 'paper', to take them from the paper's system."
            raise ScenarioError(f"{error}{hint if str(error).startswith('missing') else ''}") from None
    elif source is None or source == "paper":
        s = paper_scenario(receivers, **keys)
    else:
        s = (Scenario(**source) if isinstance(source, Mapping) else load_scenario(source)).replace(**keys)
    if receivers is not None and to_whole("receivers", receivers, 1, limits.RECEIVERS) != s.receivers:
        raise refuse("receivers", receivers, "only the paper's system takes this key. Leave it as None.")
    refuse_unused(keys, s.noisy or "reporting" in keys)
    return s


@_message_alone()
def read_parameters(namespace: dict[str, Any], paper_only: bool = False, own: Iterable[str] = ()) -> Study:
    """Read a notebook's parameters from its `globals()`, refusing any name that would have no effect.

    `own` lists any further names that the parameters cell may hold.
    """
    values = _read_values(namespace, own)
    result_file = Path(str(values["result_file"])).expanduser() if "result_file" in values else None
    if result_file and (result_file.is_dir() or not result_file.parent.is_dir()):
        raise refuse("result_file", values["result_file"], "give a file's name, in a folder that exists.")
    study = Study(read_system(values), result_file)
    if not study.is_paper:
        if paper_only:
            changed = ", ".join(name for name in values if name in SYSTEM_NAMES)
            raise ScenarioError(f"This notebook audits the paper's own system. Leave out {changed}.")
        display(Markdown(_NOTE))
    return study


@_message_alone()
def read_scenario(namespace: dict[str, Any]) -> Scenario:
    """The system alone. The parameters cell may hold names of the user's own."""
    declared, _ = _declared_and_injected(namespace.get("In", []))
    return read_system(_read_values(namespace, own=declared))


@_message_alone()
def read_rules(s: Scenario, rules: object) -> list[str]:
    """Check rules given as a list or as text.

    >>> read_rules(paper_scenario(), "OR, Majority, 2.0")
    ['or', 'majority', '2']
    """
    listed = as_list("rules", rules, limits.RECEIVERS) or str(rules).split(",")
    names = [str(rule).strip().lower() for rule in listed]
    read = (name if name in ("or", "and", "majority") else str(read_rule(s, name).name) for name in names)
    return list(dict.fromkeys(read))


@_message_alone()
def read_sequences(s: Scenario, sequences: object) -> int:
    """How many sequences to simulate. None asks for a round number that takes seconds, or else 0.

    >>> read_sequences(paper_scenario(), None), read_sequences(paper_scenario(tx_molecules=8e5), None)
    (50000, 800)
    """
    if sequences is not None:
        return to_whole("sequences", sequences, 0, 1e15)
    seen = mean_counts(s).sum() + (mean_counts(s, "fc").sum() if s.noisy else 0)
    affordable = min(50_000, int(_SIGHTINGS / (s.sequence_length * (seen + s.receivers))))
    if affordable < 10:
        return 0
    return affordable - affordable % 10 ** int(math.log10(affordable))


def describe(s: Scenario) -> str:
    """Each value in use, on a line of its own, in SI."""
    lines = []
    for key, spec in KEYS.items():
        if getattr(s, key) is not None and (s.noisy or key not in SECOND_HOP):
            with np.printoptions(formatter={"float_kind": "{:.6g}".format, "numpystr": str}, threshold=60):
                text = np.array2string(np.array(getattr(s, key)), 100, separator=", ", prefix=" " * 18)
            lines.append(f"{key:18}{text} {spec.unit}".rstrip())
    return "\n".join(lines)
