"""The paper's Table III, and values for its system that were computed apart from this package."""

from decimal import Decimal

import numpy as np
import pytest
from paper_model import poisson_error, poisson_optimum

import mcfusion as mc
from mcfusion.model import channel, link
from mcfusion.paper import baseline_scenario, error_optimised_per_history
from mcfusion.paper.published import TABLE_III

RULES = ("or", "and", "majority")
NOISY, PERFECT = mc.paper_scenario(), mc.paper_scenario(reporting="perfect")


def printed(text):
    """Any number that rounds to `text`."""
    return pytest.approx(float(text), rel=0, abs=10.0 ** Decimal(text).as_tuple().exponent / 2)


def fig_3(receivers):
    return mc.paper_scenario(receivers, reporting="perfect", rx_radius=0.2e-6)


def both_optima(s, rule):
    return (poisson_optimum(s, rule, method, "paper") for method in ("exact", "convex"))


@pytest.mark.parametrize("rule, method", TABLE_III)
def test_table_3(rule, method):
    xi_rx, xi_fc, error = TABLE_III[rule, method]
    found = poisson_optimum(NOISY, rule, method, "paper")
    assert (found.xi_rx, found.xi_fc) == (xi_rx, xi_fc)
    assert found.error == pytest.approx(error, rel=0.01)


def test_mean_counts_by_lag():
    for at, means in {"rx": ["11.034", "1.672", "0.723"], "fc": ["9.795", "0.135", "0.050"]}.items():
        assert mc.mean_counts(NOISY, at)[0, :3].sum(axis=-1).tolist() == list(map(printed, means))


@pytest.mark.parametrize(
    "rule, xi_rx, xi_fc, paper, every",
    [
        ("or", 9, 4, "2.781e-3", "3.686e-3"),
        ("or", 9, 3, "3.238e-3", "3.956e-3"),
        ("and", 4, 2, "8.980e-3", "9.189e-3"),
        ("majority", 7, 3, "2.639e-3", "3.992e-3"),
        ("majority", 7, 2, "3.001e-3", "4.209e-3"),
        ("majority", 6, 3, "2.904e-3", "2.965e-3"),
        ("or", 9, None, "2.518e-3", "3.323e-3"),
        ("and", 4, None, "7.496e-3", "7.782e-3"),
        ("majority", 7, None, "2.320e-3", "3.603e-3"),
    ],
)
def test_errors_under_both_averages(rule, xi_rx, xi_fc, paper, every):
    s = NOISY if xi_fc else PERFECT
    assert poisson_error(s, rule, xi_rx, xi_fc, "paper").total == printed(paper)
    assert poisson_error(s, rule, xi_rx, xi_fc, "all").total == printed(every)


def test_majority_prefers_a_lower_threshold_when_every_history_counts():
    best = poisson_optimum(NOISY, "majority")
    assert (best.xi_rx, best.xi_fc) == (6, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule, xi_fc, perfect, fixed, joint",
    [
        ("or", 4, "8.615", "8.512", ("8.593", "2.220")),
        ("and", 2, "4.304", "4.304", ("4.304", "1.395")),
        ("majority", 3, "6.391", "6.309", ("6.370", "1.757")),
    ],
)
def test_convex_solutions_before_rounding(rule, xi_fc, perfect, fixed, joint):
    for s, held, expected in (PERFECT, None, [perfect]), (NOISY, xi_fc, [fixed]), (NOISY, None, joint):
        found = poisson_optimum(s, rule, "convex", "paper", xi_fc=held)
        assert list(found.relaxed) == list(map(printed, expected))


@pytest.mark.parametrize(
    "receivers, rule, error, xi, per_history",
    [
        (1, "or", "3.914e-2", 5, "2.73e-2"),
        (3, "or", "8.218e-3", 7, "3.94e-3"),
        (3, "and", "1.607e-2", 3, "1.06e-2"),
        (3, "majority", "7.021e-3", 5, "2.825e-3"),  # test_convex_problems.py confirms the fourth digit
        (6, "or", "2.274e-3", 8, "9.68e-4"),
        (6, "and", "1.132e-2", 2, "6.27e-3"),
        (6, "majority", "6.708e-4", 5, "1.28e-4"),
    ],
)
def test_fig_3(receivers, rule, error, xi, per_history):
    best = poisson_optimum(fig_3(receivers), rule, average="paper")
    assert (best.error, best.xi_rx) == (printed(error), xi)
    assert error_optimised_per_history(fig_3(receivers), rule, "paper") == printed(per_history)


