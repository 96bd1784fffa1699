"""The errors of real molecules by brute force, with no code of the analysis or of the simulator.

Molecules are stepped from sample to sample, and the joint distribution of the counts is then built up one
molecule at a time. Every sum has positive terms, so rare errors keep their digits. It serves whole sample
weights, a few receivers with low thresholds, and short sequences. Only absorbing spheres borrow anything
from mcfusion: their mean counts.
"""

import itertools
from functools import cache

import numpy as np
from scipy import sparse, stats

import mcfusion as mc


def _stepped(rng, s, centres, radii, diffusion, times, weights, paths):
    """What molecules add to each count, as [molecule, sphere], and the chance that each stands for.

    A molecule is drawn toward one sphere at one sample by a Gaussian spotlight, and is weighted back by all
    the spotlights that could have drawn it there. Molecules with an unusual total so far are split into
    several, which share its weight, since one that stays for very long can raise a false alarm by itself.
    """
    targets = centres[:, None] - times[:, None] * np.array(s.flow)  # [sphere, sample, 3], seen from the fluid
    free, spot = 2 * diffusion * times, (0.6 * radii[:, None]) ** 2
    aims = targets * (1 + spot / free)[..., None]  # beyond the sphere, so that molecules land on its centre
    log_lit = 1.5 * np.log(spot / (spot + free)) - (aims**2).sum(-1) / (2 * (spot + free))
    inside = stats.ncx2.cdf(radii[:, None] ** 2 / free, 3, (targets**2).sum(-1) / free)
    inside = inside * np.exp(-s.degradation_rate * times)
    if inside.sum() < 1e-25:
        return np.zeros((1, len(radii))), np.zeros(1)
    odds = inside / (inside.sum(axis=1, keepdims=True) + 1e-300) + 1e-9
    odds /= odds.sum()
    k, m = np.unravel_index(rng.choice(odds.size, paths, p=odds.ravel()), odds.shape)
    place, clock, mixture = np.zeros((paths, 3)), 0, np.zeros(paths)
    counts, share = np.zeros((paths, len(radii))), np.ones(paths)
    lifetime = times[0] + rng.exponential(1 / (s.degradation_rate + 1e-200), paths)
    for now, time in enumerate(times):
        kinds, kind = np.unique(counts.sum(axis=1) + 1e6 * counts.min(axis=1), return_inverse=True)
        claim = share * (np.linalg.norm(place[:, None] - targets[:, now - 1], axis=2) < radii).any(axis=1)
        claim /= np.bincount(kind, claim)[kind] + 1e-300  # each total gets as many, among those just observed
        splits = 1 + (claim * paths / len(times) / len(kinds)).astype(int) * (now > 0)
        share /= splits
        state = k, m, place, mixture, counts, lifetime, share
        k, m, place, mixture, counts, lifetime, share = (each.repeat(splits, axis=0) for each in state)
        step = 2 * diffusion * (time - clock)
        pull = np.where(m >= now, step / (step + np.maximum(free[m] - free[now], 0) + spot[k, 0]), 0)[:, None]
        place += pull * (aims[k, m] - place) + rng.normal(size=place.shape) * np.sqrt(step * (1 - pull))
        clock = time
        for sphere, radius in enumerate(radii):
            squared = ((place - targets[sphere, now]) ** 2).sum(axis=1)
            off_aim = ((place - aims[sphere, now]) ** 2).sum(axis=1)
            light = np.minimum(-off_aim / (2 * spot[sphere]) - log_lit[sphere, now], 600)
            mixture += odds[sphere, now] * np.exp(light)
            counts[:, sphere] += weights[now] * (squared <= radius**2) * (time <= lifetime)
    seen = counts.any(axis=1)
    codes = np.ravel_multi_index(counts[seen].astype(int).T, [int(sum(weights)) + 1] * len(radii))
    _, first, which = np.unique(codes, return_index=True, return_inverse=True)
    patterns = counts[seen][first]
    chances = np.bincount(which, np.exp(-s.degradation_rate * times[0]) * share[seen] / mixture[seen]) / paths
    # The means are known, so they serve as control variates.
    shares = patterns / patterns.sum(axis=1, keepdims=True)
    for _ in range(20):
        found = chances @ patterns
        chances *= 1 + shares @ np.where(found > 0, inside @ weights / (found + 1e-300) - 1, 0)
    return patterns, chances


