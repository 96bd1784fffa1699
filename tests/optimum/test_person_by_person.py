"""Thresholds of each link's own where no proof is in reach, against brute force and independent starts."""

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from paper_model import poisson_error, poisson_optimum
from random_layouts import least_errors, local_optima, random_layout, scattered

import mcfusion as mc
from mcfusion.optimum import exact


@pytest.fixture
def unproved(monkeypatch):
    """No proof follows the search, so none can mend its result."""
    monkeypatch.setattr(exact, "MOST_AXES", 2)


def test_the_independent_search_gives_the_error_of_the_papers_sums():
    s = literal.unequal(sequence_length=3)
    [(xi_rx, xi_fc)], [error] = local_optima(s, 2, starts=1, seed=0)
    assert error == pytest.approx(literal.error(s, 2, tuple(xi_rx), tuple(xi_fc))[0], rel=1e-9)


@pytest.mark.parametrize("receivers, rule", [(1, "or"), (3, "soft")])
def test_a_single_vote_gains_nothing_from_thresholds_of_its_own(receivers, rule):
    s = literal.unequal(receivers, reporting="perfect")
    best = poisson_optimum(s, rule, shared=False)
    assert best.is_global
    assert_allclose(best.error, poisson_error(s, rule, np.arange(60)).total.min())


def test_a_weak_receiver_gets_a_far_lower_threshold_than_the_others():
    """A descent from the best shared thresholds stops at four times this error."""
    places = "[[1.68,0.6,0],[1.81,0.19,0.57],[2.32,-0.49,0.35],[2.12,-0.49,-0.35],[1.68,0.19,-0.57]] um"
    s = mc.paper_scenario(rx_model="sphere", tx_molecules=24_000, report_molecules=2400, rx_positions=places)
    known = mc.error_probability(s, 3, mc.per_receiver(24, 23, 7, 24, 24), mc.per_receiver(9, 10, 6, 11, 9))
    best = mc.optimal_thresholds(s, 3, shared=False)
    assert best.error <= known.total * (1 + 1e-9)
    assert not best.is_global and "local optimum" in best.note


@pytest.mark.slow
@pytest.mark.usefixtures("unproved")
@pytest.mark.parametrize("seed", range(4))
def test_random_layouts_do_as_well_as_200_independent_starts(seed):
    s, n = random_layout(seed)
    for model, least in least_errors(s, n).items():
        assert mc.optimal_thresholds(s, n, shared=False, model=model).error <= 1.01 * least


@pytest.mark.usefixtures("unproved")
@pytest.mark.parametrize("n, cap", [(1, 1e-3), (2, 1e-6), (3, 1e-9), (2, 0.3)])
def test_a_cap_on_false_alarms_matches_brute_force(n, cap):
    s = literal.unequal(reporting="perfect", sequence_length=3)
    grid = poisson_error(s, n, mc.per_receiver(*np.ix_(*[np.arange(26)] * 3)))
    best = poisson_optimum(s, n, shared=False, max_false_alarm=cap)
    assert best.false_alarm <= cap
    assert_allclose(best.miss, grid.miss[grid.false_alarm <= cap].min())


@pytest.mark.usefixtures("unproved")
@pytest.mark.parametrize("keys", [{"average": "paper"}, {"history": "011"}], ids=str)
def test_fixed_thresholds_at_the_fusion_centre_match_brute_force(keys):
    s, xi_fc = literal.unequal(p_one=0.2), mc.per_receiver(2, 5, 3)
    grid = poisson_error(s, 2, mc.per_receiver(*np.ix_(*[np.arange(20)] * 3)), xi_fc, **keys)
    assert_allclose(poisson_optimum(s, 2, shared=False, xi_fc=xi_fc, **keys).error, grid.total.min())


@pytest.mark.slow
def test_strong_signals_are_searched_down_to_single_steps():
    s = scattered(5, np.random.default_rng(1), tx_molecules=1e5, report_molecules=8000, sequence_length=3)
    assert poisson_optimum(s, 3, shared=False).error <= 1.01 * local_optima(s, 3, 50, seed=0)[1].min()


@pytest.mark.slow
@pytest.mark.usefixtures("unproved")
def test_drawn_histories_do_as_well_as_the_optimum_of_a_shorter_sequence():
    s = scattered(5, np.random.default_rng(2), tx_molecules=16_000, sequence_length=20, reporting="perfect")
    ends, errors = local_optima(s.replace(sequence_length=6), 3, 50, seed=0)
    borrowed = poisson_error(s, 3, *(mc.per_receiver(*hop) for hop in ends[errors.argmin()]))
    assert poisson_optimum(s, 3, shared=False).error <= borrowed.total + borrowed.uncertainty
