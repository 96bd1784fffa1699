"""The chores of the paper's figures, which are drawn from the columns of a table."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mcfusion.arrays import Array
from mcfusion.display.style import (
    WHOLE_TICKS,
    curve,
    fit_to_column,
    legend,
    mark,
    panels,
    read_style,
    simulated,
)
from mcfusion.error import MODELS
from mcfusion.exceptions import ScenarioError, choose
from mcfusion.paper import paper_scenario
from mcfusion.rules.average import AVERAGES
from mcfusion.scenario import Scenario

XI_RX = r"Receiver threshold $\xi_\mathrm{RX}$"
XI_FC = r"Fusion-centre threshold $\xi_\mathrm{FC}$"
ERROR = r"Average global error probability $\overline{Q}_\mathrm{FC}$"
SOLUTIONS = {"optimum": r"Optimal $\xi^*$", "convex": r"Suboptimal $\xi$°"}
IN_WORDS = {
    "poisson": "Poisson counts",
    "molecules": "Real molecules",
    "paper": "the paper's average",
    "all": "the average over random bits",
}

# Each column that is drawn as a curve: its kind of line, and the paper's name for it.
_CURVES = {
    "expected": ("exact", "Expected"),
    "gaussian": ("gaussian", "Gaussian approx."),
    "bound": ("bound", "Upper bound"),
    "convex": ("approximated", "Approximated"),
    "per_history": ("other", "Average approximated"),
    "per_history_poisson": ("other", "Average approx. (Poisson)"),
}
# Each solution that is marked, with the columns that hold its threshold and its error.
_POINTS = {"optimum": ("best_xi", "best_error"), "convex": ("convex_xi", "convex_bound")}


@contextmanager
def unless_refused(part: str, say: Callable[[str], None] = print) -> Iterator[None]:
    """Compute a part of a figure, or say why it does not apply to this system.

    Args:
        part: What to call the part in that sentence.
        say: Gets the sentence.
    """
    try:
        yield
    except ScenarioError as refusal:
        say(f"{part} is left out: {refusal}")


class Setup:
    """How the paper's figures are made for a system, and what had to be left out of them.

    Args:
        s: The system.
        model: Left unset, it is "poisson" for the paper's system and for measured counts, which
            have no molecules to follow. For any other system it is "molecules".
        average: Left unset, it is "paper" for the paper's system, and "all" for any other.
        style: "screen", or "journal" for one column of an IEEE page.

    >>> print(Setup(paper_scenario()))
    Poisson counts, the paper's average, L = 10
    >>> print(Setup(paper_scenario(4)))
    Real molecules, the average over random bits, L = 10
    """

    def __init__(self, s: Scenario, model: object = None, average: object = None, style: object = None):
        self.engine, usual_model, usual_average = "particle", "molecules", "all"
        if s == paper_scenario():
            usual_model, usual_average = "poisson", "paper"
        if s.rx_model == "measured":
            self.engine = usual_model = "poisson"
        self.model = choose("model", model or usual_model, MODELS)
        self.average = choose("average", average or usual_average, AVERAGES)
        self.style = read_style(style)
        self.length = s.sequence_length
        self.columns = {"model": self.model, "average": self.average, "sequence_length": self.length}
        self.left_out: list[str] = []

    def __str__(self) -> str:
        return f"{IN_WORDS[self.model]}, {IN_WORDS[self.average]}, L = {self.length}"

    def leave_out(self, sentence: str) -> None:
        """Print and remember, once, why something does not apply to the system."""
        if sentence not in self.left_out:
            self.left_out += [sentence]
            print(sentence)

    def tabulate(
        self, title: str, label: str, cases: Iterable[Any], *steps: Callable[[Any, str], dict[str, Any]]
    ) -> dict[str, pd.DataFrame]:
        """A table for each of the paper's three rules, with a row for each case.

        Args:
            title: What the tables are for, such as "Fig. 3".
            label: What tells the rows apart, such as "receivers".
            cases: The cases, or a dict of them by their labels.
            *steps: Each takes a case and a rule, and returns some of that row's columns. A step
                that does not apply to the system is left out, with its reason.
        """
        labelled = cases if isinstance(cases, dict) else {case: case for case in cases}
        tables = {}
        for rule in "or", "and", "majority":
            rows: dict[Any, dict[str, Any]] = {}
            for (row, case), step in product(labelled.items(), steps):
                with unless_refused(f"Part of {title}", self.leave_out):
                    rows[row] = {**rows.get(row, {}), **step(case, rule)}
            tables[rule] = pd.DataFrame.from_dict(rows, "index").rename_axis(label)
        return tables

    def finish(self, figure: Figure, title: str = "", height: float = 3.1) -> None:
        """Give a figure its title or, for a journal, fit it to a column of this height in inches."""
        if self.style == "journal":
            fit_to_column(figure, height)
        elif title:
            figure.suptitle(f"{title}\n{self}", fontsize=10)

    def numbers(self, tables: Mapping[str, pd.DataFrame], columns: str) -> pd.DataFrame:
        """The rules' tables as one, with these columns, and then the model, average and length."""
        table = pd.concat(tables, names=["rule"]).reset_index()
        return table.reindex(columns=columns.split()).assign(**self.columns)


