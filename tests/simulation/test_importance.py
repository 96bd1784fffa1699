"""Importance sampling against plain particles, the analysis, closed forms and its own promises."""

import numpy as np
import pytest
from literal import SLOW_DIFFUSION
from scipy import stats

import mcfusion as mc
from mcfusion.simulation.tally import POOLS, weigh_errors

pytestmark = pytest.mark.filterwarnings("ignore:A few weights")

PAPER = mc.paper_scenario()
PERFECT = PAPER.replace(reporting="perfect")
STRONG = PAPER.replace(tx_molecules=45_000, report_molecules=3000)
LONE = mc.paper_scenario(1, reporting="perfect")
UNEQUAL = STRONG.replace(
    rx_model="sphere",
    rx_positions="[[1.8, 0.55, 0], [2, -0.65, 0.1], [2.3, 0, -0.7]] um",
    rx_radius="[0.2, 0.225, 0.25] um",
    report_molecules=[2000, 3000, 4000],
)
DENSE = SLOW_DIFFUSION.replace(tx_molecules=2000)


def tilted(*case, **options):
    return mc.simulate(*case, importance=True, **options)


def standard_error(run):
    return (run.high - run.low) / 2 / 1.96


def assert_agrees(run, expected, within):
    """The run is sharp enough to show a fault of the relative size `within`, and shows none."""
    assert np.all(abs(run.total - expected) < 4 * standard_error(run))
    assert np.all(4 * standard_error(run) < within * expected)


@pytest.mark.parametrize(
    ("case", "average"),
    [
        ((LONE.replace(tx_molecules=120_000), 1, 97, None), "all"),
        ((LONE.replace(tx_molecules=175_000, p_one=0.3), 1, 139, None), "paper"),
        ((PERFECT.replace(tx_molecules=30_000), "soft", 71, None), "paper"),
        ((PERFECT.replace(tx_molecules=50_000, rx_noise=1), "and", 33, None), "all"),
        ((STRONG, "majority", 36, 12), "paper"),
        ((STRONG.replace(fc_noise=0.2), "sum", 36, 45), "all"),
        ((UNEQUAL.replace(fc_noise=0.3), 1, mc.per_receiver(44, 46, 44), mc.per_receiver(13, 16, 18)), "all"),
        ((UNEQUAL.replace(reporting="perfect"), "chair-varshney", 33, None), "all"),
        ((PERFECT.replace(tx_molecules=45_000, rx_weights=[3, 2, 1, 1, 0]), 2, 52, None), "all"),
        ((mc.Scenario(rx_response=[[[60], *[[1]] * 11]], rx_noise=0.5), 1, 31, None), "paper"),
    ],
)
def test_the_poisson_engine_gives_the_exact_poisson_error(case, average):
    exact = mc.error_probability(*case, average, model="poisson")
    assert exact.total < 1e-4
    run = tilted(*case, 10**6, average=average, engine="poisson", until_errors=200)
    assert_agrees(run, exact.total, within=0.4)


def test_an_error_under_1e_minus_12_and_its_two_parts():
    s = LONE.replace(tx_molecules=175_000)
    exact = mc.error_probability(s, 1, [142, 143], model="poisson")
    assert np.all(exact.total < 1e-12)
    run = tilted(s, 1, [142, 143], None, 100_000, engine="poisson")
    assert_agrees(run, exact.total, within=0.1)
    assert run.miss == pytest.approx(exact.miss, rel=0.1, abs=0)
    assert run.false_alarm == pytest.approx(exact.false_alarm, rel=0.15, abs=0)
    assert run.total == pytest.approx((run.miss + run.false_alarm) / 2, rel=1e-12, abs=0)


@pytest.mark.parametrize("model", ["sphere", "absorbing"])
def test_one_sample_of_one_release_is_binomial(model):
    s = LONE.replace(rx_model=model, rx_radius="1.8 um", rx_samples=1, rx_sample_step="50 us")
    s = s.replace(tx_molecules=600, sequence_length=1, p_one=1)
    mean = mc.mean_counts(s).item()
    threshold = round(mean - 4.5 * np.sqrt(mean))
    exact = stats.binom.cdf(threshold - 1, 600, mean / 600)
    assert stats.poisson.cdf(threshold - 1, mean) > 1.3 * exact
    assert_agrees(tilted(s, 1, threshold, None, 20_000), exact, within=0.2)


