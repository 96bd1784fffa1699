"""ModelWarning: silent on the paper's systems, and true to size elsewhere."""

import re

import literal
import numpy as np
import pytest

import mcfusion as mc
from mcfusion.channel.hop import first_hop, report_hops
from mcfusion.channel.validity import model_problems, variance_ratio
from mcfusion.paper import baseline_scenario

DENSE = mc.Scenario(
    diffusion=5e-9,
    symbol_interval=1.3e-3,
    sequence_length=2,
    tx_molecules=200,
    rx_positions=[(1.5e-6, 0, 0)],
    rx_radius=0.8e-6,
    rx_samples=20,
    rx_sample_step=20e-6,
)


def ratio(hop, spheres=(0,)):
    return variance_ratio(hop, np.array(spheres), hop.exact().chances()[list(spheres)])


def stepped_ratio(s, molecules=150_000):
    """The same ratio, pooled over the receivers, from Brownian paths. Also its standard error."""
    rng, step = np.random.default_rng(0), s.rx_sample_step
    where, alive = np.zeros((molecules, 3)), np.ones(molecules, dtype=bool)
    total, squares = np.zeros(molecules), np.zeros(molecules)
    for weight in s.rx_weights or [1] * s.rx_samples:
        where += rng.normal(np.multiply(s.flow, step), (2 * s.diffusion * step) ** 0.5, where.shape)
        alive &= rng.random(molecules) < np.exp(-s.degradation_rate * step)
        seen = alive * sum(
            np.square(where - centre).sum(axis=1) < s.rx_radius**2 for centre in s.rx_positions
        )
        total, squares = total + weight * seen, squares + weight**2 * seen
    batches = total.reshape(30, -1).var(axis=1, ddof=1) / squares.reshape(30, -1).mean(axis=1)
    return batches.mean(), batches.std(ddof=1) / 30**0.5


def test_the_papers_systems_raise_none():
    systems = [baseline_scenario(), mc.paper_scenario(reporting="perfect")]
    systems += [mc.paper_scenario(fc_radius=radius) for radius in np.linspace(0.1e-6, 0.25e-6, 7)]
    for k in range(1, 7):
        systems.append(mc.paper_scenario(k))
        for radius in (0.2e-6, 0.2e-6 * (6 / k) ** (1 / 3)):  # Figs. 3 and 7
            systems.append(mc.paper_scenario(k, reporting="perfect", rx_radius=radius))
    assert [problem for s in systems for problem in model_problems(s)] == []
    assert model_problems(mc.paper_scenario(reporting="perfect"), pooled=True) == ()


def test_the_true_variances_of_the_papers_counts():
    s = mc.paper_scenario(rx_model="sphere", report_molecules=667)
    assert f"{ratio(first_hop(s)) * literal.sample_means(s, 'rx', 0)[0].sum():.2f}" == "11.10"
    assert f"{ratio(report_hops(s)[0]) * literal.sample_means(s, 'fc', 0)[0].sum():.3f}" == "9.995"


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"flow": (8e-3, 2e-3, 0), "degradation_rate": 4000, "rx_samples": 8},
        {"rx_weights": [3, 1, 0, 2, 1], "rx_samples": 5},
        {"rx_positions": [(0, 0, 0)], "rx_samples": 1},
        {"rx_positions": [(0.9e-6, 0, 0), (-0.75e-6, 0, 0)], "rx_samples": 5},
    ],
    ids=["dense", "flow and degradation", "weights", "transmitter inside", "pooled"],
)
def test_the_warning_states_the_variance_of_brownian_paths(keys):
    s = DENSE.replace(**keys)
    expected, standard_error = stepped_ratio(s)
    with pytest.warns(mc.ModelWarning, match="times the Poisson variance.*mc.simulate") as caught:
        mc.error_probability(s, "soft", 5)
    stated = float(re.search(r"has ([\d.]+) times", str(caught[0].message))[1])
    assert abs(stated - expected) < 4 * standard_error + 0.005
    assert caught[0].filename == __file__


def test_dense_sampling_of_a_large_near_receiver_is_about_three_times_poisson():
    assert round(ratio(first_hop(DENSE))) == 3


def test_the_variance_warning_starts_at_ten_percent():
    systems = [DENSE.replace(rx_radius=radius) for radius in np.linspace(0.1e-6, 0.3e-6, 11)]
    poor = [ratio(first_hop(s)) > 1.1 for s in systems]
    assert [bool(model_problems(s)) for s in systems] == poor
    assert set(poor) == {False, True}


def test_the_fusion_centre_is_checked_too():
    with pytest.warns(mc.ModelWarning, match="count at the fusion centre"):
        mc.error_probability(mc.paper_scenario(fc_radius=0.35e-6, fc_sample_step=10e-6), 2, 7, 3)


def test_the_uniform_warning_starts_at_five_percent_and_states_the_size():
    outcomes = set()
    for radius in np.linspace(0.2e-6, 0.7e-6, 11):
        s = DENSE.replace(rx_model="uniform", rx_radius=radius, rx_samples=1, rx_sample_step=40e-6)
        s = s.replace(symbol_interval=0.01)
        excess = (
            literal.uniform(40e-6, 1.5e-6, radius, 5e-9) / literal.sphere(40e-6, 1.5e-6, radius, 5e-9) - 1
        )
        outcomes.add(poor := bool(abs(excess) > 0.05))
        assert [f"off by {excess:+.0%}" in problem for problem in model_problems(s)] == [True] * poor
    assert outcomes == {False, True}


@pytest.mark.parametrize(
    "call",
    [
        lambda: mc.gaussian_error(DENSE, 1, 30),
        lambda: mc.error_bound(DENSE, 1, 30),
        lambda: mc.optimal_thresholds(DENSE),
        lambda: mc.roc_curve(DENSE),
    ],
)
def test_every_analysis_warns(call):
    with pytest.warns(mc.ModelWarning):
        call()
