"""Thresholds of each link's own, by person-by-person optimisation from many starts.

The method is the classic one of distributed detection (Varshney, "Distributed Detection and Data Fusion",
1997, chapter 3). Hold all links but one fixed. After a given history the links are independent, so the global
miss probability is linear in that one link's, P_md:

    Q_md = W(0) + (W(1) - W(0)) P_md

W(j) is the chance of a wrong global decision if the link casts j wrong votes. The same holds for false
alarms. So one matrix product gives the global errors for all of the link's thresholds, and it takes the best.
The links take turns until none moves.

That gives only a local optimum, and the best one often treats a weak receiver quite unlike the others. So
many starts run side by side, for five rounds. After each round, the best few are copied, and some links of
each copy start afresh. Each link also gains finer candidates, near the thresholds that it has chosen.

Two shortcuts keep this quick: similar histories are pooled, and the molecules that receivers share are left
out. They only guide the choice. The best few results are then compared by the full analysis.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mcfusion.analysis.histories import Average, Histories
from mcfusion.analysis.network import Network
from mcfusion.arrays import Array, blocks
from mcfusion.model.link import Errors
from mcfusion.optimum.grid import Grid, Search

STARTS = 64
COPIED = 8  # the best starts of a round, from which the next begins
CHECKED = 4  # the best starts of a round, which the full analysis compares
AFRESH = np.linspace(-1 / 16, 1 / 2, STARTS)  # each start's chance to redraw a link. The first 8 never do
BARRIERS = 3, 1, 0.3, 0.1, 0  # one for each round: see `barrier_cost`
MOST_TURNS = 20  # for each link in one round
GROUPS = 64  # of similar histories
FIRST_CANDIDATES = {1: 400, 2: 30}  # along each axis, for a link with one threshold and with two
MOST_POLISHED = 16  # links. With more, a last descent by the full analysis would cost more than all the rest

Pools = list[tuple[Histories, Array]]
Cost = Callable[[Errors], Array]


def person_by_person(network: Network, average: Average, search: Search) -> None:
    """Lead `search` to the best of many local optima, for an N-out-of-K rule."""
    n, k = network.rule.n, network.rule.k
    rng = np.random.default_rng(0)
    pools = pool_histories(network, average)
    links = [LinkChoices(network, receiver, search.grid, pools, rng) for receiver in range(k)]
    # K - N + 1 missed votes make a miss, and N false votes a false alarm. W carries the groups' weights.
    is_spoiled = np.greater_equal.outer(range(k + 1), [k - n + 1, n])
    wrong = is_spoiled[..., None, None] * links[0].weights

    for barrier in BARRIERS:
        cost = partial(barrier_cost, search.cap, barrier) if search.cap else search.cost
        costs = settle([links[each] for each in rng.permutation(k)], wrong, cost)
        _, best_first = np.unique(costs, return_index=True)  # starts that ended alike count once
        ends = np.dstack([link.chosen for link in links]).reshape(STARTS, -1)
        search.visit(ends[best_first[:CHECKED]])
        if barrier:  # another round follows
            copied = np.resize(best_first[:COPIED], STARTS)
            for link in links:
                link.look_closer()
                link.restart(copied)
    if k <= MOST_POLISHED:
        is_coarse = links[0].stride.max() > 1
        search.descend(search.best, reach=search.grid.top // 3 if is_coarse else 1)


def total_response(network: Network) -> Array:
    """The mean count that one release leaves at all receivers together, 0, 1, 2, ... symbols later."""
    return np.sum([at_receiver.mean for at_receiver, *_ in network.links], axis=0)


def pool_histories(network: Network, average: Average) -> Pools:
    """Sort the histories into groups of nearly equal interference.

    Each part of the average comes with a matrix [group, history], which holds the weights of the members.
    """
    response = total_response(network)
    edges = np.linspace(response[1:].sum(), 0, GROUPS - 1)
    pools = []
    for histories, share in average.fixed_sample:
        interference, _ = histories.sums(response)
        is_member = np.equal.outer(range(GROUPS), np.digitize(interference, edges))
        pools.append((histories, is_member * share * histories.weights))
    return pools


class LinkChoices:
    """The thresholds that one link may choose among, and its choice in each start.

    Attributes:
        candidates: Points of the link's own axes of the grid, as [candidate, hop].
        errors: The link's errors there, as [miss or false alarm, group of histories, candidate].
        choice: The number of a candidate, for each start.
    """

    def __init__(
        self, network: Network, receiver: int, grid: Grid, pools: Pools, rng: np.random.Generator
    ) -> None:
        self.network, self.receiver, self.grid, self.pools, self.rng = network, receiver, grid, pools, rng
        self.weights = sum(pool.sum(axis=1) for _, pool in pools)  # [group]
        its_axes = slice(receiver, None, grid.rx_axes)
        self.top, units = grid.top[its_axes], grid.units[its_axes]
        background = [count.noise_mean / unit for count, unit in zip(network.links[receiver], units)]
        evenly, self.stride = np.linspace(background, self.top, FIRST_CANDIDATES[units.size], retstep=True)
        self.candidates, self.errors = self._tabulate(list(itertools.product(*evenly.T)))
        self.choice = self._random_choice()

    @property
    def chosen(self) -> Array:
        """The chosen candidates, as [start, hop]."""
        return self.candidates[self.choice]

    def _tabulate(self, near: ArrayLike) -> tuple[Array, Array]:
        """The distinct points of the grid that are nearest to these, and the link's errors there."""
        nearest = np.clip(near, 0, self.top).round().astype(int)
        points = np.unique(nearest, axis=0)
        for_every_link = points.repeat(self.grid.rx_axes, axis=1)
        thresholds = self.grid.thresholds(for_every_link).of(self.receiver)
        errors = np.zeros((2, GROUPS, thresholds.points))
        for histories, pool in self.pools:
            for block in blocks(thresholds.points, 2**23 // pool.size):  # small enough for memory
                hops = self.network.hops_of(self.receiver, histories, thresholds.take(block))
                errors[..., block] += pool @ hops.errors
        return points, errors / np.maximum(self.weights, 1e-300)[:, None]

    def _random_choice(self) -> Array:
        """For each start, what the link would choose alone, at random prices of a miss and a false alarm."""
        spread = self.rng.uniform(0, 4, size=(STARTS, 1))
        prices = self.rng.lognormal(sigma=spread, size=(STARTS, 2))
        return np.argmin(prices @ (self.weights @ self.errors), axis=1)

    def look_closer(self) -> None:
        """Add candidates around the chosen ones, three times as closely spaced as before."""
        self.stride = np.maximum(self.stride / 3, 1)
        steps = list(itertools.product((-2, -1, 0, 1, 2), repeat=self.top.size))
        around = self.chosen[:, None] + self.stride * steps
        points, errors = self._tabulate(np.vstack(around))
        self.candidates = np.vstack([self.candidates, points])
        self.errors = np.dstack([self.errors, errors])

    def restart(self, copied: Array) -> None:
        """Let each start take over the choice of the `copied` one, or at times draw a new choice."""
        is_afresh = self.rng.random(STARTS) < AFRESH
        self.choice = np.where(is_afresh, self._random_choice(), self.choice[copied])


def settle(links: list[LinkChoices], wrong: Array, cost: Cost) -> Array:
    """Let the links take turns until no start gains any more, and return the cost of each start."""
    costs = np.full(STARTS, np.inf)
    for _ in range(MOST_TURNS):
        before, costs = costs, take_turns(links, wrong, cost)
        if np.allclose(costs, before, rtol=1e-9, atol=0):
            break
    return costs


def take_turns(links: list[LinkChoices], wrong: Array, cost: Cost) -> Array:
    """Let each link in turn make its best choice, and return the cost of each start after that.

    `wrong` is W for j wrong votes among these links. Each link needs all the others summed out of it.
    Halving the list lets the links of one half share that work.
    """
    if half := len(links) // 2:
        first, second = links[:half], links[half:]
        take_turns(first, sum_out(wrong, second), cost)
        return take_turns(second, sum_out(wrong, first), cost)
    [link], (if_right, if_wrong) = links, wrong
    errors = if_right.sum(axis=-1, keepdims=True) + (if_wrong - if_right) @ link.errors
    costs = cost(Errors(*errors))  # [start, candidate]
    link.choice = costs.argmin(axis=1)
    return costs.min(axis=1)


def sum_out(wrong: Array, links: list[LinkChoices]) -> Array:
    """Average W [j, miss or false alarm, start, group] over the votes of some links.

    A link errs with a chance p. With j wrong votes among the rest, W(j) becomes (1 - p) W(j) + p W(j + 1).
    """
    for link in links:
        p = link.errors.mT[:, link.choice]
        if_right, if_wrong = wrong[:-1], wrong[1:]
        wrong = (1 - p) * if_right + p * if_wrong
    return wrong


def barrier_cost(cap: float, barrier: float, errors: Errors) -> Array:
    """The cost under a cap on false alarms, by the barrier method (Boyd and Vandenberghe, 2004, chapter 11).

        ln(Q_md / (1 - Q_md)) - barrier x ln(1 - Q_fa / cap)

    Without the second term, the first link to move would use up the cap, and no other could then lower its
    thresholds. The term puts a price on that, which falls to zero in the last round. A point over the cap
    costs more than any point under it, and the more the further it is over.

    >>> barrier_cost(0.01, 1, Errors(miss=0.5, false_alarm=np.array([0, 0.005, 0.02]))).round(2).tolist()
    [0.0, 0.69, 20000.0]
    """
    used = errors.false_alarm / cap
    log_odds = special.logit(np.clip(errors.miss, 1e-300, 1 - 1e-16))
    room = np.maximum(1 - used, 1e-300)
    under_the_cap = log_odds - barrier * np.log(room)
    return np.where(used <= 1, under_the_cap, 1e4 * used)
