"""The exact optimum over whole-number thresholds."""

import math
from functools import partial

import numpy as np

from mcfusion.analysis.averaging import Average, total_error
from mcfusion.analysis.counts import Counter, links
from mcfusion.analysis.error import SMALLEST, global_errors, vote_patterns, with_vote_weights
from mcfusion.analysis.votes import RememberedVotes, wrong_vote
from mcfusion.arrays import Array
from mcfusion.detection.thresholds import CHAIR_VARSHNEY, SOFT, Detector, Rule

_EQUAL = 1 - 1e-12  # errors closer than this differ by rounding alone
_BOXES_AT_ONCE = 64
_MOST_AXES = 8
_MOST_PATTERN_RECEIVERS = 6


def threshold_unit(counters: list[Counter]) -> float:
    """The spacing of the thresholds to try: one count, or a small part of a standard deviation."""
    spread = np.sqrt(max(c.response[:, 1].max() + c.background[1] for c in counters))
    return counters[0].step or float(10 ** np.floor(np.log10(max(spread, 1e-30) / 30)))


def highest_threshold(counter: Counter, unit: float, chance: float) -> int:
    """The first multiple of `unit` that even an unbroken run of ones reaches with `chance` at most."""
    strongest = counter.response.sum(axis=0) + counter.background
    low, high = 0, 1
    while counter.tails(strongest, np.array([high * unit]))[0, 1] > chance:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        reached = counter.tails(strongest, np.array([middle * unit]))[0, 1] > chance
        low, high = (middle, high) if reached else (low, middle)
    return high


