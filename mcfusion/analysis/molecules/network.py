"""The model "molecules": each link counts real molecules, and the links draw on the same releases."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from mcfusion.analysis.histories import Histories
from mcfusion.analysis.molecules import absorbing, passive
from mcfusion.analysis.molecules.count import MoleculeCount
from mcfusion.analysis.network import Fuse, Hops, Network, decision_outcomes, links_of
from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop
from mcfusion.detection.rules import Rule
from mcfusion.detection.thresholds import Thresholds
from mcfusion.scenario import Scenario


def _twins(hops: list[Hops]) -> tuple[int, ...]:
    """For each link, the first one that is the same object, and so has the same outcomes."""
    return tuple(hops.index(each) for each in hops)


@dataclass(frozen=True, eq=False)
class MoleculeNetwork(Network):
    """Its errors come with their doubt: an estimate of what the method leaves out."""

    links: tuple[tuple[MoleculeCount, ...], ...]
    model: str = "molecules"

    def fused(self, histories: Histories, thresholds: Thresholds, fuse: Fuse) -> Sequence[Array]:
        """The miss, the false alarm, and the doubt of each, as [history, point]."""
        hops = self.hops(histories, thresholds)
        if len(hops) == 1:
            errors, doubt = np.array(fuse([hops[0].errors])), np.zeros(1)
        elif first_hop(self.s).absorbs and len(self.links[0][0].sizes) == 1 and not self.rule.shares_molecule:
            errors, doubt = self._multinomial(histories, thresholds, hops, fuse)
        else:
            errors, doubt = self._first_order(histories, thresholds, hops, fuse)
        return [*errors, *np.minimum(errors * (doubt + self._doubt_of_the_counts(errors)), 1)]

    def _multinomial(
        self, histories: Histories, thresholds: Thresholds, hops: list[Hops], fuse: Fuse
    ) -> tuple[Array, Array]:
        counts, molecules = [link[0] for link in self.links], self.s.tx_molecules
        share = np.sum([count.mean / count.step for count in counts], axis=0) / molecules
        twins = _twins(hops)
        independent = np.array(fuse([each.errors for each in hops]))
        ratios, doubt = np.empty((2, *independent.shape))
        for side, error in enumerate(independent):
            release = absorbing.PooledRelease(side, share, molecules, histories, error)
            pooled = {k: release.link(counts[k], hops[k], thresholds.of(k).xi_rx[0]) for k in set(twins)}
            ratios[side], doubt[side] = absorbing.dependence(release, [pooled[k] for k in twins], fuse)
        return np.minimum(independent * ratios, 1), doubt

    def _first_order(
        self, histories: Histories, thresholds: Thresholds, hops: list[Hops], fuse: Fuse
    ) -> tuple[Array, Array]:
        counts = tuple(link[0] for link in self.links)
        twins = _twins(hops)
        raised = {}
        for k in set(twins):
            decision = decision_outcomes(counts[k].with_one_more, histories, thresholds.of(k))
            raised[k] = Hops(decision, hops[k].report).errors

        @cache
        def with_one_more_at(*chosen: int) -> Array:
            links = [raised[twin] if k in chosen else hops[k].errors for k, twin in enumerate(twins)]
            return np.array(fuse(links))

        hop = first_hop(self.s).exact()
        votes = len(counts) if self.rule.weighs_votes else self.rule.n
        needed = votes * np.ceil(thresholds.xi_rx.max(axis=0) / counts[0].sizes[0])
        if self.rule.shares_molecule:  # it counts no votes
            needed = np.array([np.inf])
        return passive.corrected(hop, counts, twins, histories, with_one_more_at, needed)

    def _doubt_of_the_counts(self, errors: Array) -> Array:
        """Forgetting where a molecule was matters more for rarer errors. The form is fitted to exact sums."""
        counts = [count for link in self.links for count in link]
        forgetting = max(count.forgetting for count in counts)
        rarity = np.abs(np.log(errors + 1e-300))
        rounding = 0.01 * any(count.step == 0 for count in counts)  # of fractional weights
        return np.expm1(np.minimum(2e-3 * forgetting * rarity**1.5, 50)) + rounding


@lru_cache(maxsize=4)
def molecule_network(s: Scenario, rule: Rule) -> MoleculeNetwork:
    """The system as real molecules make it."""
    first_hop(s).require_geometry("model='molecules'", "Leave `model` out.")
    return MoleculeNetwork(s, rule, links_of(s, rule, MoleculeCount))
