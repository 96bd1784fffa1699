"""The errors of a few receivers, with no approximation of how their counts depend on each other.

    P(error) = the sum over the patterns of votes of P(votes) P(error | votes)

This file works out the second factor. `contour.py` takes the sum, from the counts' generating function.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from mcfusion.analysis.histories import Average, Histories
from mcfusion.analysis.molecules.contour import contour_errors
from mcfusion.analysis.molecules.generating import GeneratingFunction, patterns_in_steps
from mcfusion.analysis.network import Network, decision_outcomes
from mcfusion.arrays import Array, common_step
from mcfusion.channel.hop import first_hop
from mcfusion.channel.patterns import Batch
from mcfusion.exceptions import progress
from mcfusion.model.channel import bit_sequences
from mcfusion.rules.thresholds import Thresholds, steps_needed
from mcfusion.rules.votes import Fuse, pattern_chances, with_changes

MOST_RECEIVERS = 6
MOST_RELEASES = 4000  # sets of receivers times symbols: a few seconds for each threshold


class _GivenVotes(Network):
    """Its errors are a miss and a false alarm for each pattern of votes, were that pattern certain.

    A vote is made certain by a first hop that reads every bit as "0", or every bit as "1". The second hop
    and the rule then do what they always do.
    """

    def fused(self, histories: Histories, thresholds: Thresholds, fuse: Fuse) -> Sequence[Array]:
        hops = self.hops(histories, thresholds)
        if_zero = {group: link.errors_if(miss=1, false_alarm=0) for group, link in hops.items()}
        if_one = {group: link.errors_if(miss=0, false_alarm=1) for group, link in hops.items()}
        errors = with_changes(if_zero, if_one, fuse)
        return [side for votes in bit_sequences(len(self.links)) for side in errors(*np.flatnonzero(votes))]


def _errors_given_votes(network: Network, average: Average, thresholds: Thresholds) -> Array:
    """The chance of an error once the votes are known, as [pattern, miss or false alarm, point].

    With perfect reporting that is 0 or 1. With noisy reporting it depends on the history, which the votes
    themselves make more or less likely. By Bayes' rule, with independent receivers for that purpose alone:

        P(error | votes) = the average of P(votes | history) P(error | votes, history), over that of the first
    """
    given = _GivenVotes(network.s, network.rule, network.links)

    def both_averages(histories: Histories, some: Thresholds) -> Array:
        decisions = [
            decision_outcomes(count, histories, some.of(k)) for k, count in enumerate(network.rx_counts)
        ]
        rejection, false_alarm, miss, detection = np.stack(decisions, axis=1)
        by_bit = pattern_chances(detection, miss), pattern_chances(false_alarm, rejection)
        errors = given.errors_after(histories, some)
        chances = np.stack(by_bit, axis=1).reshape(np.shape(errors)) + 1e-290
        return np.concatenate([chances * errors, chances])

    wrong, cast = average.of(both_averages, thresholds).reshape(2, -1, 2, thresholds.points)
    return wrong / cast


def lattice_step(network: Network) -> float:
    """The step of the receivers' counts. It is 0 if they share none, or if this method would be too slow."""
    links = len(network.links)
    if not 1 < links <= MOST_RECEIVERS or 2**links * network.s.sequence_length > MOST_RELEASES:
        return 0
    steps = [count.exact_step for count in network.rx_counts]
    return common_step(np.append(first_hop(network.s).weights, steps))


def joint_errors(
    networks: dict[Batch, Network], average: Average, thresholds: Thresholds, side: int
) -> Array:
    """The miss (`side` 0) or the false alarm (1), and its doubt, as [2, batch, point]. NaN if too slow.

    There is a network for each batch of paths. Each batch also draws any histories anew, so the batches'
    scatter covers those too.
    """
    s = average.s
    hop = first_hop(s).exact()
    given_votes_in = cache(partial(_errors_given_votes, thresholds=thresholds))
    functions: list[GeneratingFunction] = []
    given_votes = np.empty((2**s.receivers, len(networks), thresholds.points))
    for batch, network in progress(networks.items(), "batches"):
        step = lattice_step(network)
        if not (functions and hop.absorbs):  # those need no paths, so one function serves all batches
            patterns = patterns_in_steps(hop, network.rx_counts, step, batch)
            functions.append(GeneratingFunction(patterns, average, bit=1 - side))
        if s.noisy:
            own = replace(average, replicates=1, first=batch.seed if average.is_drawn else 0)
        else:  # once the votes are known, the history changes nothing
            own = replace(average, history=())
        given_votes[:, batch.seed] = given_votes_in(network, own)[:, side]

    needed = steps_needed(thresholds.xi_rx.T, step).clip(max=1e9) * np.ones(s.receivers)
    errors = np.empty((2, len(networks), thresholds.points))
    for setting in progress(np.unique(needed, axis=0), "thresholds"):
        points = np.all(needed == setting, axis=1)
        errors[..., points] = contour_errors(functions, setting, given_votes[..., points])
    return errors.clip(min=0)
