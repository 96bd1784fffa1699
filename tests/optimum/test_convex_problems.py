"""Section IV: the approximations, the bounds, their convexity, and cvxpy against SciPy."""

import itertools
import re

import literal
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from literal import three
from numpy.testing import assert_allclose
from paper_model import poisson_error, poisson_optimum
from scipy import optimize, stats

import mcfusion as mc
from mcfusion.model import convex
from mcfusion.model.convex import hessian_margin, safe_distance
from mcfusion.paper import error_optimised_per_history

quick = settings(derandomize=True, database=None, deadline=None, max_examples=40)

NOISY = mc.paper_scenario(4, sequence_length=6, p_one=0.4, rx_noise=0.05, fc_noise=0.02)
PERFECT = NOISY.replace(reporting="perfect")
OVER = [("all", None), ("paper", None), ("all", (1, 0, 1, 1)), ("all", (0, 1))]


@pytest.mark.parametrize("average, history", OVER)
@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_gaussian_errors_and_bounds_are_the_papers_formulas(n, average, history):
    for s, xi in (PERFECT, (6.3, None)), (PERFECT, (3, None)), (NOISY, (7.7, 1.6)), (NOISY, (4, 5.2)):
        weights, *link = literal.gaussian_link(s, *xi, average, history, joint=False)
        expected = literal.with_total(s, literal.fused(lambda votes: sum(votes) >= n, [link] * 4) @ weights)
        assert_allclose(three(mc.gaussian_error(s, n, *xi, average, history=history)), expected, rtol=1e-7)
        for joint in {False, s.noisy}:
            found = mc.error_bound(s, n, *xi, average, history=history, joint=joint)
            assert_allclose(three(found), literal.bound(s, n, *xi, average, history, joint), rtol=1e-7)


@pytest.mark.slow
@quick
@given(st.integers(1, 4), st.floats(1, 14), st.floats(1, 9))
def test_the_bounds_lie_above_the_gaussian_error(n, xi_rx, xi_fc):
    gaussian = three(mc.gaussian_error(NOISY, n, xi_rx, xi_fc))
    fixed, joint = (three(mc.error_bound(NOISY, n, xi_rx, xi_fc, joint=joint)) for joint in (False, True))
    assert np.all(gaussian <= fixed * (1 + 1e-12))
    assert np.all(fixed <= joint * (1 + 1e-12))


def test_the_or_bound_lies_under_the_poisson_error():
    s = mc.paper_scenario(reporting="perfect")
    assert f"{mc.error_bound(s, 'or', 9, average='paper').total:.2e}" == "1.49e-03"
    assert f"{poisson_error(s, 'or', 9, average='paper').total:.2e}" == "2.52e-03"


def least_eigenvalue(s, t, power):
    """Of the Hessian of (1 - F(s) F(t))^power, by numerical differentiation."""
    with mpmath.workdps(30):
        ss, st_, tt = (
            mpmath.diff(lambda a, b: (1 - mpmath.ncdf(a) * mpmath.ncdf(b)) ** power, (s, t), orders)
            for orders in ((2, 0), (1, 1), (0, 2))
        )
        return (ss + tt) / 2 - mpmath.hypot((ss - tt) / 2, st_)


@pytest.mark.parametrize("power", [1, 2, 3, 6])
def test_hessian_margin_has_the_sign_of_the_numerical_hessian(power):
    for s, t in itertools.product([0, 0.02, 0.1, 0.3, 0.6, 1.5, 4], repeat=2):
        assert (hessian_margin(s, t, power) >= 0) == (least_eigenvalue(s, t, power) >= 0)


@pytest.mark.parametrize("power, distance", [(1, 0.50606), (2, 0.1129)])
def test_the_safe_distance_is_where_the_hessian_turns(power, distance):
    edge = safe_distance(power)
    assert edge == pytest.approx(distance, abs=1e-5)
    assert least_eigenvalue(edge - 1e-8, edge - 1e-8, power) < 0 < least_eigenvalue(edge, edge + 1e-8, power)


@quick
@given(st.integers(1, 4), st.sampled_from(OVER), st.lists(st.floats(0, 1), min_size=4, max_size=4))
def test_the_joint_bound_is_convex_on_its_region(n, over, fractions):
    low, high = np.transpose(mc.convex_region(NOISY, n, over[0], history=over[1]))
    a, b = low + (high - low) * np.reshape(fractions, (2, 2))
    at_a, at_b, between = (literal.bound(NOISY, n, *xi, *over, joint=True) for xi in (a, b, (a + b) / 2))
    assert np.all(between <= (at_a + at_b) / 2 + 1e-14)


