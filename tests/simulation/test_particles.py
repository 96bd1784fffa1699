"""The fast engine against plain stepping: means, variances, correlations and the distribution of the sum."""

import numpy as np
import pytest
from scipy import optimize, stats

import mcfusion as mc
from mcfusion.channel.hop import first_hop, report_hops
from mcfusion.simulation import brownian
from mcfusion.simulation.engines import Particle, _distribution

pytestmark = pytest.mark.slow

PAPER = mc.paper_scenario()
RELEASES = 100_000
# Several hundred comparisons are made for each system, so each must be very unlikely to fail by chance.
MOST_SIGMAS, LEAST_P = 5, 1e-5


def near(radius=0.4e-6, **keys):
    """Two unequal receivers close to the source, sampled densely: repeat observations are common."""
    defaults = {
        "diffusion": 5e-9,
        "symbol_interval": 100e-6,
        "sequence_length": 2,
        "tx_molecules": 3,
        "rx_positions": [[1.02 * radius, 0, 0], [-0.5 * radius, 0.9 * radius, 0]],
        "rx_radius": [radius, 0.7 * radius],
        "rx_samples": 4,
        "rx_sample_step": 15e-6,
    }
    return mc.Scenario(**defaults).replace(**keys)


def engine_of(s):
    return Particle(first_hop(s), False, np.zeros(1, dtype=bool))


def stepped(s, releases, seed):
    """[release, receiver x tick] for a lone "1", moving every molecule. No code is shared with mcfusion."""
    rng, shape = np.random.default_rng(seed), (releases, int(s.tx_molecules))
    symbols, samples = np.arange(s.sequence_length)[:, None], np.arange(1, s.rx_samples + 1)
    times = (symbols * s.symbol_interval + (s.rx_sample_times or samples * s.rx_sample_step)).ravel()
    places, alive, counts = np.zeros((*shape, 3)) + s.tx_position, np.ones(shape, dtype=bool), []
    for elapsed in np.diff(times, prepend=0):
        places += rng.normal(np.multiply(s.flow, elapsed), np.sqrt(2 * s.diffusion * elapsed), places.shape)
        alive &= rng.random(shape) < np.exp(-s.degradation_rate * elapsed)
        spheres = zip(s.rx_positions, np.full(s.receivers, s.rx_radius))
        counts.append([((np.square(places - c).sum(-1) <= r**2) & alive).sum(1) for c, r in spheres])
    return np.array(counts).transpose(2, 1, 0).reshape(releases, -1)


def drawn(s, releases, seed, engine="particle"):
    bits = np.zeros((releases, s.sequence_length))
    bits[:, 0] = 1
    return mc.sample_counts(s, bits, seed, engine).reshape(releases, -1)


def differences(first, second):
    """The names of the statistics in which two samples of counts differ."""

    def apart(statistic):
        (a, a_variance), (b, b_variance) = statistic(first), statistic(second)
        pooled = (a_variance * len(first) + b_variance * len(second)) / (len(first) + len(second))
        return np.any(abs(a - b) > MOST_SIGMAS * np.sqrt(pooled * (1 / len(first) + 1 / len(second))))

    def products(counts):
        centred = counts - counts.mean(axis=0)
        means = centred.T @ centred / len(counts)
        return means, (centred**2).T @ centred**2 / len(counts) - means**2

    sums = first.sum(axis=1), second.sum(axis=1)
    limits = np.sort(min(sums, key=len))[[20, -20]]  # thin tails are pooled
    table = stats.contingency.crosstab(
        np.repeat([0, 1], list(map(len, sums))), np.concatenate(sums).clip(*limits)
    ).count
    found = {
        "means": apart(lambda counts: (counts.mean(axis=0), counts.var(axis=0))),
        "variances and correlations": apart(products),
        "distribution of the sum": stats.chi2_contingency(table).pvalue < LEAST_P,
    }
    return {name for name, differs in found.items() if differs}


SWITCHES = {
    "every molecule is stepped": lambda s: first_hop(s).chances().sum(),
    "the bridge has bounds of its own": lambda s: 2 * brownian.BRIDGE * engine_of(s).world.bound_sums[-2],
    "the bridge is stepped": lambda s: engine_of(s).world.source_bounds[-1, -1],
    "the future is stepped": lambda s: engine_of(s).world.bound_sums[-2],
}


