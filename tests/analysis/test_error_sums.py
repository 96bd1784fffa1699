"""error_probability against eqs. (5)-(16) summed literally."""

import itertools
import math

import literal
import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from literal import three, unequal
from numpy.testing import assert_allclose
from paper_model import poisson_error
from scipy import stats

import mcfusion as mc

quick = settings(derandomize=True, database=None, deadline=None, max_examples=40)

CHANNELS = {
    "plain": {},
    "uniform": {"rx_model": "uniform", "tx_position": (0.1e-6, 0, -0.1e-6)},
    "rare ones": {"p_one": 0.01},
    "only ones": {"p_one": 1},
    "flow": {"flow": (1e-3, -4e-4, 2e-4)},
    "degradation": {"degradation_rate": 600},
    "noise": {"rx_noise": 0.3, "fc_noise": 0.1, "p_one": 0.7},
    "lingering reports": {"report_diffusion": 1e-9, "report_molecules": [4000, 9000, 6500], "fc_samples": 2},
    "weights": {
        "rx_weights": [1.1, 0.9, 0.7, 0, 0.3],
        "fc_weights": [1.2, 0.5, 0.3, 0, 0.7],
        "rx_noise": 0.1,
    },
}


def own(xi):
    return mc.per_receiver(*xi) if isinstance(xi, tuple) else xi


@pytest.mark.slow
@pytest.mark.parametrize("keys", CHANNELS.values(), ids=CHANNELS)
@pytest.mark.parametrize("average", ["all", "paper"])
@pytest.mark.parametrize("reporting", ["perfect", "noisy"])
def test_unequal_links(keys, average, reporting):
    s = unequal(reporting=reporting, **keys)
    for rule, (xi_rx, xi_fc) in itertools.product(
        (1, 2, 3, "chair-varshney"), [(6, 3), ((4, 9, 6), (2, 4, 1))]
    ):
        xi_fc = xi_fc if s.noisy else None
        found = poisson_error(s, rule, own(xi_rx), own(xi_fc), average)
        assert_allclose(three(found), literal.error(s, rule, xi_rx, xi_fc, average), rtol=1e-9)
        assert found.uncertainty == 0
        assert found.model == "poisson"


@pytest.mark.parametrize("rule", [1, 2, 3, 4, 5, "chair-varshney"])
@pytest.mark.parametrize("p_one", [0.5, 0.02])
def test_equal_links(rule, p_one):
    s = mc.paper_scenario(5, sequence_length=5, p_one=p_one)
    for xi in (4, 2), (8, 3):
        assert_allclose(three(poisson_error(s, rule, *xi)), literal.error(s, rule, *xi), rtol=1e-9)


@pytest.mark.parametrize("history", [(), (0,), (1,), (1, 0, 0), (0, 0, 1), (1, 1, 0, 1, 0, 0, 1, 1, 1)])
@pytest.mark.parametrize("xi_fc", [None, 2])
def test_one_given_history(history, xi_fc):
    s = unequal(sequence_length=10, reporting="noisy" if xi_fc else "perfect")
    found = poisson_error(s, 2, 6, xi_fc, history=history)
    assert_allclose(three(found), literal.error(s, 2, 6, xi_fc, history=history), rtol=1e-9)
    assert poisson_error(s, 2, 6, xi_fc, history="".join(map(str, history))) == found


@pytest.mark.parametrize("receivers, n", [(1, 1), (2, 1), (3, 2), (4, 2)])
def test_named_rules(receivers, n):
    s = unequal(receivers)
    for name, count in {"OR": 1, " And ": receivers, "majority": n}.items():
        assert_allclose(three(poisson_error(s, name, 6, 3)), literal.error(s, count, 6, 3), rtol=1e-9)


def test_soft_fusion_sums_the_counts():
    s = unequal(reporting="perfect", rx_noise=0.2, p_one=0.3)
    expected = np.zeros(2)
    for history, weight in literal.weighted_histories(s).items():
        zero, one = (sum(literal.moments(s, "rx", k, (*history, bit))[0] for k in range(3)) for bit in (0, 1))
        expected += weight * np.array([stats.poisson.cdf(17, one), stats.poisson.sf(17, zero)])
    assert_allclose(three(poisson_error(s, "soft", 18)), literal.with_total(s, expected), rtol=1e-9)


