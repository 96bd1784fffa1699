"""The exact method: find the best point of a grid of thresholds, and prove it by branch and bound.

Raising a threshold never lowers the miss probability, and never raises false alarms. So no point in a box of
the grid can beat the miss of its low corner together with the false alarm of its high corner. That is the
box's *bound*. A box whose bound is no better than the best point so far is dropped, and the others are cut in
two. When no box is left, the best point so far is the best of all (Land and Doig, 1960).

The proof is out of reach for many thresholds at once. The result is then a local optimum, and says so.

A list of boxes is an array [box, low or high corner, axis].
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from mcfusion.analysis.histories import Average
from mcfusion.analysis.network import Network, tuned
from mcfusion.arrays import Array
from mcfusion.exceptions import progress
from mcfusion.model.link import Errors
from mcfusion.optimum.grid import EQUAL, Search, make_grid
from mcfusion.optimum.person_by_person import person_by_person
from mcfusion.rules.fusion import NOutOfK, Rule, read_rule
from mcfusion.rules.thresholds import Thresholds
from mcfusion.rules.votes import LinkErrors

MOST_AXES = 8  # for which a proof is tried
BOXES_AT_ONCE = 64
ROUGHLY_EQUAL = 0.99  # on a few drawn histories, a finer proof would be lost in their scatter
LOCAL = "A local optimum: the search found nothing better, but could not prove that nothing is."
DRAWN = (
    "The best on a sample of histories. Thresholds whose errors differ by the uncertainty may change places."
)
BETWEEN = "The best of the thresholds tried. The count can take so many values that some lie in between."


@dataclass(frozen=True)
class Problem:
    """What is to be minimised, and over which thresholds."""

    network: Network
    average: Average
    shared: bool  # all links use the same thresholds
    fixed_fc: Array | None  # the fusion centre's thresholds, if they are held fixed
    cap: float | None  # on false alarms

    def errors_at(self, thresholds: Thresholds) -> Array:
        """The miss and the false alarm, on a sample of histories that is the same for every point."""
        thresholds = tuned(self.network.rule, self.average, thresholds)
        return self.average.of(self.network.errors_after, thresholds)

    def new_search(self) -> Search:
        """A search that has tried nothing yet."""
        p_one = self.network.s.p_one
        negligible = 1e-13 * (self.cap or p_one)
        grid = make_grid(self.network, self.shared, self.fixed_fc, negligible)
        return Search(self.errors_at, grid, p_one, self.cap)

    def with_independent_links(self, rule: Rule) -> "Problem":
        """A quicker problem under that `rule`, whose best point is a good start."""
        return replace(self, network=Network(self.network.s, rule, self.network.links))

    def budget(self) -> int:
        """The most points that a proof may try. Fewer where each is dear, or where proofs seldom end."""
        if not self.network.rule.is_monotonic:
            return 2_000
        points = 300_000 if self.shared or self.network.s.receivers <= 3 else 30_000
        histories = sum(part.weights.size for part, _ in self.average.fixed_sample)
        affordable = points * 1023 // histories  # ten symbols have 1,023 histories
        return np.clip(affordable, 2_000, points)


def exact_search(problem: Problem) -> tuple[Search, str]:
    """The finished search, and the reason why its best point may not be the best of all, if there is one."""
    average = problem.average
    if average.is_drawn and average.replicates > 1:
        # A few histories and independent links find the place. The whole problem then settles the last steps.
        quick = problem.with_independent_links(problem.network.rule)
        rough, caveat = exact_search(replace(quick, average=average.rough))
        search, grid = replace(rough, errors_at=problem.errors_at, known={}), rough.grid
        if problem.cap:
            search.descend(rough.best, reach=grid.top // 3)
        else:
            search.descend(rough.best, reach=1, step=grid.finer)
        return search, LOCAL if caveat is LOCAL else DRAWN
    search, proved = _search_the_grid(problem)
    grid = search.grid
    is_coarse = grid.finer.max() > 1
    if is_coarse:
        search = replace(search, grid=grid.refined(), known={}).descend(search.best * grid.finer, grid.finer)
    if not proved:
        return search, LOCAL
    return search, BETWEEN if is_coarse else ""


def _search_the_grid(problem: Problem) -> tuple[Search, bool]:
    """Find a good point, and then try to prove it the best. Returns the search, and whether that worked."""
    search = problem.new_search()
    top, average, rule = search.grid.top, problem.average, problem.network.rule
    search.visit(top)
    if not problem.shared:
        _find_own_thresholds(problem, search)
    lower, can_prove = search, top.size <= MOST_AXES
    if not rule.is_monotonic:
        _descend_from(problem, search, rule.n)
        network = replace(problem.network, rule=_Unanimous("unanimous", rule.links, rule.k, rule.n))
        lower = replace(problem, network=network).new_search()
        # One silent link makes that bound zero. And on drawn histories, so slow a proof would prove little.
        can_prove = problem.shared and not average.is_drawn
    if can_prove and prove(search, lower, problem.budget(), ROUGHLY_EQUAL if average.is_drawn else EQUAL):
        return search, True
    if not rule.is_monotonic:
        for n in sorted({1, rule.k} - {rule.n}):  # OR and AND
            _descend_from(problem, search, n)
    if can_prove:  # the proof outran its budget, and may have stopped beside a better point
        search.descend(search.best, reach=top // 3)
    return search, False


def _find_own_thresholds(problem: Problem, search: Search) -> None:
    """Try the best shared thresholds, so that the result is never worse, and then let the links differ."""
    grid, rule = search.grid, problem.network.rule
    shared, _ = _search_the_grid(replace(problem, shared=True))
    # (xi_rx, xi_fc) becomes (xi_rx, ..., xi_rx, xi_fc, ..., xi_fc), or ends after one xi_fc for a total.
    for_every_link = shared.best.repeat(grid.rx_axes)[: grid.top.size]
    start = np.minimum(for_every_link, grid.top)
    if isinstance(rule, NOutOfK) and rule.k > 1:
        search.visit(start)
        person_by_person(problem.network, problem.average, search)
    else:
        search.descend(start, grid.top // 3)


def _descend_from(problem: Problem, search: Search, n: int) -> None:
    """Let a weighted vote descend from the optimum of the rule N = `n`."""
    counting, _ = _search_the_grid(problem.with_independent_links(read_rule(problem.network.s, n)))
    fresh = replace(search)  # a copy has no best point yet
    search.visit(fresh.descend(counting.best, reach=counting.best + 3).best)


class _Unanimous(NOutOfK):
    """It errs only when every link does. So it misses as OR does, and raises false alarms as AND does.

    That bounds a weighted vote, whose own errors need not be monotonic. The exception is where the prior
    alone decides, and nothing is gained there over the top of the grid, which has been tried.
    """

    def fuse(self, thresholds: Thresholds, links: LinkErrors) -> Errors:
        return Errors(*np.prod([np.power(errors, len(group)) for group, errors in links.items()], axis=0))


def prove(search: Search, lower: Search, budget: int, equal: float) -> bool:
    """Lead `search` to the global optimum, and say whether `budget` points were enough.

    Args:
        search: It remembers the best point.
        lower: Its errors are monotonic and no greater. As a rule it is `search` itself.
        budget: The most points to try.
        equal: A point must be able to lower the cost by this factor, or it is not looked for.
    """
    boxes = np.array([[0 * search.grid.top, search.grid.top]])
    bounds = np.zeros(1)
    for _ in progress(itertools.count(), unit="rounds"):
        if not boxes.size or len(lower.known) >= budget:
            break
        lowest_first = np.argsort(bounds, kind="stable")
        now, later = np.split(lowest_first, [BOXES_AT_ONCE])
        new_boxes, new_bounds = _narrow(search, lower, boxes[now], equal)
        boxes = np.concatenate([boxes[later], new_boxes])
        bounds = np.concatenate([bounds[later], new_bounds])

        is_promising = bounds < search.best_cost * equal
        is_one_point = np.all(boxes[:, 0] == boxes[:, 1], axis=1)
        search.visit(boxes[is_promising & is_one_point, 0])
        is_open = is_promising & ~is_one_point
        boxes, bounds = boxes[is_open], bounds[is_open]
    return not boxes.size


def _narrow(search: Search, lower: Search, boxes: Array, equal: float) -> tuple[Array, Array]:
    """Smaller boxes that hold every point of these that might be best, and a bound for each.

    Each box is halved along every axis on trial. If some halves are hopeless, it shrinks to what they leave.
    If none is, it is cut in two along the most telling axis.
    """

    def bound(boxes: Array) -> Array:
        corners = lower.visit(boxes)
        return lower.cost(Errors(corners.miss[..., 0], corners.false_alarm[..., 1]))

    middles = _middles(boxes)
    halves = _halves(boxes, middles)
    corners = halves.reshape(-1, search.best.size)
    lower.visit(np.vstack([middles, corners]))  # one batch is quickest, and a middle may be a new best
    to_beat = min(search.best_cost * equal, 2.0)  # finite, even while no point meets the cap
    box_bounds = np.minimum(bound(boxes), to_beat)
    half_bounds = np.minimum(bound(halves), to_beat)  # [half, box, axis]

    shrunk, is_empty = _without(half_bounds >= to_beat, boxes, middles)
    is_stuck = np.all(shrunk == boxes, axis=(1, 2))
    has_shrunk = ~is_stuck & ~is_empty
    axes = _most_telling_axes(boxes, box_bounds, half_bounds, to_beat)
    cut = np.s_[:, is_stuck, axes[is_stuck]]

    # The two halves of a box stay side by side.
    new_boxes = np.concatenate([shrunk[has_shrunk], *halves[cut].swapaxes(0, 1)])
    new_bounds = np.concatenate([box_bounds[has_shrunk], *half_bounds[cut].T])
    return new_boxes, new_bounds


def _middles(boxes: Array) -> Array:
    """Where to cut, as [box, axis]: near the geometric mean, since errors change fastest at low thresholds.

    >>> _middles(np.array([[[0, 7], [15, 7]]]))
    array([[3, 7]])
    """
    low, high = boxes.swapaxes(0, 1)
    ratio = (high + 1) / (low + 1)
    offset = (high - low) / (1 + np.sqrt(ratio))
    return low + offset.astype(int)


def _halves(boxes: Array, middles: Array) -> Array:
    """Each box cut along each of its axes in turn, as [lower or upper half, box, axis cut, corner, axis].

    >>> _halves(np.array([[[0], [15]]]), middles=np.array([[3]])).squeeze().tolist()
    [[0, 3], [4, 15]]
    """
    axes = np.arange(middles.shape[1])
    lower, upper = halves = np.tile(boxes[:, None], (2, 1, axes.size, 1, 1))
    lower[:, axes, 1, axes] = middles
    upper[:, axes, 0, axes] = np.minimum(middles + 1, boxes[:, 1])
    return halves


def _without(is_hopeless: Array, boxes: Array, middles: Array) -> tuple[Array, Array]:
    """The boxes without their hopeless halves [half, box, axis], and for each box whether nothing is left."""
    drop_lower, drop_upper = is_hopeless
    low = np.where(drop_lower, middles + 1, boxes[:, 0])
    high = np.where(drop_upper, middles, boxes[:, 1])
    return np.stack([low, high], axis=1), np.any(low > high, axis=1)


def _most_telling_axes(boxes: Array, box_bounds: Array, half_bounds: Array, to_beat: float) -> Array:
    """For each box, the axis whose cut raises the bounds most or, if none does much yet, the widest.

    This is strong branching. The choice changes how long a proof takes, but never its result.
    """
    low, high = boxes.swapaxes(0, 1)
    box_bounds = box_bounds[:, None]
    rise = half_bounds.sum(axis=0) - 2 * box_bounds
    needed = np.maximum(to_beat - box_bounds, 1e-308)  # the rise that would make a half hopeless
    relative_width = (high - low) / (high + low + 1)
    merit = rise / needed + relative_width / 2
    return np.where(high > low, merit, -np.inf).argmax(axis=1)
