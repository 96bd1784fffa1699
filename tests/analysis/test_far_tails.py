"""The channel and the smallest error probabilities, against mpmath."""

import itertools

import literal
import mpmath
import numpy as np
import pytest
from literal import three
from numpy.testing import assert_allclose
from paper_model import poisson_error, poisson_optimum

import mcfusion as mc


@pytest.fixture(autouse=True)
def forty_digits():
    with mpmath.workdps(40):
        yield


def poisson_tails(threshold, mean):
    """P(count < threshold) and P(count >= threshold). The smaller is summed term by term."""
    if mean == 0:
        return mpmath.mpf(1), mpmath.mpf(0)
    upward, steps = threshold > mean, np.arange(1, 100 + 12 * threshold**0.5)
    first = threshold if upward else threshold - 1
    ratios = mean / (first + steps) if upward else np.maximum(first + 1 - steps, 0) / mean
    small = mpmath.exp(first * mpmath.log(mean) - mean - mpmath.loggamma(first + 1))
    small *= 1 + np.cumprod(ratios).sum()
    return (1 - small, small) if upward else (small, 1 - small)


def precise_error(s, n, xi_rx, xi_fc=None, history=None):
    """Total, miss and false alarm of identical links, with no underflow."""

    def decides(at, bits, xi):
        return poisson_tails(xi, float(literal.moments(s, at, 0, bits)[0]))

    def wrong(bits):
        if xi_fc is None:
            return decides("rx", bits, xi_rx)[1 - bits[-1]]
        rx = [decides("rx", bits[: i + 1], xi_rx) for i in range(len(bits))]
        return sum(
            mpmath.fprod(p[d] for p, d in zip(rx, decided)) * decides("fc", decided, xi_fc)[1 - bits[-1]]
            for decided in literal.patterns(len(bits))
        )

    k, errors = s.receivers, [0, 0]
    for past, weight in literal.weighted_histories(s, history=history).items():
        for side, least in enumerate((k - n + 1, n)):
            p = wrong((*past, 1 - side))
            terms = (mpmath.binomial(k, i) * p**i * (1 - p) ** (k - i) for i in range(least, k + 1))
            errors[side] += float(weight) * sum(terms)
    return literal.with_total(s, errors).astype(float)


@pytest.mark.parametrize("radius", [1e-5, 1e-3, 3e-3, 0.015, 0.3, 2, 8, 40, 1e7])
def test_sphere_probability_from_the_centre_to_the_far_tail(radius):
    """Lengths are in standard deviations of the spread."""
    gaps = [-radius, -radius / 2, -min(radius, 9.5), 0, 1, 2.9, 3.1, 8, 16, 25, 36]
    expected = [literal.sphere(0.5, radius + gap, radius, 1) for gap in gaps]
    assert_allclose(mc.sphere_probability(0.5, radius + np.array(gaps), radius, 1), expected, rtol=1e-8)


@pytest.mark.parametrize("distance", [0.1, 0.9, 2.5, 7])
def test_sphere_probability_is_the_integral_of_the_density(distance):
    def shell(x):
        return x / distance * (mpmath.npdf(x - distance) - mpmath.npdf(x + distance))

    expected = float(mpmath.quad(shell, [0, 0.8]))
    assert_allclose(mc.sphere_probability(0.5, distance, 0.8, 1), expected, rtol=1e-11)


@pytest.mark.parametrize("model", ["sphere", "uniform"])
def test_mean_counts_with_flow_and_degradation(model):
    s = literal.unequal(rx_model=model, flow=(2e-3, 5e-4, -1e-3), degradation_rate=300, report_diffusion=2e-9)
    for at in ("rx", "fc"):
        assert_allclose(mc.mean_counts(s, at), [literal.sample_means(s, at, k) for k in range(3)], rtol=1e-9)


def test_no_molecules_reach_a_perfect_fusion_centre():
    with pytest.raises(mc.ScenarioError, match="Use noisy reporting"):
        mc.mean_counts(mc.paper_scenario(reporting="perfect"), "fc")


@pytest.mark.slow
@pytest.mark.parametrize("p_one", [0.5, 0.01, 1])
@pytest.mark.parametrize("xi", [2, 6, 12])
def test_majority_of_101(p_one, xi):
    s = literal.ring(101, sequence_length=4, p_one=p_one)
    expected = precise_error(s, 51, xi)
    assert_allclose(three(poisson_error(s, "majority", xi)), expected, rtol=1e-9)


def test_majority_of_101_that_differ_by_a_hair():
    s = literal.ring(101, sequence_length=4)
    nearly = s.replace(rx_radius=s.rx_radius * (1 + 1e-10 * np.arange(-50, 51)))
    assert_allclose(three(poisson_error(nearly, "majority", 12)), precise_error(s, 51, 12), rtol=1e-9)


