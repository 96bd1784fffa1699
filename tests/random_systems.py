"""Seeded random systems, from mild to hard, and how both models fare on them against particles."""

import warnings

import numpy as np

import mcfusion as mc
from mcfusion.analysis.histories import read_average
from mcfusion.error import averaged_error, read_model
from mcfusion.rules.fusion import read_rule
from mcfusion.rules.thresholds import read_thresholds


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


def _rare_keys(rng, kind):
    """Systems that break the quick formulas: in a fast flow, in line with one, fast to decay, or weighted."""

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    keys = {"diffusion": 1e-10, "tx_molecules": 1000, "rx_radius": between(1.5e-6, 3.2e-6)}
    if kind == "fast":
        distance, speed, samples = between(1e-5, 4e-5), between(3e-5, 8e-4), rng.choice([5, 10, 20, 40])
        window = distance / speed * rng.uniform(1.3, 2)
        keys |= {
            "rx_positions": [[distance, 0, 0]],
            "flow": [speed, 0, 0],
            "rx_noise": between(0.2, 2) / samples,
        }
    elif kind == "line":
        k, speed, samples = rng.integers(2, 4), between(2e-5, 2e-4), rng.choice([3, 5, 10])
        centres = np.outer(8e-6 * np.arange(1, k + 1), [1, 0, 0]) + rng.normal(0, 2e-6, (k, 3))
        window = 8e-6 * k / speed * rng.uniform(1, 1.5)
        keys |= {"rx_positions": centres, "flow": [speed, 0, 0], "rx_noise": between(0.01, 1) / samples}
    elif kind == "decay":
        k, samples, window = rng.integers(2, 4), rng.choice([2, 3, 6]), between(0.15, 0.4)
        keys |= {"rx_positions": [1e-5, 0, 0] + rng.normal(0, 3.5e-6, (k, 3))}
        keys |= {"degradation_rate": between(3, 10)}
    else:
        k, samples, window = rng.integers(2, 4), rng.choice([1, 2, 3]), between(0.3, 0.8)
        angles = 2 * np.pi * np.arange(k) / k
        centres = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]) * rng.uniform(
            7e-6, 1e-5, (k, 1)
        )
        keys |= {"rx_model": "absorbing", "rx_radius": 5e-6, "rx_positions": centres}
        keys |= {"rx_weights": rng.integers(1, 4, samples), "degradation_rate": rng.uniform(0, 2)}
    interval = window * rng.uniform(1.5, 3)
    return keys | {"rx_samples": samples, "rx_sample_step": window / samples, "symbol_interval": interval}


RARE_KINDS = "fast", "line", "decay", "weighted"


def _quick_errors(s, n):
    """The total error by the quick formulas, at each whole threshold from 1 to 60."""
    rule = read_rule(s, n)
    thresholds = read_thresholds(s, rule, np.arange(1, 61), None)
    return averaged_error(read_model(s, rule, None), read_average(s, "all"), thresholds).errors[-1]


def _with_rare_errors(s, n, wanted):
    """Scale the transmitter until the least error is about `wanted`. None if brute force cannot follow."""
    for _ in range(6):
        errors = _quick_errors(s.replace(reporting="perfect"), n)
        if abs(np.log10(errors.min() / wanted + 1e-300)) < 0.5:
            return s if (errors.argmin() + 4) ** s.receivers < 30_000 and errors.argmin() < 55 else None
        growth = np.clip(np.log(wanted) / np.log(errors.min() + 1e-300), 0.3, 3)
        s = s.replace(tx_molecules=np.ceil(s.tx_molecules * growth))
    return None


def rare_case(seed, kind=None):
    """A small system whose least error is 1e-4 to 1e-12, and a number N. Every third is of a hard kind."""
    rng = np.random.default_rng([seed, 1])
    kind = kind or (None if seed % 3 else RARE_KINDS[seed // 3 % 4])
    wanted = 10 ** -rng.uniform(4.5, 11.5)
    while True:
        keys = _rare_keys(rng, kind) if kind in RARE_KINDS else _random_keys(rng)
        if len(keys["rx_positions"]) > 3 or np.any(np.array(keys.get("rx_weights", 1)) % 1):
            continue
        try:
            s = mc.Scenario(**keys | {"sequence_length": rng.choice([3, 4])})
        except mc.ScenarioError:
            continue
        n = int(rng.integers(1, s.receivers + 1))
        signal = mc.mean_counts(s)[:, 0].sum(axis=1).mean()
        if s := _with_rare_errors(s.replace(tx_molecules=np.ceil(1000 * 25 / signal)), n, wanted):
            break
    if s.noisy:
        signals = mc.mean_counts(s, "fc")[:, 0].sum(axis=1)
        s = s.replace(report_molecules=1000 * -np.log(wanted) * rng.uniform(2, 3) / signals)
    return s, n


def dense_case(seed):
    """Two to four passive receivers with 20 to 160 samples and counts of hundreds, and a number N."""
    rng = np.random.default_rng([seed, 7])
    while True:
        keys = _random_keys(rng) | {"rx_model": "sphere", "rx_weights": None}
        if not 1 < len(keys["rx_positions"]) < 5:
            continue
        samples, window = rng.choice([20, 40, 80, 160]), keys["rx_samples"] * keys["rx_sample_step"]
        keys |= {"rx_samples": samples, "rx_sample_step": window / samples}
        keys |= {"sequence_length": rng.choice([3, 4, 6])}
        if "rx_noise" in keys:
            keys["rx_noise"] = rng.uniform(0.1, 2) / samples
        try:
            s = mc.Scenario(**keys)
            break
        except mc.ScenarioError:
            continue
    signal = mc.mean_counts(s)[:, 0].sum(axis=1).mean()
    s = s.replace(tx_molecules=np.ceil(1000 * rng.uniform(2, 10) * samples / signal))
    if s.noisy:
        signals = mc.mean_counts(s, "fc")[:, 0].sum(axis=1)
        s = s.replace(report_molecules=1000 * rng.uniform(8, 25) / signals)
    return s, int(rng.integers(1, s.receivers + 1))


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
        "measured": "slower" in best.note,
    }
