"""A notebook's parameters: the system that they describe, and the file for its key numbers."""

import math
import re
import symtable
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import Markdown, display

from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop, mean_counts
from mcfusion.display.output import read_path
from mcfusion.error import MODELS
from mcfusion.exceptions import ScenarioError, choose, refuse, suggest
from mcfusion.paper import REPORT_BUDGET, paper_scenario
from mcfusion.rules.average import AVERAGES, interval_weights
from mcfusion.rules.fusion import read_rule
from mcfusion.scenario import Scenario, limits, load_scenario
from mcfusion.scenario.keys import KEYS, SECOND_HOP, as_list
from mcfusion.scenario.units import read_seed, to_whole
from mcfusion.storage import as_csv, write_files

SYSTEM_NAMES = ("scenario", "receivers", *KEYS)
_OPTIONS = {"out_dir", "sequences", "seed", "rules", "average", "model", "shared"}
_INJECTED = "# Parameters\n"  # the first line of the cell that papermill adds
_PER_RECEIVER = ("rx_positions", "rx_names", "rx_radius", "rx_response", "report_molecules")
_OBSERVATIONS = 4e7  # about a second of simulation
_ANY_SYSTEM = "Notebook 13 and `mcfusion figures` take any system."
_NOTE = "> **This is not the paper's system:** you set {}. Numbers in the text are the paper's."
_STRAY = "> **Not used:** {}. Only the cell that sets `scenario` and `result_file` changes the system."


@dataclass(frozen=True)
class Study:
    """What a notebook was asked to study."""

    system: Scenario
    result_file: Path | None = None
    out_dir: Path | None = None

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
        """The system with its first receivers. On the paper's ring they share its report budget.

        Args:
            k: How many receivers to keep.
        """
        s = self.system
        listed = [key for key in _PER_RECEIVER if isinstance(getattr(s, key), tuple)]
        ring = paper_scenario(6).rx_positions
        if s.rx_trace or listed != ["rx_positions"] or s.rx_positions != ring[: s.receivers]:
            k = to_whole("receivers", k, 1, s.receivers)
            trace = s.rx_trace and [row[: 1 + k] for row in s.rx_trace]  # the time comes first
            return s.replace(rx_trace=trace, **{key: getattr(s, key)[:k] for key in listed})
        on_ring = paper_scenario(k)
        shares_budget = s.report_molecules == REPORT_BUDGET / s.receivers
        budget = {"report_molecules": on_ring.report_molecules} if shares_budget else {}
        return s.replace(rx_positions=on_ring.rx_positions, **budget)

    def save_results(self, table: pd.DataFrame) -> None:
        """Write the notebook's key numbers to `result_file`, if that is set. A sweep gathers them.

        Args:
            table: The numbers, which keep every digit. Its row labels are left out.
        """
        if self.result_file is not None:
            write_files(self.result_file.parent, {self.result_file.name: as_csv(table)})


def refuse_unused(keys: Iterable[str], noisy: bool) -> None:
    """Refuse a change to the second hop when there is none.

    Args:
        keys: The scenario keys that were changed.
        noisy: Whether there is a second hop.
    """
    if not noisy and (unused := [key for key in keys if key in SECOND_HOP]):
        raise ScenarioError(f"{unused[0]} has no effect with perfect reporting. Leave it out.")


def read_system(values: Mapping[str, Any]) -> Scenario:
    """The system that `scenario`, `receivers` and any scenario keys describe together.

    Args:
        values: Parameters by name. Any others are passed over.
    """
    source = values.get("scenario")
    receivers = values.get("receivers")
    keys = {key: value for key, value in values.items() if key in KEYS}
    if source is None and keys.keys() & {"rx_positions", "rx_response", "rx_trace"}:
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


def _counts_on_each_hop(s: Scenario) -> list[Array]:
    return [mean_counts(s, at) for at in (("rx", "fc") if s.noisy else ("rx",))]


def _require_paper_kind(s: Scenario) -> None:
    """Refuse a system that the paper's equations do not describe."""
    counts = _counts_on_each_hop(s)
    departures = {
        "receivers that are not passive": s.rx_model not in ("uniform", "sphere"),
        "perfect reporting": not s.noisy,
        "an absorbing fusion centre": s.fc_model == "absorbing",
        "unequal links": not all(np.allclose(hop, hop[0], rtol=1e-3) for hop in counts),
        "weighted samples": s.rx_weights or s.fc_weights,
        "background noise": s.rx_noise or s.fc_noise,
        "flow or degradation": any(s.flow) or s.degradation_rate,
        "under 3 or over 12 symbols": not 3 <= s.sequence_length <= 12,
        "only one value of a bit": s.p_one in (0, 1),
    }
    if found := [what for what, present in departures.items() if present]:
        kind = f"This lesson is about systems of the paper's kind, and yours has {found[0]}."
        raise ScenarioError(f"{kind} {_ANY_SYSTEM}")


