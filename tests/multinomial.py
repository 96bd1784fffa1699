"""The exact errors of absorbing receivers with perfect reporting, by following one molecule at a time."""

import itertools

import numpy as np
from scipy import stats

import mcfusion as mc


def _one_higher(joint, axis):
    """The joint distribution after one more count on `axis`. The last cell means "reached"."""
    joint = np.moveaxis(joint, axis, 0)
    moved = np.concatenate([0 * joint[:1], joint[:-1]])
    moved[-1] += joint[-1]
    return np.moveaxis(moved, 0, axis)


def _released(joint, chances, molecules):
    for _ in range(molecules):
        joint = (1 - chances.sum()) * joint + sum(p * _one_higher(joint, k) for k, p in enumerate(chances))
    return joint


def vote_patterns(s, xi):
    """The chance of each pattern of votes, as {bits, newest first: [vote of receiver 1, of 2, ...]}."""
    chances = mc.mean_counts(s).sum(axis=-1).T / s.tx_molecules
    noise = stats.poisson(s.rx_noise * s.rx_samples + 1e-300)
    background = [np.append(noise.pmf(np.arange(each)), noise.sf(each - 1)) for each in xi]
    joints = {(): np.prod(np.meshgrid(*background, indexing="ij"), axis=0)}
    for lag, bits in [
        (n, bits) for n in range(s.sequence_length) for bits in itertools.product((0, 1), repeat=n)
    ]:
        joints[*bits, 0] = joints[bits]
        joints[*bits, 1] = _released(joints[bits], chances[lag], int(s.tx_molecules))
    for bits, joint in joints.items():
        for axis, each in enumerate(xi):
            joint = np.add.reduceat(joint, [0, each], axis=axis)
        joints[bits] = joint
    del joints[()]
    return joints


def multinomial_errors(s, xi):
    """The miss and the false alarm for N = 1, ..., K, as [N, miss or false alarm]."""
    votes = np.indices([2] * s.receivers).sum(axis=0)
    errors = np.zeros((s.receivers, 2))
    for (bit, *history), patterns in vote_patterns(s, xi).items():
        weight = np.prod(np.where(history, s.p_one, 1 - s.p_one)) / s.sequence_length
        for n in range(1, s.receivers + 1):
            errors[n - 1, 1 - bit] += weight * patterns[votes < n if bit else votes >= n].sum()
    return errors
