"""The default model against particles, against exact distributions where there are any, and at its limits."""

import literal
import numpy as np
import pytest
from literal import SLOW_DIFFUSION, three
from numpy.testing import assert_allclose
from random_systems import judge, random_case
from scipy import stats

import mcfusion as mc

PAPER = mc.paper_scenario()
SPHERES = PAPER.replace(reporting="perfect", rx_model="sphere")
DENSE = SPHERES.replace(tx_molecules=6000, rx_samples=10, rx_sample_step=40e-6, symbol_interval=2e-3)
CROWD = mc.paper_scenario(4, reporting="perfect", rx_model="sphere", rx_radius=0.25e-6, tx_molecules=5305)
IN_LINE = mc.Scenario(
    diffusion=5e-9,
    flow="[50, 0, 0] mm/s",
    symbol_interval="1.3 ms",
    sequence_length=3,
    tx_molecules=4,
    rx_radius="2 um",
    rx_positions="[[5, 0, 0], [10, 0, 0], [15, 0, 0]] um",
    rx_samples=5,
    rx_sample_step="100 us",
    rx_noise=0.05,
)
CROWDED_LINE = IN_LINE.replace(rx_radius="2.4 um", tx_molecules=6, rx_noise=0)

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
    found, poisson = mc.error_probability(*setting), mc.error_probability(*setting, model="poisson")
    assert found.model == "molecules"
    assert abs(found.total * 1e3 - rate) < tolerance * rate + 2 * standard_error
    assert abs(poisson.total * 1e3 - rate) > 2 * standard_error


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_random_systems_match_particles_and_poisson_counts_fail_on_the_hard_ones(seed):
    found = judge(*random_case(seed), errors=2500, sequences=200_000)
    assert abs(found["molecules"]) < 2 * found["interval"] + found["uncertainty"] < 0.25
    assert seed not in (0, 3) or abs(found["poisson"]) > 2 * found["interval"]


def test_the_best_threshold_of_a_densely_sampled_link_is_chosen_for_real_molecules():
    s = SLOW_DIFFUSION.replace(tx_molecules=2000)
    best, poisson = mc.optimal_thresholds(s, "or"), mc.optimal_thresholds(s, "or", model="poisson")
    assert (best.xi_rx, best.error) == (49, pytest.approx(1.72e-5, rel=0.01))
    assert mc.error_probability(s, "or", poisson.xi_rx).total > 100 * poisson.error


def test_denser_samples_can_be_worse_though_poisson_counts_prefer_them():
    both = SLOW_DIFFUSION, SLOW_DIFFUSION.replace(rx_samples=20, rx_sample_step="10 ms")
    poisson = [mc.optimal_thresholds(s, "or", model="poisson") for s in both]
    assert poisson[1].error < poisson[0].error
    real = [mc.error_probability(s, "or", best.xi_rx).total for s, best in zip(both, poisson)]
    assert real == pytest.approx([1.24e-3, 9.17e-3], rel=0.01)
    assert mc.optimal_thresholds(both[1], "or").error > 7 * mc.optimal_thresholds(both[0], "or").error


