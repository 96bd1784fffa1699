"""One molecule's observations, against two methods that share no code with the package."""

import numpy as np
import pytest
from numpy.polynomial import polynomial
from numpy.testing import assert_allclose
from scipy import stats

import mcfusion as mc
from mcfusion.analysis.molecules.one_molecule import one_molecule, product_moments
from mcfusion.channel.hop import first_hop

NEAR = mc.Scenario(
    diffusion=5e-9,
    symbol_interval=4e-4,
    sequence_length=2,
    tx_molecules=1,
    rx_positions=[(0.8e-6, 0, 0), (0, 0.8e-6, 0)],
    rx_radius=[0.5e-6, 0.4e-6],
    rx_samples=6,
    rx_sample_step=20e-6,
)
CASES = {
    "still": {},
    "flow and degradation": {"flow": (8e-3, 2e-3, 0), "degradation_rate": 4000},
    "weights and uneven times": {"rx_sample_times": [2e-5, 3e-5, 7e-5, 1.5e-4], "rx_weights": [3, 0, 1, 2]},
    "source inside": {"tx_position": (0.6e-6, 0, 0)},
}


def walked_sums(s, molecules=400_000):
    """Each Brownian path's weighted observations in the first symbol, as [molecule, receiver]."""
    rng = np.random.default_rng(0)
    times = s.rx_sample_times or s.rx_sample_step * np.arange(1, s.rx_samples + 1)
    where, alive = np.tile(s.tx_position, (molecules, 1)), np.ones((molecules, 1), dtype=bool)
    sums = np.zeros((molecules, s.receivers), dtype=int)
    for step, weight in zip(np.diff(times, prepend=0), s.rx_weights or [1] * len(times)):
        where += rng.normal(np.multiply(s.flow, step), (2 * s.diffusion * step) ** 0.5, where.shape)
        alive &= rng.random((molecules, 1)) < np.exp(-s.degradation_rate * step)
        sums += int(weight) * (
            alive & (np.linalg.norm(where[:, None] - s.rx_positions, axis=2) < s.rx_radius)
        )
    return sums


@pytest.mark.slow
@pytest.mark.parametrize("keys", CASES.values(), ids=CASES)
def test_the_distribution_and_the_product_moment_match_brownian_paths(keys):
    s = NEAR.replace(**keys)
    hop, sums = first_hop(s), walked_sums(s)
    for spheres in [0], [0, 1]:
        chances = one_molecule(hop, spheres, [0], hop.weights, int(hop.weights.sum()) + 1)[0]
        counted = np.bincount(sums[:, spheres].sum(axis=1), minlength=len(chances)) / len(sums)
        assert np.all(abs(chances - counted)[1:] < 4 * np.sqrt(chances / len(sums))[1:])
    product = sums.prod(axis=1)
    assert abs(product_moments(hop, 0)[0, 0, 1] - product.mean()) < 4 * product.std() / len(sums) ** 0.5


def by_distance(s, lag=0, cells=150):
    """In still fluid the distance from the centre is a Markov chain. Follow it on a fine grid."""
    step_sigma, width = (2 * s.diffusion * s.rx_sample_step) ** 0.5, s.rx_radius / cells
    r = np.arange(width / 2, s.rx_radius + 7 * step_sigma * s.rx_samples**0.5, width)

    def moves(start, sigma):
        return r / start * (stats.norm.pdf(r, start, sigma) - stats.norm.pdf(r, -start, sigma)) * width

    step, chances = moves(r[:, None], step_sigma), np.zeros((s.rx_samples + 1, len(r)))
    first_sigma = (2 * s.diffusion * lag * s.symbol_interval + step_sigma**2) ** 0.5
    chances[0] = moves(np.linalg.norm(s.rx_positions), first_sigma)
    for _ in range(s.rx_samples):
        chances = np.where(r < s.rx_radius, np.roll(chances, 1, axis=0), chances)
        observed = chances[1:].sum(axis=1)
        chances = chances @ step
    return np.append(1 - observed.sum(), observed)


@pytest.mark.slow
def test_the_distribution_matches_the_chain_of_distances_down_to_its_rarest_term():
    s = mc.paper_scenario(
        1, rx_model="sphere", rx_radius=0.4e-6, rx_sample_step=40e-6, rx_positions=[1e-6, 0, 0]
    )
    hop = first_hop(s)
    chances, exact = one_molecule(hop, [0], [0], hop.weights, 6)[0], by_distance(s)
    assert exact[5] < 1e-4 * exact[1]
    assert_allclose(chances[1:], exact[1:], rtol=1e-3)


@pytest.mark.parametrize("keys", CASES.values(), ids=CASES)
def test_shells_and_rings_give_what_points_in_space_give(keys):
    s = NEAR.replace(rx_positions=[(0.8e-6, 0, 0), (0, 1e-4, 0)], **keys)  # nothing reaches the second
    hop = first_hop(s)
    alone, both = (one_molecule(hop, spheres, [0, 1], hop.weights, 7) for spheres in ([0], [0, 1]))
    assert_allclose(alone[:, 1:], both[:, 1:], rtol=2e-3)


@pytest.mark.parametrize(
    "radius, samples, thresholds", [(2.5e-6, 10, [10, 20]), (5e-6, 20, [60, 160]), (5e-6, 50, [100, 500])]
)
def test_rare_errors_of_densely_sampled_molecules_match_the_chain_of_distances(radius, samples, thresholds):
    sampling = {"rx_radius": radius, "rx_samples": samples, "rx_sample_step": 0.2 / samples}
    s = mc.Scenario(
        diffusion=79.4e-12, symbol_interval=2, tx_molecules=300, rx_positions=[1e-5, 0, 0], **sampling
    )
    zero, new = (polynomial.polypow(by_distance(s, lag, cells=60), 300, maxpower=300) for lag in (1, 0))
    one = np.convolve(zero, new)
    found = mc.error_probability(s, 1, thresholds, history=[1])
    assert_allclose(found.miss, [one[:xi].sum() for xi in thresholds], rtol=0.02)
    assert_allclose(found.false_alarm, [zero[xi:].sum() for xi in thresholds], rtol=0.02)
    assert min(*found.miss, *found.false_alarm) < 1e-5
