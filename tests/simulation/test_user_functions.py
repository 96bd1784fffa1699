"""A user's detector and fusion rule in the closed loop."""

import numpy as np
import pytest
from scipy import stats

import mcfusion as mc

PAPER = mc.paper_scenario()
PERFECT = PAPER.replace(reporting="perfect")
SMALL = PAPER.replace(sequence_length=3, tx_molecules=2000, report_molecules=150)


def reaches(threshold):
    return lambda counts: counts.sum(axis=-1) >= threshold


def two_of_three(threshold):
    return lambda seen: (seen >= threshold).sum(axis=1) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("average", ["all", "paper"])
@pytest.mark.parametrize(
    ("s", "engine", "sequences"),
    [
        (PAPER, "particle", 2000),
        (PAPER.replace(rx_noise=0.4, fc_noise=0.2), "particle", 2000),
        (SMALL, "stepping", 15),
    ],
)
def test_functions_that_apply_fixed_thresholds_give_the_very_same_run(s, engine, sequences, average):
    options = {"sequences": sequences, "average": average, "engine": engine}
    built_in = mc.simulate(s, "majority", 4, 2, **options)
    assert built_in.errors > 0
    assert mc.simulate(s, "majority", reaches(4), 2, **options) == built_in
    assert mc.simulate(s, two_of_three(2), 4, **options) == built_in
    assert mc.simulate(s, two_of_three(2), reaches(4), **options) == built_in


def test_a_fixed_threshold_as_a_function_agrees_with_the_analysis_on_the_poisson_engine():
    run = mc.simulate(PAPER, two_of_three(3), reaches(5), sequences=10_000, engine="poisson")
    theory = mc.error_probability(PAPER, "majority", 5, 3, model="poisson")
    assert abs(run.total - theory.total) < run.high - run.low


def test_the_other_threshold_may_still_be_a_curve():
    assert mc.simulate(PAPER, 2, reaches(7), [2, 3, 4], 1000) == mc.simulate(PAPER, 2, 7, [2, 3, 4], 1000)
    assert mc.simulate(PAPER, "sum", reaches(7), [4, 9], 1000) == mc.simulate(PAPER, "sum", 7, [4, 9], 1000)
    xi_rx = mc.per_receiver([9, 4, 6], 5, [3, 3, 8])
    assert mc.simulate(PERFECT, two_of_three(1), xi_rx, None, 1000) == mc.simulate(
        PERFECT, 2, xi_rx, None, 1000
    )


def test_a_detector_gets_every_sample_as_a_whole_number_whatever_the_weights():
    given = []

    def detector(counts):
        given.append(counts)
        return counts[..., 0] > 0

    mc.simulate(PERFECT.replace(rx_weights=[0.5, 0, 0, 0, 0]), "or", detector, sequences=20)
    assert given[0].shape == (20, 3, 10, 5)
    assert given[0].dtype.kind == "i"
    assert given[0][..., -1].any()


def test_with_perfect_reporting_a_rule_sees_the_amounts_themselves():
    soft = mc.simulate(PERFECT, lambda seen: seen.sum(axis=1) >= 19, lambda c: c.sum(axis=-1), None, 3000)
    assert soft == mc.simulate(PERFECT, "soft", 19, None, 3000)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["particle", "poisson", "stepping"])
def test_an_amount_releases_that_multiple_of_the_report(engine):
    s = PAPER.replace(sequence_length=2, tx_molecules=10, report_molecules=100, fc_weights=[1, 2, 0, 1, 1])
    amounts = np.array([[0, 1], [2.5, 0], [1, 7.25]])  # [receiver, symbol]
    heard = []

    def rule(seen):
        heard.append(seen)
        return seen[:, 0] > 0

    sequences = 150 if engine == "stepping" else 20_000
    mc.simulate(s, rule, lambda counts: np.tile(amounts, (len(counts), 1, 1)), None, sequences, engine=engine)
    response = mc.mean_counts(s, "fc") @ s.fc_weights
    expected = [np.convolve(sent, one)[:2] for sent, one in zip(amounts, response)]
    seen = np.concatenate(heard)
    assert np.all(abs(seen.mean(axis=0) - expected) <= 4 * stats.sem(seen))