@pytest.mark.parametrize("side", [0.95, 1.05])
@pytest.mark.parametrize("switch", SWITCHES)
def test_both_sides_of_each_switch(switch, side):
    def system(radius):
        inside = {"rx_positions": [[0.3 * radius, 0, 0], [0, 1.8 * radius, 0]]}
        apart = {"rx_positions": [[1.2 * radius, 0, 0], [-0.5 * radius, 0.9 * radius, 0]]}
        return near(radius, **inside if switch == "every molecule is stepped" else apart)

    s = system(1e-6 * optimize.brentq(lambda r: SWITCHES[switch](system(r * 1e-6)) - side, 0.1, 1.5))
    assert engine_of(s).steps_every_molecule == (switch == "every molecule is stepped" and side > 1)
    assert not differences(drawn(s, RELEASES, 1), stepped(s, RELEASES, 2))


@pytest.mark.parametrize("crowding", [0.9, 1.1, 3])
def test_both_ways_of_placing_a_molecule_in_a_sphere(crowding):
    # Past a crowding of 1, the first sample's cloud is narrower than the sphere round it.
    radius = (crowding * (4 * np.pi * 5e-9 * 15e-6) ** 1.5 / (4 / 3 * np.pi)) ** (1 / 3)
    s = near(rx_positions=[0.9 * radius, 0, 0], rx_radius=radius, rx_samples=2, degradation_rate=5000)
    assert not engine_of(s).steps_every_molecule
    assert not differences(drawn(s, RELEASES, 3), stepped(s, RELEASES, 4))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"flow": [8e-3, -4e-3, 2e-3]},
        {"degradation_rate": 8000},
        {"radius": 0.3e-6, "flow": [-5e-3, 5e-3, 0], "degradation_rate": 3000, "sequence_length": 4},
        {"radius": 0.2e-6, "rx_sample_times": [40e-6, 46e-6, 97e-6]},  # the shortest gap is not the first
        {"radius": 0.2e-6, "rx_sample_times": [10e-6, 60e-6, 99e-6], "sequence_length": 3},
        {"tx_position": [0.1e-6, -0.2e-6, 0.1e-6], "symbol_interval": 60e-6},
    ],
    ids=str,
)
def test_where_repeat_observations_are_common(keys):
    s = near(**keys)
    assert not differences(drawn(s, RELEASES, 5), stepped(s, RELEASES, 6))


def test_the_papers_system_against_the_stepping_engine():
    s = PAPER.replace(sequence_length=2)
    assert not differences(drawn(s, 50_000, 7), drawn(s, 1_000, 8, "stepping"))


@pytest.mark.parametrize("keys", [{}, {"flow": [15e-3, 5e-3, 0], "degradation_rate": 2000}], ids=str)
def test_dense_samples_far_from_the_source(keys):
    s = near(rx_positions=[[1e-6, 0, 0], [0.9e-6, 0.65e-6, 0]], rx_radius=[0.28e-6, 0.2e-6], **keys)
    s = s.replace(rx_samples=10, rx_sample_step=10e-6, sequence_length=1, tx_molecules=6)
    world = engine_of(s).world
    assert world.source_bounds.max() < 1 < 2 * brownian.BRIDGE * world.bound_sums[-2]
    assert not differences(drawn(s, RELEASES, 11), stepped(s, RELEASES, 12))


@pytest.mark.parametrize(
    "keys",
    [
        {"rx_positions": "[10, 0, 0] um", "rx_radius": "2.2 um", "rx_samples": 20},
        {"rx_positions": "[10, 0, 0] um", "rx_radius": "2.5 um", "rx_samples": 10, "symbol_interval": 1},
        {
            "rx_positions": "[[10, 0, 0], [9, 5, 0]] um",
            "rx_radius": "[1.9, 1.6] um",
            "flow": "[3, 1, 0] um/s",
        },
    ],
    ids=str,
)
def test_dense_samples_keep_the_mean_of_every_symbol_to_a_few_parts_in_a_thousand(keys):
    # A molecule whose early observation goes unnoticed is counted twice. That shows in the later symbols,
    # where 1% on the mean is 10% on a false alarm. Plain stepping is too slow to see so little.
    timing = {"symbol_interval": 1.5, "sequence_length": 3, "rx_samples": 15, "rx_sample_step": 0.03}
    s = mc.Scenario(diffusion="79.4 um^2/s", tx_molecules=4000, **timing | keys)
    assert 2 * brownian.BRIDGE * engine_of(s).world.bound_sums[-2] > 1
    counts = mc.sample_counts(s, [[1, 0, 0]] * 50_000, seed=13).sum(axis=-1)
    means, standard_errors = mc.mean_counts(s).sum(axis=-1), stats.sem(counts)
    assert np.all(abs(counts.mean(axis=0) - means) < 4 * standard_errors)
    assert np.all(standard_errors < 0.003 * means)


