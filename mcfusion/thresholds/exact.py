"""The exact method: try every threshold that could matter, and say so where that cannot be proved."""

from dataclasses import replace

import numpy as np

from mcfusion.analysis.histories import Average
from mcfusion.analysis.network import Network
from mcfusion.arrays import Array
from mcfusion.detection.rules import read_rule
from mcfusion.detection.thresholds import Thresholds
from mcfusion.error import with_any_vote_weights
from mcfusion.model.link import Errors
from mcfusion.thresholds.branch_and_bound import prove
from mcfusion.thresholds.grid import make_grid
from mcfusion.thresholds.search import Search

MOST_AXES = 8
LOCAL = "A local optimum: no one threshold can be moved for the better, but several together might."
DRAWN = (
    "The best on a sample of histories. Thresholds whose errors differ by the uncertainty may change places."
)
BETWEEN = "The best of the thresholds tried. The count can take so many values that some lie in between."


def new_search(
    network: Network, average: Average, shared: bool, xi_fc: Array | None, cap: float | None
) -> Search:
    """A search that has tried nothing yet. `xi_fc` holds the fusion centre's thresholds fixed."""

    def errors_at(thresholds: Thresholds) -> Array:
        return average.of(network.errors_after, with_any_vote_weights(network, average, thresholds))

    negligible = 1e-13 * (network.s.p_one if cap is None else cap)
    return Search(errors_at, make_grid(network, shared, xi_fc, negligible), network.s.p_one, cap)


def _search_the_grid(
    network: Network, average: Average, shared: bool, xi_fc: Array | None, cap: float | None
) -> tuple[Search, bool]:
    """The finished search, and whether its best point is proved to be the best of its grid."""
    s = network.s
    search = new_search(network, average, shared, xi_fc, cap)
    top = search.grid.top
    if average.is_drawn and average.replicates > 1:
        # One set of drawn histories finds the place, and the whole sample then settles the last steps.
        rough, proved = _search_the_grid(network, replace(average, replicates=1), shared, xi_fc, cap)
        return search.descend(rough.best, far=cap is not None or top.max() > 300), proved
    search.visit(top)
    if not shared:
        rx, *fc = _search_the_grid(network, average, True, xi_fc, cap)[0].best
        search.descend(np.minimum([rx] * search.grid.rx_axes + fc * (len(top) - search.grid.rx_axes), top))

    least_errors = search.visit
    if network.rule.weighs_votes:
        # Its weights move with the thresholds. But it misses no less than OR, and alarms no less than AND.
        counting = [replace(network, rule=read_rule(s, n)) for n in ("or", "majority", "and")]
        searches = [_search_the_grid(each, average, shared, xi_fc, cap)[0] for each in counting]
        search.visit(np.array([replace(search).descend(each.best).best for each in searches]))
        if not shared:  # one silent link makes that bound zero
            return search, False

        def least_errors(points: Array) -> Errors:
            return Errors(searches[0].visit(points).miss, searches[-1].visit(points).false_alarm)

    histories = sum(len(part.weights) for part, _ in average.fixed_sample())
    budget = (300_000 if shared or s.receivers <= 3 else 30_000) * 1023 // max(histories, 1023)  # points
    budget = 2_000 if network.rule.weighs_votes else max(budget, 2_000)
    proved = len(top) <= MOST_AXES and prove(search, least_errors, budget)
    return (search if proved else search.descend(search.best)), proved


def exact_search(
    network: Network, average: Average, shared: bool, xi_fc: Array | None, cap: float | None
) -> tuple[Search, str]:
    """The finished search, and the reason why its best point may not be the best of all, if there is one."""
    search, proved = _search_the_grid(network, average, shared, xi_fc, cap)
    grid = search.grid
    caveats = {LOCAL: not proved, DRAWN: average.is_drawn, BETWEEN: grid.finer.max() > 1}
    if caveats[BETWEEN]:
        search = replace(search, grid=grid.refined()).descend(search.best * grid.finer)
    return search, next((reason for reason, applies in caveats.items() if applies), "")
