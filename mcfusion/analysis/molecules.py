"""The model "molecules": each link has the law of real molecules, and the links share some of them."""

import itertools
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from mcfusion.analysis.histories import Histories
from mcfusion.analysis.laws.lattice import NEAR
from mcfusion.analysis.laws.molecules import MoleculeLaw, typical_lags
from mcfusion.analysis.network import Network, links_of
from mcfusion.analysis.outcome import EqualLinks, Errors, Fuse
from mcfusion.analysis.weighted import one_by_one
from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop
from mcfusion.channel.sightings import covariances
from mcfusion.detection.rules import FusionRule
from mcfusion.detection.thresholds import Thresholds
from mcfusion.scenario import Scenario


@dataclass(frozen=True, eq=False)
class MoleculeNetwork(Network):
    """One molecule can visit two receivers, and one that is absorbed is lost to the others.

    If b molecules on average are shared by receivers k and m, then to first order an error Q changes by
    b (Q_km - Q_k - Q_m + Q), where an index gives that receiver one more molecule.
    """

    most_pairs: int = 66  # beyond this, like pairs are taken together
    highest_order: int = 14  # of the quadrature for shared molecules

    @cached_property
    def laws(self) -> list[MoleculeLaw]:
        return [law for link in self.links if isinstance(law := link.rx_law, MoleculeLaw)]

    @cached_property
    def with_one_more(self) -> Network:
        links = [
            replace(link, laws=(law.with_one_more(), *link.laws[1:]))
            for link, law in zip(self.links, self.laws)
        ]
        return Network(self.s, self.rule, tuple(links))

    @cached_property
    def _means(self) -> Array:
        return np.sum([law.release.mean for law in self.laws], axis=0)

    @cached_property
    def _shared(self) -> Array:
        """b for one release, as [typical lag, receiver, receiver]."""
        sizes = np.array([law.mean_when_seen for law in self.laws])
        shared = covariances(first_hop(self.s), typical_lags(self._means), self.highest_order)
        return shared / np.outer(sizes, sizes)

    def _pairs(self, groups: list[EqualLinks]) -> list[tuple[tuple[int, int], Array]]:
        """One pair of receivers for each kind of pair, with b [lag] added up over that kind."""
        group_of = {k: index for index, group in enumerate(groups) for k in group.receivers}
        kinds: dict[frozenset[int], list[tuple[int, int]]] = {}
        for pair in itertools.combinations(sorted(group_of), 2):
            kinds.setdefault(frozenset(group_of[k] for k in pair), []).append(pair)
        batches = [np.array(pairs) for pairs in kinds.values()]
        if len(batches) > self.most_pairs:
            pairs = np.concatenate(batches)
            strength = np.abs(self._shared[0, pairs[:, 0], pairs[:, 1]])
            batches = np.array_split(pairs[np.argsort(strength)], self.most_pairs)
        found = []
        for batch in batches:
            typical = self._shared[:, batch[:, 0], batch[:, 1]].sum(axis=1)
            by_lag = typical[-1] * self._means / (self._means[typical_lags(self._means)[-1]] + 1e-300)
            by_lag[:NEAR] = typical[:NEAR]
            found.append((tuple(batch[len(batch) // 2]), by_lag))
        return found

    def fused(self, histories: Histories, thresholds: Thresholds, fuse: Fuse) -> Errors:
        groups = self.link_errors(histories, thresholds)
        if len(self.links) == 1:
            return fuse(groups)
        raised = one_by_one(self.with_one_more.link_errors(histories, thresholds))

        @cache
        def error_with_more_at(*chosen: int) -> Array:
            links = [EqualLinks((k,), raised[k]) for k in chosen]
            for group in groups:
                if rest := tuple(k for k in group.receivers if k not in chosen):
                    links.append(EqualLinks(rest, group.errors))
            return np.array(fuse(links))

        plain = error_with_more_at()

        def after_histories(by_lag: Array) -> Array:
            after_zero, after_one = histories.loads(by_lag)
            return np.array([after_one, after_zero]).reshape(2, *[1] * (plain.ndim - 2), -1)

        change = np.zeros_like(plain)
        for (one, other), shared in self._pairs(groups):
            both = error_with_more_at(one, other)
            mixed = both - error_with_more_at(one) - error_with_more_at(other) + plain
            change += after_histories(shared) * mixed

        involved = np.zeros_like(plain)
        for group in groups:
            law = self.laws[group.receivers[0]]
            seen = after_histories(law.release.mean) + law.background.mean
            slope = np.abs(error_with_more_at(group.receivers[0]) - plain)
            involved += len(group.receivers) * seen / law.mean_when_seen * slope
        return Errors(*_compounded(plain, change, involved))


def _compounded(error: Array, change: Array, involved: Array) -> Array:
    """Carry a first-order `change` further. Shared molecules compound like interest, in a round for each pair
    of the molecules that an error involves. `involved` is that number of molecules, times the error.
    """
    safe = np.maximum(error, 1e-300)
    rounds = np.maximum(involved / safe / 2, 1)
    with np.errstate(divide="ignore", over="ignore"):
        growth = rounds * np.log1p(np.maximum(change / safe / rounds, -1))
        return np.exp(np.minimum(np.log(error) + np.minimum(growth, 700), 0))


@lru_cache(maxsize=4)
def molecule_network(s: Scenario, rule: FusionRule) -> MoleculeNetwork:
    """The system as real molecules make it."""
    first_hop(s).require_geometry("model='molecules'", "Use the default model.")
    return MoleculeNetwork(s, rule, links_of(s, rule, MoleculeLaw), "molecules")
