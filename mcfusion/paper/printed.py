"""Eqs. (14), (52), (55) and (65)-(67) as the arXiv version prints them, and with `corrected=True`.

No result of mcfusion uses them: notebook 06 examines them, and shows the same short forms, in which a and b
stand for 1 +- Lambda on the two hops. The arithmetic is mpmath's, since Psi hangs on differences near 1e-300.
"""

import itertools
from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import mpmath
import numpy as np
from mpmath import mpf as Real

from mcfusion.channel.hop import mean_counts
from mcfusion.scenario import Scenario

mp = mpmath.MPContext()
mp.dps = 400
_ROOT_2PI = mp.sqrt(2 * mp.pi)


class LinkMeans(NamedTuple):
    """U_0 and U_1 at a receiver, and the constant V_0 and V_1 of eq. (36), after one history."""

    u0: float
    u1: float
    v0: float
    v1: float


def history_means(s: Scenario) -> list[LinkMeans]:
    """The means after each history that holds a "1": 1013 of them for ten symbols."""
    rx = mean_counts(s, "rx")[0].sum(axis=-1)
    fc = mean_counts(s, "fc")[0].sum(axis=-1)
    means = []
    for length in range(1, s.sequence_length):
        v0 = float(fc[1 : length + 1].sum() / 2)
        for bits in filter(any, itertools.product((0, 1), repeat=length)):
            u0 = float(np.dot(bits, rx[length:0:-1]))
            means.append(LinkMeans(u0, u0 + float(rx[0]), v0, v0 + float(fc[0])))
    return means


def eq14(time: float, distance: float, radius: float, diffusion: float, corrected: bool = False) -> float:
    """The chance to be inside a sphere. The correction adds the exponential term."""
    root = mp.sqrt(diffusion * time)
    tau1 = mp.fadd(radius, distance) / (2 * root)
    tau2 = mp.fsub(radius, distance) / (2 * root)
    exponentials = root / (distance * mp.sqrt(mp.pi)) * (mp.exp(-(tau1**2)) - mp.exp(-(tau2**2)))
    return float((mp.erf(tau1) + mp.erf(tau2)) / 2 + (exponentials if corrected else -exponentials))


@lru_cache(maxsize=8192)
def _terms(threshold: float, mean: float, plus: bool) -> tuple[Real, Real]:
    """1 + Lambda or 1 - Lambda, of eq. (19), and Theta, of eq. (25). The corrections swap the two signs."""
    z = (mp.mpf(threshold) - 0.5 - mean) / mp.sqrt(2 * mean)
    return (1 + mp.erf(z) if plus else 1 - mp.erf(z)), mp.exp(-(z**2))


def eq65(xi_rx: float, xi_fc: float, u1: float, v1: float, k: int, corrected: bool = False) -> float:
    """The mixed second derivative of the kth power of (48)."""
    a, theta_rx = _terms(xi_rx, u1, plus=not corrected)
    b, theta_fc = _terms(xi_fc, v1, plus=not corrected)
    scale = 2.0 ** (1 - 2 * k) * k * theta_rx * theta_fc / (mp.pi * sqrt(u1 * v1))
    return float(scale * (4 - a * b) ** (k - 2) * (k * a * b - 4))


def eq66(xi_rx: float, xi_fc: float, u1: float, v1: float, k: int, corrected: bool = False) -> float:
    """The determinant of its Hessian. The correction also squares Theta(xi_fc)."""
    a, theta_rx = _terms(xi_rx, u1, plus=not corrected)
    b, theta_fc = _terms(xi_fc, v1, plus=not corrected)
    scale = 2.0 ** (-4 * k) * k**2 * theta_rx * theta_fc ** (2 if corrected else 1) / (mp.pi**2 * u1 * v1)
    return float(eq67(xi_rx, xi_fc, u1, v1, k, corrected) * scale * (4 - a * b) ** (2 * k - 4))


