"""The exact optimum against full grids, and the ROC curve."""

import itertools

import literal
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from literal import unequal
from numpy.testing import assert_allclose
from paper_model import poisson_error, poisson_optimum, poisson_roc

import mcfusion as mc

CV = "chair-varshney"


def at(s, optimum, **keys):
    return poisson_error(s, optimum.rule, optimum.xi_rx, optimum.xi_fc, **keys)


def shared_grid(s, rule, top=60, **keys):
    xi = np.arange(top)
    return poisson_error(s, rule, xi[:, None], xi if s.noisy else None, **keys)


def own_grid(s, rule, rx_top, fc_top=None):
    axes = np.ix_(*[np.arange(top) for top in (rx_top, fc_top) if top for _ in range(s.receivers)])
    xi_fc = mc.per_receiver(*axes[s.receivers :]) if s.noisy else None
    return poisson_error(s, rule, mc.per_receiver(*axes[: s.receivers]), xi_fc)


@pytest.mark.parametrize("rule", [1, 2, 3, CV])
@pytest.mark.parametrize("reporting", ["perfect", "noisy"])
@pytest.mark.parametrize("keys", [{}, {"average": "paper"}, {"history": "101"}], ids=str)
def test_the_shared_optimum_is_the_least_of_the_grid(rule, reporting, keys):
    s = unequal(reporting=reporting, p_one=0.3)
    best = poisson_optimum(s, rule, **keys)
    assert best.is_global and not best.always_zero and not best.note
    assert_allclose([best.error, at(s, best, **keys).total], shared_grid(s, rule, 40, **keys).total.min())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mcfusion.AccuracyWarning")  # the grid's far corner underflows
@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    st.sampled_from([1, 2, 3, CV]),
    st.sampled_from([0.001, 0.05, 0.5, 0.9]),
    st.integers(100, 20_000),
    st.integers(20, 1000),
    st.sampled_from([0.01, 0.5]),
)
def test_the_optimum_of_any_small_system_is_the_least_of_the_grid(rule, p_one, molecules, reports, noise):
    keys = {"tx_molecules": molecules, "report_molecules": reports, "rx_noise": noise, "fc_noise": noise}
    s = unequal(sequence_length=3, p_one=p_one, **keys)
    best = poisson_optimum(s, rule)
    assert_allclose(best.error, min(shared_grid(s, rule, 45).total.min(), p_one), rtol=1e-8)


def test_the_range_grows_with_the_scenario():
    s = unequal(tx_molecules=1e5, report_molecules=[5000, 9000, 7000], sequence_length=3)
    best, grid = poisson_optimum(s), shared_grid(s, 2, 130).total
    assert (best.xi_rx, best.xi_fc) == np.unravel_index(grid.argmin(), grid.shape)
    assert best.xi_rx > 50


def test_soft_fusion_and_chair_varshney_with_many_votes():
    s = literal.ring(9, sequence_length=4, tx_molecules=3e6, rx_radius=np.linspace(0.02e-6, 0.025e-6, 9))
    for rule in ("soft", CV):
        best = poisson_optimum(s, rule)
        assert best.is_global
        assert_allclose(best.error, shared_grid(s, rule, 40).total.min())


def test_weighted_samples_are_searched_in_small_steps():
    s = unequal(reporting="perfect", rx_weights=[1.13, 0.91, 0.74, 0.52, 0.37])
    best, fine = poisson_optimum(s), poisson_error(s, 2, np.linspace(0.005, 8, 1600)).total
    assert_allclose(best.error, fine.min(), rtol=0.01)
    assert_allclose(at(s, best).total, best.error)


@pytest.mark.parametrize("xi_fc", [1, 6, mc.per_receiver(2, 5, 3)])
def test_a_fixed_threshold_at_the_fusion_centre(xi_fc):
    best = poisson_optimum(unequal(), "or", xi_fc=xi_fc)
    assert best.xi_fc == xi_fc
    assert best.xi_rx == poisson_error(unequal(), "or", np.arange(60), xi_fc).total.argmin()