def test_absorbing_receivers_compete_for_molecules():
    ring = "[[10, 0, 0], [-10, 0, 0], [0, 10, 0], [0, -10, 0]] um"
    s = DENSE.replace(rx_model="absorbing", rx_positions=ring, rx_radius="5 um", tx_molecules=30)
    s = s.replace(rx_samples=1, rx_sample_step="0.5 s", sequence_length=1, p_one=1)
    chances = mc.mean_counts(s).ravel() / 30
    counts = np.indices((3,) * 4).reshape(4, -1).T  # every way for all four to miss a threshold of 3
    exact = stats.multinomial.pmf(np.c_[counts, 30 - counts.sum(axis=1)], 30, [*chances, 1 - chances.sum()])
    assert stats.binom.cdf(2, 30, chances).prod() > 5 * exact.sum()
    assert_agrees(tilted(s, "or", 3, None, 100_000), exact.sum(), within=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "xi_rx", "xi_fc"),
    [
        ({"tx_molecules": 16_000, "report_molecules": 1500}, 11, 5),
        (
            {"rx_model": "absorbing", "fc_model": "absorbing", "tx_molecules": 500, "report_molecules": 70},
            8,
            5,
        ),
    ],
)
def test_it_agrees_with_plain_particles_near_1e_minus_4(keys, xi_rx, xi_fc):
    case = PAPER.replace(sequence_length=4, **keys), "majority", xi_rx, xi_fc
    plain = mc.simulate(*case, 10**7, until_errors=150)
    assert 3e-5 < plain.total < 4e-4
    run = tilted(*case, 10**6, seed=1, until_errors=400)
    assert abs(run.total - plain.total) < 3.5 * np.hypot(standard_error(run), standard_error(plain))


@pytest.mark.slow
def test_it_agrees_with_plain_particles_where_observations_repeat_and_have_weights():
    s = DENSE.replace(rx_positions="[[6, 0, 0], [3, 4.5, 0]] um", tx_molecules=60.5, rx_samples=4)
    s = s.replace(rx_weights=[1, 2, 1, 0.5], rx_noise=0.1, sequence_length=3, p_one=0.4)
    s = s.replace(flow="[8, 2, 0] um/s", degradation_rate=2, symbol_interval="0.2 s")
    plain, run = mc.simulate(s, "or", [5, 8], None, 60_000), tilted(s, "or", [5, 8], None, 30_000, seed=1)
    spread = np.hypot(standard_error(run), standard_error(plain))
    assert np.all(abs(run.total - plain.total) < 4 * spread)
    assert np.all(4 * spread < 0.1 * plain.total)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"tx_molecules": 3000},
        {"rx_model": "absorbing", "fc_model": "absorbing", "tx_molecules": 200.5, "report_molecules": 12.5},
        {"tx_molecules": 1500, "fc_samples": 4, "fc_sample_step": "5 us", "report_molecules": 200.5}
        | {"rx_positions": "[[1.2, 0.3, 0], [1.2, -0.3, 0]] um", "rx_sample_step": "5 us"},
    ],
    ids=["passive", "absorbing", "dense"],
)
def test_noisy_reports_and_the_papers_average_have_no_bias_where_errors_are_common(keys):
    s = mc.paper_scenario(2, sequence_length=3, p_one=0.3, rx_noise=0.1, fc_noise=0.1).replace(**keys)
    plain = mc.simulate(s, "or", 3, 3, 200_000, average="paper")
    run = tilted(s, "or", 3, 3, 100_000, seed=1, average="paper")
    spread = np.hypot(standard_error(run), standard_error(plain))
    assert abs(run.total - plain.total) < 4 * spread < 0.1 * plain.total


@pytest.mark.slow
def test_it_finds_real_molecules_where_poisson_is_ten_times_off():
    s = DENSE.replace(sequence_length=3)
    real, poisson = (mc.error_probability(s, "or", 49, model=m).total for m in ("molecules", "poisson"))
    assert real > 10 * poisson
    assert_agrees(tilted(s, "or", 49, until_errors=120), real, within=0.5)


