"""Drawn histories for sequences too long to list, by importance sampling.

Interference decays only as lag^-1.5, so none of it may be cut off. The RECENT newest bits of a history are
still listed in full. The old bits before them are drawn, and so is their number.

A rare error often comes from a rare history, which plain draws would miss. So the old bits come from a
mixture of proposals, tilted toward more and toward less interference, and each draw is weighted back to its
true probability.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from mcfusion.analysis.counts.poisson import Count
from mcfusion.arrays import Array, Bits, Numbers, blocks, convolved
from mcfusion.channel.hop import first_hop, report_hops
from mcfusion.rules.average import interval_weights
from mcfusion.scenario import Scenario

RECENT = 6
DRAWS = 4096
KEPT = 64  # of those draws, for every eight proposals
_up_to_each_length = partial(np.cumulative_sum, axis=-1, include_initial=True)  # over 0, 1, 2, ... bits


class Proposal(NamedTuple):
    """The distribution of earlier bits, tilted by exp(tilt x interference). The newest bit comes first.

    For an array of tilts, its axes come before those below.
    """

    tilt: Numbers
    p_one: Array  # [bit]
    length_cdf: Array  # [length]
    log_norm: Numbers
    mean_interference: Numbers

    @property
    def rarity(self) -> float:
        """The Kullback-Leibler divergence: its typical histories have a true chance near exp(-rarity)."""
        return self.tilt * self.mean_interference - self.log_norm


def _effect_of_old_bits(s: Scenario) -> Array:
    """About how many molecules each old "1" leaves on one link, newest first."""
    effect = np.zeros(s.sequence_length)
    for hop in first_hop(s), *report_hops(s):
        for sample_means in hop.molecules * hop.chances():
            count = Count(sample_means, hop.weights, noise=0)
            effect += count.mean * count.mean.sum() / (count.variance.sum() + 1e-300)
    return effect[RECENT + 1 :] / s.receivers


def tilted_histories(effect: Array, p_one: float, length_weights: Array, tilt: Numbers) -> Proposal:
    """Multiply the weight of every history, of 0, 1, 2, ... bits, by exp(tilt x interference) / norm.

    The interference is the sum of `effect` [bit] over the ones. So the bits stay independent, and each has

        P("1") = P_1 exp(tilt x effect) / Z,    with Z = 1 - P_1 + P_1 exp(tilt x effect).

    A length's chance is in proportion to its weight times its bits' Z, and the norm is the sum of those.

    >>> tilted_histories(np.array([1.0, 0.0]), 0.5, length_weights=np.ones(3), tilt=np.log(3)).p_one
    array([0.75, 0.5 ])
    """
    with np.errstate(divide="ignore"):
        log_zero = np.log1p(-p_one)
        log_one = np.log(p_one) + np.multiply.outer(tilt, effect)
        log_by_length = np.log(length_weights) + _up_to_each_length(np.logaddexp(log_zero, log_one))
    chances = special.expit(log_one - log_zero)
    lengths = special.softmax(log_by_length, axis=-1)
    log_norm = special.logsumexp(log_by_length, axis=-1)
    mean_interference = np.vecdot(lengths, _up_to_each_length(chances * effect))
    return Proposal(tilt, chances, lengths.cumsum(axis=-1), log_norm, mean_interference)


def _drawn_p_one(s: Scenario) -> float:
    """P_1, moved inward if need be, so that the rarer bit turns up about once in a history."""
    once = 1 / max(s.sequence_length - RECENT - 1, 2)
    return float(np.clip(s.p_one, once, 1 - once)) if 0 < s.p_one < 1 else s.p_one


@lru_cache(maxsize=4)
def _proposals(s: Scenario) -> list[Proposal]:
    """Proposals that overlap their neighbours, from no tilt out to both sides.

    The step in tilt times the step in mean interference is the sum of two neighbours' Kullback-Leibler
    divergences. At 4 their means are about two standard deviations apart, so a step shrinks to that.
    """
    effect = _effect_of_old_bits(s)
    every_length_alike = np.full(effect.size + 1, 1 / effect.size)
    every_length_alike[0] = 0  # a history with no old bits is listed, not drawn
    proposal = partial(tilted_histories, effect, _drawn_p_one(s), every_length_alike)
    steepest = 3.0 * s.receivers  # one more molecule seldom multiplies a link's error by more than e^3
    proposals = [proposal(0.0)]
    for direction in (1, -1):
        last = proposals[0]
        while abs(last.tilt) < steepest * 0.999 and last.rarity < 700:  # 1e-300, beyond floating point
            new = proposal(direction * steepest)
            while (new.tilt - last.tilt) * (new.mean_interference - last.mean_interference) > 4:
                new = proposal(last.tilt + (new.tilt - last.tilt) * 0.6)
            proposals.append(new)
            last = new
    return proposals


def _draw(rng: np.random.Generator, proposal: Proposal, count: int) -> tuple[Array, Bits]:
    """The lengths of `count` old histories, spread evenly over their distribution, and their bits."""
    longest = len(proposal.p_one)
    quantiles = (np.arange(count) + rng.random(count)) / count
    lengths = np.searchsorted(proposal.length_cdf, quantiles).clip(1, longest)
    bits = np.zeros((count, longest), dtype=bool)
    for block in blocks(count, 64):
        reach = lengths[block].max()
        drawn = rng.random((len(lengths[block]), reach)) < proposal.p_one[:reach]
        bits[block, :reach] = drawn & (np.arange(reach) < lengths[block, None])
    return lengths, bits


def _log_chance(ones: Array, zeros: Array, p_one: float) -> Array:
    """ln(P_1^ones (1 - P_1)^zeros)."""
    return special.xlogy(ones, p_one) + special.xlogy(zeros, 1 - p_one)


@lru_cache(maxsize=64)
def draw_old_bits(s: Scenario, average: str, seed: int, kept: int) -> tuple[Bits, Array, Array]:
    """A weighted sample of the old bits, over all symbols that have any, with `kept` as in `KEPT`.

    Every proposal gets as many draws. A draw's weight is its true probability over that under their
    mixture, which is its untilted chance times the mean of exp(tilt x interference) / norm.

    Returns:
        The bits as [draw, bit], oldest first and padded in front; each draw's true length; and its weight.
    """
    rng = np.random.default_rng(seed)
    proposals = _proposals(s)
    draws = [_draw(rng, proposal, math.ceil(DRAWS / len(proposals))) for proposal in proposals]
    lengths, bits = map(np.concatenate, zip(*draws))

    interference = np.einsum("db,b->d", bits, _effect_of_old_bits(s))
    ones = bits.sum(axis=1)
    zeros = lengths - ones
    of_its_symbol = interval_weights(s, average)[RECENT + lengths]
    log_true = np.log(of_its_symbol) + _log_chance(ones, zeros, s.p_one)
    log_tilts = special.logsumexp([each.tilt * interference - each.log_norm for each in proposals], axis=0)
    log_weights = log_true - _log_chance(ones, zeros, _drawn_p_one(s)) - log_tilts

    # One draw stands for each group, chosen by weight, and takes the weight of them all.
    groups = _similar_draws(interference, ones, kept * math.ceil(len(proposals) / 8))
    chosen = [rng.choice(group, p=special.softmax(log_weights[group])) for group in groups]
    weights = special.softmax([np.logaddexp.reduce(log_weights[group]) for group in groups])
    return bits[chosen, ::-1], lengths[chosen], weights


def _similar_draws(interference: Array, ones: Array, groups: int) -> list[Array]:
    """Groups of draws with much the same interference, and so much the same error.

    Zeros alone form one more, since with rare ones they would outweigh the rest of their group.

    >>> _similar_draws(np.array([0.9, 0, 0.1, 0.8, 0.2]), ones=np.array([3, 0, 1, 2, 1]), groups=2)
    [array([2, 4]), array([3, 0]), array([1])]
    """
    order = np.argsort(interference)
    with_a_one = np.array_split(order[ones[order] > 0], groups)
    return [group for group in [*with_a_one, np.flatnonzero(ones == 0)] if group.size]


def draw_old_counts(count: Count, old: Bits, lengths: Array, seed: list[int]) -> Array:
    """What a receiver counted in the old symbols, as [draw, bit], and -1 before the sequence began.

    Only old reports depend on these, and faintly, so a Poisson count with the right mean will do.
    """
    means = convolved(old, count.mean) + count.noise_mean
    total = count.mean.sum()
    jump = count.variance.sum() / total if total else count.sizes[0]
    drawn = jump * np.random.default_rng(seed).poisson(means / jump)
    return np.where(np.arange(old.shape[1], 0, -1) <= lengths[:, None], drawn, -1)
