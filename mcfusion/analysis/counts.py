"""The law of a detector's summed count: Poisson, eq. (7), or Gaussian, eq. (19)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from mcfusion.arrays import Array
from mcfusion.channel.hop import Hop, first_hop, report_hops
from mcfusion.detection.thresholds import TIE
from mcfusion.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Counter:
    """One detector's weighted sum of samples. Moments are pairs on the last axis: mean, variance."""

    response: Array  # [lag, 2]: what one release adds
    background: Array  # [2]
    step: float  # the spacing of the values that the sum can take, or 0 if there is none
    poisson: bool  # true when every sample that counts has the same weight

    def score(self, moments: Array, threshold: Array) -> Array:
        """The threshold in standard deviations above the mean, with the continuity correction of (19)."""
        mean, variance = moments[..., 0], moments[..., 1]
        distance = (threshold - self.step / 2 - mean) / np.sqrt(np.where(variance > 0, variance, 1))
        return np.where(variance > 0, distance, np.where(threshold > 0, np.inf, -np.inf))

    def tails(self, moments: Array, threshold: Array) -> Array:
        """The chances of a sum below the threshold, and of one that reaches it, on a new last axis."""
        steps = np.ceil(threshold / self.step * (1 - TIE)) if self.step else threshold
        if not self.poisson:
            z = np.where(threshold > 0, self.score(moments, steps * (self.step or 1)), -np.inf)
            return special.ndtr(np.stack([z, -z], axis=-1))
        steps, mean = np.broadcast_arrays(steps, moments[..., 0] / self.step)
        # Only the smaller tail is computed, since 1 minus it loses nothing.
        high, small = steps > mean, np.zeros(mean.shape)
        low = ~high & (steps > 0)
        small[high] = special.gammainc(steps[high], mean[high])
        if (huge := high & (mean > 1e5)).any():  # gammainc cuts its series short: 4% too low at 1e7
            small[huge] = special.chndtr(2 * mean[huge], 2 * steps[huge], 0)
        small[low] = special.gammaincc(steps[low], mean[low])
        return np.stack([np.where(high, 1 - small, small), np.where(high, small, 1 - small)], axis=-1)


class Link(NamedTuple):
    """The path of one vote: transmitter to receiver, then to the fusion centre if reporting is noisy."""

    rx: Counter
    fc: Counter | None

    @property
    def counters(self) -> list[Counter]:
        return [counter for counter in self if counter is not None]


def _counters(hop: Hop, pooled: bool = False) -> list[Counter]:
    powers = np.stack([hop.weights, hop.weights**2], axis=-1)
    responses, background = hop.molecules * hop.chances() @ powers, hop.noise * powers.sum(axis=0)
    if pooled:
        responses, background = responses.sum(axis=0, keepdims=True), background * len(responses)
    sizes = np.unique(hop.weights[hop.weights > 0])
    whole = math.gcd(*map(int, sizes)) if np.all(sizes == np.round(sizes)) else 0
    step = float(sizes[0] if len(sizes) == 1 else whole)
    return [Counter(response, background, step, poisson=len(sizes) == 1) for response in responses]


@lru_cache(maxsize=32)
def links(s: Scenario, pooled: bool = False) -> tuple[Link, ...]:
    """One link for each receiver; equal links are one object. `pooled` gives the one link of soft fusion."""
    reports = [_counters(hop)[0] for hop in report_hops(s)]
    found: dict[bytes, Link] = {}
    result = []
    for k, rx in enumerate(_counters(first_hop(s), pooled)):
        link = Link(rx, reports[k] if reports else None)
        fingerprint = np.log([counter.response + 1e-308 for counter in link.counters]).round(11).tobytes()
        result.append(found.setdefault(fingerprint, link))
    return tuple(result)