class Search:
    """The thresholds that may be tried, as integer points from 0 to `top`, and the best one so far.

    The cost is the total error or, under a cap on false alarms, the miss probability.
    """

    def __init__(self, over: Average, rule: Rule, shared: bool, fixed_fc: Array | None, cap: float | None):
        self.over, self.rule, self.fixed_fc, self.cap = over, rule, fixed_fc, cap
        every = links(over.s, rule == SOFT)
        self.rx_axes = 1 if shared else len(every)
        never = max(1e-13 * min(over.s.p_one if cap is None else cap, 1) / len(every), SMALLEST)
        units, tops, silent = [], [], []
        for hop in range(1 + (over.s.noisy and fixed_fc is None)):
            counters = [link.counters[hop] for link in every]
            unit = threshold_unit(counters)
            highest = {counter: highest_threshold(counter, unit, never) for counter in set(counters)}
            tops += [max(highest.values())] if shared else [highest[counter] for counter in counters]
            silent += tops[-1:] if shared else [highest_threshold(c, unit, SMALLEST) for c in counters]
            units += [unit] * self.rx_axes
        # Past `top` a link detects nothing, yet its false alarms may still dwarf the error of the others.
        # So the last point of its own axis stands for a threshold that silences it.
        self.units, self.top, self.silent = np.array(units), np.array(tops), np.array(silent)
        self.known: dict[tuple[int, ...], Array] = {}
        self.best, self.best_cost = self.top, np.inf
        self.vote = wrong_vote if shared or over.is_drawn else RememberedVotes()
        self.by_pattern = rule == CHAIR_VARSHNEY and len(every) <= _MOST_PATTERN_RECEIVERS

    def detector(self, points: Array) -> Detector:
        thresholds = (np.where(points == self.top, self.silent, points) * self.units).T
        xi_rx, xi_fc = thresholds[: self.rx_axes], thresholds[self.rx_axes :]
        if self.fixed_fc is not None:
            xi_fc = self.fixed_fc.repeat(len(points), axis=1)
        return Detector(self.rule, xi_rx, xi_fc if len(xi_fc) else None, (len(points),))

    def cost(self, errors: Array) -> Array:
        if self.cap is None:
            return total_error(self.over.s.p_one, errors)
        return np.where(errors[1] <= self.cap, errors[0], np.inf)

    def errors(self, points: Array) -> Array:
        """[miss or false alarm, point] at `points` [point, axis]. The best of them is remembered."""
        detector = with_vote_weights(self.over, self.detector(points), self.vote)
        errors = self.over.on_fixed_sample(partial(global_errors, self.over.s, vote=self.vote), detector)
        costs = self.cost(errors)
        if costs.min() < self.best_cost * _EQUAL:
            self.best, self.best_cost = points[costs.argmin()], costs.min()
        return errors

    def _patterns(self, points: Array) -> Array:
        """[bit, point, pattern of votes]. Only the points that might be best go on to `errors`."""
        chances = partial(vote_patterns, self.over.s, vote=self.vote)
        law = self.over.on_fixed_sample(chances, self.detector(points)).swapaxes(1, 2)
        if (hopeful := self._least_cost(*law) < self.best_cost).any():
            self.errors(points[hopeful])
        return law

    def visit(self, points: Array) -> Array:
        """Try `points` [..., axis], each only once. Return what `_least_cost` needs of them."""
        keys = list(map(tuple, points.reshape(-1, len(self.top)).tolist()))
        if new := sorted(set(keys).difference(self.known)):
            found = (self._patterns if self.by_pattern else self.errors)(np.array(new))
            self.known.update(zip(new, found.swapaxes(0, 1)))
        return np.stack([self.known[key] for key in keys], axis=1).reshape(2, *points.shape[:-1], -1)

    def _least_cost(self, low: Array, high: Array) -> Array:
        """A bound on the cost in a box, from the miss at its low corner and the false alarm at its high one.

        Raising a threshold never lowers the first and never raises the second. Chair-Varshney's weights
        move with the thresholds, so there each pattern of votes is given whichever decision costs less.
        """
        errors = np.array(np.broadcast_arrays(low, high))
        if not self.by_pattern:
            return self.cost(errors[..., 0])
        (missed, false), never = errors, 0 * errors[0]
        return np.minimum(self.cost(np.array([missed, never])), self.cost(np.array([never, false]))).sum(-1)

    def descend(self) -> None:
        """Move one threshold at a time while that helps. It ends at a local optimum."""
        before = None
        while before != self.best_cost:
            before = self.best_cost
            for axis, top in zip(np.eye(len(self.top), dtype=int), self.top):
                strides = 3 ** np.arange(max(1, math.ceil(math.log(top, 3)) - 1))
                self.visit(np.clip(self.best + np.outer(np.append(-strides, strides), axis), 0, self.top))

    def _narrow(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """Bound both halves of each box along every axis. Return the smaller boxes left, and their bounds.

        A box loses each half that cannot hold a better point. If there is none, it is split in two.
        """
        # Halves meet at the geometric mean: errors change fast at low thresholds, and hardly at high ones.
        middle = low + ((high - low) / (1 + np.sqrt((high + 1) / (low + 1)))).astype(int)
        along = np.eye(len(self.top), dtype=bool)
        left_high = np.where(along, middle[:, None], high[:, None])  # [box, split axis, axis]
        right_low = np.where(along, np.minimum(middle + 1, high)[:, None], low[:, None])
        miss = self.visit(np.concatenate([low[:, None], right_low, middle[:, None]], axis=1))[0]
        false_alarm = self.visit(np.concatenate([high[:, None], left_high], axis=1))[1]
        best = min(self.best_cost * _EQUAL, 2.0)
        whole, left, right = (
            np.minimum(self._least_cost(*corners), best)
            for corners in (
                (miss[:, :1], false_alarm[:, :1]),
                (miss[:, :1], false_alarm[:, 1:]),
                (miss[:, 1:-1], false_alarm[:, :1]),
            )
        )
        trimmed = np.where(left >= best, middle + 1, low), np.where(right >= best, middle, high)
        stuck = ((trimmed[0] == low) & (trimmed[1] == high)).all(axis=1)
        gain = (left + right - 2 * whole) / np.maximum(best - whole, 1e-308)
        # Split where the bounds rise most or, where none tells anything yet, along the widest axis.
        merit = np.where(high > low, gain + (high - low) / (high + low + 1) / 2, -np.inf)
        split = np.flatnonzero(stuck), merit[stuck].argmax(axis=1)
        return (
            np.concatenate([trimmed[0][~stuck], low[stuck], right_low[split]]),
            np.concatenate([trimmed[1][~stuck], left_high[split], high[stuck]]),
            np.concatenate([whole[~stuck, 0], left[split], right[split]]),
        )

    def prove(self, budget: int) -> bool:
        """Find the global optimum by branch and bound. Say whether `budget` evaluations were enough."""
        if self.rule == CHAIR_VARSHNEY and not self.by_pattern:  # too many patterns for a bound
            if enough := math.prod(map(int, self.top + 1)) <= budget:
                self.visit(np.indices(self.top + 1).reshape(len(self.top), -1).T)
            return enough
        low, high, bounds = 0 * self.top[None], self.top[None], np.zeros(1)
        while len(bounds) and len(self.known) < budget:
            order = np.argsort(bounds, kind="stable")
            now, later = order[:_BOXES_AT_ONCE], order[_BOXES_AT_ONCE:]
            smaller = self._narrow(low[now], high[now])
            low, high, bounds = (np.concatenate([a[later], b]) for a, b in zip((low, high, bounds), smaller))
            promising = (bounds < self.best_cost * _EQUAL) & (low <= high).all(axis=1)
            single = (low == high).all(axis=1)
            if (promising & single).any():
                self.visit(low[promising & single])
            promising &= ~single
            low, high, bounds = low[promising], high[promising], bounds[promising]
        return not len(bounds)


def exact_search(
    over: Average, rule: Rule, shared: bool, fixed_fc: Array | None, cap: float | None
) -> tuple[Search, bool]:
    """Search all thresholds. Return the finished search, and whether its best point is proven global."""
    search, receivers = Search(over, rule, shared, fixed_fc, cap), over.s.receivers
    search.visit(search.top)
    if not shared:
        start = exact_search(over, rule, True, fixed_fc, cap)[0].best
        search.visit(np.minimum(start.repeat(search.rx_axes), search.top))
        search.descend()
    histories = sum(len(part.flat_weights) for part, _ in over.parts())
    work = max(histories, 1023) * (2**receivers // 2 if search.by_pattern else 1)  # in one evaluation
    budget = max(2_000, (300_000 if shared or receivers <= 3 else 30_000) * 1023 // work)
    if not (proven := len(search.top) <= _MOST_AXES and search.prove(budget)):
        for n in {1, math.ceil(receivers / 2), receivers} if rule == CHAIR_VARSHNEY else ():
            search.visit(exact_search(over, n, shared, fixed_fc, cap)[0].best)  # more places to start from
        search.descend()
    return search, proven
