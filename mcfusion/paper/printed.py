"""Eqs. (14), (52), (55) and (65)-(67) as the arXiv version prints them, and with `corrected=True`.

They are here to be examined: no result of mcfusion uses them. The arithmetic is mpmath's, since Psi hangs
on differences near 1e-300.
"""

import itertools
from functools import lru_cache
from typing import Any, NamedTuple

import mpmath
import numpy as np

from mcfusion.channel.hop import mean_counts
from mcfusion.scenario import Scenario

mp = mpmath.MPContext()
mp.dps = 400
Real = Any


class LinkMeans(NamedTuple):
    """U_0 and U_1 at a receiver, and the constant V_0 and V_1 of eq. (36), after one history."""

    u0: float
    u1: float
    v0: float
    v1: float


def history_means(s: Scenario) -> list[LinkMeans]:
    """The means after each history that holds a "1": 1013 of them for ten symbols."""
    rx, fc = (mean_counts(s, at)[0].sum(axis=-1) for at in ("rx", "fc"))
    means = []
    for length in range(1, s.sequence_length):
        v0 = float(fc[1 : length + 1].sum() / 2)
        for bits in filter(any, itertools.product((0, 1), repeat=length)):
            u0 = float(np.dot(bits, rx[length:0:-1]))
            means.append(LinkMeans(u0, u0 + float(rx[0]), v0, v0 + float(fc[0])))
    return means


def eq14(time: float, distance: float, radius: float, diffusion: float, corrected: bool = False) -> float:
    """The chance to be inside a sphere. The correction adds the exponential term."""
    root, distance = mp.sqrt(diffusion * time), mp.mpf(distance)
    tau1, tau2 = (radius + distance) / (2 * root), (radius - distance) / (2 * root)
    exponentials = root / (distance * mp.sqrt(mp.pi)) * (mp.exp(-(tau1**2)) - mp.exp(-(tau2**2)))
    return float((mp.erf(tau1) + mp.erf(tau2)) / 2 + (exponentials if corrected else -exponentials))


@lru_cache(maxsize=8192)
def _terms(threshold: float, mean: float, corrected: bool) -> tuple[Real, Real]:
    """Lambda of (19), whose sign the corrections flip, and Theta, defined after (25)."""
    z = (mp.mpf(threshold) - 0.5 - mean) / mp.sqrt(2 * mean)
    return -mp.erf(z) if corrected else mp.erf(z), mp.exp(-(z**2))


def eq65(xi_rx: float, xi_fc: float, u1: float, v1: float, k: int, corrected: bool = False) -> float:
    """The mixed second derivative of the kth power of (48)."""
    (rx, rx_theta), (fc, fc_theta) = _terms(xi_rx, u1, corrected), _terms(xi_fc, v1, corrected)
    scale = 2.0 ** (1 - 2 * k) * k / (mp.pi * mp.sqrt(u1 * v1)) * rx_theta * fc_theta
    return float(scale * (3 - rx * (1 + fc) - fc) ** (k - 2) * (-4 + k + k * fc + k * rx * (1 + fc)))


def eq66(xi_rx: float, xi_fc: float, u1: float, v1: float, k: int, corrected: bool = False) -> float:
    """The determinant of its Hessian. The correction also squares Theta(xi_fc)."""
    (rx, rx_theta), (fc, fc_theta) = _terms(xi_rx, u1, corrected), _terms(xi_fc, v1, corrected)
    scale = k**2 * 2.0 ** (-4 * k) / (mp.pi**2 * u1 * v1) * fc_theta ** (2 if corrected else 1) * rx_theta
    return float(eq67(xi_rx, xi_fc, u1, v1, k, corrected) * scale * (3 - fc - rx * (1 + fc)) ** (2 * k - 4))


def eq67(xi_rx: float, xi_fc: float, u1: float, v1: float, k: int, corrected: bool = False) -> float:
    """Omega, the factor that gives that determinant its sign."""
    (rx, rx_theta), (fc, fc_theta) = _terms(xi_rx, u1, corrected), _terms(xi_fc, v1, corrected)
    shared = mp.sqrt(2 * mp.pi) * (-3 + fc + rx * (1 + fc))
    along_fc = 2 * (k - 1) * mp.sqrt(v1) * (1 + rx) - (0.5 + v1 - xi_fc) * shared / fc_theta
    along_rx = 2 * (k - 1) * mp.sqrt(u1) * (1 + fc) * rx_theta - (0.5 + u1 - xi_rx) * shared
    mixed = 4 * rx_theta * (-4 + k + k * fc + k * rx * (1 + fc)) ** 2
    return float(-mixed + (1 + rx) * (1 + fc) / mp.sqrt(u1 * v1) * along_fc * along_rx)


