"""A Scenario's links, run through the paper's equations: each hop, then each link, then the fusion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import TypeVar

import numpy as np

from mcfusion.analysis import votes
from mcfusion.analysis.counts.poisson import Count
from mcfusion.analysis.counts.weighted import WeightedCount
from mcfusion.analysis.histories import Histories, add_releases
from mcfusion.analysis.long_sequences import draw_old_counts
from mcfusion.analysis.summed_reports import errors_of_the_total
from mcfusion.arrays import Array, Bits
from mcfusion.channel.hop import Hop, first_hop, report_hops
from mcfusion.detection.rules import Rule
from mcfusion.detection.thresholds import TIE, Thresholds
from mcfusion.model.channel import bit_sequences
from mcfusion.model.fusion import n_out_of_k
from mcfusion.model.link import Detector, Errors, Outcomes, Tails, hop_outcomes, noisy_link, report_outcomes
from mcfusion.scenario import Scenario

Link = tuple[Count, ...]  # the count at a receiver and, with noisy reporting, that at the fusion centre
AnyCount = TypeVar("AnyCount", bound=Count)
Fuse = Callable[[Sequence[Errors]], Errors]  # from each link's errors to the global ones


@dataclass(frozen=True, eq=False)
class Hops:
    """What the hops of one link make of a bit. Every array is [history, point]."""

    decision: Outcomes
    report: Outcomes | None  # None with perfect reporting

    @cached_property
    def errors(self) -> Errors:
        """Eqs. (5)-(6), or (15)-(16)."""
        if self.report is None:
            return Errors(self.decision.miss, self.decision.false_alarm)
        return noisy_link(self.decision, self.report)

    def take(self, points: Array) -> "Hops":
        """Some of the points."""
        report = self.report and Outcomes(*(each.take(points, axis=1) for each in self.report))
        return Hops(Outcomes(*(each.take(points, axis=1) for each in self.decision)), report)


def detector(count: Count, histories: Histories, thresholds: Array, old: Bits | None = None) -> Detector:
    """The `tails` that `model.link` asks for, as [sequence, row of old bits, point].

    They are looked up in a table of the longest sequences. That serves shorter ones too, since zeros in
    front release nothing. Only past 16 symbols are there old bits, and then each length needs its own table.
    `old` takes the place of the histories' own old bits.
    """
    old = histories.old if old is None else old
    values, which = np.unique(thresholds, return_inverse=True)

    @cache
    def table(symbols: int) -> list[Array]:
        summaries = add_releases(old, bit_sequences(symbols), count.per_release)
        both = count.tails(summaries, values)
        return [tail.reshape(2**symbols, len(old), -1).take(which, axis=2) for tail in both]

    def tails(bits: Array) -> Tails:
        symbols = bits.shape[1]
        rows = bits @ 2 ** np.arange(symbols)[::-1]  # read as a binary number, a sequence is its own row
        below, reached = table(symbols if old.size else max(histories.lengths) + 1)
        return Tails(below[rows], reached[rows])

    return tails


def as_table(parts: Sequence[Outcomes]) -> Outcomes:
    """Join outcomes [pattern, row of old bits, point] for each length into one [history, point]."""
    return Outcomes(*(np.concatenate(each).reshape(-1, each[0].shape[-1]) for each in zip(*parts)))


def decision_outcomes(count: Count, histories: Histories, thresholds: Thresholds) -> Outcomes:
    """Eqs. (5)-(6) for one receiver, at its own `thresholds`."""
    return as_table([hop_outcomes(detector(count, histories, thresholds.xi_rx[0]), histories.recent)])


def _after_old_decisions(link: Link, receiver: int, part: Histories, xi_rx: Array, xi_fc: Array) -> Detector:
    """The fusion centre's detector in a long sequence, where the old decisions are drawn for each xi_rx."""
    counts = draw_old_counts(link[0], part.old, part.old_lengths, [part.seed, receiver + 1])
    each = [detector(link[1], part, xi_fc[xi_rx == xi], counts >= xi * (1 - TIE)) for xi in np.unique(xi_rx)]
    as_given = np.argsort(np.argsort(xi_rx, kind="stable"))
    return lambda bits: Tails(*np.concatenate([tails(bits) for tails in each], axis=-1)[..., as_given])


