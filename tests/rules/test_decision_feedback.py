"""`decision_feedback` against a likelihood test written out symbol by symbol, and in the closed loop."""

import numpy as np
import pytest
from scipy import stats

import mcfusion as mc

PAPER = mc.paper_scenario()
UNEQUAL = PAPER.replace(rx_model="sphere", rx_radius="[0.15, 0.2, 0.25] um")
SYSTEMS = {
    "paper": PAPER,
    "noise and rare ones": UNEQUAL.replace(rx_noise=0.6, p_one=0.1),
    "equal weights, some zero": UNEQUAL.replace(rx_weights=[3, 3, 0, 3, 0], p_one=0.8),
    "uneven times": UNEQUAL.replace(rx_sample_times="[60, 100, 400] us"),
    "absorbing": PAPER.replace(rx_model="absorbing", tx_molecules=300),
    "measured, one dead": mc.Scenario(
        rx_response=[[[5], [2], [1]], [[0], [0], [0]]], p_one=0.6, rx_noise=0.1
    ),
}


def likelier_bits(s, counts):
    """One sequence's decisions [receiver, symbol], from each summed count's two Poisson distributions."""
    used = np.flatnonzero(s.rx_weights or np.ones(s.rx_samples))
    response = mc.mean_counts(s.replace(sequence_length=counts.shape[1]))[..., used].sum(axis=-1)
    decided = np.zeros(counts.shape[:2], dtype=bool)
    for k, now in np.ndindex(decided.shape):
        unwanted = s.rx_noise * len(used) + sum(response[k, now - j] for j in range(now) if decided[k, j])
        count = counts[k, now, used].sum()
        one = s.p_one * stats.poisson.pmf(count, unwanted + response[k, 0])
        decided[k, now] = one > (1 - s.p_one) * stats.poisson.pmf(count, unwanted)
    return decided


@pytest.mark.parametrize("length", [4, 15])
@pytest.mark.parametrize("system", SYSTEMS)
def test_each_decision_is_the_likelier_bit_given_the_receivers_own_past(system, length):
    s = SYSTEMS[system]
    counts = np.random.default_rng(length).poisson(1.2, (4, s.receivers, length, s.rx_samples))
    counts[::2, :, 1::3] *= 4
    expected = [likelier_bits(s, sequence) for sequence in counts]
    assert np.array_equal(mc.decision_feedback(s)(counts), expected)


@pytest.mark.parametrize("p_one", [0, 1])
def test_a_certain_bit_is_always_decided(p_one):
    s = PAPER.replace(p_one=p_one, rx_noise=2, tx_molecules=500, reporting="perfect")
    assert mc.simulate(s, "majority", mc.decision_feedback(s), sequences=50).errors == 0


def test_the_scale_of_the_weights_changes_nothing():
    counts = np.random.default_rng(0).poisson(1, (50, 3, 10, 5))
    weights = np.array([1, 0.9, 0.7, 0.4, 0.3])
    small, large = (
        mc.decision_feedback(PAPER.replace(rx_weights=c * weights, p_one=0.2)) for c in (0.01, 50)
    )
    assert np.array_equal(small(counts), large(counts))


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"rx_weights": [1, 0.9, 0.7, 0.4, 0.3], "p_one": 0.3}], ids=str)
def test_it_makes_under_half_the_errors_of_the_best_fixed_threshold(keys):
    s = PAPER.replace(**keys)
    fixed = mc.simulate(s, "majority", np.arange(2, 10, 0.5), 3, 20_000)
    assert mc.simulate(s, "majority", mc.decision_feedback(s), 3, 20_000).high < fixed.total.min() / 2


def test_counts_of_another_system_are_refused():
    with pytest.raises(mc.ScenarioError, match=r"\[sequence, 3, symbol, 5\]"):
        mc.decision_feedback(PAPER)(np.zeros((2, 4, 10, 5)))