def _at_bounds(m: LinkMeans, u: float, v: float, corrected: bool) -> list[tuple[Real, Real]]:
    """The terms at Section V's bounds: lower and upper xi_rx, then lower and upper xi_fc."""
    return [_terms(xi, mean, corrected) for xi, mean in ((m.u0 + 1, u), (m.u1, u), (m.v0 + 1, v), (m.v1, v))]


def eq52(mu: float, nu: float, m: LinkMeans, k: int, corrected: bool = False) -> Real:
    """Phi, which Theorem 3 wants at zero or below."""
    (rx_low, _), (rx_high, rx_theta), (fc_low, _), (fc_high, fc_theta) = _at_bounds(m, m.u1, m.v1, corrected)
    shared = mp.sqrt(2 * mp.pi) * (-3 + fc_high + rx_high * (1 + fc_high))
    along_fc = 2 * (k - 1) * mp.sqrt(m.v1) * (1 + rx_high) - (0.5 + m.v1 - nu) * shared / fc_theta
    along_rx = 2 * (k - 1) * mp.sqrt(m.u1) * (1 + fc_low) * rx_theta - (0.5 + m.u1 - mu) * shared
    mixed = 4 * rx_theta * (-4 + k + k * fc_low + k * rx_low * (1 + fc_low)) ** 2
    return mixed - (1 + rx_low) * (1 + fc_low) / mp.sqrt(m.u1 * m.v1) * along_fc * along_rx


def eq55(mu: float, nu: float, m: LinkMeans, k: int, corrected: bool = False) -> Real:
    """Psi, which Theorem 4 wants at zero or below."""
    (rx_low, rx_theta), (rx_high, _), (fc_low, fc_theta), (fc_high, _) = _at_bounds(m, m.u0, m.v0, corrected)
    root = mp.sqrt(2 * mp.pi)
    fc_factor, rx_factor = -3 - fc_high + rx_low * (fc_low - 1), -3 - fc_low + rx_low * (fc_high - 1)
    along_fc = -2 * (k - 1) * mp.sqrt(m.v0) * (rx_low - 1) + root * (0.5 + m.v0 - nu) * fc_factor / fc_theta
    along_rx = 2 * (k - 1) * mp.sqrt(m.u0) * (fc_low - 1) * rx_theta - root * (0.5 + m.u0 - mu) * rx_factor
    mixed = 4 * rx_theta * (-4 + k - k * fc_high + k * rx_high * (fc_high - 1)) ** 2
    return mixed - (1 - rx_high) * (fc_low - 1) / mp.sqrt(m.u0 * m.v0) * along_fc * along_rx


def theorem_region(theorem: int, m: LinkMeans, k: int, corrected: bool = False) -> list[list[float]] | None:
    """The part of the box (22), (23), (50), (53) that (51) or (54) leaves, or None if there is none.

    Each constraint is linear in one threshold, so its values at the two ends of the box settle it.
    """
    function, rx_held, fc_held = {3: (eq52, m.u1, m.v1), 4: (eq55, m.u0 + 1, m.v0 + 1)}[theorem]
    rx_ends, fc_ends = (m.u0 + 0.5, m.u1 + 0.5), (m.v0 + 0.5, m.v1 + 0.5)
    along_rx = [function(end, fc_held, m, k, corrected) for end in rx_ends]
    along_fc = [function(rx_held, end, m, k, corrected) for end in fc_ends]
    region = []
    for (low, high), (at_low, at_high) in ((rx_ends, along_rx), (fc_ends, along_fc)):
        if min(at_low, at_high) > 0:
            return None
        zero = float(low + (high - low) * at_low / (at_low - at_high)) if max(at_low, at_high) > 0 else 0.0
        region.append([zero if at_low > 0 else low, zero if at_high > 0 else high])
    return region
