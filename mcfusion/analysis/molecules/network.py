"""The model "molecules": each link counts real molecules, and the links draw on the same releases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from mcfusion.analysis.histories import Histories
from mcfusion.analysis.molecules import absorbing, doubt, pairs
from mcfusion.analysis.molecules.count import MoleculeCount
from mcfusion.analysis.molecules.sharing import sharing_of
from mcfusion.analysis.network import Hops, Network, link_errors, links_of
from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop
from mcfusion.channel.patterns import FIRST_BATCH, Batch
from mcfusion.rules.fusion import Rule
from mcfusion.rules.thresholds import Thresholds
from mcfusion.rules.votes import Fuse, Group
from mcfusion.scenario import Scenario


@dataclass(frozen=True, eq=False)
class MoleculeNetwork(Network[MoleculeCount]):
    """Its errors come with their doubt: an estimate of what the method leaves out."""

    def fused(self, histories: Histories, thresholds: Thresholds, fuse: Fuse) -> Sequence[Array]:
        """The miss, the false alarm and, if links depend on each other, the doubt of each."""
        hops = self.hops(histories, thresholds)
        if len(self.links) == 1:
            return fuse(link_errors(hops))
        has_one_weight = len(self.rx_counts[0].sizes) == 1
        is_multinomial = first_hop(self.s).absorbs and has_one_weight and not self.rule.reads_a_total
        method = self._multinomial if is_multinomial else self._by_pairs
        errors, share_in_doubt = method(histories, thresholds, hops, fuse)
        return [*errors, *np.minimum(errors * share_in_doubt, 1)]

    def _multinomial(
        self, histories: Histories, thresholds: Thresholds, hops: dict[Group, Hops], fuse: Fuse
    ) -> tuple[Array, Array]:
        """The method of `absorbing.py`."""
        counts, molecules = self.rx_counts, self.s.tx_molecules
        share = np.sum([count.mean / count.step for count in counts], axis=0) / molecules
        independent = np.array(fuse(link_errors(hops)))
        ratios, left_out = np.empty((2, *independent.shape))
        for side, error in enumerate(independent):
            release = absorbing.PooledRelease(side, share, molecules, histories, error)
            pooled = {}
            for group, outcomes in hops.items():
                receiver = group[0]
                pooled[group] = release.link(counts[receiver], outcomes, thresholds.of(receiver).xi_rx[0])
            ratios[side], left_out[side] = absorbing.dependence(release, pooled, fuse)
        return np.minimum(independent * ratios, 1), left_out

    def _by_pairs(
        self, histories: Histories, thresholds: Thresholds, hops: dict[Group, Hops], fuse: Fuse
    ) -> tuple[Array, Array]:
        """The method of `pairs.py`. Its decisions do not depend on xi_fc, so many points share them."""
        at_receivers, which = self.distinct_points(Thresholds(thresholds.xi_rx, None))
        columns = which if at_receivers.points > 1 else [0]  # a single one need not be copied for each point

        @lru_cache(maxsize=16)  # those of hundreds of links would fill the memory
        def decision(group: Group) -> pairs.Decision:
            receiver = group[0]
            return pairs.decision_of(self.rx_counts[receiver], histories, at_receivers.of(receiver))

        hop, rule = first_hop(self.s).exact(), self.rule
        sharing = sharing_of(hop, self.rx_counts, tuple(hops))
        wrong_votes = [rule.links, rule.links] if rule.reads_a_total else [rule.k - rule.n + 1, rule.n]
        correction = pairs.Correction(sharing, decision, columns, histories, wrong_votes)
        if_wrong = {group: link.errors_if(miss=1, false_alarm=1) for group, link in hops.items()}
        errors, left_out = correction.errors(link_errors(hops), if_wrong, fuse)
        left_out *= doubt.COMPETING if hop.absorbs else doubt.SHARING
        if sharing.misplaced.any():
            left_out += correction.misplaced_effect(link_errors(hops), if_wrong, fuse)
        return errors, left_out


@lru_cache(maxsize=16)
def molecule_network(s: Scenario, rule: Rule, batch: Batch | None = None) -> MoleculeNetwork:
    """The system as real molecules make it. A count that no formula serves uses a batch of paths.

    One batch shows no scatter. So its errors are wholly in doubt, unless it is a given `batch` of several.
    """
    first_hop(s).require_geometry("model='molecules'", "Leave `model` out.")
    links = links_of(s, rule, partial(MoleculeCount, batch=batch or FIRST_BATCH))
    network = MoleculeNetwork(s, rule, links, "molecules")
    of_rounding = doubt.FRACTIONAL_WEIGHTS * any(count.step == 0 for count in network.counts)
    of_sampling = batch is None and network.is_sampled
    return replace(network, share_in_doubt=of_rounding + of_sampling)
