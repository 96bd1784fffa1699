"""All the links of a system together: their errors after each history, fused into the global ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from mcfusion.analysis.histories import Histories
from mcfusion.analysis.laws.base import Counter, CountLaw
from mcfusion.analysis.laws.poisson import PoissonLaw
from mcfusion.analysis.laws.weighted import WeightedPoissonLaw
from mcfusion.analysis.link import Link, NoisyLink
from mcfusion.analysis.outcome import EqualLinks, Errors, Fuse
from mcfusion.analysis.shared_molecule import errors_of_the_total
from mcfusion.analysis.weighted import weighted_vote
from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop, report_hops
from mcfusion.detection.rules import FusionRule
from mcfusion.detection.thresholds import Thresholds
from mcfusion.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Network:
    """Links that err independently once the bits are known, as the paper assumes."""

    s: Scenario
    rule: FusionRule
    links: tuple[Link, ...]
    model: str = "poisson"

    def errors_after(self, histories: Histories, thresholds: Thresholds) -> Errors:
        """Q_md and Q_fa of the fusion centre's decision, as [point, history]."""
        if self.rule.shares_molecule:
            return errors_of_the_total(partial(self.fused, histories), self.links[0].fc_law, thresholds)
        assert thresholds.vote_weights is not None
        fuse = partial(weighted_vote, thresholds.vote_weights)  # equal weights give eqs. (8)-(9)
        return self.fused(histories, thresholds, fuse)

    def fused(self, histories: Histories, thresholds: Thresholds, fuse: Fuse) -> Errors:
        """Work out the errors of each kind of link once, and fuse them."""
        return fuse(self.link_errors(histories, thresholds))

    def link_errors(self, histories: Histories, thresholds: Thresholds) -> list[EqualLinks]:
        # Decisions that are drawn must be drawn for each receiver separately.
        separately = self.s.noisy and histories.old.size > 0
        return [
            EqualLinks(tuple(receivers), link.errors(histories, thresholds.of(link.receiver)))
            for link, receivers in self.equal_links(thresholds, separately)
        ]

    def equal_links(self, thresholds: Thresholds, separately: bool = False) -> list[tuple[Link, list[int]]]:
        """Group the receivers whose links and thresholds are the same. One link stands for each group."""
        groups: dict[tuple[int, bytes], list[int]] = {}
        for link in self.links:
            key = link.receiver if separately else link.kind, thresholds.of(link.receiver).rows.tobytes()
            groups.setdefault(key, []).append(link.receiver)
        return [(self.links[receivers[0]], receivers) for receivers in groups.values()]

    def distinct_points(self, thresholds: Thresholds) -> tuple[Thresholds, Array]:
        """Receiver thresholds beyond any count all act alike. Keep one, and say where each point went."""
        unreachable = max(link.rx_law.unreachable for link in self.links)
        if self.model not in ("poisson", "molecules") or thresholds.xi_rx.max() <= unreachable:
            return thresholds, np.arange(thresholds.points)
        capped = replace(thresholds, xi_rx=np.minimum(thresholds.xi_rx, unreachable))
        _, firsts, which = np.unique(capped.rows, axis=1, return_index=True, return_inverse=True)
        return capped.take(firsts), which


def poisson_law(counter: Counter) -> CountLaw:
    """The paper's model: every sample is an independent Poisson count."""
    weights = counter.hop.weights
    law = PoissonLaw if len(np.unique(weights[weights > 0])) == 1 else WeightedPoissonLaw
    return law(counter.sample_means, weights, counter.noise)


def _fingerprint(counter: Counter) -> bytes:
    """The same for two counters whose mean counts, noise and radius agree to eleven digits."""
    radius = counter.hop.radii[counter.spheres] if counter.hop.has_geometry else 1
    numbers = np.hstack([counter.sample_means.ravel(), counter.noise, radius])
    return np.log(numbers + 1e-308).round(11).tobytes()


def links_of(s: Scenario, rule: FusionRule, make_law: Callable[[Counter], CountLaw]) -> tuple[Link, ...]:
    """One link for each receiver, or one for them all if the rule pools their counts."""
    if rule.pools_counts:
        everyone = Counter(first_hop(s), list(range(s.receivers)), s.rx_noise * s.receivers)
        return (Link(0, 0, (make_law(everyone),)),)
    links = []
    first_of_kind: dict[bytes, Link] = {}
    for k in range(s.receivers):
        counters = [Counter(first_hop(s), [k], s.rx_noise)]
        if s.noisy:
            # With one kind of molecule there is one background. It is booked to the first link.
            noise = 0.0 if rule.shares_molecule and k > 0 else s.fc_noise
            counters.append(Counter(report_hops(s)[k], [0], noise))
        kind = b"".join(map(_fingerprint, counters))
        if kind not in first_of_kind:
            laws = tuple(map(make_law, counters))
            first_of_kind[kind] = NoisyLink(k, k, laws) if s.noisy else Link(k, k, laws)
        links.append(replace(first_of_kind[kind], receiver=k))
    return tuple(links)


@lru_cache(maxsize=16)
def network_of(s: Scenario, rule: FusionRule) -> Network:
    """The system under the paper's model."""
    return Network(s, rule, links_of(s, rule, poisson_law))
