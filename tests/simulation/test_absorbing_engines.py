"""The walk on spheres against closed forms, and then the channel's solver against the walk."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import mcfusion as mc

LEAST_P = 1e-4
ONE = mc.Scenario(
    rx_model="absorbing",
    diffusion=5e-9,
    symbol_interval=200e-6,
    sequence_length=3,
    tx_molecules=48_000,
    rx_positions=[1e-6, 0, 0],
    rx_radius=0.4e-6,
    rx_sample_times=[20e-6, 50e-6, 120e-6],
)
# The second sphere lies in the shadow of the first.
UNEQUAL = ONE.replace(
    rx_positions="[[1, 0, 0], [2.1, 0.1, 0], [0.4, 0.8, 0]] um",
    rx_radius="[0.4, 0.3, 0.2] um",
)


def fit(s, means, seed=0):
    """The p-value of one walked release against the multinomial distribution with `means`."""
    counts = mc.sample_counts(s, [[1, 0, 0][: s.sequence_length]], seed, "stepping").ravel()
    means = means.ravel()
    common = means > 10  # rare windows are pooled with the molecules that are never counted
    observed = np.append(counts[common], s.tx_molecules - counts[common].sum())
    return stats.chisquare(observed, np.append(means[common], s.tx_molecules - means[common].sum())).pvalue


def in_windows(absorbed_by):
    edges = ONE.symbol_interval * np.arange(3)[:, None] + [1e-12, *ONE.rx_sample_times]
    return ONE.tx_molecules * np.diff(np.vectorize(absorbed_by)(edges))


@pytest.mark.slow
def test_the_walk_meets_the_closed_form_for_one_sphere():
    assert fit(ONE, in_windows(lambda t: 0.4 * special.erfc(0.6e-6 / np.sqrt(4 * 5e-9 * t)))) > LEAST_P


@pytest.mark.slow
def test_the_walk_meets_the_closed_form_with_degradation():
    def hitting_rate(t):
        return (
            0.4 * 0.6e-6 / np.sqrt(4 * np.pi * 5e-9 * t**3) * np.exp(-(0.6e-6**2) / (4 * 5e-9 * t) - 6000 * t)
        )

    means = in_windows(lambda t: integrate.quad(hitting_rate, 0, t)[0])
    assert fit(ONE.replace(degradation_rate=6000), means) > LEAST_P


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"degradation_rate": 4000},
        {"flow": [10e-3, -5e-3, 3e-3]},
        {"flow": [50e-3, 10e-3, 0], "sequence_length": 1, "tx_molecules": 10_000},
    ],
    ids=str,
)
def test_the_solver_meets_the_walk_on_unequal_spheres(keys):
    s = UNEQUAL.replace(**keys)
    assert fit(s, mc.mean_counts(s), seed=1) > LEAST_P


@pytest.mark.slow
def test_the_comparison_fails_for_means_that_are_off_by_a_twentieth():
    assert fit(UNEQUAL, 1.05 * mc.mean_counts(UNEQUAL), seed=1) < LEAST_P


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "releases"), [("particle", 5000), ("stepping", 40)])
def test_no_molecule_is_counted_twice(engine, releases):
    s = ONE.replace(tx_molecules=2, rx_radius=0.8e-6)
    counts = mc.sample_counts(s, np.tile([1, 0, 0], (releases, 1)), engine=engine)
    assert counts.sum(axis=(1, 2, 3)).max() == 2


@pytest.mark.slow
def test_the_particle_engine_has_the_multinomial_means_and_covariances():
    s = ONE.replace(tx_molecules=20, sequence_length=1, rx_positions="[[1, 0, 0], [-0.6, 0, 0]] um")
    counts = mc.sample_counts(s, np.ones((40_000, 1))).reshape(40_000, -1)
    chances = mc.mean_counts(s).ravel() / 20
    assert np.all(abs(counts.mean(axis=0) - 20 * chances) < 4.5 * np.sqrt(20 * chances / 40_000) + 1e-4)
    expected = stats.multinomial.cov(20, [*chances, 1 - chances.sum()])[:-1, :-1]
    centred = counts - counts.mean(axis=0)
    products = centred[:, None] * centred[:, :, None]
    assert np.all(abs(products.mean(axis=0) - expected) < 4.5 * stats.sem(products))
    assert counts.sum(axis=1).var() == pytest.approx(20 * chances.sum() * (1 - chances.sum()), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "sequences"), [("particle", 20_000), ("stepping", 150)])
def test_a_sample_of_weight_zero_still_closes_its_window(engine, sequences):
    s = ONE.replace(tx_molecules=50, sequence_length=1, p_one=1, rx_weights=[0, 0, 2])
    chance = mc.mean_counts(s)[0, 0, 2] / 50
    run = mc.simulate(s, 1, 8, sequences=sequences, engine=engine)
    assert stats.binomtest(run.errors, sequences, stats.binom.cdf(3, 50, chance)).pvalue > LEAST_P


@pytest.mark.parametrize(("engine", "sequences"), [("particle", 4000), ("poisson", 4000), ("stepping", 40)])
def test_an_absorbing_fusion_centre_meets_the_closed_form_for_one_sphere(engine, sequences):
    s = mc.paper_scenario(1, fc_model="absorbing", fc_radius="0.3 um", report_molecules=100)
    s = s.replace(sequence_length=1, tx_molecules=1)
    heard = []

    def rule(seen):
        heard.extend(seen.ravel())
        return seen[:, 0] > 0

    mc.simulate(s, rule, 0, sequences=sequences, engine=engine)  # at threshold 0, the receiver always reports
    chance = 0.3 / 0.6 * special.erfc(0.3e-6 / np.sqrt(4 * 5e-9 * 150e-6))
    count = stats.poisson(100 * chance) if engine == "poisson" else stats.binom(100, chance)
    assert abs(np.mean(heard) - count.mean()) < 4 * count.std() / np.sqrt(sequences)
    assert np.var(heard) == pytest.approx(count.var(), rel=4 * np.sqrt(2 / sequences))


@pytest.mark.slow
def test_the_closed_loop_with_both_hops_absorbing_against_the_walk():
    s = mc.paper_scenario(2, rx_model="absorbing", fc_model="absorbing", tx_molecules=80, report_molecules=10)
    s = s.replace(sequence_length=2, flow="[1, 2, 0] mm/s")
    slow, fast = (mc.simulate(s, 2, 2, 2, n, engine=e) for e, n in (("stepping", 150), ("particle", 50_000)))
    assert abs(slow.total - fast.total) < slow.high - slow.low < 0.7 * fast.total
