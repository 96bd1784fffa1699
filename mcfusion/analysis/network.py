"""A Scenario's links, run through the paper's equations: each hop, then each link, then the fusion."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from typing import Generic, TypeVar

import numpy as np

from mcfusion.analysis.counts.poisson import Count
from mcfusion.analysis.counts.weighted import WeightedCount
from mcfusion.analysis.histories import EXACT_LENGTH, Average, Histories, add_releases
from mcfusion.analysis.long_sequences import draw_old_counts
from mcfusion.arrays import Array
from mcfusion.channel.hop import Hop, first_hop, report_hops
from mcfusion.exceptions import refuse
from mcfusion.model.channel import bit_sequences
from mcfusion.model.link import Detector, Errors, Outcomes, Tails, hop_outcomes, noisy_link, report_outcomes
from mcfusion.rules.fusion import Rule, read_rule
from mcfusion.rules.thresholds import Thresholds, reaches
from mcfusion.rules.votes import Fuse, Group, LinkErrors, one_by_one
from mcfusion.scenario import Scenario, limits

Link = tuple[Count, ...]  # the count at a receiver and, with noisy reporting, that at the fusion centre
AnyCount = TypeVar("AnyCount", bound=Count)
MOST_KNOWN_TAILS = 2**21  # thresholds x histories: 32 MB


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

    def errors_if(self, miss: int, false_alarm: int) -> Errors:
        """The link's errors, were the receiver's own surely 0 or 1."""
        chances = [1 - false_alarm, false_alarm, miss, 1 - miss]
        decision = Outcomes(*(np.broadcast_to(float(chance), self.decision.miss.shape) for chance in chances))
        return Hops(decision, self.report).errors

    def take(self, points: Array) -> "Hops":
        """Some of the points."""
        report = self.report and Outcomes(*np.take(self.report, points, axis=2))
        return Hops(Outcomes(*np.take(self.decision, points, axis=2)), report)


def _table_of_tails(count: Count, histories: Histories, symbols: int, thresholds: Array) -> Array:
    """The tails after all sequences of so many `symbols`, as [tail, sequence, row of old bits, threshold].

    A search asks for the same thresholds again and again, so the `histories` keep their tails.
    """
    known = histories.known_tails
    if len(known) * histories.weights.size > MOST_KNOWN_TAILS:
        known.clear()
    if new := [xi for xi in thresholds if (count, symbols, xi) not in known]:
        summaries = add_releases(histories.old, bit_sequences(symbols), count.per_release)
        both = np.reshape(count.tails(summaries, np.array(new)), (2, 2**symbols, len(histories.old), -1))
        known |= {(count, symbols, xi): both[..., column] for column, xi in enumerate(new)}
    return np.stack([known[count, symbols, xi] for xi in thresholds], axis=-1)


def detector(count: Count, histories: Histories, thresholds: Array) -> Detector:
    """The `tails` that `model.link` asks for, as [sequence, row of old bits, point].

    They are looked up in a table of the longest sequences. That serves shorter ones too, since zeros in
    front release nothing. Only past 16 symbols are there old bits, and then each length needs its own table.
    """
    distinct, which = np.unique(thresholds, return_inverse=True)
    columns = which if len(distinct) > 1 else [0]  # a single threshold need not be copied for each point
    longest = max(histories.lengths) + 1

    @cache
    def table(symbols: int) -> Array:
        return _table_of_tails(count, histories, symbols, distinct).take(columns, axis=3)

    def tails(bits: Array) -> Tails:
        symbols = bits.shape[1]
        place_values = 2 ** np.arange(symbols)[::-1]  # read as a binary number, a sequence is its own row
        found = table(symbols if histories.old.size else longest)[:, bits @ place_values]
        return Tails(*np.broadcast_to(found, (*found.shape[:3], len(thresholds))))

    return tails


def as_table(parts: Sequence[Outcomes]) -> Outcomes:
    """Join outcomes [pattern, row of old bits, point] for each length into one [history, point]."""
    joined = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
    return Outcomes(*(each.reshape(-1, each.shape[-1]) for each in joined))


def decision_outcomes(count: Count, histories: Histories, thresholds: Thresholds) -> Outcomes:
    """Eqs. (5)-(6) for one receiver, at its own `thresholds`."""
    rx_tails = detector(count, histories, thresholds.xi_rx[0])
    return as_table([hop_outcomes(rx_tails, histories.recent)])


def _after_old_decisions(link: Link, receiver: int, part: Histories, xi_rx: Array, xi_fc: Array) -> Detector:
    """The fusion centre's detector in a long sequence, where the old decisions are drawn for each xi_rx."""
    counts = draw_old_counts(link[0], part.old, part.old_lengths, [part.seed, receiver + 1])
    detectors = []
    ones = reaches(np.unique(counts)[:, None], xi_rx).sum(axis=0)  # equal where thresholds decide alike
    for number, first in zip(*np.unique(ones, return_index=True)):
        points = ones == number
        old_decisions = reaches(counts, xi_rx[first])
        detectors.append((points, detector(link[1], replace(part, old=old_decisions), xi_fc[points])))

    def tails(bits: Array) -> Tails:
        found = np.empty((2, len(bits), len(counts), len(xi_rx)))
        for points, tails_there in detectors:
            found[..., points] = tails_there(bits)
        return Tails(*found)

    return tails


