"""Absorbing receivers under the default model, against the full multinomial and against particles."""

import numpy as np
import pytest
from multinomial import multinomial_errors
from numpy.testing import assert_allclose

import mcfusion as mc

CROSS = mc.Scenario(
    diffusion="79.4 um^2/s",
    degradation_rate=1,
    symbol_interval="1 s",
    tx_molecules=30,
    rx_model="absorbing",
    rx_radius="5 um",
    rx_positions="[[10, 0, 0], [-10, 0, 0], [0, 10, 0], [0, -10, 0]] um",
    rx_samples=1,
    rx_sample_step="0.5 s",
)
SHORT = CROSS.replace(sequence_length=4)
UNEQUAL = SHORT.replace(rx_positions="[[8, 0, 0], [-12, 0, 0], [0, 11, 0]] um", degradation_rate=0)


def test_the_cross_has_the_values_of_the_full_joint_distribution():
    best = mc.optimal_thresholds(CROSS, "or")
    assert (best.xi_rx, best.error) == (4, pytest.approx(1.89e-6, rel=0.01)) and best.is_global
    for molecules, rule, xi, error in (30, 2, 3, 2.74e-5), (60, 1, 7, 2.50e-10), (60, 2, 4, 2.28e-11):
        found = mc.error_probability(CROSS.replace(tx_molecules=molecules), rule, xi)
        assert found.total == pytest.approx(error, rel=0.01, abs=0)


def test_a_rare_error_is_neither_off_nor_said_to_be():
    s = mc.paper_scenario(reporting="perfect", rx_model="absorbing", tx_molecules=1800)
    best = mc.optimal_thresholds(s, "or")
    assert best.error == pytest.approx(1.679e-9, rel=0.002) and best.uncertainty < 0.01 * best.error


@pytest.mark.parametrize(
    "s, xi",
    [
        (SHORT, [3] * 4),
        (SHORT.replace(tx_molecules=120), [7] * 4),
        (SHORT.replace(tx_molecules=5), [1] * 4),
        (SHORT.replace(rx_noise=0.3, p_one=0.2), [4, 2, 5, 3]),
        (UNEQUAL, [6, 2, 3]),
        (UNEQUAL.replace(tx_molecules=300), [25, 12, 15]),
        (UNEQUAL.replace(symbol_interval=0.2, rx_sample_step=0.2, sequence_length=7), [5] * 3),
        (SHORT.replace(rx_positions="[[6, 0, 0], [-6, 0, 0]] um", tx_molecules=20), [4, 4]),
    ],
)
def test_the_miss_and_the_false_alarm_are_within_one_percent_of_the_multinomial(s, xi):
    found = [mc.error_probability(s, n + 1, mc.per_receiver(*xi)) for n in range(s.receivers)]
    assert_allclose([(each.miss, each.false_alarm) for each in found], multinomial_errors(s, xi), rtol=0.01)


def test_false_alarms_that_need_a_large_share_of_several_releases_are_right():
    found = mc.error_probability(UNEQUAL, "and", 4)
    assert_allclose((found.miss, found.false_alarm), multinomial_errors(UNEQUAL, [4] * 3)[-1], rtol=0.02)


def test_the_uncertainty_of_the_total_covers_its_gap_to_the_multinomial():
    for molecules, xi in (30, 2), (100, 9), (300, 22):
        s = UNEQUAL.replace(tx_molecules=molecules)
        for n, both in enumerate(multinomial_errors(s, [xi] * 3), start=1):
            found = mc.error_probability(s, n, xi)
            assert (
                abs(found.total - both.mean()) < found.uncertainty + 1e-9 * found.total < 0.02 * found.total
            )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(miss|alarm) probability is uncertain")
@pytest.mark.parametrize("fc_model", ["sphere", "absorbing"])
@pytest.mark.parametrize("rule", ["or", "and", "chair-varshney", "sum"])
def test_noisy_reports_agree_with_particles(rule, fc_model):
    centre = {"fc_position": "[0, 0, 12] um", "fc_radius": "4 um", "fc_samples": 1, "fc_sample_step": "0.4 s"}
    reports = {"report_time": "0.55 s", "report_molecules": 200 if fc_model == "absorbing" else 2000}
    s = UNEQUAL.replace(
        reporting="noisy", fc_model=fc_model, degradation_rate=1, tx_molecules=10, **centre, **reports
    )
    best = mc.optimal_thresholds(s, rule)
    run = mc.simulate(s, rule, best.xi_rx, best.xi_fc, sequences=10**6, seed=1, until_errors=10_000)
    assert abs(best.error - run.total) < run.high - run.low + best.uncertainty
    assert best.uncertainty < 0.05 * best.error


@pytest.mark.slow
def test_a_common_miss_is_right_where_the_correction_for_pairs_passes_through_zero():
    """Five weighted receivers surround the source, and absorb 95% of a release."""
    around = [[83, 23, 58], [41, -85, -42], [0, 99, -29], [-41, -49, 81], [-83, -12, -61]]
    weights = [2, 3, 1, 1, 2]
    keys = {"rx_radius": "0.498 um", "rx_sample_step": "58 us", "tx_molecules": 62, "sequence_length": 1}
    s = mc.paper_scenario(reporting="perfect", rx_model="absorbing", rx_weights=weights)
    s = s.replace(rx_positions=1e-8 * np.array(around), **keys)
    counts = mc.sample_counts(s, np.ones((200_000, 1), dtype=int), seed=1)[:, :, 0] @ weights
    votes = np.sum(counts >= 20, axis=1)
    assert mc.error_probability(s, 4, 20).miss == pytest.approx(np.mean(votes < 4), rel=0.02)