@pytest.mark.slow
def test_no_ones_are_sent():
    s = literal.ring(101, sequence_length=4, p_one=0, rx_noise=0.1)
    assert_allclose(three(poisson_error(s, "majority", 6)), precise_error(s, 51, 6), rtol=1e-9)
    assert poisson_error(s.replace(rx_noise=0), "majority", 6).total == 0  # truly, so no warning


@pytest.mark.parametrize("reporting", ["perfect", "noisy"])
def test_the_convex_method_copes_when_no_ones_are_sent(reporting):
    found = poisson_optimum(mc.paper_scenario(p_one=0, reporting=reporting), "majority", "convex")
    assert found.error == found.gap == 0


@pytest.mark.parametrize("xi_rx, xi_fc", [(420, None), (676, None), (800, None), (600, 150), (600, 400)])
def test_a_hundred_times_more_molecules(xi_rx, xi_fc):
    reporting = "noisy" if xi_fc else "perfect"
    s = mc.paper_scenario(tx_molecules=8e5, report_molecules=2e5 / 3, sequence_length=4, reporting=reporting)
    expected = precise_error(s, 2, xi_rx, xi_fc)
    assert_allclose(three(poisson_error(s, 2, xi_rx, xi_fc)), expected, rtol=1e-8)


@pytest.mark.slow
def test_the_best_threshold_for_a_hundred_times_more_molecules():
    s = mc.paper_scenario(tx_molecules=8e5, reporting="perfect")
    best = poisson_optimum(s, "majority")
    below, at, above = (precise_error(s, 2, best.xi_rx + step)[0] for step in (-1, 0, 1))
    assert best.xi_rx == 676
    assert at < min(below, above)
    assert_allclose(best.error, at, rtol=1e-8)


@pytest.mark.parametrize("mean", [5e3, 9e4, 2e6, 1e9])
@pytest.mark.parametrize("deviations", [4.6, 10, 33])
def test_large_means(mean, deviations):
    s = mc.paper_scenario(1, reporting="perfect", sequence_length=1, rx_noise=mean / 5)
    s = s.replace(tx_molecules=8000 / 11 * 2 * deviations * mean**0.5)
    xi = int(mean + deviations * mean**0.5)
    assert_allclose(three(poisson_error(s, 1, xi)), precise_error(s, 1, xi), rtol=1e-6)


def test_accuracy_holds_down_to_1e_300_and_a_warning_follows():
    s = mc.paper_scenario(reporting="perfect", sequence_length=2, tx_molecules=4e5)
    last = next(xi for xi in itertools.count(380) if precise_error(s, 2, xi + 1)[2] < 1e-300)
    assert_allclose(three(poisson_error(s, 2, last)), precise_error(s, 2, last), rtol=1e-9)
    with pytest.warns(mc.AccuracyWarning, match="below 1e-300"):
        poisson_error(s, 2, last + 1)


def test_only_an_error_that_can_happen_is_said_to_underflow():
    assert mc.error_probability(mc.Scenario(rx_response=[[[9.0]]]), "or", 4, history=[1]).false_alarm == 0
    s = mc.paper_scenario(reporting="perfect", sequence_length=3, tx_molecules=10**6)
    assert poisson_error(s, "or", mc.per_receiver(400, 400, 0)).miss == 0
    with pytest.warns(mc.AccuracyWarning, match="below 1e-300"):
        poisson_error(s, "majority", mc.per_receiver(400, 400, 0))


def test_an_optimum_below_1e_300_warns():
    with pytest.warns(mc.AccuracyWarning, match="below 1e-300"):
        poisson_optimum(mc.paper_scenario(reporting="perfect", tx_molecules=8e6))


@pytest.mark.parametrize("offset", [0, 0.1e-6])
def test_a_transmitter_inside_a_receiver(offset):
    s = literal.unequal(1, reporting="perfect", rx_positions=[(offset, 0, 0)], rx_radius=0.225e-6)
    assert_allclose(three(poisson_error(s, 1, 15)), precise_error(s, 1, 15), rtol=1e-9)


@pytest.mark.parametrize("formula", [mc.sphere_probability, mc.uniform_probability])
@pytest.mark.parametrize(
    ("key", "value"), [("time", [-1, 1]), ("distance", -1e-6), ("radius", -1e-7), ("diffusion", "5 m")]
)
def test_the_channel_formulas_refuse_impossible_values(formula, key, value):
    usual = {"time": 1e-4, "distance": 0, "radius": 1e-7, "diffusion": 5e-9}
    assert formula(**usual) > 0
    with pytest.raises(mc.ScenarioError, match=key):
        formula(**usual | {key: value})