@pytest.mark.parametrize("engine", ["particle", "stepping"])
def test_an_amount_is_released_as_a_neighbouring_whole_number(engine):
    # The flow carries each report whole into the fusion centre, which so sees every molecule.
    s = mc.paper_scenario(1, sequence_length=1, tx_molecules=1, report_molecules=2, fc_samples=1)
    s = s.replace(report_diffusion=1e-12, flow=(np.subtract(s.fc_position, s.rx_positions[0]) / 30e-6))
    heard = []

    def rule(seen):
        heard.extend(seen.ravel())
        return seen[:, 0] > 0

    mc.simulate(s, rule, lambda counts: np.full(counts.shape[:3], 1.625), None, 600, engine=engine)
    assert set(heard) == {3, 4}
    assert stats.binomtest(heard.count(4), 600, 0.25).pvalue > 1e-4


def test_workers_and_until_errors_change_nothing_for_functions():
    def amplify(counts):
        return 0.07 * counts.sum(axis=-1)

    one, three = (mc.simulate(PAPER, 2, amplify, 4, 10**9, until_errors=400, workers=w) for w in (1, 3))
    assert one == three
    assert 400 <= one.errors < 800


@pytest.mark.parametrize(
    ("s", "detector", "message"),
    [
        (PAPER, lambda c: c > 1, r"shape \(8, 3, 10\). It returned bool of shape \(8, 3, 10, 5\)"),
        (PAPER, lambda c: c.sum(axis=(1, 3)), r"\[sequence, receiver, symbol\].*shape \(8, 10\)"),
        (PAPER, lambda c: None, "It returned NoneType"),
        (PAPER, lambda c: [[1], [1, 0]], "It returned list"),
        (PAPER, lambda c: [[[1], [1, 0]]], "It returned list"),
        (PAPER, lambda c: c[..., 0].astype(str), "array of numbers"),
        (PAPER, lambda c: c[..., 0] * np.nan, "an amount from 0 to .* It returned nan"),
        (PAPER, lambda c: c[..., 0] - 1, "an amount from 0 to .* It returned -1"),
        (PAPER, lambda c: c[..., 0] + np.inf, "It returned inf"),
        (PERFECT, lambda c: c[..., 0] + 0.5, "each 0 or 1"),
    ],
)
def test_a_bad_return_from_a_detector_is_told_what_was_expected(s, detector, message):
    with pytest.raises(mc.ScenarioError, match=f"The detector must return.*{message}"):
        mc.simulate(s, 2, detector, 3 if s.noisy else None, 8)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda seen: seen > 2, r"shape \(8, 10\). It returned bool of shape \(8, 3, 10\)"),
        (lambda seen: seen[:, 0] + 2, "each 0 or 1"),
        (lambda seen: seen[:, 0] * np.nan, "It returned nan"),
    ],
)
def test_a_bad_return_from_a_rule_is_told_what_was_expected(rule, message):
    with pytest.raises(mc.ScenarioError, match=f"The rule must return.*{message}"):
        mc.simulate(PAPER, rule, 7, sequences=8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((PERFECT, "soft", reaches(7)), "needs thresholds"),
        ((PAPER, "chair-varshney", reaches(7), 3), "needs thresholds"),
        ((PAPER, two_of_three(3), 7, 3), "xi_fc = 3: has no effect"),
        ((PAPER, 2, reaches(7)), "needs the fusion centre's threshold"),
        ((PAPER, 2, 7, reaches(3)), "xi_fc"),
    ],
)
def test_arguments_that_do_not_go_with_a_function_are_refused(arguments, message):
    with pytest.raises(mc.ScenarioError, match=message):
        mc.simulate(*arguments)


def test_an_exception_in_a_function_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        mc.simulate(PAPER, 2, lambda counts: 1 / 0, 3, 10**9)
