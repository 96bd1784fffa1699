"""Random layouts of unequal receivers, and a plain search for their own thresholds to judge the package's by.

The search shares no code with the package's. Each link's errors come from the paper's sums written out, for
every history and every pair of thresholds. In each start, each link weighs its false alarms against its
misses at random, by up to 1e5 either way. The links then move in random order.
"""

import itertools
import math

import literal
import numpy as np
from scipy import stats

import mcfusion as mc


def scattered(receivers, rng, **keys):
    """Receivers at random in a box round the fusion centre. More than 12 are smaller, so that they fit."""
    s, places = mc.paper_scenario(), []
    radius = 0.2e-6 * min(1, (12 / receivers) ** (1 / 3))
    while len(places) < receivers:
        place = rng.uniform([1.5e-6, -0.9e-6, -0.9e-6], [2.5e-6, 0.9e-6, 0.9e-6])
        if all(math.dist(place, other) > 2.2 * radius for other in places) and (
            math.dist(place, s.fc_position) > 1.1 * (s.fc_radius + radius)
        ):
            places.append(place)
    return s.replace(rx_model="sphere", rx_positions=places, rx_radius=radius, **keys)


def random_layout(seed, sequence_length=4):
    """A system of 4 to 12 receivers, and its N. Two in three report noisily, and half vote by majority."""
    rng = np.random.default_rng(seed)
    receivers = 4 + seed % 9
    keys = {"tx_molecules": rng.uniform(6000, 24_000), "report_molecules": rng.uniform(500, 2400)}
    keys["reporting"] = rng.choice(["noisy", "noisy", "perfect"])
    n = rng.choice([(receivers + 1) // 2, rng.integers(1, receivers + 1)])
    return scattered(receivers, rng, sequence_length=sequence_length, **keys), int(n)


def link_table(s, k, histories):
    """Each (xi_rx, xi_fc) worth trying, and the link's errors as [miss or false alarm, history, pair]."""
    axes = []
    for at in ("rx", "fc") if s.noisy else ("rx",):
        highest = literal.moments(s, at, k, [1] * s.sequence_length)[0]
        axes.append(np.append(np.arange(highest + 4 * highest**0.5 + 8, dtype=int), 1000))

    def decides(at, bits, xi):
        mean = literal.moments(s, at, k, bits)[0][:, None]
        return stats.poisson.cdf(xi - 1, mean), stats.poisson.sf(xi - 1, mean)

    errors = []
    for bit, history in itertools.product((1, 0), histories):
        bits = (*history, bit)
        sent_by = [(0,) * (len(bits) - i) + bits[:i] for i in range(1, len(bits) + 1)]
        zero, one = decides("rx", sent_by, axes[0])
        if s.noisy:
            decisions = np.array(literal.patterns(len(bits)))
            likelihood = np.where(decisions[..., None], one, zero).prod(axis=1)
            errors.append((likelihood.T @ decides("fc", decisions, axes[1])[1 - bit]).ravel())
        else:
            errors.append((zero if bit else one)[-1])
    return np.array(list(itertools.product(*axes))), np.reshape(errors, (2, len(histories), -1))


def local_optima(s, n, starts, seed):
    """Where each start ends under the paper's model, as [start, hop, link], and its error there."""
    rng, k = np.random.default_rng(seed), s.receivers
    histories = literal.weighted_histories(s)
    weights = np.outer([s.p_one, 1 - s.p_one], list(histories.values()))[..., None]
    pairs, tables = zip(*(link_table(s, link, histories) for link in range(k)))
    chosen = np.empty((k, starts), dtype=int)
    for link, table in enumerate(tables):
        miss, false_alarm = (weights * table).sum(axis=1)
        price = 10 ** (rng.uniform(-1, 1, starts) * np.linspace(0.5, 5, starts))
        chosen[link] = np.argmin(miss + price[:, None] * false_alarm, axis=1)
    errors, moving = np.ones(starts), np.arange(starts)
    while len(moving):
        before = errors[moving]
        for link in rng.permutation(k):
            count = np.zeros((k + 1, 2, len(histories), len(moving)))  # of the others' wrong votes
            count[0] = 1
            for other in set(range(k)) - {link}:
                p = tables[other][..., chosen[other, moving]]
                count = count * (1 - p) + np.roll(count, 1, axis=0) * p
            anyway = weights * [count[k - n + 1 :, 0].sum(axis=0), count[n:, 1].sum(axis=0)]
            pivotal = weights * [count[k - n, 0], count[n - 1, 1]]
            by_pair = np.tensordot(pivotal, tables[link], axes=([0, 1], [0, 1]))
            chosen[link, moving] = by_pair.argmin(axis=1)
            errors[moving] = anyway.sum(axis=(0, 1)) + by_pair.min(axis=1)
        moving = moving[errors[moving] < before * (1 - 1e-9)]
    return np.stack([pairs[link][chosen[link]] for link in range(k)], axis=-1), errors


def least_errors(s, n, starts=200, seed=0):
    """The best of independent starts, under each model.

    Real molecules have no formula to write out. Their errors come from `error_probability`, at each end
    within a factor of two of the best. The best three then move one threshold at a time while that helps.
    """
    ends, errors = local_optima(s, n, starts, seed)

    def error(points):
        return mc.error_probability(s, n, *(mc.per_receiver(*hop) for hop in points.transpose(1, 2, 0))).total

    ends = np.unique(ends[errors < 2 * errors.min()], axis=0)
    steps = np.eye(ends[0].size, dtype=int).reshape(-1, *ends[0].shape)
    steps = np.concatenate([0 * steps[:1], steps, -steps])
    polished = []
    for point in ends[np.argsort(error(ends))[:3]]:
        while True:
            around = np.maximum(point + steps, 0)
            found = error(around)
            if found.min() > found[0] * (1 - 1e-6):
                break
            point = around[found.argmin()]
        polished.append(found[0])
    return {"poisson": errors.min(), "molecules": min(polished)}
