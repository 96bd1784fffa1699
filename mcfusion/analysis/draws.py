"""Drawn histories for long sequences, by importance sampling.

A rare error comes from a rare history. So old bits are drawn from a ladder of laws, tilted toward more
and toward less interference, and are weighted back. docs/analysis.md has the reasoning.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from mcfusion.analysis.histories import EITHER, Histories, pattern_chances
from mcfusion.analysis.network import network_of
from mcfusion.arrays import Array, Bits, blocks
from mcfusion.detection.average import interval_weights
from mcfusion.detection.rules import read_rule
from mcfusion.scenario import Scenario

RECENT = 6  # the newest bits, which matter most, are never drawn
ROOTS = 64
DRAWS = 4096


class Rung(NamedTuple):
    """The law of the old bits and of their number, tilted by exp(tilt x interference). Newest bit first."""

    tilt: float
    p_one: Array  # [bit]
    length_cdf: Array  # [bit]
    log_norm: float
    mean_interference: float


def _effect_of_old_bits(s: Scenario) -> Array:
    """About how many molecules each old "1" leaves on one link, newest first."""
    releases = [law.release for link in network_of(s, read_rule(s, 1)).links for law in link.laws]
    effects = [mean * mean.sum() / (variance.sum() + 1e-300) for mean, variance in releases]
    return np.asarray(sum(effects))[RECENT + 1 :] / s.receivers


def _rung(effect: Array, p_one: float, tilt: float) -> Rung:
    with np.errstate(divide="ignore"):
        log_zero = np.log1p(-p_one)
        log_one = np.log(p_one) + tilt * effect
    log_norm_by_length = np.cumsum(np.logaddexp(log_zero, log_one))
    chances = special.expit(log_one - log_zero)
    lengths = special.softmax(log_norm_by_length)
    log_norm = special.logsumexp(log_norm_by_length) - np.log(len(effect))
    return Rung(tilt, chances, np.cumsum(lengths), log_norm, lengths @ np.cumsum(chances * effect))


@lru_cache(maxsize=4)
def _ladder(s: Scenario) -> list[Rung]:
    """Rungs that overlap their neighbours, from no tilt out to both sides."""
    effect = _effect_of_old_bits(s)
    steepest = 3.0 * s.receivers  # one more molecule seldom multiplies a link's error by more than e^3
    rungs = [_rung(effect, s.p_one, 0.0)]
    for direction in (1, -1):
        last = rungs[0]
        # Past a divergence of 700 a history is rarer than 1e-300.
        while abs(last.tilt) < steepest * 0.999 and last.tilt * last.mean_interference - last.log_norm < 700:
            rung = _rung(effect, s.p_one, direction * steepest)
            while (rung.tilt - last.tilt) * (rung.mean_interference - last.mean_interference) > 4:
                rung = _rung(effect, s.p_one, last.tilt + (rung.tilt - last.tilt) * 0.6)
            rungs.append(rung)
            last = rung
    return rungs


def _draw(rng: np.random.Generator, rung: Rung, effect: Array, count: int) -> tuple[Array, Bits, Array]:
    """The lengths of `count` old histories, spread evenly over their law; their bits; their interference."""
    longest = len(rung.p_one)
    quantiles = (np.arange(count) + rng.random(count)) / count
    lengths = np.minimum(np.searchsorted(rung.length_cdf, quantiles) + 1, longest)
    bits = np.zeros((count, longest), dtype=bool)
    interference = np.zeros(count)
    for block in blocks(count, 64):
        reach = lengths[block].max()
        drawn = rng.random((len(lengths[block]), reach)) < rung.p_one[:reach]
        drawn &= np.arange(reach) < lengths[block, None]
        bits[block, :reach] = drawn
        interference[block] = drawn @ effect[:reach]
    return lengths, bits, interference


@lru_cache(maxsize=64)
def drawn_histories(s: Scenario, average: str, replicate: int) -> Histories:
    """One independent estimate of the intervals after the first RECENT + 1."""
    rng = np.random.default_rng(replicate)
    effect = _effect_of_old_bits(s)
    rungs = _ladder(s)
    draws = [_draw(rng, rung, effect, math.ceil(DRAWS / len(rungs))) for rung in rungs]
    lengths, bits, interference = map(np.concatenate, zip(*draws))
    log_weights = -special.logsumexp([rung.tilt * interference - rung.log_norm for rung in rungs], axis=0)
    log_weights += np.log(interval_weights(s, average)[RECENT + lengths])

    # Draws with much the same interference have much the same error, so one root stands for each group.
    groups = np.array_split(np.argsort(interference), ROOTS * math.ceil(len(rungs) / 8))
    roots = [rng.choice(group, p=special.softmax(log_weights[group])) for group in groups]
    root_weights = special.softmax([np.logaddexp.reduce(log_weights[group]) for group in groups])
    old = bits[roots, ::-1]

    weights = np.outer(root_weights, pattern_chances(RECENT, s.p_one))
    intervals = s.sequence_length
    if average == "paper":
        weights[~old.any(axis=1), 0] = 0  # zeros alone
        intervals -= 1
    weights *= len(effect) / intervals / weights.sum()
    return Histories((EITHER,) * RECENT, {RECENT: weights}, old, lengths[roots], seed=replicate)


def with_drawn_decisions(bits: tuple[int, ...], replicate: int) -> Histories:
    """One long given history, as many equal roots: on each, the receivers draw their old decisions anew."""
    old = np.tile(np.array(bits[:-RECENT], dtype=bool), (ROOTS, 1))
    choices = tuple((bit,) for bit in bits[-RECENT:])
    weights = {RECENT: np.full((ROOTS, 1), 1 / ROOTS)}
    return Histories(choices, weights, old, np.full(ROOTS, old.shape[1]), seed=replicate)