def thresholds_around(optima: ArrayLike, reach: float = 1.8) -> Array:
    """Up to 30 thresholds that are worth plotting, and the optima themselves.

    Args:
        optima: The best thresholds.
        reach: How far to go, as a multiple of the highest of them.
    """
    highest = np.max(optima)
    if highest.dtype.kind == "f":  # a weighted sum need not be whole
        return np.union1d(np.linspace(0, reach * highest, 31)[1:], optima)
    top = max(round(reach * highest), highest + 3)
    return np.union1d(np.arange(1, top + 1, np.ceil(top / 30), dtype=int), optima)


def _as_saved(cell: object) -> object:
    """A number with the six digits of its CSV file.

    The last bits differ between processors, and a PDF file would show it.
    """
    return float(f"{cell:.6g}") if isinstance(cell, float) else cell


def draw_errors(tables: Mapping[str, pd.DataFrame], xlabel: str = XI_RX, title: str = "") -> Figure:
    """Draw errors as in Figs. 2, 3, 4, 6 and 7.

    Args:
        tables: For each rule, a table with columns such as "expected", "bound" and "simulated".
            Its index is x.
        xlabel: What that index holds.
        title: A line above the plot.
    """
    figure, ax = panels(figsize=(6.6, 5.4))
    tables = {rule: table.map(_as_saved) for rule, table in tables.items()}
    lines, marks = {}, {}
    for rule, table in tables.items():
        table = table.dropna(axis="columns", how="all")
        for column, errors in table.filter(_CURVES).items():
            kind, words = _CURVES[column]
            errors = errors.dropna()
            curve(ax, errors.index, errors, rule, kind)
            lines[kind] = words
        for kind, (xi, error) in _POINTS.items():
            if error in table:
                mark(ax, table[xi].max(), table[error].max(), rule, kind)
                marks[kind] = SOLUTIONS[kind]
        if "simulated" in table:
            simulated(ax, table.index, table.assign(total=table.simulated), rule)
            marks["simulation"] = "Simulation"

    # Every error and optimum is shown. A bound or an error bar may run on for decades, and is cut.
    shown = pd.concat(tables).filter(regex="expected|per_history|simulated|high|convex(_bound)?$")
    errors = shown.to_numpy(float)
    errors = errors[errors > 0]
    if errors.size:
        least, most = errors.min(), errors.max()
        margin = max(1.8, (most / least) ** 0.04)
        ax.set_ylim(least / margin, most * margin)
    ax.set(xlabel=xlabel, ylabel=ERROR, title=title)
    ax.locator_params(axis="x", **WHOLE_TICKS)
    legend(figure, tables, lines | marks, columns=3)
    return figure
