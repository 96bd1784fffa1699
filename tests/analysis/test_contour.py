"""The joint distribution by contour integrals, against brute force and particles.

Absorbing receivers need no paths, so there both sides are exact, and the gap must lie within the doubt.
"""

import numpy as np
import pytest
from brute_force import brute_force
from hard_systems import WEIGHTED

import mcfusion as mc
from mcfusion.analysis.histories import read_average
from mcfusion.error import FALSE_ALARM, MISS, POSITIONS, by_joint, read_model
from mcfusion.rules.fusion import read_rule
from mcfusion.rules.thresholds import read_thresholds


def by_contour(s, n, xi_rx):
    """The errors and their uncertainties, each as [point, miss or false alarm]."""
    rule = read_rule(s, n)
    setting = read_model(s, rule, None), read_average(s, "all"), read_thresholds(s, rule, xi_rx, None)
    miss, alarm = (by_joint(*setting, POSITIONS[0], side) for side in (MISS, FALSE_ALARM))
    errors = [miss.errors[MISS], alarm.errors[FALSE_ALARM]]
    return np.transpose(errors), np.transpose([miss.uncertainty[MISS], alarm.uncertainty[FALSE_ALARM]])


def ring(rng, receivers, molecules, **keys):
    angles = 2 * np.pi * np.arange(receivers) / receivers
    directions = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    centres = directions * rng.uniform(9e-6, 11e-6, (receivers, 1))
    return WEIGHTED.replace(
        rx_positions=centres, rx_radius=4e-6, tx_molecules=molecules, sequence_length=3, **keys
    )


def dense(receivers, **keys):
    return mc.paper_scenario(receivers, reporting="perfect", rx_samples=50, rx_sample_step=1e-5, **keys)


@pytest.mark.parametrize("receivers, highest", [(2, 30), (3, 12), (4, 6), (5, 4), (6, 3)])
def test_any_number_of_votes_is_right_within_its_doubt(receivers, highest):
    rng = np.random.default_rng(receivers)
    s = ring(rng, receivers, molecules=4.5 * highest * receivers, rx_noise=0.05, p_one=0.3)
    thresholds = [1, highest // 2 + 1, highest]
    for n in {1, (receivers + 1) // 2, receivers}:
        errors, doubts = by_contour(s, n, thresholds)
        exact = brute_force(s, n, thresholds)
        fits = np.isfinite(errors)
        assert fits.all() or (receivers == 6 and fits.sum() >= 5)
        gaps = np.abs(errors - exact)
        assert np.all(gaps <= doubts + 1e-9 * exact, where=fits)
        assert np.all(gaps < 0.02 * exact, where=fits)
        assert receivers > 3 or np.all(doubts < 0.01 * exact)


def test_large_counts_keep_their_digits_far_below_the_rounding_of_an_fft():
    s = ring(np.random.default_rng(0), 2, molecules=900, degradation_rate=2)
    errors, _ = by_contour(s, 1, [60, 90])
    exact = brute_force(s, 1, [60, 90])
    assert exact.min() < 1e-18
    np.testing.assert_allclose(errors, exact, rtol=1e-3)


def test_a_silenced_receiver_leaves_the_errors_of_the_others():
    s = ring(np.random.default_rng(1), 3, molecules=200)
    never, _ = by_contour(s, 2, mc.per_receiver(12, 12, np.inf))
    hardly_ever, _ = by_contour(s, 2, mc.per_receiver(12, 12, 200))
    run = mc.simulate(s, 2, mc.per_receiver(12, 12, np.inf), sequences=300_000)
    np.testing.assert_allclose(never, hardly_ever, rtol=1e-3)
    assert run.errors > 1000 and abs(never.mean() - run.total) < run.high - run.low


def test_the_doubt_covers_a_rare_history_that_makes_all_the_errors():
    s = ring(np.random.default_rng(2), 2, molecules=3000, p_one=1e-7, rx_noise=0.3)
    errors, doubts = by_contour(s, 2, [25])
    exact = brute_force(s, 2, [25])
    assert abs(errors - exact)[0, FALSE_ALARM] <= doubts[0, FALSE_ALARM]
    assert mc.error_probability(s, 2, 25).false_alarm == pytest.approx(exact[0, FALSE_ALARM], rel=0.1)


def test_counts_too_large_for_the_contour_are_left_to_other_methods():
    errors, _ = by_contour(ring(np.random.default_rng(3), 2, molecules=1e5), 1, [20_000])
    assert np.isnan(errors[0, MISS])


@pytest.mark.slow
def test_a_thousand_symbols_agree_with_particles():
    s = WEIGHTED.replace(sequence_length=1000, degradation_rate=0.01)
    errors, _ = by_contour(s, 1, [22])
    run = mc.simulate(s, 1, 22, sequences=100_000, until_errors=3000)
    assert run.errors >= 3000 and abs(errors.mean() - run.total) < run.high - run.low


def test_paths_leave_no_scatter_in_what_one_receiver_does_alone():
    """With AND, a rare miss takes only one receiver."""
    errors, uncertainties = by_contour(dense(2, sequence_length=3), 2, [45])
    assert errors[0, MISS] < 1e-7 and uncertainties[0, MISS] < 2e-3 * errors[0, MISS]


@pytest.mark.slow
def test_dense_samples_at_three_receivers_agree_with_a_long_weighted_run():
    s = dense(3)
    found = mc.error_probability(s, "majority", 63)
    run = mc.simulate(s, "majority", 63, sequences=300_000, seed=1, importance=True)
    assert found.uncertainty < 0.03 * found.total and run.high - run.low < 0.1 * run.total
    assert abs(found.total - run.total) < run.high - run.low