@pytest.mark.parametrize("average, history", OVER)
def test_the_regions_are_the_tightest_limits_of_any_history(average, history):
    _, u_0, u_1, v_0, v_1 = literal.gaussian_means(NOISY, average, history)
    found = mc.convex_region(NOISY, 2, average, history=history, joint=False)
    assert_allclose(found, [(u_0.max() + 0.5, u_1.min() + 0.5)])  # (22)-(23)
    # With AND the miss has power 1, and keeps its distance. The false alarm has power 4, and needs none.
    inside = [(a.max() + 0.5, (b + 0.5 - 0.506054 * b**0.5).min()) for a, b in ((u_0, u_1), (v_0, v_1))]
    assert_allclose(mc.convex_region(NOISY, "and", average, history=history), inside, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("average, history", OVER[:3])
@pytest.mark.parametrize("n", [1, 2, 4])
@pytest.mark.parametrize("problem", ["perfect", "fixed", "joint"])
def test_cvxpy_agrees_with_scipy(problem, n, average, history):
    s, joint = PERFECT if problem == "perfect" else NOISY, problem == "joint"
    held = 3 if problem == "fixed" else None
    found = poisson_optimum(s, n, "convex", average, xi_fc=held, history=history)
    box = np.array(mc.convex_region(s, n, average, history=history, joint=joint))

    def log_objective(xi):
        return np.log(literal.bound(s, n, xi[0], xi[1] if joint else held, average, history, joint)[0])

    scipy = optimize.minimize(log_objective, box.mean(axis=1), bounds=box, method="SLSQP", tol=1e-13)
    assert scipy.success
    assert 0 <= found.gap <= 1e-6
    assert -1e-8 <= log_objective(found.relaxed) - scipy.fun <= found.gap + 1e-10  # the certificate holds
    assert_allclose(found.relaxed, scipy.x, atol=2e-3)

    neighbours = list(itertools.product(*[(int(x), int(np.ceil(x))) for x in found.relaxed], [held]))
    errors = {xi[:2]: literal.error(s, n, *xi[:2], average, history)[0] for xi in neighbours}
    assert (found.xi_rx, found.xi_fc) == min(errors, key=errors.get)
    assert found.error == pytest.approx(min(errors.values()), rel=1e-9)
    assert not found.is_global


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["or", "and", "majority"])
def test_the_gap_holds_for_a_very_steep_objective(rule):
    s = mc.paper_scenario(tx_molecules=1e5, report_molecules=8000, sequence_length=4)
    found = poisson_optimum(s, rule, "convex")
    (rx_low, rx_high), (fc_low, fc_high) = mc.convex_region(s, rule)
    grid = np.linspace(rx_low, rx_high, 150)[:, None], np.linspace(fc_low, fc_high, 150)
    least = mc.error_bound(s, rule, *grid, joint=True).total.min()
    assert found.gap <= 1e-6
    assert mc.error_bound(s, rule, *found.relaxed, joint=True).total * (1 - found.gap) <= least * (1 + 1e-12)


def test_a_flat_bound_leaves_a_threshold_undetermined_and_says_over_what_range():
    s = mc.paper_scenario(tx_molecules=80_000, report_molecules=20_000 / 3, sequence_length=5)
    found = poisson_optimum(s, "or", "convex", "paper")
    [(name, low, high)] = re.findall(r"(\w+) is undetermined from ([\d.]+) to (\d+\.\d)", found.note)
    xi_fc = np.arange(1, 100, 0.1)
    weights, *means = literal.gaussian_means(s, "paper", None)
    u_0, u_1, v_0, v_1 = (stats.norm(mean + 0.5, mean**0.5) for mean in means)  # erf would lose the digits
    xi_rx, column = found.relaxed[0], xi_fc[:, None]
    miss = u_1.cdf(xi_rx) + u_1.sf(xi_rx) * v_1.cdf(column)
    false_alarm = u_0.sf(xi_rx) + u_0.cdf(xi_rx) * v_0.sf(column)
    bound = (miss**3 + 3 * false_alarm) @ weights
    flat = xi_fc[bound <= bound.min() * (1 + 1e-6)]
    assert name == "xi_fc"
    assert_allclose([float(low), float(high)], flat[[0, -1]], atol=0.16)
    true_errors = poisson_error(s, "or", found.xi_rx, flat, "paper").total
    assert true_errors.max() > 100 * true_errors.min()


def test_a_bound_with_a_sharp_minimum_has_no_note():
    assert poisson_optimum(NOISY, 2, "convex").note == ""


