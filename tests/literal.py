"""The paper's formulas written out, and brute force. Only the Scenario record comes from the package."""

import itertools
import math
from functools import cache

import mpmath
import numpy as np
from scipy import special, stats

import mcfusion as mc

# A molecule that one sample counts is often still there at the next.
SLOW_DIFFUSION = mc.Scenario(
    diffusion="79.4 um^2/s",
    symbol_interval="2 s",
    tx_molecules=900,
    rx_radius="2.5 um",
    rx_positions="[[10, 0, 0], [0, 10, 0], [0, 0, 11]] um",
    rx_samples=10,
    rx_sample_step="30 ms",
)


def unequal(receivers=3, **keys):
    """A short sequence on a layout where no two links are alike, with interference on both hops."""
    layout = {
        "rx_positions": [(1.8e-6, 0.6e-6, 0), (2.1e-6, -0.7e-6, 0), (2.3e-6, 0, 0.8e-6), (2.7e-6, 0, 0)],
        "rx_radius": [0.2e-6, 0.24e-6, 0.22e-6, 0.2e-6],
        "report_molecules": [400, 900, 650, 500],
    }
    layout = {key: values[:receivers] for key, values in layout.items()}
    return mc.paper_scenario(**layout | {"rx_model": "sphere", "sequence_length": 4} | keys)


def ring(receivers, **keys):
    """Any number of identical links, each with the mean counts of the paper's first hop."""
    angles = 2 * np.pi * np.arange(receivers) / receivers
    centres = math.hypot(2e-6, 0.6e-6) * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    small = {"rx_radius": 0.0225e-6, "tx_molecules": 8e6, "reporting": "perfect"}
    return mc.paper_scenario(rx_positions=centres, **small | keys)


@cache
def sphere(t, d, r, diffusion):
    """Eq. (14) with the sign corrected, in enough digits to outlast its cancellation."""
    with mpmath.workdps(60):
        d, root = max(mpmath.mpf(d), mpmath.mpf(r) / 10**20), mpmath.sqrt(mpmath.mpf(diffusion) * t)
        tau_1, tau_2 = (r + d) / (2 * root), (r - d) / (2 * root)
        erfs = mpmath.erfc(-tau_2) - mpmath.erfc(tau_1)
        exponentials = mpmath.exp(-(tau_1**2)) - mpmath.exp(-(tau_2**2))
        return float(erfs / 2 + root / (d * mpmath.sqrt(mpmath.pi)) * exponentials)


def uniform(t, d, r, diffusion):
    """Eq. (2)."""
    volume = 4 / 3 * math.pi * r**3
    return volume / (4 * math.pi * diffusion * t) ** 1.5 * math.exp(-d * d / (4 * diffusion * t))


@cache
def sample_means(s, at, k):
    """[lag, sample]: the terms of eq. (3) for link `k`, at "rx" or at "fc"."""
    if at == "rx":
        offset, radius = np.subtract(s.rx_positions[k], s.tx_position), np.full(s.receivers, s.rx_radius)[k]
        molecules, diffusion, samples, step = s.tx_molecules, s.diffusion, s.rx_samples, s.rx_sample_step
    else:
        offset, radius = np.subtract(s.fc_position, s.rx_positions[k]), s.fc_radius
        molecules, diffusion = np.full(s.receivers, s.report_molecules)[k], s.report_diffusion
        samples, step = s.fc_samples, s.fc_sample_step
    formula = uniform if at == "rx" and s.rx_model == "uniform" else sphere
    means = np.empty((s.sequence_length, samples))
    for lag, m in np.ndindex(means.shape):
        t = lag * s.symbol_interval + (m + 1) * step
        distance = math.dist(offset, np.multiply(s.flow, t))
        means[lag, m] = (
            molecules * formula(t, distance, radius, diffusion) * math.exp(-s.degradation_rate * t)
        )
    return means


def moments(s, at, k, bits):
    """Mean and variance of the weighted sum in the last symbol of `bits` [..., symbol], oldest first."""
    bits, weights = np.asarray(bits), np.asarray(getattr(s, f"{at}_weights") or 1.0)
    samples = bits @ sample_means(s, at, k)[: bits.shape[-1]][::-1] + getattr(s, f"{at}_noise")
    return (samples * weights).sum(axis=-1), (samples * weights**2).sum(axis=-1)


