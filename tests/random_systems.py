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


def _with_countable_errors(s):
    """Scale the transmitter until majority errs about once in 100, which particles can measure. Or None."""
    for _ in range(8):
        plain = s.replace(reporting="perfect", rx_weights=None, sequence_length=4)
        with warnings.catch_warnings(action="ignore"):
            error = mc.optimal_thresholds(plain).error
        if 0.003 < error < 0.02:
            return s
        s = s.replace(tx_molecules=s.tx_molecules * (0.7 if error < 0.01 else 1.4))
    return None


def random_case(seed):
    """A legal system, and a rule."""
    rng = np.random.default_rng(seed)
    while True:
        try:
            s = mc.Scenario(**_random_keys(rng))
        except mc.ScenarioError:  # spheres overlap, or the source lies in an absorbing one
            continue
        signal = mc.mean_counts(s)[:, 0].sum(axis=1).mean()
        if s := _with_countable_errors(s.replace(tx_molecules=1000 * 12 / signal)):
            break
    if s.noisy:
        signals = mc.mean_counts(s, "fc")[:, 0].sum(axis=1)
        s = s.replace(report_molecules=1000 * rng.uniform(6, 15) / signals)
    rules = ["or", "and", "majority", "majority", "chair-varshney", "sum" if s.noisy else "soft"]
    return s, str(rng.choice(rules))


def judge(s, rule, errors, sequences=1_000_000):
    """Each model's gap to particles at the Poisson optimum, and whether its ModelWarning was right."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        best = mc.optimal_thresholds(s, rule)
        warned = any("Real molecules" in str(warning.message) for warning in caught)
        real = mc.error_probability(s, rule, best.xi_rx, best.xi_fc, model="molecules")
        run = mc.simulate(s, rule, best.xi_rx, best.xi_fc, sequences, until_errors=errors, progress=False)
    truth = run.total if run.errors >= 1000 else real.total  # the warning is judged by the sharper of the two
    factor = max(truth / best.error, best.error / truth)
    return {
        "poisson": best.error / run.total - 1 if run.errors else np.nan,
        "molecules": real.total / run.total - 1 if run.errors else np.nan,
        "interval": (run.high - run.low) / 2 / run.total if run.errors else np.nan,
        "uncertainty": real.uncertainty / real.total,
        "warned": warned,
        "missed": factor > 1.2 and not warned,
        "needless": factor < 1.08 and warned,
    }