def test_a_solver_that_stops_early_says_so_and_keeps_a_true_gap(monkeypatch):
    best = poisson_optimum(NOISY, 2, "convex")
    monkeypatch.setattr(convex, "MOST_ROUNDS", 8)
    with pytest.warns(mc.AccuracyWarning, match="stopped at a gap"):
        early = poisson_optimum(NOISY, 2, "convex")
    least, reached = (literal.bound(NOISY, 2, *each.relaxed, joint=True)[0] for each in (best, early))
    assert 0 < 1 - least / reached <= early.gap


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["or", "and", "majority"])
def test_each_history_optimised_alone_agrees_with_cvxpy(rule):
    s = mc.paper_scenario(reporting="perfect", sequence_length=4, p_one=0.4)
    expected = sum(
        weight * poisson_optimum(s, rule, "convex", history=history).error
        for history, weight in literal.weighted_histories(s).items()
    )
    assert error_optimised_per_history(s, rule) == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_each_history_of_fig_3_optimised_alone_agrees_with_scipy():
    s, expected = mc.paper_scenario(reporting="perfect", rx_radius=0.2e-6), 0
    for history, weight in literal.weighted_histories(s, "paper").items():
        box = literal.gaussian_means(s, "paper", history)[1:3, 0] + 0.5
        xi = optimize.minimize_scalar(lambda x, h=history: literal.bound(s, 2, x, history=h)[0], bounds=box).x
        expected += weight * min(literal.error(s, 2, x, history=history)[0] for x in (int(xi), int(xi) + 1))
    assert error_optimised_per_history(s, "majority", "paper") == pytest.approx(expected, rel=1e-9)


def test_an_empty_region_says_why_and_points_to_the_exact_method():
    s = mc.paper_scenario(reporting="perfect", symbol_interval="0.5 ms", sequence_length=12, tx_molecules=2e4)
    s = s.replace(rx_sample_step="20 us")
    _, u_0, u_1, *_ = literal.gaussian_means(s, "all", None)
    message = f"empty.*at least {u_0.max() + 0.5:.4g} .* at most {u_1.min() + 0.5:.4g} .*method='exact'"
    with pytest.raises(mc.ScenarioError, match=message):
        poisson_optimum(s, "or", "convex")
    assert poisson_optimum(s, "or").is_global


def test_an_empty_region_at_the_fusion_centre():
    with pytest.raises(mc.ScenarioError, match=r"empty. By \(50\) and \(53\), xi_fc"):
        mc.convex_region(NOISY.replace(report_molecules=5), "or")


@pytest.mark.parametrize(
    "keys, place",
    [
        ({"rx_radius": [0.2e-6, 0.2e-6, 0.21e-6]}, "the receivers"),
        ({"report_molecules": [600, 600, 700]}, "the fusion centre"),
    ],
)
def test_an_asymmetric_layout_is_refused(keys, place):
    s = mc.paper_scenario(**keys)
    with pytest.raises(mc.ScenarioError, match=f"not symmetric: mean counts at {place}.*method='exact'"):
        poisson_optimum(s, "or", "convex")
    with pytest.raises(mc.ScenarioError, match="not symmetric"):
        mc.error_bound(s, "or", 7, 3)


def test_table_2_as_printed_counts_as_symmetric():
    rows = [(0.6, 0), (-0.6, 0), (-0.3, 0.5196), (-0.3, -0.519), (0.3, 0.5196), (0.3, -0.5196)]
    s = mc.paper_scenario(rx_positions=[(2e-6, y * 1e-6, z * 1e-6) for y, z in rows])
    assert_allclose(mc.convex_region(s, "or"), mc.convex_region(mc.paper_scenario(6), "or"))


@pytest.mark.parametrize(
    "s, rule, keys, message",
    [
        (NOISY, "chair-varshney", {}, "only N-out-of-K"),
        (NOISY, 2, {"shared": False}, "shared thresholds"),
        (NOISY, 2, {"max_false_alarm": 0.01}, "no cap"),
        (NOISY, 2, {"xi_fc": 0}, "Theorem 2"),
        (NOISY.replace(rx_weights=[1, 2, 2, 1, 1]), 2, {}, "weights of 1"),
    ],
)
def test_the_convex_method_refuses_what_the_paper_does_not_cover(s, rule, keys, message):
    with pytest.raises(mc.ScenarioError, match=message):
        poisson_optimum(s, rule, "convex", **keys)


def test_one_relaxed_threshold_shows_as_a_tuple():
    found = poisson_optimum(mc.paper_scenario(reporting="perfect"), "or", "convex", "paper")
    assert "relaxed=(8.615,)" in repr(found)


@pytest.mark.filterwarnings("ignore::mcfusion.AccuracyWarning")
def test_a_bound_too_steep_for_the_solver_still_gives_thresholds_in_the_region():
    s = mc.paper_scenario(
        1, reporting="perfect", tx_molecules=615339175, sequence_length=5, symbol_interval=0.0304
    )
    found = poisson_optimum(s, "and", "convex", "paper")
    [(low, high)] = mc.convex_region(s, "and", "paper")
    assert low < found.xi_rx < high
    assert found.error == 0


@pytest.mark.parametrize("joint", ["no", "", 2, [True]])
def test_joint_must_be_true_or_false(joint):
    with pytest.raises(mc.ScenarioError, match="True or False"):
        mc.error_bound(mc.paper_scenario(), 1, 7, 3, joint=joint)
    with pytest.raises(mc.ScenarioError, match="True or False"):
        mc.convex_region(mc.paper_scenario(), 1, joint=joint)