def weighted_tails(means, weights, xi):
    """P(sum < xi) and P(sum >= xi) for Poisson `means` [..., sample], by listing every way to stay under."""
    sums, chances, reached = np.zeros(1), np.ones((1, *means.shape[:-1])), 0
    for weight, mean in zip(weights, np.moveaxis(means, -1, 0)):
        if weight > 0:
            room = np.ceil((xi * (1 - 1e-12) - sums) / weight).astype(int).clip(0)
            counts = np.arange(room.max(initial=0) + 1).reshape(-1, *[1] * mean.ndim)
            reached = reached + (chances * stats.poisson.sf(counts - 1, mean)[room]).sum(axis=0)
            way, count = np.nonzero(counts.ravel() < room[:, None])
            sums, chances = sums[way] + weight * count, chances[way] * stats.poisson.pmf(counts, mean)[count]
    return chances.sum(axis=0), reached


def decides(s, at, k, bits, xi):
    """The chances of a "0" and of a "1": eq. (7), or a sum over all counts if the samples have weights."""
    bits = np.asarray(bits)
    means = bits @ sample_means(s, at, k)[: bits.shape[-1]][::-1] + getattr(s, f"{at}_noise")
    if weights := getattr(s, f"{at}_weights"):
        return weighted_tails(means, weights, xi)
    return stats.poisson.cdf(np.ceil(xi) - 1, means.sum(-1)), stats.poisson.sf(np.ceil(xi) - 1, means.sum(-1))


def patterns(length):
    return list(itertools.product((0, 1), repeat=length))


def weighted_histories(s, average="all", history=None):
    """{history: weight}."""
    if history is not None:
        return {tuple(history): 1.0}
    intervals, found = range(average == "paper", s.sequence_length), {}
    for length in intervals:
        kept = [h for h in patterns(length) if any(h) or average == "all"]
        chances = np.array([s.p_one ** sum(h) * (1 - s.p_one) ** (length - sum(h)) for h in kept])
        found |= dict(zip(kept, chances / chances.sum() / len(intervals)))
    return found


@cache
def link_errors(s, k, history, xi_rx, xi_fc):
    """One link's miss and false alarm: eqs. (5)-(6), or (15)-(16) over every pattern of decisions."""
    errors = []
    for bit in (1, 0):
        bits = (*history, bit)
        if xi_fc is None:
            errors.append(decides(s, "rx", k, bits, xi_rx)[1 - bit])
            continue
        sent_by = np.array([(0,) * (len(bits) - i) + bits[:i] for i in range(1, len(bits) + 1)])
        zero, one = decides(s, "rx", k, sent_by, xi_rx)
        decisions = np.array(patterns(len(bits)))
        likelihood = np.where(decisions, one, zero).prod(axis=1)
        errors.append(likelihood @ decides(s, "fc", k, decisions, xi_fc)[1 - bit])
    return tuple(errors)


def fused(decide, links):
    """Global miss and false alarm from each link's, by listing every pattern of votes."""
    miss = false_alarm = 0
    for votes in patterns(len(links)):
        if decide(votes):
            false_alarm = false_alarm + math.prod(f if v else 1 - f for v, (_, f) in zip(votes, links))
        else:
            miss = miss + math.prod(1 - m if v else m for v, (m, _) in zip(votes, links))
    return np.array(np.broadcast_arrays(miss, false_alarm, links[0][0])[:2])


def with_total(s, errors):
    return np.array([s.p_one * errors[0] + (1 - s.p_one) * errors[1], *errors])


def error(s, rule, xi_rx, xi_fc=None, average="all", history=None):
    """Total, miss and false alarm. `rule` is N or "chair-varshney"; a tuple gives each link a threshold."""
    histories = weighted_histories(s, average, history)
    weights = np.array(list(histories.values()))
    own = [xi if isinstance(xi, tuple) else (xi,) * s.receivers for xi in (xi_rx, xi_fc)]
    links = [np.transpose([link_errors(s, k, h, *xi) for h in histories]) for k, xi in enumerate(zip(*own))]

    def decide(votes):
        if rule != "chair-varshney":
            return sum(votes) >= rule
        means = [link @ weights for link in links]
        if_one = math.prod(1 - m if v else m for v, (m, _) in zip(votes, means))
        if_zero = math.prod(f if v else 1 - f for v, (_, f) in zip(votes, means))
        return s.p_one * if_one >= (1 - s.p_one) * if_zero

    return with_total(s, fused(decide, links) @ weights)


