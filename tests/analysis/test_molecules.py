"""model="molecules" against particles, against exact laws where there are any, and against its limits."""

import literal
import numpy as np
import pytest
from literal import three
from numpy.testing import assert_allclose
from random_systems import judge, random_case
from scipy import stats

import mcfusion as mc

PAPER = mc.paper_scenario()
SPHERES = PAPER.replace(reporting="perfect", rx_model="sphere")
DENSE = SPHERES.replace(tx_molecules=6000, rx_samples=10, rx_sample_step=40e-6, symbol_interval=2e-3)
CROWD = mc.paper_scenario(4, reporting="perfect", rx_model="sphere", rx_radius=0.25e-6, tx_molecules=5305)

# Independent particle simulations: rate and standard error x 1e3, then the tolerance of the model.
PARTICLES = [
    ((PAPER, "or", 9, 4, "paper"), 2.929, 0.011, 0.01),
    ((PAPER, "and", 4, 2, "all"), 9.455, 0.017, 0.01),
    ((PAPER, "majority", 7, 3, "paper"), 2.766, 0.009, 0.01),
    ((PAPER.replace(reporting="perfect"), "or", 9, None, "all"), 3.434, 0.011, 0.01),
    ((PAPER.replace(reporting="perfect"), "majority", 7, None, "paper"), 2.414, 0.007, 0.01),
    ((mc.paper_scenario(6, reporting="perfect"), "majority", 7), 0.174, 0.002, 0.01),
    ((DENSE, "majority", 8), 0.050, 0.002, 0.03),
    ((CROWD.replace(rx_sample_step=29e-6), "or", 8), 9.41, 0.06, 0.03),
]


@pytest.mark.parametrize("setting, rate, standard_error, tolerance", PARTICLES)
def test_it_matches_independent_particle_runs_where_the_papers_model_does_not(
    setting, rate, standard_error, tolerance
):
    found = mc.error_probability(*setting, model="molecules")
    assert found.model == "molecules"
    assert abs(found.total * 1e3 - rate) < tolerance * rate + 2 * standard_error


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_systems_match_particles_and_warn_when_they_should(seed):
    found = judge(*random_case(seed), errors=2500, sequences=25_000)
    assert abs(found["molecules"]) < 2 * found["interval"] + found["uncertainty"]
    assert not found["missed"] and not found["needless"]


@pytest.mark.parametrize(
    "molecules, thresholds", [(12, [1, 5, 12]), (300, [20, 110, 290]), (20_000, [8300, 9200])]
)
@pytest.mark.filterwarnings("ignore::mcfusion.AccuracyWarning")
def test_one_sample_is_binomial_even_in_the_far_tails(molecules, thresholds):
    keys = {"rx_positions": [0.3e-6, 0, 0], "rx_radius": 1.5e-6, "rx_samples": 1, "tx_molecules": molecules}
    s = SPHERES.replace(**keys)
    now, before = mc.mean_counts(s)[0, :2, 0] / molecules
    alone = mc.error_probability(s, 1, thresholds, history=[0], model="molecules")
    assert_allclose(alone.miss, stats.binom.cdf(np.subtract(thresholds, 1), molecules, now), rtol=1e-4)
    after_one = mc.error_probability(s, 1, thresholds, history=[1], model="molecules")
    expected = stats.binom.sf(np.subtract(thresholds, 1), molecules, before)
    assert_allclose(after_one.false_alarm, expected, rtol=1e-4, atol=1e-290)


def test_many_molecules_that_are_each_seldom_seen_give_the_papers_model():
    keys = {"rx_radius": [2e-9, 2.4e-9, 2.2e-9], "tx_molecules": 8e10, "fc_radius": 2e-9, "rx_noise": 0.3}
    s = literal.unequal(report_molecules=[4e9, 9e9, 6e9], sequence_length=9, **keys)
    for rule in (1, 2, "chair-varshney", "sum"):
        real, poisson = (
            mc.error_probability(s, rule, 60, 40, model=model) for model in ("molecules", "poisson")
        )
        assert_allclose(three(real), three(poisson), rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*uncertain by")
def test_two_absorbing_receivers_follow_the_multinomial_law():
    s = mc.paper_scenario(2, reporting="perfect", rx_model="absorbing", tx_molecules=500)
    share = mc.mean_counts(s)[0, 0].sum() / 500
    first = np.arange(11)
    both_miss = stats.binom.pmf(first, 500, share) @ stats.binom.cdf(10, 500 - first, share / (1 - share))
    found = mc.error_probability(s, "or", 11, history=[], model="molecules")
    independent = stats.binom.cdf(10, 500, share) ** 2
    assert abs(found.miss - both_miss) < min(0.1 * abs(independent - both_miss), found.uncertainty / s.p_one)


def test_a_rare_error_keeps_its_digits_and_owns_up_to_its_doubt():
    with pytest.warns(mc.AccuracyWarning, match="uncertain by"):
        found = mc.optimal_thresholds(SPHERES.replace(tx_molecules=3e5, sequence_length=4), model="molecules")
    assert 0 < found.error < 1e-30
    assert found.uncertainty > 0.05 * found.error


@pytest.mark.parametrize("rule", [1, "chair-varshney"])
def test_the_optimum_is_the_least_of_the_grid(rule):
    s = literal.unequal(rx_sample_step=30e-6, sequence_length=3)
    best = mc.optimal_thresholds(s, rule, model="molecules")
    grid = mc.error_probability(s, rule, np.arange(20)[:, None], np.arange(10), model="molecules")
    assert best.is_global and best.model == "molecules"
    assert_allclose(best.error, grid.total.min())


def test_the_roc_curve_has_this_models_errors():
    roc = mc.roc_curve(SPHERES, "or", model="molecules")
    assert_allclose(roc.false_alarm[9], mc.error_probability(SPHERES, "or", 9, model="molecules").false_alarm)
    assert roc.false_alarm[9] > 1.03 * mc.roc_curve(SPHERES, "or").false_alarm[9]


def test_a_measured_response_has_no_molecules_to_follow():
    with pytest.raises(mc.ScenarioError, match="needs the geometry"):
        mc.error_probability(mc.Scenario(rx_response=mc.mean_counts(PAPER)), 2, 7, model="molecules")
