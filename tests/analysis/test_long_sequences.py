"""Long sequences: counted up to 16 symbols, then drawn, with an uncertainty that must be honest."""

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from paper_model import poisson_error, poisson_optimum

import mcfusion as mc
from mcfusion.analysis import histories as averaging

pytestmark = pytest.mark.slow

GRID = 1e-5  # the relative error of literal.convolved_error, with the paper's molecule count


def perfect(length, **keys):
    return mc.paper_scenario(reporting="perfect", sequence_length=length, **keys)


def assert_drawn_estimate(found, expected):
    """Twice a 95% half-width is about four standard errors."""
    assert np.all((found.uncertainty > 0) & (found.uncertainty <= 0.01 * found.total))
    assert np.all(np.abs(found.total - expected) <= 2 * found.uncertainty)


@pytest.mark.parametrize("average", ["all", "paper"])
def test_the_convolution_agrees_with_brute_force(average):
    s = perfect(6, p_one=0.3, rx_noise=0.1)
    assert_allclose(literal.convolved_error(s, 2, 7, average), literal.error(s, 2, 7, None, average)[0], GRID)


@pytest.mark.parametrize("average", ["all", "paper"])
def test_sixteen_symbols_are_exact(average):
    found = poisson_error(perfect(16), 2, 7, average=average)
    assert found.uncertainty == 0
    assert_allclose(found.total, literal.convolved_error(perfect(16), 2, 7, average), GRID)


def test_sixteen_noisy_symbols_are_exact():
    s, history = literal.unequal(2, sequence_length=16, report_molecules=3000), (1, 1, 0) * 5
    found = poisson_error(s, 1, 7, 3, history=history)
    assert found.uncertainty == poisson_error(s, 1, 7, 3).uncertainty == 0
    assert_allclose(literal.three(found), literal.error(s, 1, 7, 3, history=history), rtol=1e-9)


def test_a_thousand_symbols():
    s = perfect(1000)
    expected = [literal.convolved_error(s, 2, xi) for xi in (6, 8)]
    assert [f"{error:.3e}" for error in expected] == ["1.531e-02", "4.363e-03"]
    assert_drawn_estimate(poisson_error(s, 2, [6, 8]), expected)
    assert (poisson_optimum(perfect(10)).xi_rx, poisson_optimum(s).xi_rx) == (6, 8)


def test_a_thousand_symbols_with_reports_that_never_fail():
    s = mc.paper_scenario(sequence_length=1000, report_molecules=1e5)
    assert_drawn_estimate(poisson_error(s, 2, 8, 600), literal.convolved_error(s, 2, 8))


def test_ten_thousand_symbols():
    s = perfect(10_000)
    assert_drawn_estimate(poisson_error(s, 2, 8), literal.convolved_error(s, 2, 8, bins=100_000))


@pytest.mark.parametrize(
    "keys, xi, average",
    [
        ({"p_one": 0.01}, 4, "all"),
        ({"p_one": 0.01}, 4, "paper"),
        ({"p_one": 0.01, "tx_molecules": 8e4}, 50, "all"),
        ({"p_one": 0.99, "tx_molecules": 8e4}, 100, "paper"),
        ({"tx_molecules": 8e5}, 720, "all"),
        ({"p_one": 1}, 8, "all"),
        ({"rx_noise": 0.4, "flow": (3e-4, 0, 0), "degradation_rate": 20}, 8, "all"),
    ],
    ids=str,
)
def test_errors_that_come_from_rare_histories(keys, xi, average):
    s = perfect(100, **keys)
    expected = literal.convolved_error(s, 2, xi, average, bins=200_000)
    assert_drawn_estimate(poisson_error(s, 2, xi, average=average), expected)


@pytest.mark.parametrize(
    "rule, keys",
    [(2, {}), ("chair-varshney", {"average": "paper"}), (2, {"history": "1101110011011"})],
    ids=str,
)
def test_drawn_noisy_decisions_agree_with_the_exact_sums(rule, keys, monkeypatch):
    s = literal.unequal(sequence_length=14, report_molecules=[5000, 9000, 7000])  # old reports matter
    exact = poisson_error(s, rule, 6, 5, **keys)
    monkeypatch.setattr(averaging, "EXACT_LENGTH", 10)
    assert_drawn_estimate(poisson_error(s, rule, 6, 5, **keys), exact.total)


def test_a_long_given_history_needs_no_draws_with_perfect_reporting():
    s, history = perfect(500), tuple(np.random.default_rng(0).integers(2, size=499).tolist())
    found = poisson_error(s, 2, 8, history=history)
    assert found.uncertainty == 0
    assert_allclose(literal.three(found), literal.error(s, 2, 8, history=history), rtol=1e-9)


def test_the_uncertainty_is_a_95_percent_interval(monkeypatch):
    s, drawn, misses = perfect(20), averaging.Average.drawn, []
    expected = literal.convolved_error(s, 2, 6)
    for run in range(60):
        monkeypatch.setattr(averaging.Average, "drawn", lambda self, i, run=run: drawn(self, 1000 * run + i))
        found = poisson_error(s, 2, 6)
        misses.append((found.total - expected) / found.uncertainty)
    # A true interval misses ten times in 60 less than once in 1,000. Its errors have a spread of one half.
    assert np.sum(np.abs(misses) > 1) < 10
    assert 0.33 < np.sqrt(np.mean(np.square(misses))) < 0.67


def test_draws_repeat_and_do_not_depend_on_the_other_points():
    s = mc.paper_scenario(sequence_length=30)
    curve = poisson_error(s, 2, [5, 7], 3)
    assert poisson_error(s, 2, 7, 3).total == pytest.approx(curve.total[1], rel=1e-12)


def test_too_few_draws_warn(monkeypatch):
    monkeypatch.setattr(averaging, "FIRST_REPLICATES", 2)
    monkeypatch.setattr(averaging, "MOST_REPLICATES", 2)
    with pytest.warns(mc.AccuracyWarning, match="error probability is uncertain by"):
        poisson_error(perfect(100, p_one=0.01, tx_molecules=8e4), 2, 50)


@pytest.mark.parametrize("average", ["all", "paper"])
def test_the_convex_region_allows_for_histories_that_are_never_drawn(average):
    signal, *lags = literal.sample_means(perfect(200), "rx", 0).sum(axis=1)
    expected = sum(lags) + 0.5, signal + min(lags) * (average == "paper") + 0.5
    assert_allclose(mc.convex_region(perfect(200), 2, average), [expected], rtol=1e-10)


@pytest.mark.parametrize("p_one", [1e-6, 1e-4, 1e-3, 0.9999])
@pytest.mark.parametrize("average", ["all", "paper"])
def test_a_bit_too_rare_to_be_drawn_by_chance_still_counts(p_one, average, monkeypatch):
    s = perfect(13, p_one=p_one)
    exact = poisson_error(s, "or", 7, average=average)
    monkeypatch.setattr(averaging, "EXACT_LENGTH", 10)
    found = poisson_error(s, "or", 7, average=average)
    assert_drawn_estimate(found, exact.total)
    assert_allclose(literal.three(found), literal.three(exact), rtol=0.01)