@pytest.mark.slow
def test_fig_3_convex_is_optimal_but_for_and_with_five_or_six():
    worse = set()
    for receivers in range(1, 7):
        for rule in RULES:
            exact, convex = both_optima(fig_3(receivers), rule)
            if exact.xi_rx != convex.xi_rx:
                worse.add((rule, receivers))
    assert worse == {("and", 5), ("and", 6)}
    assert mc.convex_region(fig_3(6), "and", "paper")[0][0] == printed("3.171")


@pytest.mark.slow
@pytest.mark.parametrize(
    "radius, percent",
    {
        0.1: [0, 0, 0],
        0.125: [0, 0, 0],
        0.15: [0, 0, 0],
        0.175: [118, 0, 0],
        0.2: [16, 0, 14],
        0.225: [68, 15, 2],
        0.25: [15, 4, 10],
    }.items(),
)
def test_fig_6_excess_error_of_the_convex_solution(radius, percent):
    optima = (both_optima(NOISY.replace(fc_radius=radius * 1e-6), rule) for rule in RULES)
    assert [round(100 * (convex.error / exact.error - 1)) for exact, convex in optima] == percent


def test_single_optima():
    def best(s, rule):
        found = poisson_optimum(s, rule, average="paper")
        return found.error, found.xi_rx

    def fig_7(receivers):
        return fig_3(receivers).replace(rx_radius=0.2e-6 * (6 / receivers) ** (1 / 3))

    assert best(baseline_scenario(), 1) == (printed("2.528e-2"), 6)
    assert best(fig_3(2), "and")[0] == printed("2.549e-2")
    assert best(fig_7(1), "majority") == (printed("8.78e-5"), 27)
    assert best(fig_7(5), "majority")[0] == printed("8.13e-4")
    assert best(PERFECT, "soft") == (printed("5.313e-4"), 19)


def test_convex_regions():
    box = [[printed("4.304"), printed("11.625")], [printed("0.638"), printed("10.363")]]
    assert np.array(mc.convex_region(PERFECT, "or", "paper")).tolist() == box[:1]
    assert np.array(mc.convex_region(mc.paper_scenario(), "or", "paper")).tolist() == [
        [printed("5.291"), box[0][1]],
        [printed("0.826"), box[1][1]],
    ]


def test_the_coin_toss_scatters_round_the_exact_sums():
    """The second hop's errors are linear in the tossed pattern's chances, so (17)-(18) have no bias."""

    def detector(response, threshold):
        return lambda bits: link.poisson_tails(channel.mean_count(bits, np.array(response)), threshold)

    rx_tails, fc_tails = detector([8, 2, 1, 0.5], 7), detector([6, 1.5, 1, 0.5], 3)
    histories, rng = channel.bit_sequences(3), np.random.default_rng(0)
    decides_one = np.transpose([rx_tails(histories[:, :symbols]).reached for symbols in (1, 2, 3)])
    patterns = (rng.random((500, *histories.shape)) < decides_one).astype(int)
    tosses = np.array([link.hop_outcomes(fc_tails, pattern) for pattern in patterns])
    exact = np.array(link.report_outcomes(rx_tails, fc_tails, 3))
    standard_error = tosses.std(axis=0, ddof=1) / 500**0.5
    holds_a_one = np.s_[:, 1:]  # after zeros alone a receiver never errs, so no toss differs
    assert np.all(np.abs(tosses.mean(axis=0) - exact)[holds_a_one] < 4 * standard_error[holds_a_one])


def test_a_threshold_for_each_history_refuses_what_it_cannot_do():
    with pytest.raises(mc.ScenarioError, match="for perfect reporting"):
        error_optimised_per_history(NOISY, "or")
    with pytest.raises(mc.ScenarioError, match="N-out-of-K"):
        error_optimised_per_history(PERFECT, "soft")
    with pytest.raises(mc.ScenarioError, match="up to 16"):
        error_optimised_per_history(PERFECT.replace(sequence_length=17), "or")
