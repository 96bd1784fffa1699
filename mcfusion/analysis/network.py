"""All the links of a system together: their errors after each history, fused into the global ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from mcfusion.analysis.histories import Histories
from mcfusion.analysis.laws.base import CountLaw
from mcfusion.analysis.laws.poisson import PoissonLaw
from mcfusion.analysis.laws.weighted import WeightedPoissonLaw
from mcfusion.analysis.link import Link, NoisyLink
from mcfusion.analysis.outcome import EqualLinks, Errors
from mcfusion.analysis.shared_molecule import level_spacing, summed_reports
from mcfusion.analysis.weighted import weighted_vote
from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop, report_hops
from mcfusion.channel.model import Hop
from mcfusion.detection.rules import FusionRule
from mcfusion.detection.thresholds import TIE, Thresholds
from mcfusion.scenario import Scenario

Fuse = Callable[[Sequence[EqualLinks]], Errors]
MakeLaw = Callable[[Hop, list[int], float], CountLaw]  # a hop, the spheres whose counts are added, the noise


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
            return self._errors_of_the_total(histories, thresholds)
        assert thresholds.votes is not None
        return self.fused(histories, thresholds, partial(weighted_vote, thresholds.votes))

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
        """Receiver thresholds that no count can reach all act alike. Keep one, and say where each point went."""
        unreachable = max(link.laws[0].unreachable for link in self.links)
        if self.model not in ("poisson", "molecules") or thresholds.xi_rx.max() <= unreachable:
            return thresholds, np.arange(thresholds.points)
        capped = replace(thresholds, xi_rx=np.minimum(thresholds.xi_rx, unreachable))
        _, firsts, which = np.unique(capped.rows, axis=1, return_index=True, return_inverse=True)
        return capped.take(firsts), which

    def _errors_of_the_total(self, histories: Histories, thresholds: Thresholds) -> Errors:
        """The rule "sum", for one setting of the receivers' thresholds at a time."""
        errors = Errors(*np.empty((2, thresholds.points, len(histories.weights))))
        settings, which = np.unique(thresholds.xi_rx, axis=1, return_inverse=True)
        for index, xi_rx in enumerate(settings.T):
            points = np.flatnonzero(which == index)
            xi_fc = thresholds.rows[-1, points]
            never = np.isinf(xi_fc)
            xi_fc[never] = 0
            spacing = level_spacing(self.links[0].laws[1], xi_fc.max())
            levels = np.ceil(xi_fc / spacing * (1 - TIE)).astype(int)
            every_level = spacing * np.arange(levels.max() + 1)
            asked = Thresholds(xi_rx[:, None].repeat(len(every_level), axis=1), every_level[None])
            found = self.fused(histories, asked, partial(summed_reports, levels))
            errors.miss[points] = np.where(never[:, None], 1, found.miss)
            errors.false_alarm[points] = np.where(never[:, None], 0, found.false_alarm)
        return errors


def poisson_law(hop: Hop, spheres: list[int], noise: float) -> CountLaw:
    """The paper's model: every sample is an independent Poisson count."""
    sample_means = hop.molecules * hop.chances()[spheres].sum(axis=0)
    equal_weights = len(np.unique(hop.weights[hop.weights > 0])) == 1
    return (PoissonLaw if equal_weights else WeightedPoissonLaw)(sample_means, hop.weights, noise)


def links_of(s: Scenario, rule: FusionRule, make_law: MakeLaw) -> tuple[Link, ...]:
    """One link for each receiver, or one for them all if the rule pools their counts."""
    hop = first_hop(s)
    if rule.pools_counts:
        return (Link(0, 0, (make_law(hop, list(range(s.receivers)), hop.noise * s.receivers),)),)
    links = []
    first_of_kind: dict[bytes, Link] = {}
    for k in range(s.receivers):
        parts = [(hop, k, hop.noise)]
        if s.noisy:
            # With one kind of molecule there is one background. It is booked to the first link.
            parts.append((report_hops(s)[k], 0, 0.0 if rule.shares_molecule and k > 0 else s.fc_noise))
        means = [np.append(each.molecules * each.chances()[sphere], noise) for each, sphere, noise in parts]
        radius = hop.radii[k] if hop.model.has_geometry else 1
        fingerprint = np.log(np.hstack([*means, radius]) + 1e-308).round(11).tobytes()
        if fingerprint not in first_of_kind:
            laws = tuple(make_law(each, [sphere], noise) for each, sphere, noise in parts)
            first_of_kind[fingerprint] = Link(k, k, laws)
        first = first_of_kind[fingerprint]
        links.append((NoisyLink if s.noisy else Link)(k, first.kind, first.laws))
    return tuple(links)


@lru_cache(maxsize=16)
def network_of(s: Scenario, rule: FusionRule) -> Network:
    """The system under the paper's model."""
    return Network(s, rule, links_of(s, rule, poisson_law))
