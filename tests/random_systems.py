"""Seeded random systems, from mild to hard, and how both models fare on them against particles."""

import warnings

import numpy as np

import mcfusion as mc


def _random_keys(rng):
    def between(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    k, samples = rng.integers(1, 7), rng.choice([1, 3, 5, 5, 8, 12])
    distance = between(1e-6, 3e-6)
    peak = distance**2 / (6 * 5e-9)
    centres = [distance, 0, 0] + rng.normal(0, 0.4 * distance, (k, 3))
    step = peak * between(1, 6) / samples
    keys = {
        "diffusion": 5e-9,
        "symbol_interval": samples * step * between(2, 8),
        "sequence_length": rng.choice([4, 6, 10, 10, 24]),
        "p_one": rng.choice([0.5, 0.5, 0.2]),
        "tx_molecules": 1000,
        "rx_positions": centres,
        "rx_radius": distance * between(0.06, 0.3) * between(0.85, 1.15, k),
        "rx_samples": samples,
        "rx_sample_step": step,
    }
    sometimes = {
        "rx_weights": rng.integers(1, 4, samples) if rng.random() < 0.5 else rng.uniform(0.2, 1, samples),
        "rx_noise": between(0.1, 1) / samples,
        "flow": rng.normal(0, 0.15 * distance / peak, 3),
        "degradation_rate": between(0.05, 0.5) / peak,
        "rx_model": "absorbing",
    }
    keys |= {key: value for key, value in sometimes.items() if rng.random() < 0.2}
    if rng.random() < 0.5:
        keys |= {
            "report_time": 1.05 * samples * step,
            "report_molecules": 1000,
            "fc_position": centres.mean(axis=0) + [0.4 * distance, 0, 0],
            "fc_radius": distance * between(0.08, 0.2),
            "fc_samples": 4,
            "fc_sample_step": samples * step * between(0.05, 0.2),
        }
    return keys


def _hard_keys(rng, kind):
    """Systems where Poisson counts are far off: 0 samples densely, 1 absorbs much, 2 lies along a flow."""
    k = rng.integers(2, 5)
    keys = {"diffusion": 79.4e-12, "sequence_length": rng.choice([3, 6, 10]), "tx_molecules": 1000}
    directions = rng.normal(size=(k, 3))
    around = directions / np.linalg.norm(directions, axis=1, keepdims=True) * rng.uniform(9e-6, 12e-6, (k, 1))
    if kind == 0:
        samples = rng.choice([10, 15, 20])
        sampling = {"rx_samples": samples, "rx_sample_step": rng.uniform(0.2, 0.4) / samples}
        return (
            keys
            | sampling
            | {"symbol_interval": 2, "rx_positions": around, "rx_radius": rng.uniform(2, 3.5) * 1e-6}
        )
    if kind == 1:
        sampling = {"rx_samples": 1, "rx_sample_step": 0.5, "symbol_interval": 1, "rx_model": "absorbing"}
        return (
            keys
            | sampling
            | {"rx_positions": around, "rx_radius": rng.uniform(4, 5.5) * 1e-6, "degradation_rate": 1}
        )
    line = np.outer(5e-6 * np.arange(1, k + 1), [1, 0, 0])
    sampling = {"rx_samples": 5, "rx_sample_step": 100e-6, "symbol_interval": 1.3e-3, "diffusion": 5e-9}
    flow = {"flow": (0.05, 0, 0), "rx_noise": rng.uniform(0.02, 0.2)}
    return keys | sampling | flow | {"rx_positions": line, "rx_radius": rng.uniform(0.8, 2.4) * 1e-6}


def _with_countable_errors(s):
    """Scale the transmitter until majority errs about once in 100, which particles can measure. Or None."""
    for _ in range(8):
        plain = s.replace(reporting="perfect", rx_weights=None, sequence_length=4)
        with warnings.catch_warnings(action="ignore"):
            error = mc.optimal_thresholds(plain, model="poisson").error
        if 0.003 < error < 0.02:
            return s
        s = s.replace(tx_molecules=np.ceil(s.tx_molecules * (0.7 if error < 0.01 else 1.4)))
    return None


def random_case(seed):
    """A legal system, and a rule. Every third one is of a hard kind."""
    rng = np.random.default_rng(seed)
    while True:
        try:
            s = mc.Scenario(**(_random_keys(rng) if seed % 3 else _hard_keys(rng, seed // 3 % 3)))
        except mc.ScenarioError:  # spheres overlap, or the source lies in an absorbing one
            continue
        signal = mc.mean_counts(s)[:, 0].sum(axis=1).mean()
        if s := _with_countable_errors(s.replace(tx_molecules=np.ceil(1000 * 12 / signal))):
            break
    if s.noisy:
        signals = mc.mean_counts(s, "fc")[:, 0].sum(axis=1)
        s = s.replace(report_molecules=1000 * rng.uniform(6, 15) / signals)
    rules = ["or", "and", "majority", "majority", "chair-varshney", "sum" if s.noisy else "soft"]
    return s, str(rng.choice(rules))


def judge(s, rule, errors, sequences=1_000_000):
    """Each model's gap to particles at the default optimum, as shares of the particles' error."""
    with warnings.catch_warnings(action="ignore", category=mc.AccuracyWarning):
        best = mc.optimal_thresholds(s, rule)
        setting = s, rule, best.xi_rx, best.xi_fc
        poisson = mc.error_probability(*setting, model="poisson")
        # Not seed 0, which the default uses where it simulates.
        run = mc.simulate(*setting, sequences, seed=1, until_errors=errors, progress=False)
    truth = run.total or np.nan
    return {
        "poisson": poisson.total / truth - 1,
        "molecules": best.error / truth - 1,
        "interval": (run.high - run.low) / 2 / truth,
        "uncertainty": best.uncertainty / truth,
        "simulated": "particles" in best.note,
    }
