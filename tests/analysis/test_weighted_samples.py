"""Unequal sample weights under the paper's model, against a sum over every combination of counts."""

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from paper_model import poisson_error

import mcfusion as mc
from mcfusion.analysis.counts.lattice import LatticeCount
from mcfusion.analysis.counts.weighted import WeightedCount, tails_by_halves


def compare(weights, thresholds, rtol, molecules=8000):
    keys = {"rx_samples": len(weights), "rx_weights": weights, "tx_molecules": molecules}
    s = mc.paper_scenario(1, reporting="perfect", **keys)
    found = poisson_error(s, 1, thresholds, history=(1, 1))
    expected = np.transpose([literal.link_errors(s, 0, (1, 1), xi, None) for xi in thresholds])
    assert_allclose([found.miss, found.false_alarm], expected, rtol=rtol)
    return expected


@pytest.mark.parametrize("weights", [[3, 2, 1, 1], [6, 4, 2], [1, 0, 7], [1, 1 / 3, 2 / 3], [0.75, 0.5, 1]])
def test_whole_multiples_of_a_step_are_exact_far_into_the_tail(weights):
    assert compare(weights, [0.5, 1, 7, 12.5, 30, 40 * max(weights)], rtol=1e-9).min() < 1e-30


@pytest.mark.slow
@pytest.mark.parametrize("seed, molecules", [(0, 8000), (1, 8000), (2, 1e6), (3, 1e5), (4, 1e5)])
def test_any_other_weights_are_within_two_percent(seed, molecules):
    weights = np.random.default_rng(seed).uniform(0.2, 1, 3)
    signal = molecules / 8000 * weights @ [2.77, 2.87, 2.25]
    thresholds = [0.6 * signal, 0.45 * signal] if molecules > 8000 else [0.6 * signal, 2 * signal, 4 * signal]
    compare(weights, thresholds, rtol=0.02, molecules=molecules)


@pytest.mark.slow
@pytest.mark.parametrize("samples", [6, 7, 10])
def test_the_lattice_is_within_two_percent_where_the_ways_are_too_many_to_list(samples):
    rng = np.random.default_rng(samples)
    weights, means = np.sort(rng.uniform(0.5, 1, samples)), rng.uniform(0.2, 0.6, (1, samples))
    count, thresholds = WeightedCount(means, weights, 0.0), rng.uniform(7, 140 / samples, 40)
    rounded = LatticeCount.tails(count, count.per_release, thresholds)
    assert_allclose(rounded, tails_by_halves(weights, means, thresholds), rtol=0.02)


def test_a_weight_just_under_one_breaks_ties_in_larger_counts_too():
    compare([1, 1, 0.999], [20, 31], rtol=1e-9, molecules=30_000)


@pytest.mark.parametrize("last", [1.001, 0.999, 1.00001, 0.99999, 1 - 1e-9])
def test_a_weight_near_one_decides_the_ties_and_nothing_else(last):
    compare([1, 1, last], [5, 8], rtol=0.02)


def test_a_weight_of_1_001_leaves_the_papers_error():
    plain = mc.paper_scenario(reporting="perfect")
    nearly = plain.replace(rx_weights=[1, 1, 1, 1, 1.001])
    assert_allclose(*(poisson_error(s, "or", 8).total for s in (plain, nearly)), rtol=1e-9)


@pytest.mark.slow
def test_the_saddlepoint_continues_the_listed_values(monkeypatch):
    means, weights = np.array([[900.0, 700, 300], [200, 150, 100]]), np.array([3.0, 2, 1])
    count, thresholds = WeightedCount(means, weights, 2.0), np.array([1500, 2500, 4400, 5000, 6000.0])
    summaries = np.array([[0, 1], [1, 0], [1, 1]]) @ count.per_release
    listed = count.tails(summaries, thresholds)
    monkeypatch.setattr(count, "_lattice_for", lambda threshold: None)
    assert_allclose(count.tails(summaries, thresholds), listed, rtol=1e-3, atol=1e-250)


@pytest.mark.slow
def test_a_long_noisy_sequence_with_weights_agrees_with_drawn_counts():
    s = mc.paper_scenario(2, sequence_length=20, rx_weights=[3, 3, 2, 1, 1], fc_weights=[2, 1, 1, 0.5, 0.5])
    found = poisson_error(s, "and", 12, 2.5)
    run = mc.simulate(s, "and", 12, 2.5, 30_000, engine="poisson")
    assert abs(found.total - run.total) < run.high - run.low


@pytest.mark.parametrize("model", ["poisson", "molecules"])
def test_a_hundred_weights_with_no_common_step_are_like_their_rounded_values(model):
    """They move too little to carry any sum across a threshold that lies between two hundredths."""
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.5, 1, 100).round(2) + rng.uniform(-1e-5, 1e-5, 100)
    s = mc.paper_scenario(1, reporting="perfect", sequence_length=2, rx_samples=100, rx_sample_step=5e-6)
    exact, rounded = (
        mc.error_probability(s.replace(rx_weights=each), 1, 70.005, model=model).total
        for each in (weights, weights.round(2))
    )
    assert exact == pytest.approx(rounded, rel=0.02, abs=0)