def assigned_names(source: str) -> list[str]:
    """The global names that a cell assigns, or was meant to if Python cannot read it.

    Args:
        source: The cell, as plain Python.

    >>> assigned_names("a = b = 1\\nc: int = a  # d=3"), assigned_names("radius = 0.2 um")
    (['a', 'b', 'c'], ['radius'])
    """
    try:
        symbols = symtable.symtable(source, "cell", "exec").get_symbols()
    except (SyntaxError, ValueError):
        return re.findall(r"(?m)^(\w+) *=", source)
    return [symbol.get_name() for symbol in symbols if symbol.is_assigned()]


def _latest_parameters(cells: list[str], known: set[str]) -> slice | None:
    """Where the parameters cell last stands among the `cells` that have run, with papermill's after it.

    A kernel is not told a cell's tags. So the parameters cell is known by setting `scenario` or
    `result_file` along with another parameter. In a notebook without such a cell, any parameter will do.
    """
    with_any, marked, injected = [], [], []
    for i, cell in enumerate(cells):
        names = known.intersection(assigned_names(cell))
        if names:
            with_any += [i]
        if len(names) > 1 and names & {"scenario", "result_file"}:
            marked += [i]
        if cell.startswith(_INJECTED):
            injected += [i]
    if not with_any:
        return None
    start = max(marked or with_any)
    before, after = start - 1, start + 1
    # A user's own cell may begin as papermill's does. Papermill's follows a run of the parameters cell.
    follows_parameters = before == with_any[0] or before in marked and before not in injected
    if start in injected and follows_parameters:
        return slice(before, after)
    return slice(start, after + (after in injected))


def _written_parameters(namespace: dict[str, Any], own: Iterable[str]) -> dict[str, Any]:
    """What the parameters cell says now. A name that is no parameter is refused.

    A kernel's variables also remember deleted lines and scratch work. So the names come from
    IPython's list `In`, which holds the source of each cell that has run, with the present one last.
    """
    known = {*SYSTEM_NAMES, "result_file", *own}
    cells = ["" if "read_parameters(" in cell else cell for cell in namespace.get("In", [])[:-1]]
    if latest := _latest_parameters(cells, known | _OPTIONS):
        source = "\n".join(cells[latest])
        names = assigned_names(source)
        known |= _OPTIONS.intersection(assigned_names(cells[latest.start]))  # it would ignore any other
        since = [assigned_names(cell) for cell in cells[latest.stop :]]
        if since and (stray := [name for name in since[-1] if name in SYSTEM_NAMES]):
            display(Markdown(_STRAY.format(", ".join(stray))))
        is_overwritten = any(name in names for later in since for name in later)
        if is_overwritten or not namespace["get_ipython"]().last_execution_succeeded:
            namespace = dict(namespace)
            exec(source, namespace)  # on a copy, to get its values back or to meet its error again
    else:  # a script, or a notebook with no such cell
        known |= _OPTIONS
        names = [name for name in namespace if get_close_matches(name, known, cutoff=0.8)]

    values = {name: value for name, value in namespace.items() if name in names and _is_value(value)}
    for name, value in values.items():
        if name not in known and not name.startswith(("_", "PAPERMILL_")):
            raise refuse(name, value, f"unknown parameter. {suggest(name, sorted(known))}")
    return {name: value for name, value in values.items() if value is not None}


def _is_value(thing: object) -> bool:
    """Whether this could be a parameter, unlike what an import or a `def` makes."""
    return not (callable(thing) or isinstance(thing, ModuleType))


def read_options(s: Scenario, values: Mapping[str, Any]) -> dict[str, object]:
    """Check whichever of `rules`, `average`, `sequences`, `seed`, `model` and `shared` are given.

    Args:
        s: The system that they must suit.
        values: Parameters by name. Any others are passed over.
    """
    hop = first_hop(s)  # refuses a trace that can give no error
    interval_weights(s, values.get("average", "all"))  # refuses an average over no history
    readers: dict[str, Callable[[Any], object]] = {
        "rules": partial(read_rules, s),
        "average": partial(choose, "average", options=AVERAGES),
        "sequences": partial(read_sequences, s),
        "seed": read_seed,
        "model": partial(choose, "model", options=MODELS),
        "shared": read_shared,
    }
    options = {name: read(values[name]) for name, read in readers.items() if name in values}
    if options.get("model") == "molecules":
        hop.require_geometry("The model of real molecules", "Leave model unset.")
    return options


