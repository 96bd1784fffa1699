"""The joint distribution of a few receivers' counts, from its generating function and one FFT.

The generating function of the counts X_1, ..., X_K is G(z) = E[z_1^X_1 ... z_K^X_K]. Where independent counts
add up, their generating functions multiply, and at the roots of unity G is the FFT of the distribution:

    one molecule:     g(z) = 1 + the sum over its patterns of chance x (z^pattern - 1)
    a release of N:   G(z) = g(z)^N
    a random bit:     1 - P_1 + P_1 G(z), which averages over all histories at once

A count that leaves the FFT's grid comes back in at its low end, which is called *aliasing*. So the rarer the
error, the larger the grid must be. It also grows exponentially with K, and rounding hides chances near 1e-16.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from mcfusion.analysis.histories import Average, Histories
from mcfusion.analysis.network import Hops, Network, decision_outcomes
from mcfusion.arrays import Array, common_step
from mcfusion.channel.hop import Hop, first_hop
from mcfusion.channel.patterns import Batch, Patterns, background_patterns, batch_of_patterns, stacked
from mcfusion.model.channel import bit_sequences
from mcfusion.model.link import Errors, Outcomes
from mcfusion.rules.average import interval_weights
from mcfusion.rules.thresholds import Thresholds, reaches
from mcfusion.rules.votes import Fuse, pattern_chances

MOST_CELLS = 1e7  # of the grid, times the releases: about a second
MOST_RECEIVERS = 5
ROUNDING = 2e-15  # what an FFT may add to a chance
ALIASING = 1e-4  # the chance to leave the grid, as a share of the expected error


@dataclass(frozen=True)
class Grid:
    """The values 0, step, 2 step, ... that each receiver's count can take when `bit` is sent."""

    bit: int
    step: float
    shape: tuple[int, ...]

    def release(self, patterns: Patterns, lag: int) -> Array:
        """G(z) of one release, at the roots of unity. A fraction of a molecule is one released at times."""
        cells = np.rint(patterns.counts[1:] / self.step).astype(int) % self.shape
        chances = patterns.chances[[lag], 1:].toarray()[0]
        table = np.zeros(self.shape)
        np.add.at(table, tuple(cells.T), chances)
        excess = fft.rfftn(table) - chances.sum()  # g(z) - 1
        if patterns.molecules[lag] * chances.sum() < 1e-9:  # two molecules are then rarer than ROUNDING
            return 1 + patterns.molecules[lag] * excess

        # ln g(z), from its modulus and its angle. A plain logarithm would lose the digits of a small excess.
        squared_less_one = 2 * excess.real + np.abs(excess) ** 2
        log_modulus = np.log1p(squared_less_one.clip(min=1e-16 - 1)) / 2
        log_g = log_modulus + 1j * np.angle(1 + excess)
        whole, fraction = divmod(patterns.molecules[lag], 1)
        return np.exp(whole * log_g) * (1 + fraction * excess)


def grid_for(network: Network, bit: int, rarity: float) -> Grid | None:
    """A grid that the counts leave with a chance below exp(-rarity), or None if that is too large."""
    hop, counts = first_hop(network.s), network.rx_counts
    step = common_step(hop.weights)
    if not step or not 1 < len(counts) <= MOST_RECEIVERS:
        return None
    shape = tuple(fft.next_fast_len(math.ceil(count.ceiling(rarity, bit) / step)) for count in counts)
    releases: float = len(hop.times)
    if hop.absorbs:  # nothing is drawn, so one FFT serves all batches, and may be larger
        releases = max(releases / 4, 1)
    return Grid(bit, step, shape) if math.prod(shape) * releases <= MOST_CELLS else None


