"""Absorbing receivers, against closed forms, image charges and a series that shares no code with them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import mcfusion as mc
from mcfusion.channel import absorbing

D = 5e-9
UM = 1e-6


def spheres(centres, radii, **keys):
    """Lengths in micrometres. One molecule is released, so mean counts are shares."""
    layout = {"rx_positions": np.multiply(centres, UM), "rx_radius": np.multiply(radii, UM)}
    return mc.paper_scenario(reporting="perfect", rx_model="absorbing", tx_molecules=1, **layout | keys)


def ring(count, radius):
    return [(2, radius * np.cos(a), radius * np.sin(a)) for a in np.arange(count) * 2 * np.pi / count]


def windows(s, absorbed_by):
    """[lag, sample]: what a cumulative share adds in each sample's window."""
    offsets = s.rx_sample_times or s.rx_sample_step * np.arange(1, s.rx_samples + 1)
    edges = s.symbol_interval * np.arange(s.sequence_length)[:, None] + np.append(1e-30, offsets)
    return np.diff(absorbed_by(edges))


def image_charges(centres, radii, target):
    """The chance ever to end on sphere `target` of two: the potential at the source, by Kelvin's images."""
    centres = np.array(centres, dtype=float)
    charge, place, home, potential = radii[target], centres[target], target, 0
    for _ in range(200):
        potential += charge / np.linalg.norm(place)
        home = 1 - home
        shrink = radii[home] / np.linalg.norm(place - centres[home])
        charge, place = -charge * shrink, centres[home] + shrink**2 * (place - centres[home])
    return potential


@pytest.mark.parametrize(("distance", "radius"), [(2, 0.225), (5.001, 5), (6, 0.01)])
@pytest.mark.parametrize("rate", [0, 900])
def test_one_sphere_meets_the_closed_form(distance, radius, rate):
    s = spheres([0, 0.6 * distance, 0.8 * distance], radius, degradation_rate=rate, sequence_length=50)

    def absorbed_by(t):
        gap, aged = (distance - radius) * UM / np.sqrt(4 * D * t), np.sqrt(rate * t)
        pull = (distance - radius) * UM * np.sqrt(rate / D)
        both = np.exp(-pull) * special.erfc(gap - aged) + np.exp(pull) * special.erfc(gap + aged)
        return radius / distance * both / 2

    assert_allclose(mc.mean_counts(s)[0], windows(s, absorbed_by), rtol=1e-7, atol=1e-10 * radius / distance)