@pytest.mark.parametrize("rule, low, high", [("majority", 0.0776, 0.0812), ("and", 0.1209, 0.1252)])
def test_a_slower_method_takes_over_where_one_molecule_visits_several_receivers(rule, low, high):
    found = mc.error_probability(IN_LINE, rule, 1)
    assert low < found.total < high and found.uncertainty < 0.03 * found.total
    assert found.total == pytest.approx((found.miss + found.false_alarm) / 2)
    assert found == mc.error_probability(IN_LINE, rule, 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*uncertain by")
def test_a_slower_method_takes_over_for_a_rarer_error_and_for_the_optimum():
    assert 3.2e-4 < mc.error_probability(CROWDED_LINE, "majority", 1).total < 6.2e-4
    best = mc.optimal_thresholds(IN_LINE.replace(tx_molecules=6), "majority")
    run = mc.simulate(IN_LINE.replace(tx_molecules=6), "majority", np.arange(6), sequences=300_000, seed=1)
    assert best.xi_rx == run.total.argmin() and not best.is_global and "slower" in best.note
    assert abs(best.error - run.total.min()) < best.uncertainty + (run.high - run.low)[best.xi_rx]


@pytest.mark.parametrize("rate, molecules, xi", [(1000, 8000, 3), (3000, 8000, 1), (8000, 32_000, 1)])
def test_releases_that_have_long_degraded_cast_no_doubt(rate, molecules, xi, monkeypatch):
    monkeypatch.delattr("mcfusion.error._surer")  # the quick formulas must answer alone
    s = SPHERES.replace(degradation_rate=rate, tx_molecules=molecules)
    best = mc.optimal_thresholds(s, "majority")
    assert best.xi_rx == xi and best.is_global and best.uncertainty < 0.05 * best.error


@pytest.mark.slow
@pytest.mark.parametrize("votes", [2, 3])
@pytest.mark.filterwarnings("ignore:.*uncertain by")
def test_faint_false_alarms_from_shared_molecules_match_particles(votes):
    s = SPHERES.replace(rx_radius="0.3 um", tx_molecules=40, symbol_interval="0.5 ms", degradation_rate=1000)
    counts = mc.sample_counts(s, np.tile([1, 0], (4_000_000, 1)), seed=3)[:, :, 1].sum(axis=-1)
    alarms = np.sum((counts >= 1).sum(axis=1) >= votes)
    real, poisson = (
        4_000_000 * mc.error_probability(s, votes, 1, history=[1], model=model).false_alarm
        for model in ("molecules", "poisson")
    )
    assert abs(real - alarms) < 4 * alarms**0.5 + 0.05 * alarms < alarms - poisson


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*uncertain by")
def test_the_few_pairs_that_matter_are_not_lost_among_many_unequal_receivers():
    """They are spread evenly over a shell, and the nearest counts a hundred times what the farthest does."""
    height = np.linspace(1, -1, 49)[1::2]
    angle, ring = np.arange(24) * np.pi * (3 - 5**0.5), np.sqrt(1 - height**2)
    shell = 1.276e-6 * np.column_stack([height, ring * np.cos(angle), ring * np.sin(angle)])
    keys = {"rx_radius": "0.33 um", "rx_samples": 10, "rx_sample_step": "23 us", "sequence_length": 1}
    s = SPHERES.replace(rx_positions=shell + [3e-6, 0, 0], tx_molecules=1635, **keys)
    greatest_count = mc.sample_counts(s, np.ones((200_000, 1), dtype=int), seed=2).sum(axis=-1).max(axis=1)
    assert mc.error_probability(s, "or", 17).miss == pytest.approx(np.mean(greatest_count < 17), rel=0.06)


def test_a_cap_holds_for_real_molecules():
    s = mc.paper_scenario(6, reporting="perfect")
    best, poisson = (
        mc.optimal_thresholds(s, max_false_alarm=1.5e-11, model=model) for model in (None, "poisson")
    )
    assert best.false_alarm <= 1.5e-11 < mc.error_probability(s, "majority", poisson.xi_rx).false_alarm


@pytest.mark.slow
def test_more_than_two_thousand_receivers_times_samples_are_answered():
    s = literal.ring(30, rx_samples=70, rx_sample_step="15 us", sequence_length=2, tx_molecules=1e5)
    for rule in "majority", "soft":
        best = mc.optimal_thresholds(s, rule)
        run = mc.simulate(s, rule, best.xi_rx, sequences=20_000)
        assert best.model == "molecules" and abs(best.error - run.total) < run.high - run.low


@pytest.mark.parametrize(
    "molecules, thresholds", [(12, [1, 5, 12]), (300, [20, 110, 290]), (20_000, [8300, 9200])]
)
@pytest.mark.filterwarnings("ignore::mcfusion.AccuracyWarning")
def test_one_sample_is_binomial_even_in_the_far_tails(molecules, thresholds):
    keys = {"rx_positions": [0.3e-6, 0, 0], "rx_radius": 1.5e-6, "rx_samples": 1, "tx_molecules": molecules}
    s = SPHERES.replace(**keys)
    now, before = mc.mean_counts(s)[0, :2, 0] / molecules
    alone = mc.error_probability(s, 1, thresholds, history=[0])
    assert_allclose(alone.miss, stats.binom.cdf(np.subtract(thresholds, 1), molecules, now), rtol=1e-4)
    after_one = mc.error_probability(s, 1, thresholds, history=[1])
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


def test_a_rare_error_keeps_its_digits_and_owns_up_to_its_doubt():
    with pytest.warns(mc.AccuracyWarning, match="uncertain by"):
        found = mc.optimal_thresholds(SLOW_DIFFUSION.replace(tx_molecules=30_000, sequence_length=4))
    assert 0 < found.error < 1e-30
    assert found.uncertainty > 0.05 * found.error


@pytest.mark.parametrize("rule", [1, "chair-varshney"])
def test_the_optimum_is_the_least_of_the_grid(rule):
    s = literal.unequal(rx_sample_step=30e-6, sequence_length=3)
    best = mc.optimal_thresholds(s, rule)
    grid = mc.error_probability(s, rule, np.arange(20)[:, None], np.arange(10))
    assert best.is_global and best.model == "molecules"
    assert_allclose(best.error, grid.total.min())


def test_the_roc_curve_has_this_models_errors():
    roc = mc.roc_curve(SPHERES, "or")
    assert_allclose(roc.false_alarm[9], mc.error_probability(SPHERES, "or", 9).false_alarm)
    assert roc.false_alarm[9] > 1.03 * mc.roc_curve(SPHERES, "or", model="poisson").false_alarm[9]


def test_a_measured_response_has_no_molecules_to_follow_and_gets_poisson_counts():
    s = mc.Scenario(rx_response=mc.mean_counts(PAPER))
    assert mc.error_probability(s, 2, 7) == mc.error_probability(s, 2, 7, model="poisson")
    assert mc.optimal_thresholds(s).model == mc.roc_curve(s).model == "poisson"
    with pytest.raises(mc.ScenarioError, match="needs the geometry"):
        mc.error_probability(s, 2, 7, model="molecules")
