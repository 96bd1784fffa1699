"""The parameters of the "your system" notebook, read alike by that notebook and by a sweep before it runs."""

import ast
from collections.abc import Iterable
from typing import Any

import numpy as np

from mcfusion import limits
from mcfusion.channel.hop import mean_counts
from mcfusion.detection.thresholds import read_rule
from mcfusion.exceptions import ScenarioError, refuse, suggest
from mcfusion.paper import paper_scenario
from mcfusion.scenario import Scenario, load_scenario
from mcfusion.scenario.keys import KEYS, SECOND_HOP, as_list
from mcfusion.scenario.units import to_whole

_SIGHTINGS = 4e7  # about a second of simulation


def assigned_names(source: str) -> list[str]:
    """The names that a cell assigns. Papermill's own inspection misses some."""
    nodes = ast.walk(ast.parse(source))
    return [node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)]


def refuse_unused(keys: Iterable[str], noisy: bool) -> None:
    """Refuse a change to the second hop when there is none."""
    if not noisy and (unused := [key for key in keys if key in SECOND_HOP]):
        raise ScenarioError(f"{unused[0]} has no effect with perfect reporting. Leave it out.")


def read_scenario(namespace: dict[str, Any]) -> Scenario:
    """The system that a notebook's parameters describe, refusing any that papermill added by mistake."""
    cells = namespace.get("In", [])
    for declared, injected in list(zip(cells, cells[1:]))[-2:]:
        if injected.startswith("# Parameters\n"):  # as papermill heads its cell
            known = assigned_names(declared)
            for name in assigned_names(injected):
                if name not in known and not name.startswith("PAPERMILL_"):
                    raise refuse(name, namespace[name], f"unknown parameter. {suggest(name, known)}")
    source, receivers = namespace["scenario"], namespace["receivers"]
    keys = {key: namespace[key] for key in KEYS if namespace.get(key) is not None}
    if source is None and "rx_positions" in keys:
        try:
            s = Scenario(**keys)
        except ScenarioError as error:
            hint = " Or set scenario to 'paper', to take them from the paper's system."
            raise ScenarioError(f"{error}{hint * str(error).startswith('missing')}") from None
    elif source in (None, "paper"):
        s = paper_scenario(receivers, **keys)
    else:
        s = (Scenario(**source) if isinstance(source, dict) else load_scenario(source)).replace(**keys)
    if receivers is not None and to_whole("receivers", receivers, 1, limits.RECEIVERS) != s.receivers:
        raise refuse("receivers", receivers, "only the paper's system takes this key. List rx_positions.")
    refuse_unused(keys, s.noisy or "reporting" in keys)
    return s


def read_rules(s: Scenario, rules: Any) -> list[str]:
    """Check rules given as a list or as text.

    >>> read_rules(paper_scenario(), "OR, Majority, 2.0")
    ['or', 'majority', '2']
    """
    listed = as_list("rules", rules, limits.RECEIVERS) or str(rules).split(",")
    names = [str(rule).strip().lower() for rule in listed]
    read = (name if name in ("or", "and", "majority") else str(read_rule(s, name)) for name in names)
    return list(dict.fromkeys(read))


def read_sequences(s: Scenario, sequences: Any) -> int:
    """How many sequences to simulate. None asks for a round number that takes seconds, or else 0.

    >>> read_sequences(paper_scenario(), None), read_sequences(paper_scenario(tx_molecules=8e5), None)
    (50000, 800)
    """
    if sequences is not None:
        return to_whole("sequences", sequences, 0, 1e15)
    seen = mean_counts(s).sum() + (mean_counts(s, "fc").sum() if s.noisy else 0)
    affordable = str(min(50_000, int(_SIGHTINGS / (s.sequence_length * (seen + s.receivers)))))
    return int(affordable[0].ljust(len(affordable), "0")) if len(affordable) > 1 else 0


def describe(s: Scenario) -> str:
    """Each value in use, on a line of its own, in SI."""
    formats: Any = {"float_kind": "{:.6g}".format, "int_kind": str, "numpystr": str}
    lines = []
    for key, spec in KEYS.items():
        if getattr(s, key) is not None and (s.noisy or key not in SECOND_HOP):
            value = np.array(getattr(s, key))
            text = np.array2string(
                value, 100, formatter=formats, separator=", ", prefix=" " * 18, threshold=60
            )
            lines.append(f"{key:18}{text} {spec.unit}".rstrip())
    return "\n".join(lines)