@pytest.mark.parametrize("rule", [1, 2, 3, CV])
@pytest.mark.parametrize("p_one", [0.5, 0.05])
def test_own_thresholds_with_perfect_reporting_match_brute_force(rule, p_one):
    s = unequal(reporting="perfect", p_one=p_one)
    best = poisson_optimum(s, rule, shared=False)
    assert best.is_global == (rule != CV)
    assert_allclose(
        [best.error, literal.error(s, rule, tuple(best.xi_rx))[0]], own_grid(s, rule, 30).total.min()
    )
    assert best.error <= poisson_optimum(s, rule).error


@pytest.mark.slow
@pytest.mark.parametrize(
    "receivers, rule", [(1, 1), (2, 1), (2, 2), (2, CV), (3, 1), (3, 2), (3, 3), (3, CV)]
)
def test_own_thresholds_with_noisy_reporting_match_brute_force(receivers, rule):
    s = unequal(receivers, sequence_length=2, tx_molecules=7000)
    best = poisson_optimum(s, rule, shared=False)
    assert best.is_global == (rule != CV)
    grid = own_grid(s, rule, *((10, 6) if receivers == 3 else (25, 12))).total
    assert_allclose([best.error, at(s, best).total], grid.min())
    assert best.error <= poisson_optimum(s, rule).error


def test_a_receiver_that_hears_only_noise_is_left_out_of_the_vote():
    """Its false alarms must fall below an error that is far smaller than any chance of its detecting."""
    near = unequal(1, reporting="perfect", tx_molecules=3e5, rx_noise=2)
    both = near.replace(rx_positions=[*near.rx_positions, (60e-6, 0, 0)], rx_radius=0.2e-6)
    alone = poisson_optimum(near, "or").error
    assert alone < 1e-20
    best = poisson_optimum(both, "or", shared=False)
    assert_allclose(best.error, alone, rtol=1e-9)
    assert best.note == "RX2 is silenced."
    best = poisson_optimum(both, "and", shared=False)
    assert_allclose(best.error, alone, rtol=1e-9)
    assert best.note == 'RX2 always votes "1".'


def test_a_local_optimum_says_so():
    s = literal.ring(9, sequence_length=3, tx_molecules=4e6, rx_radius=np.linspace(0.018e-6, 0.027e-6, 9))
    best = poisson_optimum(s, "majority", shared=False)
    assert not best.is_global and "local optimum" in best.note
    assert best.error < poisson_optimum(s, "majority").error
    for k, step in itertools.product(range(9), (-1, 1)):
        moved = np.maximum(np.array(best.xi_rx) + step * (np.arange(9) == k), 0)
        assert poisson_error(s, "majority", mc.per_receiver(*moved)).total >= best.error * (1 - 1e-12)


@pytest.mark.parametrize("p_one", [0.02, 0.5, 0.98])
def test_the_best_n(p_one):
    s = unequal(4, p_one=p_one)
    errors = [shared_grid(s, n, 25).total.min() for n in (1, 2, 3, 4)]
    best = poisson_optimum(s, "Best")
    assert best.rule == np.argmin(errors) + 1
    assert_allclose(best.error, min(errors))


@pytest.mark.slow
@pytest.mark.parametrize("cap", [0.3, 1e-3, 1e-9, 1e-25])
@pytest.mark.parametrize("rule", [1, 2, CV])
def test_a_cap_on_false_alarms(rule, cap):
    s = unequal()
    best, grid = poisson_optimum(s, rule, max_false_alarm=cap), shared_grid(s, rule, 40)
    assert best.false_alarm <= cap
    assert_allclose(best.miss, grid.miss[grid.false_alarm <= cap].min(), rtol=1e-8)


@pytest.mark.parametrize("rule", [2, CV])
def test_a_cap_with_own_thresholds(rule):
    s = unequal(reporting="perfect", sequence_length=3)
    best, grid = poisson_optimum(s, rule, shared=False, max_false_alarm=1e-7), own_grid(s, rule, 30)
    assert_allclose(best.miss, grid.miss[grid.false_alarm <= 1e-7].min())


