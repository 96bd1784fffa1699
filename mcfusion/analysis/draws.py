"""Drawn histories for long sequences, by importance sampling.

A rare error comes from a rare history. So old bits are drawn from a ladder of laws, tilted toward more
and toward less interference, and are weighted back. docs/analysis.md has the reasoning.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from mcfusion.analysis.counts import links
from mcfusion.analysis.histories import EITHER, Histories, pattern_chances
from mcfusion.arrays import Array
from mcfusion.detection.thresholds import interval_weights
from mcfusion.scenario import Scenario

RECENT = 6  # the newest bits, which matter most, are never drawn
ROOTS = 64
DRAWS_PER_ROOT = 64


class _Rung(NamedTuple):
    """The law of the old bits and of their number, tilted by exp(tilt x interference). Newest bit first."""

    tilt: float
    p_one: Array
    length_cdf: Array
    log_norm: float
    mean: float


def _rung(effect: Array, p_one: float, tilt: float) -> _Rung:
    with np.errstate(divide="ignore"):
        zero, one = np.log1p(-p_one), np.log(p_one) + tilt * effect
    log_norms = np.cumsum(np.logaddexp(zero, one))
    chances, lengths = special.expit(one - zero), special.softmax(log_norms)
    log_norm = special.logsumexp(log_norms) - np.log(len(effect))
    return _Rung(tilt, chances, np.cumsum(lengths), log_norm, lengths @ np.cumsum(chances * effect))


@lru_cache(maxsize=4)
def _ladder(s: Scenario) -> tuple[Array, list[_Rung]]:
    """The molecules that each old bit leaves, and rungs that overlap their neighbours."""
    counters = [counter for link in links(s) for counter in link.counters]
    shares = (c.response[:, 0] * c.response[:, 0].sum() / (c.response[:, 1].sum() + 1e-300) for c in counters)
    effect = np.asarray(sum(shares))[RECENT + 1 :] / s.receivers
    steepest = 3.0 * s.receivers  # one more molecule seldom multiplies a link's error by more than e^3
    rungs = [_rung(effect, s.p_one, 0.0)]
    for direction in (1, -1):
        last = rungs[0]
        # Past a divergence of 700 a history is rarer than 1e-300.
        while abs(last.tilt) < steepest * 0.999 and last.tilt * last.mean - last.log_norm < 700:
            rung = _rung(effect, s.p_one, direction * steepest)
            while (rung.tilt - last.tilt) * (rung.mean - last.mean) > 4:
                rung = _rung(effect, s.p_one, last.tilt + (rung.tilt - last.tilt) * 0.6)
            rungs.append(last := rung)
    return effect, rungs


def _draw_bits(rng: np.random.Generator, effect: Array, rung: _Rung, count: int) -> tuple[Array, ...]:
    spread = (np.arange(count) + rng.random(count)) / count
    lengths = np.minimum(np.searchsorted(rung.length_cdf, spread), len(effect) - 1) + 1
    packed, interference = np.zeros((count, (len(effect) + 7) // 8), dtype=np.uint8), np.zeros(count)
    for start in range(0, count, 64):
        block = slice(start, start + 64)
        reach = lengths[block].max()
        bits = rng.random((len(lengths[block]), reach)) < rung.p_one[:reach]
        bits &= np.arange(reach) < lengths[block, None]
        packed[block, : (reach + 7) // 8], interference[block] = np.packbits(bits, 1), bits @ effect[:reach]
    return packed, lengths, interference


@lru_cache(maxsize=64)
def drawn_histories(s: Scenario, average: str, replicate: int) -> Histories:
    """One independent estimate of the intervals after the first RECENT + 1."""
    rng = np.random.default_rng(replicate)
    effect, rungs = _ladder(s)
    each = -(-DRAWS_PER_ROOT * ROOTS // len(rungs))
    packed, lengths, interference = map(
        np.concatenate, zip(*(_draw_bits(rng, effect, r, each) for r in rungs))
    )
    log_weights = -special.logsumexp([r.tilt * interference - r.log_norm for r in rungs], axis=0)
    log_weights += np.log(interval_weights(s, average)[RECENT + lengths])

    # Draws with much the same interference have much the same error, so one root stands for each group.
    groups = np.array_split(np.argsort(interference), ROOTS * -(-len(rungs) // 8))
    roots = [rng.choice(group, p=special.softmax(log_weights[group])) for group in groups]
    root_weights = special.softmax([np.logaddexp.reduce(log_weights[group]) for group in groups])
    old = np.unpackbits(packed[roots], axis=1, count=len(effect)).astype(bool)[:, ::-1]

    chances, holds_a_one = pattern_chances(RECENT, s.p_one)
    weights = np.outer(root_weights, chances)
    weights *= holds_a_one | old.any(axis=1, keepdims=True) | (average == "all")
    weights *= len(effect) / (s.sequence_length - (average == "paper")) / weights.sum()
    return Histories((EITHER,) * RECENT, {RECENT: weights}, old, lengths[roots], seed=replicate)