def test_equal_weights_stay_poisson():
    plain = unequal(rx_samples=3)
    scaled = unequal(rx_weights=[0.1, 0.1, 0.1, 0, 0], fc_weights=[2] * 5)
    found = poisson_error(scaled, 2, 0.1 * 3, 5)  # 0.30000000000000004 is still three molecules
    assert found.model == "poisson"
    assert_allclose(three(found), literal.error(plain, 2, 3, 3), rtol=1e-9)


def test_the_gaussian_form_of_whole_weights_has_a_continuity_correction():
    s = unequal(1, reporting="perfect", rx_weights=[6, 4, 4, 2, 2])
    (zero, zero_variance), (one, one_variance) = (literal.moments(s, "rx", 0, (1, bit)) for bit in (0, 1))
    found = mc.gaussian_error(s, 1, 20, history=[1])  # the sum is even, so the cut lies between 18 and 20
    assert found.miss == pytest.approx(stats.norm.cdf(19, one, one_variance**0.5), rel=1e-9)
    assert found.false_alarm == pytest.approx(stats.norm.sf(19, zero, zero_variance**0.5), rel=1e-9)


@pytest.mark.parametrize("rule", [2, "chair-varshney"])
@pytest.mark.parametrize(
    "xi_rx, xi_fc",
    [([[3], [6], [8.5]], [1, 2, 4, 2]), ([3, 9, 5, 7, 3], [4, 1, 3, 2, 4])],
    ids=["surface", "scattered"],
)
def test_thresholds_broadcast(rule, xi_rx, xi_fc):
    s = unequal(4)
    expected = np.vectorize(lambda *xi: literal.error(s, rule, *xi)[0])(xi_rx, xi_fc)
    found = poisson_error(s, rule, xi_rx, xi_fc).total
    assert found.shape == expected.shape
    assert_allclose(found, expected, rtol=1e-9)


def test_a_threshold_of_zero_always_says_one():
    found = poisson_error(unequal(reporting="perfect", p_one=0.3), "and", 0)
    assert_allclose(three(found), [0.7, 0, 1])


@pytest.mark.slow
@quick
@given(
    st.lists(st.tuples(st.integers(0, 14), st.integers(0, 7)), min_size=1, max_size=4),
    st.floats(0.001, 0.999),
    st.integers(1, 4),
    st.sampled_from([0.01, 0.4]),
    st.data(),
)
def test_any_small_system_matches_brute_force(thresholds, p_one, length, noise, data):
    s = unequal(len(thresholds), p_one=p_one, sequence_length=length, rx_noise=noise)
    n, (xi_rx, xi_fc) = data.draw(st.integers(1, s.receivers)), zip(*thresholds)
    found = poisson_error(s, n, own(xi_rx), own(xi_fc))
    assert_allclose(three(found), literal.error(s, n, xi_rx, xi_fc), rtol=1e-9)


@pytest.mark.slow
@quick
@given(st.integers(1, 3), st.floats(500, 30_000), st.floats(0.01, 0.99))
def test_raising_a_threshold_trades_false_alarms_for_misses(n, molecules, p_one):
    """The exact search rests on this."""
    s = unequal(tx_molecules=molecules, p_one=p_one)
    found = poisson_error(s, n, mc.per_receiver(np.arange(20)[:, None], 6, 5), np.arange(9))
    for axis in (0, 1):
        assert np.diff(found.miss, axis=axis).min() > -1e-14
        assert np.diff(found.false_alarm, axis=axis).max() < 1e-14


@pytest.mark.slow
@quick
@given(st.permutations(range(3)), st.sampled_from([1, 2, 3, "chair-varshney"]))
def test_the_order_of_the_receivers_does_not_matter(order, rule):
    s, xi = unequal(), np.array([4, 8, 6])
    keys = {
        key: np.array(getattr(s, key))[order] for key in ("rx_positions", "rx_radius", "report_molecules")
    }
    found = poisson_error(s.replace(**keys), rule, mc.per_receiver(*xi[order]), 2)
    assert_allclose(three(found), three(poisson_error(s, rule, mc.per_receiver(*xi), 2)), rtol=1e-12)