def _read_study(values: dict[str, Any]) -> Study:
    """Check every parameter that is set, so that no later cell fails on one."""
    s = read_system(values)
    read_options(s, values)
    file, folder = (read_path(values.get(name)) for name in ("result_file", "out_dir"))
    if file and (file.is_dir() or not file.parent.is_dir()):
        raise refuse("result_file", values["result_file"], "give a file's name, in a folder that exists.")
    if folder and folder.is_file():
        raise refuse("out_dir", values["out_dir"], "is a file. Give a folder's name.")
    return Study(s, file, folder)


def read_parameters(
    namespace: dict[str, Any],
    paper_only: bool = False,
    own: Iterable[str] = (),
    paper_kind: bool = False,
    needs_layout: bool = False,
) -> Study:
    """Read and check a notebook's parameters. Call it in the cell below them.

    The parameters are what the latest run of the parameters cell assigns, with any that
    papermill adds. That cell is known by setting `scenario` or `result_file`. It may set any
    scenario key, and None leaves one unset. Any other name is refused, unless it is listed
    in `own` or begins with an underscore. A refusal is one line. It also clears the `s` and
    `study` of an earlier run, so that no later cell goes on with the earlier system.

    Args:
        namespace: The notebook's `globals()`.
        paper_only: Refuse every system but the paper's own.
        own: The names of any further parameters.
        paper_kind: Refuse a system that the paper's equations do not describe.
        needs_layout: Refuse a measured channel, which has no molecules to follow.

    Returns:
        A study, with the `system`, the `out_dir` and `save_results(table)`.
    """
    try:
        values = _written_parameters(namespace, own)
        changed = ", ".join(name for name in values if name in SYSTEM_NAMES)
        study = _read_study(values)
        if paper_only and not study.is_paper:
            raise ScenarioError(f"This notebook audits the paper's own system. Leave out {changed}.")
        if paper_kind:
            _require_paper_kind(study.system)
        if needs_layout:
            first_hop(study.system).require_geometry("This lesson", _ANY_SYSTEM)
    except ScenarioError as error:
        present_cell = namespace.get("In", [""])[-1]
        for name in {"s", "study"}.intersection(assigned_names(present_cell)):
            namespace.pop(name, None)
        lines = [f"ScenarioError: {error}"]
        vars(error)["_render_traceback_"] = lambda: lines  # Jupyter shows just this
        raise
    if not study.is_paper:
        display(Markdown(_NOTE.format(changed)))
    return study


def read_rules(s: Scenario, rules: object) -> list[str]:
    """Check rules given as a list or as text.

    Args:
        s: The system, which must allow each rule.
        rules: Names or numbers N, in a list or with commas between.

    >>> read_rules(paper_scenario(), "OR, Majority, 2.0")
    ['or', 'majority', '2']
    """
    listed = as_list("rules", rules, limits.RECEIVERS) or str(rules).split(",")
    names = [str(rule).strip().lower() for rule in listed]
    read = (name if name in ("or", "and", "majority") else str(read_rule(s, name).name) for name in names)
    return list(dict.fromkeys(read))


def read_shared(shared: object) -> bool:
    """Whether all links share their thresholds.

    Args:
        shared: True or False, or either as text. None is True.

    >>> read_shared("false"), read_shared(None)
    (False, True)
    """
    return shared is None or choose("shared", str(shared), ("true", "false")) == "true"


def read_sequences(s: Scenario, sequences: object) -> int:
    """How many sequences to simulate.

    Args:
        s: The system.
        sequences: A number. None asks for a round one that takes seconds, or else 0.

    >>> read_sequences(paper_scenario(), None), read_sequences(paper_scenario(tx_molecules=8e5), None)
    (50000, 800)
    """
    if sequences is not None:
        return to_whole("sequences", sequences, 0, 1e15)
    seen = sum(counts.sum() for counts in _counts_on_each_hop(s))
    cost = s.sequence_length * (seen + s.receivers)
    affordable = int(min(50_000, _OBSERVATIONS / cost))
    if affordable < 10:
        return 0
    unit = 10 ** int(math.log10(affordable))
    return affordable // unit * unit