@cache
def _one_molecule(s, link, paths, seed):
    """For each lag, the patterns of one molecule and their chances. `link` is None for the first hop."""
    rng = np.random.default_rng(seed)
    if link is None:
        centres, radii = np.subtract(s.rx_positions, s.tx_position), np.full(s.receivers, s.rx_radius)
        diffusion, offsets, weights, model = s.diffusion, np.array(s.rx_offsets), s.rx_weights, s.rx_model
        exact = mc.mean_counts(s) / s.tx_molecules
    else:
        centres, radii = np.subtract([s.fc_position], s.rx_positions[link]), np.array([s.fc_radius])
        diffusion, weights, model = s.report_diffusion, s.fc_weights, s.fc_model
        offsets = s.fc_sample_step * np.arange(1, s.fc_samples + 1)
        exact = mc.mean_counts(s, "fc")[[link]] / np.full(s.receivers, s.report_molecules)[link]
    weights = np.array(weights or np.ones(len(offsets)))
    if model == "absorbing":
        patterns = np.kron(np.eye(len(radii)), weights[:, None])
        return [(patterns, exact[:, lag].ravel()) for lag in range(s.sequence_length)]
    times = [lag * s.symbol_interval + offsets for lag in range(s.sequence_length)]
    numbers = [paths if lag < 2 else paths // 8 for lag in range(s.sequence_length)]
    return [_stepped(rng, s, centres, radii, diffusion, t, weights, n) for t, n in zip(times, numbers)]


def _add(joint, tops, patterns, chances, number):
    """The distributions [cell, case] after a `number` of molecules. The last cell of an axis is "reached"."""
    if chances.sum() < 1e-40:
        return joint
    cells = np.indices(tops + 1).reshape(len(tops), -1)
    to = [np.ravel_multi_index(cells + p[:, None], tops + 1, mode="clip") for p in patterns.astype(int)]
    entries = (
        np.repeat(chances / chances.sum(), len(joint)),
        (np.ravel(to), np.tile(range(len(joint)), len(to))),
    )
    step = sparse.csr_array(entries, shape=(len(joint),) * 2)
    total, n = 0 * joint, 0
    while number.sf(n - 1) > 1e-30:
        total, joint, n = total + number.pmf(n) * joint, step @ joint, n + 1
    return total


def _released(joint, tops, patterns, chances, molecules):
    whole, part = divmod(molecules, 1)
    joint = _add(joint, tops, patterns, chances, stats.binom(whole, min(chances.sum(), 1)))
    return _add(joint, tops, patterns, chances, stats.binom(1, part * chances.sum())) if part else joint


def _distributions(lags, tops, molecules, noise, weights):
    """The joint distribution of the counts, as [cell, bits]. Bit `lag` of a column's number was released."""
    joint = np.eye(np.prod(tops + 1), 1)
    background = np.kron(np.eye(len(tops)), weights[:, None])
    rates = np.full(len(background), float(noise))
    joint = _add(joint, tops, background, rates, stats.poisson(rates.sum()))
    for patterns, chances in lags:
        joint = np.hstack([joint, _released(joint, tops, patterns, chances, molecules)])
    return joint.reshape(*(tops + 1), -1)


def _heard(s, link, own_votes, xi_fc, paths, seed):
    """The chance of hearing a "0" or a "1", as [heard, last vote, bits], from `own_votes` [vote, bits]."""
    length, weights = s.sequence_length, np.array(s.fc_weights or np.ones(s.fc_samples))
    molecules = np.full(s.receivers, s.report_molecules)[link]
    counts = _distributions(
        _one_molecule(s, link, paths, seed), np.array([xi_fc]), molecules, s.fc_noise, weights
    )
    given_votes = np.array([counts[:-1].sum(axis=0), counts[-1]])

    @cache
    def after(bits, symbols):
        heard = np.zeros((2, 2))
        for earlier in range(2 ** (symbols - 1)):
            chance = np.prod([own_votes[earlier >> (lag - 1) & 1, bits >> lag] for lag in range(1, symbols)])
            heard += chance * given_votes[:, [2 * earlier, 2 * earlier + 1]]
        return heard

    assert own_votes.shape == (2, 2**length)
    return after


def brute_force(s, rule, xi_rx, xi_fc=None, average="all", paths=400_000, seed=0):
    """The miss and the false alarm at each of the whole thresholds `xi_rx`, as [threshold, 2].

    `rule` is a number N, or "soft".
    """
    lags, noise = _one_molecule(s, None, paths, seed), s.rx_noise
    if rule == "soft":
        lags = [(patterns.sum(axis=1, keepdims=True), chances) for patterns, chances in lags]
        rule, noise = 1, noise * s.receivers
    links = lags[0][0].shape[1]
    weights = np.array(s.rx_weights or np.ones(s.rx_samples))
    joint = _distributions(lags, np.full(links, max(xi_rx)), s.tx_molecules, noise, weights)
    every_pattern = list(itertools.product((0, 1), repeat=links))
    errors = np.zeros((len(xi_rx), 2))
    for row, xi in enumerate(xi_rx):
        votes = joint
        for axis in range(links):
            votes = np.add.reduceat(votes, [0, xi], axis=axis)
        own = [np.moveaxis(votes, k, 0).reshape(2, -1, votes.shape[-1]).sum(axis=1) for k in range(links)]
        heard = [_heard(s, k, own[k], xi_fc, paths, seed) for k in range(links) if s.noisy]
        for symbols in range(1 + (average == "paper"), s.sequence_length + 1):
            for bits in range(2 * (average == "paper"), 2**symbols):
                ones = (bits >> 1).bit_count()
                weight = s.p_one**ones * (1 - s.p_one) ** (symbols - 1 - ones)
                if average == "paper":
                    weight /= (1 - (1 - s.p_one) ** (symbols - 1)) * (s.sequence_length - 1)
                else:
                    weight /= s.sequence_length
                arrived = votes[..., bits]
                for k, after in enumerate(heard):
                    arrived = np.moveaxis(np.tensordot(after(bits, symbols), arrived, (1, k)), 0, k)
                wrong = [arrived[each] for each in every_pattern if (sum(each) >= rule) != bits & 1]
                errors[row, 1 - (bits & 1)] += weight * sum(wrong)
    return errors