@pytest.mark.parametrize("seed", range(5))
def test_the_bounds_hold_for_random_layouts_and_uneven_times(seed):
    rng = np.random.default_rng(seed)
    s = near(rx_sample_times=np.sort(rng.uniform(0, 100e-6, 5)), tx_position=rng.normal(0, 1e-6, 3))
    engine = engine_of(s)
    times = np.append(0, engine.times)
    bounds = engine.densities_on_the_way(10)
    hop = first_hop(s)
    directions = stats.uniform_direction(3).rvs((200, 1), random_state=rng)
    points = (hop.centres + hop.radii[:, None] * directions).reshape(-1, 3)
    for first, last in zip(*np.triu_indices(len(times), 1)):
        peak = (4 * np.pi * s.diffusion * (times[last] - times[first])) ** -1.5
        assert peak <= engine.world.peaks[last - first] * (1 + 1e-9)
        if first > 0:
            share = times[first] / times[last]
            bridge = stats.multivariate_normal(np.zeros(3), 2 * s.diffusion * times[first] * (1 - share))
            assert bridge.pdf(points - share * points[:20, None]).max() <= bounds[last - 1, first] * (
                1 + 1e-9
            )


def test_the_stepping_engine_has_flow_and_degradation():
    s = near(flow=[8e-3, -4e-3, 2e-3], degradation_rate=8000, tx_molecules=100)
    assert not differences(drawn(s, 3_000, 9, "stepping"), stepped(s, 6_000, 10))


def test_the_comparison_fails_when_repeat_observations_are_dropped(monkeypatch):
    def prepare(engine, real=Particle.prepare):
        work = real(engine)
        chances = engine.chances.reshape(engine.spheres, -1).T
        engine.world = engine.world._replace(proposals=_distribution(chances.ravel()))  # all surely alone
        return work

    monkeypatch.setattr(Particle, "prepare", prepare)
    found = differences(drawn(near(), RELEASES, 5), stepped(near(), RELEASES, 6))
    assert found == {"variances and correlations", "distribution of the sum"}


@pytest.mark.parametrize("seed", range(8))
def test_means_in_random_systems_follow_the_exact_formula(seed):
    rng = np.random.default_rng(seed)
    keys = {
        "flow": rng.normal(0, 4e-3, 3),
        "degradation_rate": rng.uniform(0, 5000),
        "rx_noise": rng.random(),
    }
    s = near(rng.uniform(0.1e-6, 1e-6), tx_molecules=rng.uniform(1, 60), **keys)
    bits = np.array([1, 0, 1, 1])
    counts = mc.sample_counts(s, np.tile(bits, (5000, 1)), seed)
    response = mc.mean_counts(s.replace(sequence_length=4))
    expected = np.stack([np.einsum("l,klm->km", bits[j::-1], response[:, : j + 1]) for j in range(4)], axis=1)
    assert np.all(abs(counts.mean(0) - expected - s.rx_noise) < MOST_SIGMAS * stats.sem(counts))


@pytest.mark.parametrize("engine", ["particle", "stepping"])
def test_a_fractional_count_is_released_as_a_neighbouring_whole_number(engine):
    s = near(rx_positions=[0, 0, 0], rx_radius=20e-6, tx_molecules="8/3", rx_samples=1)
    released = mc.sample_counts(s, np.ones((3000, 1)), engine=engine).ravel()
    assert set(released) == {2, 3}
    assert stats.binomtest((released == 3).sum(), 3000, 2 / 3).pvalue > LEAST_P


# One release measured with AcCoRD 1.4.2 (Noel et al.): values, then standard errors.
ACCORD = {
    "rx": ([2.765, 2.869, 2.251, 1.760, 1.401, 11.045, 11.06, 1.681], [0.006] * 5 + [0.012, 0.06, 0.012]),
    "fc": ([4.622, 2.232, 1.339, 0.920, 0.684, 9.795, 9.98, 0.135], [0.008] * 5 + [0.012, 0.06, 0.006]),
}


@pytest.mark.parametrize(("place", "exact_variance"), [("rx", 11.10), ("fc", 9.995)])
def test_one_release_matches_accord(place, exact_variance):
    s = mc.paper_scenario(1, report_molecules=667, sequence_length=2)
    hop, releases = first_hop(s) if place == "rx" else report_hops(s)[0], 1_500_000
    engine = Particle(hop, False, np.zeros(1, dtype=bool))
    now, later = engine.receive(np.random.default_rng(0), np.tile([1, 0], (releases, 1)))[:, 0].transpose(
        1, 0, 2
    )
    ours = [*now.mean(axis=0), now.sum(1).mean(), now.sum(1).var(), later.sum(1).mean()]
    theirs, errors = map(np.array, ACCORD[place])
    assert np.all(abs(ours - theirs) < 3.5 * errors)
    assert ours[6] == pytest.approx(exact_variance, abs=0.05)  # four standard errors
    assert ours[6] > ours[5] + 0.02  # wider than Poisson
