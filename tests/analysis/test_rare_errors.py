"""Rare errors where the quick formulas fail, against brute force and the exact multinomial."""

import tracemalloc

import numpy as np
import pytest
from brute_force import brute_force
from hard_systems import FAINT, FAR, FAST, FAST_AND_DENSE, PAIR, WEIGHTED
from numpy.testing import assert_allclose
from random_systems import rare_case

import mcfusion as mc
from mcfusion.analysis.histories import read_average
from mcfusion.analysis.network import Network
from mcfusion.error import FALSE_ALARM, MISS, POSITIONS, averaged_error, by_joint, read_model
from mcfusion.rules.fusion import read_rule
from mcfusion.rules.thresholds import read_thresholds

pytestmark = pytest.mark.filterwarnings("ignore:.*(miss|alarm) probability is uncertain")
SHORT = {"sequence_length": 3}


def assert_right(found, exact):
    """The total within 5%, and the miss and the false alarm within 10%, as far as they pass 1e-13."""
    assert_allclose(found.total, exact.mean(axis=1), rtol=0.05)
    assert_allclose(np.transpose([found.miss, found.false_alarm]), exact, rtol=0.1, atol=1e-14)


@pytest.mark.parametrize(
    "s, n, thresholds",
    [
        pytest.param(FAST, 1, [10, 11], id="fast", marks=pytest.mark.slow),
        pytest.param(FAR, 1, [5], id="far", marks=pytest.mark.slow),
        pytest.param(FAINT, 2, [2, 3], id="faint", marks=pytest.mark.slow),
        pytest.param(WEIGHTED, 1, [12, 15], id="weighted"),
        pytest.param(WEIGHTED.replace(tx_molecules=20.5, rx_noise=0.2, **SHORT), 2, [4, 9], id="noise"),
        pytest.param(FAINT.replace(**SHORT), "soft", [4], id="soft", marks=pytest.mark.slow),
    ],
)
def test_each_point_of_a_curve_is_right(s, n, thresholds):
    assert_right(mc.error_probability(s, n, thresholds), brute_force(s, n, thresholds, paths=200_000))


@pytest.mark.parametrize(
    "s, thresholds",
    [
        pytest.param(WEIGHTED, range(10, 20), id="weighted"),
        pytest.param(FAST, range(8, 14), id="fast", marks=pytest.mark.slow),
        pytest.param(PAIR, range(10, 15), id="pair", marks=pytest.mark.slow),
        pytest.param(FAST_AND_DENSE, range(15, 30), id="dense", marks=pytest.mark.slow),
    ],
)
def test_the_optimum_is_the_true_one(s, thresholds):
    exact = brute_force(s, 1, list(thresholds), paths=1_000_000).mean(axis=1)
    best = mc.optimal_thresholds(s, "or")
    assert exact[thresholds.index(best.xi_rx)] < 1.05 * exact.min()
    # Brute force draws its paths too, and is itself only good to about 5% at this size.
    assert abs(best.error - exact.min()) < best.uncertainty + 0.1 * exact.min()
    assert best.uncertainty < 0.05 * best.error
    assert best.is_global == (s is not WEIGHTED)  # where the quick formulas are in doubt


def test_a_flow_is_answered_by_formula_with_the_values_of_plain_stepping():
    """Two million stepped molecules gave these misses, to two digits."""
    fast, far = mc.error_probability(FAST, 1, 11), mc.error_probability(FAR, 1, 5)
    assert [fast.miss, far.miss] == pytest.approx([7.5e-7, 1.9e-4], rel=0.02)
    assert fast.uncertainty == far.uncertainty == 0


