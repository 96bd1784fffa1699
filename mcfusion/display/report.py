"""A notebook's parameters: the system that they describe, and the file for its key numbers."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import dropwhile, takewhile
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import Markdown, display

from mcfusion import limits
from mcfusion.channel.hop import first_hop, mean_counts
from mcfusion.detection.average import AVERAGES, interval_weights
from mcfusion.detection.rules import read_rule
from mcfusion.exceptions import ScenarioError, choose, refuse, suggest
from mcfusion.paper.tables import REPORT_BUDGET, paper_scenario
from mcfusion.scenario import Scenario, load_scenario
from mcfusion.scenario.keys import KEYS, SECOND_HOP, as_list
from mcfusion.scenario.units import read_seed, to_whole
from mcfusion.storage import as_text, write_files

SYSTEM_NAMES = ("scenario", "receivers", *KEYS)
_OPTIONS = ("result_file", "out_dir", "sequences", "seed", "rules", "average", "model")
_READ = "_parameters_were_read"  # in globals(), a notebook's results come after this name
_PER_RECEIVER = ("rx_positions", "rx_names", "rx_radius", "rx_response", "report_molecules")
_OBSERVATIONS = 4e7  # about a second of simulation
_ANY_SYSTEM = "Notebook 13 and `mcfusion figures` take any system."
_NOTE = "> **This is not the paper's system:** you set {}. Numbers in the text are the paper's."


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
        if s.report_molecules == REPORT_BUDGET / s.receivers:
            return s.replace(rx_positions=on_ring.rx_positions, report_molecules=on_ring.report_molecules)
        return s.replace(rx_positions=on_ring.rx_positions)

    def save_results(self, table: pd.DataFrame) -> None:
        """Write the notebook's key numbers to `result_file`, if that is set. A sweep gathers them.

        Args:
            table: The numbers, which keep every digit. Its row labels are left out.
        """
        if self.result_file is not None:
            text = table.map(as_text).rename(columns=as_text).to_csv(index=False, lineterminator="\n")
            write_files(self.result_file.parent, {self.result_file.name: text.encode()})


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


def _require_paper_kind(s: Scenario) -> None:
    """Refuse a system that the paper's equations do not describe."""
    counts = [mean_counts(s), mean_counts(s, "fc")] if s.noisy else []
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


def _refuse_misspelt(namespace: dict[str, Any], known: list[str]) -> None:
    """Refuse a variable that was meant as a parameter, and forget it.

    `globals()` lists names in the order of their making, and IPython makes `_i7` as
    cell 7 starts. A new kernel's parameters come before its first import. In a used
    kernel, a parameter that is new has been made by the cell before this one.
    """
    names = list(namespace)
    starts = [i for i, name in enumerate(names) if re.fullmatch(r"_i\d+", name)]
    first_cells = names[starts[0] : starts[-1]] if starts else []
    declared = list(takewhile(lambda name: _is_value(namespace[name]), first_cells))
    recent = names[starts[-2] : starts[-1]] if _READ in names and starts[1:] else []
    for name in recent if _READ in names else names:
        is_meant = name in declared or get_close_matches(name, known, cutoff=0.8)
        is_ours = name in known or name.startswith(("_", "PAPERMILL_"))
        if is_meant and not is_ours and _is_value(namespace[name]):
            advice = f"unknown parameter. {suggest(name, known)}"
            raise refuse(name, namespace.pop(name), advice)


def _is_value(thing: object) -> bool:
    """Whether this could be a parameter, unlike what an import or a `def` makes."""
    return not (callable(thing) or isinstance(thing, ModuleType))


def read_options(s: Scenario, values: Mapping[str, Any]) -> dict[str, object]:
    """Check and tidy whichever of `rules`, `average`, `sequences`, `seed` and `model` are given.

    Args:
        s: The system that they must suit.
        values: Parameters by name. Any others are passed over.
    """
    interval_weights(s, values.get("average", "all"))  # refuses an average over no history
    readers = {
        "rules": lambda value: read_rules(s, value),
        "average": lambda value: choose("average", value, AVERAGES),
        "sequences": lambda value: read_sequences(s, value),
        "seed": read_seed,
        "model": lambda value: choose("model", value, ("molecules", "poisson")),
    }
    options = {name: read(values[name]) for name, read in readers.items() if name in values}
    if options.get("model") == "molecules":
        first_hop(s).require_geometry("The model of real molecules", "Leave model unset.")
    return options


def _read_study(values: dict[str, Any]) -> Study:
    """Check every parameter that is set, so that no later cell fails on one."""
    s = read_system(values)
    read_options(s, values)
    if "result_file" not in values:
        return Study(s)
    file = Path(str(values["result_file"])).expanduser()
    if file.is_dir() or not file.parent.is_dir():
        advice = "give a file's name, in a folder that exists."
        raise refuse("result_file", values["result_file"], advice)
    return Study(s, file)


def read_parameters(
    namespace: dict[str, Any],
    paper_only: bool = False,
    own: Iterable[str] = (),
    paper_kind: bool = False,
    needs_layout: bool = False,
) -> Study:
    """Read and check a notebook's parameters. Call it in the cell below them.

    Any variable with the name of a scenario key or of an option is a parameter, and
    None leaves it unset. A refusal is one line. It also clears the results of an
    earlier run from the kernel, so that no later cell can show the earlier system.

    Args:
        namespace: The notebook's `globals()`.
        paper_only: Refuse every system but the paper's own.
        own: The names of any further parameters.
        paper_kind: Refuse a system that the paper's equations do not describe.
        needs_layout: Refuse a measured channel, which has no molecules to follow.

    Returns:
        A study, with the `system` and `save_results(table)`.
    """
    known = [*_OPTIONS, *SYSTEM_NAMES, *own]
    given = {name: namespace[name] for name in known if namespace.get(name) is not None}
    values = {name: value for name, value in given.items() if _is_value(value)}
    changed = ", ".join(name for name in values if name in SYSTEM_NAMES)
    try:
        _refuse_misspelt(namespace, known)
        study = _read_study(values)
        if paper_only and not study.is_paper:
            raise ScenarioError(f"This notebook audits the paper's own system. Leave out {changed}.")
        if paper_kind:
            _require_paper_kind(study.system)
        if needs_layout:
            first_hop(study.system).require_geometry("This lesson", _ANY_SYSTEM)
    except ScenarioError as error:
        for name in list(dropwhile(lambda name: name != _READ, namespace)):
            if name not in known and not name.startswith("_") and _is_value(namespace[name]):
                del namespace[name]
        lines = [f"ScenarioError: {error}"]
        vars(error)["_render_traceback_"] = lambda: lines  # Jupyter shows just this
        raise
    namespace[_READ] = True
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
    seen = mean_counts(s).sum() + (mean_counts(s, "fc").sum() if s.noisy else 0)
    affordable = min(50_000, int(_OBSERVATIONS / (s.sequence_length * (seen + s.receivers))))
    if affordable < 10:
        return 0
    return affordable - affordable % 10 ** int(math.log10(affordable))