@pytest.mark.slow
def test_it_finds_real_molecules_at_2e_minus_8():
    real = mc.error_probability(STRONG, "majority", 36, 12, model="molecules").total
    assert_agrees(tilted(STRONG, "majority", 36, 12, 10**6, until_errors=100), real, within=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "engine", "model"),
    [
        ((STRONG.replace(sequence_length=3), "majority", 33, 11, 5000), "poisson", "poisson"),
        ((LONE.replace(tx_molecules=60_000, sequence_length=2), 1, 41, None, 500), "particle", "molecules"),
    ],
)
def test_the_interval_covers_the_truth_for_nine_seeds_in_ten(case, engine, model):
    truth = mc.error_probability(*case[:4], model=model).total
    runs = [tilted(*case, seed, engine=engine, workers=1) for seed in range(200)]
    assert np.mean([run.low <= truth <= run.high for run in runs]) >= 0.9
    totals = [run.total for run in runs]
    assert abs(np.mean(totals) - truth) < 4 * stats.sem(totals)


def tally_of(weights):
    """One point for each row of weights."""
    ones = np.ones(weights.shape[1], dtype=bool)
    return weigh_errors(0.5, ones, weights, 0 * weights, np.zeros((*weights.shape, POOLS)))


def test_equal_weights_get_the_exact_interval_of_a_poisson_count():
    low, high = tally_of(1e-6 * (np.arange(1000) < 7)[None]).interval()
    assert stats.poisson.sf(6, low * 1e9) == pytest.approx(0.025)
    assert stats.poisson.cdf(7, high * 1e9) == pytest.approx(0.025)


def test_the_interval_allows_for_large_weights_that_a_run_has_missed():
    # Densely sampled molecules give weights with such a long tail.
    weights = stats.lognorm(2, scale=1e-9)
    low, high = tally_of(weights.rvs((2000, 1000), random_state=0)).interval()
    assert np.mean((low <= weights.mean()) & (weights.mean() <= high)) >= 0.9


@pytest.mark.parametrize("engine", ["particle", "poisson"])
def test_a_seed_gives_one_result_on_any_number_of_cores_and_in_any_curve(engine):
    one, three = (tilted(PAPER, 2, [7, 9], 3, 4000, engine=engine, workers=w) for w in (1, 3))
    assert one == three
    assert one.total[1] == tilted(PAPER, 2, 9, 3, 4000, engine=engine).total > 0


@pytest.mark.parametrize("engine", ["particle", "poisson"])
def test_thresholds_that_are_always_or_never_reached(engine):
    run = tilted(PAPER, 2, [0, 1e9, np.inf], 3, 3000, engine=engine)
    assert run.total == pytest.approx(0.5, rel=0.15)
    assert np.all(run.false_alarm[1:] == 0)


def test_with_no_error_nothing_is_known():
    with pytest.warns(mc.AccuracyWarning, match="A few weights carry the estimate, worth only 0 errors"):
        run = tilted(PERFECT.replace(p_one=0), "or", 1, None, 100)
    assert (run.total, run.low, run.high) == (0, 0, 1)


def test_it_warns_when_a_few_weights_carry_the_estimate():
    with pytest.warns(mc.AccuracyWarning, match="A few weights.*Raise `sequences`"):
        run = tilted(STRONG, "majority", 36, 12, 500)
    assert run.low < run.total < run.high


@pytest.mark.parametrize(
    ("case", "engine", "reason"),
    [
        ((PAPER, 2, mc.decision_feedback(PAPER), 3), "particle", "a function has no threshold"),
        ((PAPER, lambda seen: seen[:, 0] > 2, 7), "poisson", "a function has no threshold"),
        ((PAPER, 2, 7, 3), "stepping", "tilts nothing"),
    ],
)
def test_what_cannot_be_tilted_is_refused_with_the_reason(case, engine, reason):
    with pytest.raises(mc.ScenarioError, match=f"importance = True.*{reason}"):
        tilted(*case, engine=engine)