@pytest.mark.slow
def test_a_false_alarm_from_one_old_molecule_that_stays_against_the_flow():
    keys = {"rx_positions": [[2.5e-5, 0, 0]], "rx_radius": 1.6e-6, "flow": [7.2e-5, 0, 0], "rx_noise": 0.01}
    s = FAR.replace(
        rx_samples=40, rx_sample_step=0.015, symbol_interval=0.9, tx_molecules=1300, **keys, **SHORT
    )
    [[_, exact]] = brute_force(s, 1, [12])
    assert mc.error_probability(s, 1, 12).false_alarm == pytest.approx(exact, rel=0.3)  # the oracle's noise


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The error probability is uncertain")
def test_a_false_alarm_is_right_beside_a_receiver_that_counts_over_a_thousand_after_a_one():
    s, n = rare_case(23)  # after a "1", one of its three receivers counts 1,400 molecules
    assert_right(mc.error_probability(s, n, [3, 4]), brute_force(s, n, [3, 4], paths=1_000_000))


def test_a_miss_is_right_where_the_formula_is_thousands_of_times_too_high():
    found = mc.error_probability(WEIGHTED, "or", 15)
    assert found.miss == pytest.approx(brute_force(WEIGHTED, 1, [15])[0, 0], rel=1e-4, abs=0)
    assert found.uncertainty < 1e-4 * found.total


@pytest.mark.parametrize("seed, xi", [(1017, 3), (1022, 4), (1024, 6)])
def test_a_false_alarm_is_made_of_old_molecules_whose_weights_differ_from_new_ones(seed, xi):
    s, n = rare_case(seed, "weighted")
    [[_, exact]] = brute_force(s, n, [xi])
    assert mc.error_probability(s, n, xi).false_alarm == pytest.approx(exact, rel=0.01, abs=0)


@pytest.mark.slow
def test_two_hundred_samples_are_answered_by_formula_as_the_joint_distribution_would():
    s = mc.paper_scenario(rx_samples=200, rx_sample_step="2.5 us")
    rule = read_rule(s, "majority")
    setting = read_model(s, rule, None), read_average(s, "all"), read_thresholds(s, rule, 200, 3)
    quick, joint = averaged_error(*setting), by_joint(*setting, POSITIONS[-1], FALSE_ALARM)
    assert not quick.exceeds(quick.doubt).any()
    assert quick.errors[FALSE_ALARM] == pytest.approx(joint.errors[FALSE_ALARM], rel=0.05)
    independent = averaged_error(Network(s, rule, setting[0].links), *setting[1:])
    assert independent.errors[FALSE_ALARM] < 0.9 * joint.errors[FALSE_ALARM]


def test_a_point_is_judged_alike_alone_in_a_curve_and_in_a_roc_curve():
    alone, roc = mc.error_probability(WEIGHTED, "or", 15), mc.roc_curve(WEIGHTED, "or")
    assert alone.total == pytest.approx(1.718e-10, rel=0.001, abs=0)
    in_the_roc = roc.miss[15], roc.false_alarm[15], roc.uncertainty[15]
    assert_allclose(in_the_roc, (alone.miss, alone.false_alarm, alone.uncertainty), rtol=1e-6)


def test_noisy_reports_and_the_papers_average_follow_the_joint_distribution():
    centre = {"fc_position": "[0, 0, 12] um", "fc_radius": "4 um", "fc_samples": 1, "fc_sample_step": 0.1}
    reports = {"reporting": "noisy", "fc_model": "absorbing", "report_time": 0.3, "report_molecules": 6000}
    s = WEIGHTED.replace(rx_sample_step=0.1, degradation_rate=6, p_one=0.3, **SHORT, **centre, **reports)
    found = mc.error_probability(s, "or", [4, 7], 14, "paper")
    exact = brute_force(s, 1, [4, 7], 14, "paper")
    assert_allclose(np.transpose([found.miss, found.false_alarm]), exact, rtol=0.02)


def test_the_uncertainty_of_the_joint_distribution_covers_drawn_histories():
    centre = {"fc_position": "[0, 0, 12] um", "fc_radius": "4 um", "fc_samples": 1, "fc_sample_step": 0.1}
    reports = {"reporting": "noisy", "fc_model": "absorbing", "report_time": 0.3, "report_molecules": 6000}
    s = WEIGHTED.replace(rx_sample_step=0.1, sequence_length=20, **centre, **reports)
    rule = read_rule(s, "or")
    setting = read_model(s, rule, None), read_average(s, "all"), read_thresholds(s, rule, 7, 14)
    found = by_joint(*setting, positions=0, side=MISS)  # absorbing receivers need no paths
    assert 1e-6 < found.scatter[MISS] / found.errors[MISS] < 0.05