@dataclass(frozen=True, eq=False)
class Network(Generic[AnyCount]):
    """Links that err independently once the bits are known, as the paper assumes.

    `errors_after` is the way in. It lets the rule call `fused`, which takes the `hops` of each group of
    equal links and hands their errors to the rule's `fuse`. Other models override one of these steps.
    """

    s: Scenario
    rule: Rule
    links: tuple[tuple[AnyCount, ...], ...]
    model: str = "poisson"
    _: KW_ONLY
    share_in_doubt: float = 0  # of every error, for what the counts' distributions leave out

    @property
    def rx_counts(self) -> tuple[AnyCount, ...]:
        """The count at each receiver."""
        return tuple(link[0] for link in self.links)

    @property
    def counts(self) -> list[AnyCount]:
        """Every count, on either hop."""
        return [count for link in self.links for count in link]

    @property
    def is_sampled(self) -> bool:
        """Whether the distribution of any count comes from drawn paths."""
        return any(count.is_sampled for count in self.counts)

    def errors_after(self, histories: Histories, thresholds: Thresholds) -> Sequence[Array] | Array:
        """Q_md and Q_fa of the fusion centre's decision, as [history, point]."""
        return self.rule.errors(partial(self.fused, histories), thresholds, self.s)

    def fused(self, histories: Histories, thresholds: Thresholds, fuse: Fuse) -> Sequence[Array]:
        """The links' errors, put through `fuse`."""
        return fuse(link_errors(self.hops(histories, thresholds)))

    def hops(self, histories: Histories, thresholds: Thresholds) -> dict[Group, Hops]:
        """The outcomes of each group of equal links."""
        groups = self.groups(thresholds)
        if self.s.noisy and histories.old.size:  # each link draws old decisions of its own
            groups = [(receiver,) for receiver in range(len(self.links))]
        most = limits.LEVELS_IN_HISTORIES // (len(groups) * histories.weights.size)
        if self.rule.reads_a_total and thresholds.points > most:
            mend = f"memory holds 'sum' only up to {most:,} counts here. Use mc.simulate."
            raise refuse("xi_fc", np.ceil(thresholds.rows[-1].max()), mend)
        hops = {}
        for group in groups:
            receiver = group[0]
            own = thresholds.of(receiver)
            if len(thresholds.rows) == len(own.rows):
                hops[group] = self.hops_of(receiver, histories, own)
            else:  # a link with thresholds of its own meets each of them in many combinations
                distinct, which = self.distinct_points(own)
                hops[group] = self.hops_of(receiver, histories, distinct).take(which)
        return hops

    def hops_of(self, receiver: int, histories: Histories, thresholds: Thresholds) -> Hops:
        """The outcomes of one receiver's link, at its own `thresholds`."""
        link, xi_rx = self.links[receiver], thresholds.xi_rx[0]
        rx_tails = detector(link[0], histories, xi_rx)
        decision = as_table([hop_outcomes(rx_tails, histories.recent)])
        if thresholds.xi_fc is None:
            return Hops(decision, None)
        [xi_fc] = thresholds.xi_fc
        if histories.old.size:
            fc_tails = _after_old_decisions(link, receiver, histories, xi_rx, xi_fc)
        else:
            fc_tails = detector(link[1], histories, xi_fc)
        reports = [report_outcomes(rx_tails, fc_tails, length) for length in histories.lengths]
        return Hops(decision, as_table(reports))

    def distinct_points(self, thresholds: Thresholds) -> tuple[Thresholds, Array]:
        """The points that differ, and which of them each point is. All unreachable thresholds are alike."""
        rx_limit = max(count.unreachable for count in self.rx_counts)
        xi_rx = np.where(thresholds.xi_rx < rx_limit, thresholds.xi_rx, np.inf)
        rows = [xi_rx]
        if thresholds.xi_fc is not None:
            limits = [link[1].unreachable for link in self.links]
            fc_limit = sum(limits) if self.rule.reads_a_total else max(limits)
            rows.append(np.where(thresholds.xi_fc < fc_limit, thresholds.xi_fc, np.inf))
        distinct, which = np.unique(np.vstack(rows), axis=1, return_inverse=True)
        return Thresholds.of_rows(distinct, len(xi_rx)), which

    def groups(self, thresholds: Thresholds) -> list[Group]:
        """The receivers, grouped by equal counts and equal thresholds."""
        groups: dict[object, list[int]] = defaultdict(list)
        for receiver, link in enumerate(self.links):
            kind = link, thresholds.of(receiver).rows.tobytes()
            groups[kind if self.rule.is_symmetric else receiver].append(receiver)
        return list(map(tuple, groups.values()))