@lru_cache(maxsize=24)
def joint_distribution(hop: Hop, grid: Grid, average: Average, batch: Batch) -> Array:
    """The distribution of the counts after the grid's bit, as [count 1, ..., count K]."""
    s, patterns = average.s, batch_of_patterns(hop, batch)
    if average.history is None:
        chances_of_one = np.full(s.sequence_length - 1, s.p_one)  # by lag
        length_weights = interval_weights(s, average.name)
    else:
        chances_of_one = np.flip(average.history)
        length_weights = np.append(0 * chances_of_one, 1)
    keeps_zeros = average.name == "all" or average.history is not None

    # Lengthen the histories bit by bit. Those of zeros alone stay apart, since the paper leaves them out.
    with_a_one, zeros_alone = 0.0, 1.0
    interference = length_weights[0]
    for lag, p in enumerate(chances_of_one, start=1):
        sent = p * grid.release(patterns, lag)
        with_a_one = with_a_one * (1 - p + sent) + zeros_alone * sent
        zeros_alone *= 1 - p
        interference = interference + length_weights[lag] * (with_a_one + keeps_zeros * zeros_alone)

    total = interference * grid.release(stacked([background_patterns(hop)]), 0)
    if grid.bit:
        total *= grid.release(patterns, 0)
    return fft.irfftn(total, grid.shape)


def vote_chances(joint: Array, step: float, xi_rx: Array) -> Array:
    """The chance of each pattern of votes, at one threshold for each receiver."""
    for xi in xi_rx:
        votes_one = reaches(np.arange(len(joint)) * step, xi)
        joint = np.tensordot(joint, [~votes_one, votes_one], axes=(0, 1))  # the new axis goes last
    return np.maximum(joint.ravel(), 0)


class _GivenVotes(Network):
    """Its errors are a miss and a false alarm for each pattern of votes, were that pattern certain.

    A vote is made certain by a first hop that reads every bit as "0", or every bit as "1". The second hop
    and the rule then do what they always do.
    """

    def fused(self, histories: Histories, thresholds: Thresholds, fuse: Fuse) -> Sequence[Array]:
        by_vote: dict[int, list[Errors]] = {}
        for group, hops in self.hops(histories, thresholds).items():
            no, yes = np.zeros_like(hops.decision.miss), np.ones_like(hops.decision.miss)
            certain = Outcomes(yes, no, yes, no), Outcomes(no, yes, no, yes)
            by_vote |= dict.fromkeys(group, [Hops(decision, hops.report).errors for decision in certain])
        errors: list[Array] = []
        for votes in bit_sequences(len(self.links)):
            errors += fuse({(receiver,): by_vote[receiver][vote] for receiver, vote in enumerate(votes)})
        return errors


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


def joint_errors(
    network: Network, average: Average, thresholds: Thresholds, batch: Batch, expected: Array
) -> Array:
    """The miss and the false alarm, as the sum over the votes of P(votes) P(error | votes).

    Each has a grid of its own, since a "0" leaves far fewer molecules than a "1". That grid serves the rarest
    of the `expected` errors [miss or false alarm, point] that it can. The result is NaN for rarer ones, and
    where `expected` is.
    """
    hop = first_hop(network.s).exact()
    paths = Batch(0, 0) if hop.absorbs else batch  # nothing is drawn
    own = replace(average, replicates=1, first=batch.seed)  # so the batches' scatter covers drawn histories
    rarities = -np.log(np.maximum(ALIASING * expected, ROUNDING / 8))
    rarities = 4 * np.ceil(rarities / 4)  # so that nearby thresholds share a grid
    errors = np.full_like(expected, np.nan)
    for side, needed in enumerate(rarities):
        for rarity in np.unique(needed[needed > 0])[::-1]:
            if grid := grid_for(network, 1 - side, rarity):
                served = needed <= rarity
                some = thresholds.take(served)
                joint = joint_distribution(hop, grid, average, paths)
                every_xi_rx = np.broadcast_to(some.xi_rx, (joint.ndim, some.points))
                settings, setting_of = np.unique(every_xi_rx, axis=1, return_inverse=True)
                chances = np.transpose([vote_chances(joint, grid.step, xi_rx) for xi_rx in settings.T])
                given_votes = _errors_given_votes(network, own, some)[:, side]
                errors[side, served] = np.sum(chances[:, setting_of] * given_votes, axis=0)
                break
    return errors