def convolved_error(s, n, xi, average="all", bins=40_000):
    """The total error of identical links with perfect reporting, at any length, and with no draws.

    A history matters only through its interference, a sum of independent terms. Its law is built on a
    fine grid, each term shared between the two nearest grid points so that the mean is kept.
    """
    signal, *lags = sample_means(s, "rx", 0).sum(axis=1)
    step = 1.1 * sum(lags) / bins
    law, silent = np.zeros(bins), 1.0  # of the histories that hold a "1", and the chance of the other
    mixed = np.zeros(bins)
    mixed[0] = average == "all"
    for lag in lags:
        whole, part = int(lag // step), lag / step % 1
        before = law.copy()
        before[0] += silent
        law *= 1 - s.p_one
        law[whole:] += s.p_one * (1 - part) * before[: bins - whole]
        law[whole + 1 :] += s.p_one * part * before[: bins - whole - 1]
        silent *= 1 - s.p_one
        mixed += law if average == "all" else law / (1 - silent)
        mixed[0] += silent * (average == "all")
    interference, k = step * np.arange(bins) + s.rx_samples * s.rx_noise, s.receivers
    miss = stats.binom.sf(k - n, k, stats.poisson.cdf(xi - 1, signal + interference))
    false_alarm = stats.binom.sf(n - 1, k, stats.poisson.sf(xi - 1, interference))
    return (s.p_one * miss + (1 - s.p_one) * false_alarm) @ mixed / (len(lags) + (average == "all"))


def three(found):
    """A result of the package, in the order of `error`."""
    return np.array([found.total, found.miss, found.false_alarm])


@cache
def gaussian_means(s, average, history):
    """Weights, U_0, U_1 and the V_0, V_1 of eq. (36), each over the histories."""
    histories = weighted_histories(s, average, history)

    @cache
    def v_bar(length, bit):
        return moments(s, "fc", 0, [(*p, bit) for p in patterns(length)])[0].mean() if s.noisy else 0

    u = [[moments(s, "rx", 0, (*h, bit))[0] for h in histories] for bit in (0, 1)]
    return np.array(
        [list(histories.values()), *u, *([v_bar(len(h), bit) for h in histories] for bit in (0, 1))]
    )


def gaussian_link(s, xi_rx, xi_fc, average, history, joint):
    """Weights, and a link's miss and false alarm: eqs. (20)-(21), (37)-(38), or (48)-(49) if `joint`."""
    weights, u_0, u_1, v_0, v_1 = gaussian_means(s, average, history)

    def big_lambda(x, mean):
        return special.erf((x - 0.5 - mean) / np.sqrt(2 * mean + 1e-200))

    r_0, r_1 = big_lambda(xi_rx, u_0), big_lambda(xi_rx, u_1)
    if xi_fc is None:
        return weights, (1 + r_1) / 2, 1 - (1 + r_0) / 2
    f_0, f_1 = big_lambda(xi_fc, v_0), big_lambda(xi_fc, v_1)
    if joint:
        return weights, (3 + r_1 + (1 - r_1) * f_1) / 4, (3 - f_0 - (1 + f_0) * r_0) / 4
    return weights, (2 + (1 + r_1) * f_0 + (1 - r_1) * f_1) / 4, (2 - (1 + r_0) * f_0 + (r_0 - 1) * f_1) / 4


def bound(s, n, xi_rx, xi_fc=None, average="all", history=None, joint=False):
    """The objectives (27), (29) and (33), and (58)-(60), averaged as in (61)."""
    (weights, miss, false_alarm), k = gaussian_link(s, xi_rx, xi_fc, average, history, joint), s.receivers
    if n == 1:
        sides = miss**k, k * false_alarm
    elif n == k:
        sides = k * miss, false_alarm**k
    else:
        sides = (
            sum(math.comb(k, i) * miss**i for i in range(k - n + 1, k + 1)),
            sum(math.comb(k, i) * false_alarm**i for i in range(n, k + 1)),
        )
    return with_total(s, np.array(sides) @ weights)