@pytest.mark.parametrize(
    "arguments, keys, message",
    [
        ((0, 6, 3), {}, "rule = 0: N must be .* 1 to K = 3"),
        ((4, 6, 3), {}, "rule = 4: N must be"),
        ((1.5, 6, 3), {}, "N must be a whole number"),
        ((None, 6, 3), {}, "rule = None"),
        ((True, 6, 3), {}, "rule = True"),
        (("majorty", 6, 3), {}, "Did you mean 'majority'"),
        (("soft", 6, 3), {}, "reporting to 'perfect'"),
        ((2, 6), {}, "xi_fc = None: noisy reporting needs"),
        ((2, -1, 3), {}, "xi_rx = -1: a threshold is"),
        ((2, 6, math.nan), {}, "xi_fc = nan"),
        ((2, [6, 7] * pint.Unit("um"), 3), {}, "a plain count"),
        ((2, 6, 3), {"model": "molecule"}, "Did you mean 'molecules'"),
        (("sum", 6, mc.per_receiver(2, 3, 4)), {}, "one threshold"),
        ((2, "six", 3), {}, "xi_rx = 'six'"),
        ((2, [], 3), {}, r"xi_rx = \[\]"),
        ((2, [[1, 2], [3]], 3), {}, "a threshold is"),
        ((2, mc.per_receiver(6, 7), 3), {}, "has 2 thresholds. Give 3"),
        ((2, [mc.per_receiver(6, 7, 8)], 3), {}, "put the arrays inside"),
        ((2, [5, 6, 7], [2, 3]), {}, "do not broadcast"),
        ((2, range(10**12), 3), {}, "at most 1,000,000"),
        ((2, np.ones((2000, 1)), np.ones(2000)), {}, "at most 1,000,000"),
        ((2, 6, 3, "papre"), {}, "Did you mean 'paper'"),
        ((2, 6, 3), {"history": "012"}, "zeros and ones"),
        ((2, 6, 3), {"history": "0101"}, "Raise sequence_length to 5"),
    ],
)
def test_bad_arguments_are_refused(arguments, keys, message):
    with pytest.raises(mc.ScenarioError, match=message):
        poisson_error(unequal(), *arguments, **keys)


@pytest.mark.parametrize(
    "keys, arguments, message",
    [
        ({}, (2, 6, 3), "no effect with perfect reporting"),
        ({}, ("soft", mc.per_receiver(6, 6, 6)), "one threshold"),
        ({}, ("sum", 6), "needs noisy reporting"),
        ({"p_one": 0}, (2, 6, None, "paper"), "Use average='all'"),
        ({"sequence_length": 1}, (2, 6, None, "paper"), "Use average='all'"),
    ],
)
def test_arguments_that_do_not_fit_the_scenario_are_refused(keys, arguments, message):
    with pytest.raises(mc.ScenarioError, match=message):
        poisson_error(unequal(reporting="perfect", **keys), *arguments)


def test_too_many_unequal_votes_are_refused():
    s = literal.ring(25, rx_radius=np.linspace(0.02e-6, 0.025e-6, 25), sequence_length=2)
    with pytest.raises(mc.ScenarioError, match="up to 24 unequal votes"):
        poisson_error(s, "chair-varshney", 6)


@pytest.mark.slow
def test_any_number_of_equal_votes_is_weighed_in_a_long_sequence():
    fusion_centre = {
        "reporting": "noisy",
        "fc_position": (0, 0, 0),
        "report_molecules": 8000,
        "fc_samples": 2,
    }
    s = literal.ring(25, sequence_length=17, tx_molecules=2e6, fc_sample_step=1e-4, **fusion_centre)
    found = poisson_error(s, "chair-varshney", 2, 2)
    run = mc.simulate(s, "chair-varshney", 2, 2, 1500, engine="poisson")
    assert abs(found.total - run.total) < run.high - run.low


@pytest.mark.parametrize("model", ["poisson", "molecules"])
def test_a_receiver_is_silenced_by_an_endless_threshold_or_by_no_molecules(model):
    two = mc.error_probability(unequal(2), "or", 7, 3, model=model)
    for s, xi_rx, xi_fc in [
        (unequal(), mc.per_receiver(7, 7, math.inf), 3),
        (unequal(), 7, mc.per_receiver(3, 3, math.inf)),
        (unequal(report_molecules=[400, 900, 0]), 7, 3),
    ]:
        found = mc.error_probability(s, "or", xi_rx, xi_fc, model=model)
        # For real molecules, a third receiver changes how the correction for shared ones compounds.
        assert_allclose(three(found), three(two), rtol=1e-9, atol=found.uncertainty)
        assert mc.error_probability(s, "and", xi_rx, xi_fc, model=model).false_alarm == 0
