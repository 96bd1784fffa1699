"""Importance sampling against brute force, plain particles, closed forms and its own promises."""

import itertools

import numpy as np
import pytest
from brute_force import brute_force
from hard_systems import FAINT, FAST, FAST_AND_DENSE, PAIR, WEIGHTED
from literal import SLOW_DIFFUSION
from scipy import stats

import mcfusion as mc
from mcfusion.channel.hop import first_hop
from mcfusion.channel.patterns import position_inside
from mcfusion.simulation.tally import POOLS, weigh_errors
from mcfusion.simulation.tilting import add_molecules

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
ABSORBING = {
    "rx_model": "absorbing",
    "fc_model": "absorbing",
    "tx_molecules": 200.5,
    "report_molecules": 12.5,
}
CLOSE = {
    "rx_positions": "[[1.2, 0.3, 0], [1.2, -0.3, 0]] um",
    "tx_molecules": 1500,
    "report_molecules": 200.5,
}
CLOSE |= {"rx_sample_step": "5 us", "fc_samples": 4, "fc_sample_step": "5 us"}
ROUND_THE_SOURCE = LONE.replace(rx_model="sphere", rx_positions=[0, 0, 0], rx_radius="3 um", tx_molecules=20)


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


@pytest.mark.parametrize(
    ("s", "n", "xi"),
    [
        (FAINT.replace(sequence_length=3), 2, 2),
        (WEIGHTED, 1, 15),
        pytest.param(ROUND_THE_SOURCE.replace(sequence_length=3), 1, 38, marks=pytest.mark.slow),
        pytest.param(FAST, 1, 10, marks=pytest.mark.slow),
        pytest.param(PAIR.replace(sequence_length=4), 1, 12, marks=pytest.mark.slow),
        pytest.param(FAST_AND_DENSE.replace(sequence_length=2), 1, 24, marks=pytest.mark.slow),
    ],
)
def test_molecules_that_are_observed_many_times_give_the_errors_of_brute_force(s, n, xi):
    ((miss, false_alarm),) = brute_force(s, n, [xi])
    run = tilted(s, n, xi, None, 40_000)
    assert_agrees(run, (miss + false_alarm) / 2, within=0.3)
    assert [run.miss, run.false_alarm] == pytest.approx([miss, false_alarm], rel=0.25, abs=0)


def chance_of_visits(s, receivers, times):
    """The chance that one molecule is in each of `receivers` at its time: an integral over the spheres."""
    rng, draws = np.random.default_rng(0), 50_000
    chance, place = np.ones(draws), np.zeros(3)
    for k, elapsed in zip(receivers, np.diff(times, prepend=0)):
        directions = stats.uniform_direction(3).rvs(draws, random_state=rng)
        there = s.rx_positions[k] + s.rx_radius * directions * rng.random((draws, 1)) ** (1 / 3)
        step = stats.norm(np.multiply(s.flow, elapsed), np.sqrt(2 * s.diffusion * elapsed))
        chance *= step.pdf(there - place).prod(axis=1) * 4 / 3 * np.pi * s.rx_radius**3
        place = there
    return chance.mean() * np.exp(-s.degradation_rate * times[-1])


@pytest.mark.parametrize(
    ("s", "rule", "xi", "routes"),
    [
        (LONE.replace(rx_samples=6), "or", 6, [[0] * 6]),
        (PERFECT.replace(rx_samples=3), "and", 1, list(itertools.permutations(range(3)))),
    ],
    ids=["at every sample", "at every receiver"],
)
def test_a_false_alarm_that_one_old_molecule_raises(s, rule, xi, routes):
    s = s.replace(tx_molecules=1, sequence_length=2, flow=[1e-3, 2e-3, 0], degradation_rate=500)
    times = s.symbol_interval + np.array(s.rx_offsets)
    exact = sum(chance_of_visits(s, route, times) for route in routes) / 4  # a second symbol, after a "1"
    assert exact < 1e-8
    assert tilted(s, rule, xi, None, 30_000).false_alarm == pytest.approx(exact, rel=0.2, abs=0)


@pytest.mark.parametrize("centre", [[0, 0, 0], [1, 0.5, 0], [0, -2, 2]])
def test_positions_inside_a_sphere_are_those_of_free_molecules_that_land_there(centre):
    s = ROUND_THE_SOURCE.replace(rx_positions=1e-6 * np.array(centre), rx_radius=1.5e-6, flow=[0, 0, 4e-3])
    rng, time = np.random.default_rng(0), 1e-4
    free = rng.normal(np.multiply(s.flow, time), np.sqrt(2 * s.diffusion * time), (200_000, 3))
    free = free[np.linalg.norm(free - s.rx_positions[0], axis=1) <= s.rx_radius]
    drawn = position_inside(rng, first_hop(s), np.zeros(10_000, dtype=int), np.full(10_000, time))
    assert stats.ks_2samp(drawn, free).pvalue.min() > 1e-3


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
    ("keys", "rule", "xi_fc"),
    [({"tx_molecules": 3000}, "sum", 5), (ABSORBING, "or", 3), (ABSORBING, "sum", 5), (CLOSE, "or", 3)],
)
def test_noisy_reports_and_the_papers_average_have_no_bias_where_errors_are_common(keys, rule, xi_fc):
    s = mc.paper_scenario(2, sequence_length=3, p_one=0.3, rx_noise=0.1, fc_noise=0.1).replace(**keys)
    plain = mc.simulate(s, rule, 3, xi_fc, 200_000, average="paper")
    run = tilted(s, rule, 3, xi_fc, 150_000, seed=1, average="paper")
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
    runs = [tilted(*case, seed, engine=engine, workers=1) for seed in range(60)]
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


def test_many_misses_do_not_hide_a_false_alarm_that_was_never_drawn():
    bit = np.arange(2000) < 1000
    ceilings = np.where(bit, 1e-9, 1e-4)[None]
    tally = weigh_errors(0.5, bit, 1e-9 * bit[None], ceilings, np.zeros((1, 2000, POOLS)))
    _, (total, miss, false_alarm) = tally.limits()
    assert miss < 1.1e-9
    assert false_alarm == pytest.approx(-np.log(0.025) * 1e-4 / 1000)  # the limit for none in 1000 tries
    assert total > false_alarm / 2
    assert tally.errors < 1


@pytest.mark.parametrize("engine", ["particle", "poisson"])
def test_a_seed_gives_one_result_on_any_number_of_cores_and_in_any_curve(engine):
    one, three = (tilted(PAPER, 2, [7, 9], 3, 1500, engine=engine, workers=w) for w in (1, 3))
    assert one == three
    assert one.total[1] == tilted(PAPER, 2, 9, 3, 1500, engine=engine).total > 0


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


@pytest.mark.parametrize("molecules", [1, 6, 10**9])
def test_patterns_are_drawn_as_a_multinomial(molecules):
    chances, draws = np.array([0.5, 0, 0.3, 0.19, 0.01, 0]), 20_000
    tails = np.append(chances[::-1].cumsum()[::-1], 0)
    rng = np.random.default_rng(0)
    numbers = add_molecules(rng, np.full((draws, 1), molecules), tails[None], np.eye(6)[None])
    covariance = np.diag(chances) - np.outer(chances, chances)
    assert np.all(numbers.sum(axis=1) == molecules)
    gaps = abs(numbers.mean(axis=0) - molecules * chances)
    assert np.all(gaps <= 4 * np.sqrt(molecules * covariance.diagonal() / draws))
    np.testing.assert_allclose(np.cov(numbers.T) / molecules, covariance, rtol=0.04, atol=2e-3)