def test_one_history_weighs_as_it_does_in_the_average():
    s = WEIGHTED.replace(sequence_length=2)
    first, after_zero, after_one = (mc.error_probability(s, 1, 16, history=h).miss for h in ([], [0], [1]))
    assert first / 2 + (after_zero + after_one) / 4 == pytest.approx(brute_force(s, 1, [16])[0, 0], rel=1e-3)


@pytest.mark.slow
def test_receivers_too_many_for_the_joint_distribution_are_simulated():
    line = [[5e-6 * k, 0, 0] for k in range(1, 8)]
    flow = {"flow": [0.05, 0, 0], "rx_positions": line, "rx_radius": 2.2e-6, "diffusion": 5e-9}
    s = FAST.replace(rx_samples=6, rx_sample_step=1e-4, symbol_interval=2e-3, tx_molecules=4, **flow, **SHORT)
    found = mc.error_probability(s, "majority", 2)
    run = mc.simulate(s, "majority", 2, sequences=50_000, seed=1, engine="stepping", until_errors=1500)
    assert abs(found.total - run.total) < run.high - run.low
    assert found.uncertainty < 0.05 * found.total


@pytest.mark.slow
def test_sixteen_symbols_of_absorbing_receivers_fit_in_memory():
    tracemalloc.start()
    long = mc.error_probability(mc.paper_scenario(rx_model="absorbing", sequence_length=16), 2, 200, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e9 and 0 < long.total < 1


def test_too_many_unequal_links_for_memory_are_refused_at_once():
    line = [[1e-6 * k, 0, 0] for k in range(2, 300)]
    s = mc.paper_scenario(reporting="perfect", sequence_length=16).replace(rx_positions=line, diffusion=1e-6)
    with pytest.raises(mc.ScenarioError, match="Lower sequence_length"):
        mc.error_probability(s, "or", 5, model="poisson")


def test_a_warning_names_the_line_that_asked():
    with pytest.warns(mc.AccuracyWarning, match="below 1e-300") as caught:
        mc.error_probability(mc.paper_scenario(1, reporting="perfect", tx_molecules=1e7), 1, 5)
    assert caught[0].filename == __file__


def test_a_count_that_would_take_too_many_nodes_is_measured_on_paths(monkeypatch):
    exact = mc.error_probability(FAR, 1, 5)
    monkeypatch.setattr("mcfusion.analysis.molecules.one_molecule.MOST_MOVES", 100)
    measured = mc.error_probability(FAR.replace(rx_noise=FAR.rx_noise * (1 + 1e-9)), 1, 5)
    assert exact.uncertainty == 0
    assert abs(measured.total - exact.total) < 2 * measured.uncertainty < 0.1 * exact.total


@pytest.mark.parametrize("history", [[], [1, 0], [0, 1]])
def test_one_history_is_simulated_where_the_joint_distribution_does_not_fit(history, monkeypatch):
    s = WEIGHTED.replace(**SHORT)
    exact = mc.error_probability(s, 1, 15, history=history)
    monkeypatch.setattr("mcfusion.analysis.molecules.joint.MOST_RECEIVERS", 0)
    found = mc.error_probability(s, 1, 15, history=history)
    assert found.total != exact.total
    assert abs(found.total - exact.total) < 2 * found.uncertainty < 0.1 * exact.total


def test_a_total_that_no_method_can_tell_is_refused(monkeypatch):
    monkeypatch.setattr("mcfusion.error._surer", lambda old, new, p_one: old)  # as if none were surer
    with pytest.raises(mc.ScenarioError, match="importance=True"):
        mc.error_probability(WEIGHTED, 1, 15)


def test_underflow_is_no_error_where_numpy_is_told_to_raise():
    s = mc.load_scenario("examples/absorbing.toml")
    with np.errstate(all="raise"):
        best = mc.optimal_thresholds(s.replace(sequence_length=9))
    assert 0 < best.error < 0.5