@pytest.mark.slow
def test_uneven_samples_and_a_long_sequence_meet_the_closed_form():
    s = spheres([2, 0, 0], 0.3, rx_sample_times="[50, 60, 400, 1300] us", sequence_length=20_000)
    expected = windows(s, lambda t: 0.15 * special.erfc(1.7 * UM / np.sqrt(4 * D * t)))
    assert_allclose(mc.mean_counts(s)[0], expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("centres", "radii"),
    [
        ([(2, 0.6, 0), (2, -0.6, 0)], (0.225, 0.225)),
        ([(1, 0, 0), (1.9, 0.1, 0)], (0.5, 0.3)),  # one in the other's shadow, and almost touching it
        ([(0, 0, 3.003), (3, 0, -5)], (3, 1)),  # the source all but touches a large sphere
    ],
)
def test_two_spheres_meet_image_charges_in_the_long_run(centres, radii):
    forever = {"symbol_interval": 1e12, "rx_sample_times": [1e12], "sequence_length": 1}
    expected = [image_charges(centres, radii, target) for target in (0, 1)]
    assert_allclose(mc.mean_counts(spheres(centres, radii, **forever)).ravel(), expected, rtol=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("peclet", [(1, 2, 0), (25, 0, 3), (99, 5, 0), (-8, 0, 0)])
def test_flow_meets_a_legendre_series_inverted_by_fourier(peclet):
    d, r, rate = 2 * UM, 0.2 * UM, 200
    flow = np.array(peclet) * D / d
    s = spheres([2, 0, 0], 0.2, flow=flow, degradation_rate=rate, sequence_length=1, rx_sample_step="20 us")
    drift = np.linalg.norm(flow) / (2 * D)
    period = 8e-4
    z = 20 / period + 2j * np.pi / period * (np.arange(4000) + 0.5)
    kappa = np.sqrt((z + rate) / D + drift**2)
    n = np.arange(30)[:, None]
    on_surface = (2 * n + 1) * special.spherical_in(n, drift * r)
    towards_source = special.eval_legendre(n, -flow[0] / np.linalg.norm(flow))
    decay = special.kv(n + 0.5, kappa * d) / special.kv(n + 0.5, kappa * r) * np.sqrt(r / d)
    transform = np.exp(flow[0] * d / (2 * D)) * (on_surface * towards_source * decay).sum(axis=0)
    expected = windows(s, lambda t: 2 / period * (np.exp(t[..., None] * z) @ (transform / z)).real)
    assert_allclose(mc.mean_counts(s)[0], expected, rtol=1e-5, atol=1e-7 * expected.max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "receiver", "shares"),
    [
        (1, 0, [0.043613, 0.061884, 0.092563]),
        (3, 0, [0.036689, 0.049845, 0.070665]),
        (3, 2, [0.030177, 0.040727, 0.057590]),
        (6, 4, [0.022754, 0.029917, 0.041043]),
    ],
)
def test_the_papers_ring_meets_values_from_a_separate_solver(count, receiver, shares):
    timing = {"symbol_interval": "11 ms", "rx_sample_times": "[0.5, 1.1, 11] ms", "sequence_length": 1}
    s = mc.paper_scenario(count, reporting="perfect", rx_model="absorbing", tx_molecules=1, **timing)
    assert_allclose(mc.mean_counts(s)[receiver, 0].cumsum(), shares, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_turning_a_layout_changes_nothing_and_a_rival_only_takes_away(seed):
    rng = np.random.default_rng(seed)
    centres = np.array([(2, 0, 0), (1, 1.5, 0), (2, 0, 1.5)]) + rng.uniform(-0.2, 0.2, (3, 3))
    radii, flow = rng.uniform(0.1, 0.4, 3), rng.normal(0, 5e-3, 3)
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    counts = mc.mean_counts(spheres(centres, radii, flow=flow))
    turned = mc.mean_counts(spheres(centres @ turn, radii, flow=flow @ turn))
    assert_allclose(turned, counts, rtol=1e-5, atol=1e-10)
    assert np.all(counts[:2, 0] < mc.mean_counts(spheres(centres[:2], radii[:2], flow=flow))[:, 0])


@pytest.mark.slow
def test_a_ring_has_equal_links_and_half_a_ring_has_not():
    five = mc.mean_counts(spheres(ring(5, 0.6), 0.2, sequence_length=2))
    assert np.all(five == five[0])
    three = mc.mean_counts(spheres(ring(5, 0.6)[:3], 0.2, sequence_length=2))
    assert np.all(three[0] == three[2]) and np.all(three[1, 0] < three[0, 0])


def test_a_receiver_out_of_reach_counts_nothing():
    counts = mc.mean_counts(spheres([(2, 0, 0), (900, 0, 0)], 0.2))
    assert_allclose(counts[0], mc.mean_counts(spheres([2, 0, 0], 0.2))[0], rtol=1e-8)
    assert 0 <= counts[1].min() <= counts[1].max() < 1e-15


def test_an_absorbing_fusion_centre_meets_the_closed_form_for_each_report():
    centres = [(2, 0.6, 0), (2, 0, -1.1)]
    keys = {"report_molecules": [60, 90], "report_diffusion": 2e-9, "fc_model": "absorbing"}
    s = mc.paper_scenario(rx_positions=np.multiply(centres, UM), **keys)
    edges = s.symbol_interval * np.arange(10)[:, None] + s.fc_sample_step * np.arange(6) + 1e-30
    for counts, distance, molecules in zip(mc.mean_counts(s, "fc"), (0.6, 1.1), (60, 90)):
        absorbed = 0.2 / distance * special.erfc((distance - 0.2) * UM / np.sqrt(4 * 2e-9 * edges))
        assert_allclose(counts, molecules * np.diff(absorbed), rtol=1e-6, atol=1e-8)
    assert np.array_equal(mc.mean_counts(s), mc.mean_counts(s.replace(fc_model=None)))


def test_the_solvers_limits_hold_for_an_absorbing_fusion_centre():
    with pytest.raises(mc.ScenarioError, match="Peclet number v d / D is 120"):
        mc.paper_scenario(fc_model="absorbing", flow=[1, 0, 0])


def test_absorbing_receivers_leave_the_second_hop_passive():
    s = mc.paper_scenario(rx_model="absorbing")
    assert np.all(mc.mean_counts(s, "fc") == mc.mean_counts(mc.paper_scenario(), "fc"))


@pytest.mark.parametrize(
    ("centres", "keys", "message"),
    [
        ([(2, 0, 0), (0.1, 0, 0)], {}, "tx_position is inside receiver 2"),
        ([(0.2, 0, 0)], {}, "inside receiver 1 or on its surface"),
        ([(2, 0, 0)], {"flow": [0.26, 0, 0]}, "flow = .*Peclet number v d / D is 104.*up to 100"),
        (ring(51, 5), {}, "up to 50 receivers, not 51"),
    ],
)
def test_what_the_solver_cannot_do_is_refused_with_the_scenario(centres, keys, message):
    with pytest.raises(mc.ScenarioError, match=message):
        spheres(centres, 0.2, **keys)


@pytest.mark.slow
def test_orders_that_disagree_are_warned_of_or_refused(monkeypatch):
    monkeypatch.setattr(absorbing, "ORDERS", (4, 6))  # so that the last order is reached in a moment
    s = spheres([(1.3, 0, 0), (0, 2.2, 0)], 1, sequence_length=2)
    for call in (mc.mean_counts, lambda s: mc.error_probability(s, "or", 1)):
        with pytest.warns(mc.ModelWarning) as caught:
            call(s)
        assert any("sure only to about" in str(warning.message) for warning in caught)
    with pytest.raises(mc.ScenarioError, match="do not settle.*Widen the gaps"):
        mc.mean_counts(spheres([(1.01, 0, 0), (0, 2.5, 0)], 1))


@pytest.mark.parametrize("keys", [{}, {"rx_model": "sphere", "degradation_rate": 1e5, "flow": [1, 0, 0]}])
def test_a_chance_that_underflows_is_no_error_however_numpy_is_set(keys):
    s = mc.load_scenario(Path(__file__).parents[2] / "examples/absorbing.toml").replace(p_one=0.123, **keys)
    with np.errstate(all="raise"):  # the odd p_one keeps an earlier test's result from being reused
        counts = mc.mean_counts(s)
    np.testing.assert_array_equal(counts, mc.mean_counts(s.replace(p_one=0.5)))