def link_errors(hops: Mapping[Group, Hops]) -> LinkErrors:
    """The errors of each group's link."""
    return {group: each.errors for group, each in hops.items()}


def poisson_count(hop: Hop, spheres: list[int], noise: float) -> Count:
    """The paper's model: every sample of the `spheres` is an independent Poisson count."""
    kind = WeightedCount if np.ptp(hop.weights[hop.weights > 0]) else Count
    sample_means = hop.molecules * hop.chances()[spheres].sum(axis=0)
    return kind(sample_means, hop.weights, noise)


def _fingerprint(hop: Hop, sphere: int, noise: float) -> bytes:
    """The same for two counts whose means, noise and radius agree to eleven digits."""
    means = hop.molecules * hop.chances()[sphere]
    radius = hop.radii[sphere] if hop.has_geometry else 1
    numbers = np.append(means, [noise, radius])
    return np.log(numbers + 1e-308).round(11).tobytes()  # so that small numbers keep as many digits


def links_of(
    s: Scenario, rule: Rule, make_count: Callable[[Hop, list[int], float], AnyCount]
) -> tuple[tuple[AnyCount, ...], ...]:
    """One link for each receiver, or one for them all if the rule pools their counts."""
    if rule.links < s.receivers:
        return ((make_count(first_hop(s), list(range(s.receivers)), s.rx_noise * s.receivers),),)
    known: dict[bytes, AnyCount] = {}
    listed_symbols = s.sequence_length if s.sequence_length <= EXACT_LENGTH else 0
    most_counts = limits.COUNTS_IN_HISTORIES >> listed_symbols

    def count(hop: Hop, sphere: int, noise: float, name: bytes) -> AnyCount:
        key = name + _fingerprint(hop, sphere, noise)
        if key not in known:
            if len(known) >= most_counts:
                mend = f"memory holds only {most_counts} unequal counts. Lower sequence_length."
                raise refuse("receivers", s.receivers, mend)
            known[key] = make_count(hop, [sphere], noise)
        return known[key]

    at_receivers = [count(first_hop(s), k, s.rx_noise, b"rx") for k in range(s.receivers)]
    if not s.noisy:
        return tuple(zip(at_receivers))
    # Each count at the fusion centre has one background. That of a total is booked to the first link.
    noises = s.fc_noise * (np.arange(s.receivers) < rule.k)
    at_centre = [count(hop, 0, noise, b"fc") for hop, noise in zip(report_hops(s), noises)]
    return tuple(zip(at_receivers, at_centre))


@lru_cache(maxsize=16)
def poisson_network(s: Scenario, rule: Rule) -> Network:
    """The system under the paper's model."""
    return Network(s, rule, links_of(s, rule, poisson_count))


def tuned(rule: Rule, average: Average, thresholds: Thresholds) -> Thresholds:
    """The same thresholds, with whatever the rule derives from each link's errors under the paper's model."""

    def mean_errors() -> Errors:
        network = poisson_network(average.s, read_rule(average.s, "or"))

        def errors_after(histories: Histories, some: Thresholds) -> Array:
            return np.concatenate(one_by_one(link_errors(network.hops(histories, some))))

        errors = average.rough.of(errors_after, thresholds)  # enough for a logarithm
        miss, false_alarm = errors[0::2], errors[1::2]  # [link, point]
        for first, *others in network.groups(thresholds):  # equal links stay equal, whatever was drawn
            miss[others], false_alarm[others] = miss[first], false_alarm[first]
        return Errors(miss, false_alarm)

    return rule.tuned(thresholds, mean_errors, average.s.p_one)