@dataclass(frozen=True, eq=False)
class Network:
    """Links that err independently once the bits are known, as the paper assumes."""

    s: Scenario
    rule: Rule
    links: tuple[Link, ...]  # equal links are one object
    model: str = "poisson"

    def errors_after(self, histories: Histories, thresholds: Thresholds) -> Sequence[Array]:
        """Q_md and Q_fa of the fusion centre's decision, as [history, point]."""
        if self.rule.shares_molecule:
            return tuple(errors_of_the_total(partial(self.fused, histories), self.links[0][1], thresholds))
        if thresholds.vote_weights is not None:
            return self.fused(histories, thresholds, partial(votes.weighted_vote, thresholds.vote_weights))
        return self.fused(histories, thresholds, self.count_votes)

    def count_votes(self, links: Sequence[Errors]) -> Errors:
        """Eqs. (8)-(9)."""
        if all(link is links[0] for link in links):
            return n_out_of_k(self.rule.n, len(links), links[0])
        return votes.unequal_n_out_of_k(self.rule.n, links)

    def fused(self, histories: Histories, thresholds: Thresholds, fuse: Fuse) -> Sequence[Array]:
        """The links' errors, put through `fuse`."""
        return fuse([hops.errors for hops in self.hops(histories, thresholds)])

    def hops(self, histories: Histories, thresholds: Thresholds) -> list[Hops]:
        """The outcomes of every link. Equal links are worked out once, and are one object."""
        draws_its_own = self.s.noisy and histories.old.size  # old decisions, which tell equal links apart
        twins = range(len(self.links)) if draws_its_own else self.twins(thresholds)
        hops = {}
        for k in set(twins):
            own = thresholds.of(k)
            if len(thresholds.rows) == len(own.rows):
                hops[k] = self.hops_of(k, histories, own)
            else:  # a link with thresholds of its own meets each of them in many combinations
                distinct, which = self.distinct_points(own)
                hops[k] = self.hops_of(k, histories, distinct).take(which)
        return [hops[twin] for twin in twins]

    def hops_of(self, receiver: int, histories: Histories, thresholds: Thresholds) -> Hops:
        """The outcomes of one receiver's link, at its own `thresholds`."""
        link, xi_rx = self.links[receiver], thresholds.xi_rx[0]
        rx_tails = detector(link[0], histories, xi_rx)
        decision = as_table([hop_outcomes(rx_tails, histories.recent)])
        if thresholds.xi_fc is None:
            return Hops(decision, None)
        if histories.old.size == 0:
            fc_tails = detector(link[1], histories, thresholds.xi_fc[0])
        else:
            fc_tails = _after_old_decisions(link, receiver, histories, xi_rx, thresholds.xi_fc[0])
        reports = [report_outcomes(rx_tails, fc_tails, length) for length in histories.lengths]
        return Hops(decision, as_table(reports))

    def distinct_points(self, thresholds: Thresholds) -> tuple[Thresholds, Array]:
        """The points that differ, and which of them each point is. All unreachable thresholds are alike."""
        rx_limit = max(link[0].unreachable for link in self.links)
        xi_rx = np.where(thresholds.xi_rx < rx_limit, thresholds.xi_rx, np.inf)
        rows = [xi_rx]
        if thresholds.xi_fc is not None:
            limits = [link[1].unreachable for link in self.links]
            fc_limit = sum(limits) if self.rule.shares_molecule else max(limits)
            rows.append(np.where(thresholds.xi_fc < fc_limit, thresholds.xi_fc, np.inf))
        distinct, which = np.unique(np.vstack(rows), axis=1, return_inverse=True)
        return Thresholds(distinct[: len(xi_rx)], distinct[len(xi_rx) :] if self.s.noisy else None), which

    def twins(self, thresholds: Thresholds) -> list[int]:
        """For each receiver, the first one with the same link and the same thresholds."""
        kinds = [(link, thresholds.of(k).rows.tobytes()) for k, link in enumerate(self.links)]
        return [kinds.index(kind) for kind in kinds]


def poisson_count(hop: Hop, spheres: list[int], noise: float) -> Count:
    """The paper's model: every sample of the `spheres` is an independent Poisson count."""
    kind = Count if len(np.unique(hop.weights[hop.weights > 0])) == 1 else WeightedCount
    return kind(hop.molecules * hop.chances()[spheres].sum(axis=0), hop.weights, noise)


def _fingerprint(hop: Hop, spheres: list[int], noise: float) -> bytes:
    """The same for two counts whose means, noise and radius agree to eleven digits."""
    radius = hop.radii[spheres] if hop.has_geometry else 1
    numbers = np.hstack([hop.molecules * hop.chances()[spheres].ravel(), noise, radius])
    return np.log(numbers + 1e-308).round(11).tobytes()  # so that small numbers keep as many digits


def links_of(
    s: Scenario, rule: Rule, make_count: Callable[[Hop, list[int], float], AnyCount]
) -> tuple[tuple[AnyCount, ...], ...]:
    """One link for each receiver, or one for them all if the rule pools their counts."""
    if rule.pools_counts:
        return ((make_count(first_hop(s), list(range(s.receivers)), s.rx_noise * s.receivers),),)
    known: dict[bytes, AnyCount] = {}

    def count(hop: Hop, sphere: int, noise: float, name: bytes) -> AnyCount:
        key = name + _fingerprint(hop, [sphere], noise)
        if key not in known:
            known[key] = make_count(hop, [sphere], noise)
        return known[key]

    at_receivers = [count(first_hop(s), k, s.rx_noise, b"rx") for k in range(s.receivers)]
    if not s.noisy:
        return tuple(zip(at_receivers))
    # With one kind of molecule there is one background. It is booked to the first link.
    noises = [0.0 if rule.shares_molecule and k > 0 else s.fc_noise for k in range(s.receivers)]
    at_centre = [count(hop, 0, noise, b"fc") for hop, noise in zip(report_hops(s), noises)]
    return tuple(zip(at_receivers, at_centre))


@lru_cache(maxsize=16)
def poisson_network(s: Scenario, rule: Rule) -> Network:
    """The system under the paper's model."""
    return Network(s, rule, links_of(s, rule, poisson_count))