def test_a_cap_that_nothing_useful_meets():
    best = poisson_optimum(unequal(), 2, max_false_alarm=1e-200)
    assert best.always_zero and "meets the cap" in best.note
    with pytest.raises(mc.ScenarioError, match="no threshold meets it"):
        poisson_optimum(unequal(fc_noise=1), 2, xi_fc=1, max_false_alarm=1e-3)


@pytest.mark.parametrize("rule", [2, CV])
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("p_one", [0, 0.001])
def test_a_rare_event_in_noise_is_best_ignored(rule, shared, p_one):
    s = unequal(reporting="perfect", p_one=p_one, tx_molecules=20, rx_noise=2)
    best = poisson_optimum(s, rule, shared=shared)
    assert best.always_zero and 'always deciding "0"' in best.note
    assert_allclose([best.error, best.miss], [p_one, 1])
    assert shared_grid(s, rule, 40).total.min() >= p_one * (1 - 1e-9)


@pytest.mark.parametrize(
    "s, rule, keys",
    [(unequal(p_one=1), 2, {}), (unequal(p_one=1), CV, {}), (unequal(), 2, {"xi_fc": 0})],
    ids=["only ones", "the prior decides", "the fusion centre decides"],
)
def test_always_deciding_one_is_not_called_always_zero(s, rule, keys):
    best = poisson_optimum(s, rule, **keys)
    assert not best.always_zero and 'always deciding "1"' in best.note
    assert_allclose([best.miss, best.false_alarm], [0, 1])


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"method": "convx"}, "Did you mean 'convex'"),
        ({"shared": "no"}, "True or False"),
        ({"max_false_alarm": 0}, "give a probability"),
        ({"max_false_alarm": 2}, "give a probability"),
        ({"xi_fc": [2, 3]}, "give one threshold"),
        ({"rule": 7}, "1 to K = 3"),
    ],
)
def test_bad_options_are_refused(keys, message):
    with pytest.raises(mc.ScenarioError, match=message):
        poisson_optimum(unequal(), **keys)


@pytest.mark.slow
@pytest.mark.parametrize("xi_fc", [None, 3])
def test_the_roc_curve(xi_fc):
    s = unequal(reporting="noisy" if xi_fc else "perfect")
    roc = poisson_roc(s, 1, xi_fc, "paper")
    _, miss, false_alarm = np.transpose([literal.error(s, 1, xi, xi_fc, "paper") for xi in roc.xi_rx])
    assert roc.xi_rx.tolist() == list(range(len(roc.xi_rx)))
    assert_allclose([roc.miss, roc.false_alarm], [miss, false_alarm], rtol=1e-9)
    assert_allclose(roc.detection, 1 - miss, atol=1e-14)
    assert roc.detection[0] > 0.999 and roc.detection[-1] < 1e-6


def test_a_threshold_between_those_tried_is_found_and_nothing_is_claimed():
    keys = {"reporting": "perfect", "tx_molecules": 2000, "sequence_length": 2, "p_one": 0.1}
    weights = [0.71813, 0.39639, 0.64621, 0.7557, 0.21758]
    s = mc.paper_scenario(2, rx_radius="[0.2, 0.186] um", rx_weights=weights, **keys)
    best = poisson_optimum(s, CV, max_false_alarm=1e-3)
    assert best.miss <= poisson_error(s, CV, 1.366).miss < poisson_error(s, CV, 1.37).miss
    assert best.false_alarm <= 1e-3 and not best.is_global and "in between" in best.note


def test_drawn_histories_prove_nothing():
    best = poisson_optimum(unequal(reporting="perfect", sequence_length=20))
    assert not best.is_global and "sample of histories" in best.note


def test_a_signal_under_a_huge_background_is_searched_near_the_mean():
    s = mc.paper_scenario(rx_noise=1e6, reporting="perfect", sequence_length=3)
    best, near = poisson_optimum(s, "or"), np.arange(4_995_000, 5_008_000)
    assert_allclose(best.error, poisson_error(s, "or", near).total.min(), rtol=1e-9)


def test_a_signal_that_peaks_late_is_named_as_the_cause():
    best = mc.optimal_thresholds(mc.Scenario(rx_response=[[[0], [0], [40], [4]]]))
    assert best.always_zero and "peaks 2 symbols late" in best.note and "max_false_alarm" not in best.note
