"""The rule "sum" against a sum over every receiver's every decision."""

import itertools
import math

import literal
import numpy as np
import pytest
from literal import three, unequal
from numpy.testing import assert_allclose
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
@pytest.mark.filterwarnings("ignore::mcfusion.ModelWarning")
def test_unequal_links_with_one_background(xi_rx, xi_fc):
    s = unequal(sequence_length=3, fc_noise=0.2, rx_noise=0.1, p_one=0.4)
    found = mc.error_probability(s, "sum", mc.per_receiver(*xi_rx), xi_fc)
    assert_allclose(three(found), listed_error(s, xi_rx, xi_fc), rtol=1e-9)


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
    best = mc.optimal_thresholds(s, "sum", shared=shared)
    assert best.is_global and isinstance(best.xi_fc, int)
    assert_allclose(best.error, mc.error_probability(s, "sum", xi_rx, np.arange(1, 20)).total.min())


def test_the_roc_curve_follows_the_errors():
    s = unequal(2, sequence_length=2)
    roc = mc.roc_curve(s, "sum", 4)
    assert_allclose([roc.miss[5], roc.false_alarm[5]], listed_error(s, (5, 5), 4)[1:], rtol=1e-9)


@pytest.mark.slow
def test_fractional_weights_are_rounded_a_little_and_say_so():
    whole = unequal(sequence_length=2, fc_weights=[10, 7, 5, 3, 1])
    with pytest.warns(mc.AccuracyWarning, match="fractional fc_weights"):
        found = mc.error_probability(whole.replace(fc_weights=[1, 0.7, 0.5, 0.3, 0.1]), "sum", 6, 3.55)
    assert found.total == pytest.approx(mc.error_probability(whole, "sum", 6, 35.5).total, rel=0.01)
