"""The rule "sum" against a sum over every receiver's every decision."""

import itertools
import math

import literal
import numpy as np
import pytest
from literal import three, unequal
from numpy.testing import assert_allclose
from paper_model import poisson_error, poisson_optimum, poisson_roc
from scipy import stats

import mcfusion as mc


def listed_error(s, xi_rx, xi_fc):
    errors = np.zeros(2)
    for history, weight in literal.weighted_histories(s).items():
        for bit in (1, 0):
            bits = (*history, bit)
            links = []
            for k, xi in enumerate(xi_rx):
                tails = [literal.decides(s, "rx", k, bits[: j + 1], xi) for j in range(len(bits))]
                by_lag = literal.sample_means(s, "fc", k).sum(axis=1)[: len(bits)]
                decided = literal.patterns(len(bits))
                links.append(
                    [(math.prod(t[d] for t, d in zip(tails, each)), by_lag @ each[::-1]) for each in decided]
                )
            chances, means = np.transpose(list(itertools.product(*links)))
            count = stats.poisson(means.sum(axis=0) + s.fc_samples * s.fc_noise + 1e-300)
            errors[1 - bit] += weight * chances.prod(axis=0) @ (count.cdf if bit else count.sf)(xi_fc - 1)
    return literal.with_total(s, errors)


@pytest.mark.parametrize("xi_rx, xi_fc", [((6, 6, 6), 9), ((4, 9, 7), 1), ((5, 5, 5), 70), ((2, 3, 1), 0)])
def test_unequal_links_with_one_background(xi_rx, xi_fc):
    s = unequal(sequence_length=3, fc_noise=0.2, rx_noise=0.1, p_one=0.4)
    found = poisson_error(s, "sum", mc.per_receiver(*xi_rx), xi_fc)
    assert_allclose(three(found), listed_error(s, xi_rx, xi_fc), rtol=1e-9)


@pytest.mark.parametrize("receivers", [4, 5])
def test_more_links_add_up_by_halves(receivers):
    s, xi_rx = mc.paper_scenario(receivers, sequence_length=2), (4, 6, 6, 9, 4)[:receivers]
    found = poisson_error(s, "sum", mc.per_receiver(*xi_rx), 7)
    assert_allclose(three(found), listed_error(s, xi_rx, 7), rtol=1e-9)


def test_what_is_kept_between_steps_changes_no_number(monkeypatch):
    s, xi_rx = mc.paper_scenario(5, sequence_length=4), mc.per_receiver([4, 5], 6, 6, 9, [4, 3])
    kept = mc.error_probability(s, "sum", xi_rx, 7)
    monkeypatch.setattr("mcfusion.rules.summed_reports.MOST_KEPT", 0)
    monkeypatch.setattr("mcfusion.analysis.network.MOST_KNOWN_TAILS", 0)
    assert mc.error_probability(s, "sum", xi_rx, 7) == kept


@pytest.mark.parametrize("model", ["poisson", "molecules"])
def test_one_receiver_is_the_plain_link(model):
    s = unequal(1, fc_noise=0.1, fc_weights=[2, 2, 1, 1, 0])
    summed, plain = (
        mc.error_probability(s, rule, [[4], [6]], [2, 3.5, 6], model=model) for rule in ("sum", 1)
    )
    assert_allclose(three(summed), three(plain), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [True, False])
def test_the_optimum_is_the_least_of_the_grid(shared):
    s, xi = unequal(2, sequence_length=2), np.arange(1, 14)
    xi_rx = xi[:, None] if shared else mc.per_receiver(xi[:, None, None], xi[:, None])
    best = poisson_optimum(s, "sum", shared=shared)
    assert best.is_global and isinstance(best.xi_fc, int)
    assert_allclose(best.error, poisson_error(s, "sum", xi_rx, np.arange(1, 20)).total.min())


def test_the_roc_curve_follows_the_errors():
    s = unequal(2, sequence_length=2)
    roc = poisson_roc(s, "sum", 4)
    assert_allclose([roc.miss[5], roc.false_alarm[5]], listed_error(s, (5, 5), 4)[1:], rtol=1e-9)


def test_decimal_weights_give_what_their_whole_multiples_do():
    whole = unequal(sequence_length=2, fc_weights=[10, 7, 5, 3, 1])
    found = poisson_error(whole.replace(fc_weights=[1, 0.7, 0.5, 0.3, 0.1]), "sum", 6, [3.5, 3.55])
    assert_allclose(three(found), three(poisson_error(whole, "sum", 6, [35, 35.5])), rtol=1e-9)


@pytest.mark.slow
def test_rounding_other_weights_leaves_no_bias():
    """With receivers that never err, the total is one weighted count with the sum of the links' means."""
    weights = [np.pi / 4, 1 / np.e, 0.5**0.5]
    s = mc.paper_scenario(tx_molecules=8e5, sequence_length=1, fc_samples=3, fc_weights=weights, fc_noise=1)
    means = mc.mean_counts(s, "fc")[:, 0].sum(axis=0) + 1
    thresholds = np.linspace(5, 12, 8)
    expected = [literal.weighted_tails(means, np.array(weights), xi)[0] for xi in thresholds]
    gaps = np.array([poisson_error(s, "sum", 400, xi).miss for xi in thresholds]) / expected - 1
    assert np.abs(gaps).max() < 0.02 and abs(gaps.mean()) < 0.005


def test_a_total_too_large_for_memory_is_refused_with_the_limit():
    with pytest.raises(mc.ScenarioError, match="only up to 320 counts"):
        mc.error_probability(mc.paper_scenario(sequence_length=16, report_molecules=1e5), "sum", 9, 600)