def eq67(xi_rx: float, xi_fc: float, u1: float, v1: float, k: int, corrected: bool = False) -> float:
    """Omega, the factor that gives that determinant its sign."""
    a, theta_rx = _terms(xi_rx, u1, plus=not corrected)
    b, theta_fc = _terms(xi_fc, v1, plus=not corrected)
    along_fc = 2 * (k - 1) * sqrt(v1) * a + _ROOT_2PI * (0.5 + v1 - xi_fc) * (4 - a * b) / theta_fc
    along_rx = 2 * (k - 1) * sqrt(u1) * b * theta_rx + _ROOT_2PI * (0.5 + u1 - xi_rx) * (4 - a * b)
    return float(a * b * along_fc * along_rx / sqrt(u1 * v1) - 4 * theta_rx * (k * a * b - 4) ** 2)


def eq52(mu: float, nu: float, m: LinkMeans, k: int, corrected: bool = False) -> Real:
    """Phi, which Theorem 3 wants at zero or below. "Low" and "high" are Section V's bounds xi^- and xi^+."""
    a_low, _ = _terms(m.u0 + 1, m.u1, plus=not corrected)
    b_low, _ = _terms(m.v0 + 1, m.v1, plus=not corrected)
    a_high, theta_rx = _terms(m.u1, m.u1, plus=not corrected)
    b_high, theta_fc = _terms(m.v1, m.v1, plus=not corrected)
    factor = _ROOT_2PI * (4 - a_high * b_high)
    along_fc = 2 * (k - 1) * sqrt(m.v1) * a_high + (0.5 + m.v1 - nu) * factor / theta_fc
    along_rx = 2 * (k - 1) * sqrt(m.u1) * b_low * theta_rx + (0.5 + m.u1 - mu) * factor
    mixed = 4 * theta_rx * (k * a_low * b_low - 4) ** 2
    return mixed - a_low * b_low * along_fc * along_rx / sqrt(m.u1 * m.v1)


def eq55(mu: float, nu: float, m: LinkMeans, k: int, corrected: bool = False) -> Real:
    """Psi, which Theorem 4 wants at zero or below."""
    a_low, theta_rx = _terms(m.u0 + 1, m.u0, plus=corrected)
    b_low, theta_fc = _terms(m.v0 + 1, m.v0, plus=corrected)
    a_high, _ = _terms(m.u1, m.u0, plus=corrected)
    b_high, _ = _terms(m.v1, m.v0, plus=corrected)
    fc_factor = _ROOT_2PI * (4 - a_low * b_low + b_low - b_high)
    rx_factor = _ROOT_2PI * (4 - a_low * b_high - b_low + b_high)
    along_fc = 2 * (k - 1) * sqrt(m.v0) * a_low - (0.5 + m.v0 - nu) * fc_factor / theta_fc
    along_rx = 2 * (k - 1) * sqrt(m.u0) * b_low * theta_rx - (0.5 + m.u0 - mu) * rx_factor
    mixed = 4 * theta_rx * (k * a_high * b_high - 4) ** 2
    return mixed - a_high * b_low * along_fc * along_rx / sqrt(m.u0 * m.v0)


def _where_not_positive(ends: list[float], values: list[Real]) -> list[float] | None:
    """The part of an interval on which a straight line, given by its values at the ends, is zero or below."""
    if min(values) > 0:
        return None
    if max(values) <= 0:
        return ends
    zero = float(ends[0] + (ends[1] - ends[0]) * values[0] / (values[0] - values[1]))
    return [zero, ends[1]] if values[0] > 0 else [ends[0], zero]


def theorem_region(theorem: int, m: LinkMeans, k: int, corrected: bool = False) -> list[list[float]] | None:
    """The part of the box (22), (23), (50), (53) that (51) or (54) leaves, or None if there is none.

    Each constraint is linear in one threshold. The theorems speak only of the part between xi^- and xi^+.
    """
    constraint, rx_held, fc_held = {3: (eq52, m.u1, m.v1), 4: (eq55, m.u0 + 1, m.v0 + 1)}[theorem]
    rx_ends = [m.u0 + 0.5, m.u1 + 0.5]
    fc_ends = [m.v0 + 0.5, m.v1 + 0.5]
    rx_part = _where_not_positive(rx_ends, [constraint(end, fc_held, m, k, corrected) for end in rx_ends])
    fc_part = _where_not_positive(fc_ends, [constraint(rx_held, end, m, k, corrected) for end in fc_ends])
    return [rx_part, fc_part] if rx_part and fc_part else None
