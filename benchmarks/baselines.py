"""The plain ways to do each job, written to be as quick as plain NumPy and SciPy allow."""

import numpy as np
from scipy import special

import mcfusion as mc


def step_every_molecule(s, bits, seed):
    """First-hop counts [sequence, receiver, tick], moving every molecule from sample to sample.

    Single precision, in-place updates, NumPy's quickest generator and a slab test before the spheres.
    """
    rng = np.random.Generator(np.random.SFC64(seed))
    centres, radius = np.float32(s.rx_positions) * np.float32(1e6), np.float32(s.rx_radius * 1e6)
    low, high = centres[:, 0].min() - radius, centres[:, 0].max() + radius
    first_gap = s.symbol_interval - (s.rx_samples - 1) * s.rx_sample_step
    sigma, first_sigma = np.float32(1e6 * np.sqrt(2 * s.diffusion * np.array([s.rx_sample_step, first_gap])))
    puff = int(s.tx_molecules)
    counts = np.zeros((len(bits), s.receivers, bits.shape[1] * s.rx_samples), dtype=int)
    for sequence, symbol in np.argwhere(bits):
        positions, kick = np.zeros((2, 3, puff), dtype=np.float32)
        for tick in range((bits.shape[1] - symbol) * s.rx_samples):
            rng.standard_normal(out=kick, dtype=np.float32)
            kick *= first_sigma if tick and tick % s.rx_samples == 0 else sigma
            positions += kick
            near = positions.compress((positions[0] > low) & (positions[0] < high), axis=1)
            offsets = near - centres[:, :, None]
            inside = np.einsum("kdm,kdm->km", offsets, offsets) <= radius**2
            counts[sequence, :, symbol * s.rx_samples + tick] += np.count_nonzero(inside, axis=1)
    return counts


def literal_sums(s, n, xi_rx, xi_fc):
    """The average error at one point, with (15)-(16) summed over every pair of history and decisions."""
    rx, fc = (mc.mean_counts(s, at)[0].sum(axis=-1) for at in ("rx", "fc"))
    total = 0.0
    for depth in range(s.sequence_length):
        patterns = np.arange(2**depth)[:, None] >> np.arange(depth) & 1
        lags = np.arange(depth) - np.arange(depth)[:, None]
        decides_one = special.gammainc(xi_rx, patterns @ np.where(lags >= 0, rx[lags], 0))
        each = np.where(patterns, decides_one[:, None], 1 - decides_one[:, None])
        decisions = each.prod(axis=-1)  # [history, pattern of decisions]
        now = np.array([[0], [1]])
        report = special.gammainc(xi_rx, patterns @ rx[depth:0:-1] + now * rx[0])  # [bit, history]
        heard = special.gammainc(xi_fc, patterns @ fc[depth:0:-1] + now * fc[0]) @ decisions.T
        vote = report * heard[1] + (1 - report) * heard[0]
        says_one = special.bdtrc(n - 1, s.receivers, vote)
        total += (says_one[0] + 1 - says_one[1]).mean() / 2
    return total / s.sequence_length
