"""`simulate` against the analysis, against independent particle runs, and against its own promises."""

import itertools
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import mcfusion as mc
from mcfusion.simulation.tally import count_errors

PAPER = mc.paper_scenario()
PERFECT = PAPER.replace(reporting="perfect")
UNEQUAL = PAPER.replace(
    rx_model="sphere",
    rx_positions="[[1.8, 0.55, 0], [2, -0.65, 0.1], [2.3, 0, -0.7]] um",
    rx_radius="[0.2, 0.225, 0.25] um",
    report_molecules=[400, 600, 900],
    tx_molecules=6000,
)


def standard_error(run):
    return (run.high - run.low) / 2 / 1.96


CASES = {
    "noisy curve": (PAPER, "majority", [3, 9, 6, 7], 3),
    "noisy surface": (PAPER, "or", np.array([[9], [7]]), [2, 4]),
    "perfect curve": (PERFECT, "and", [0, 3, 4, 4.5, 6], None),
    "one link": (mc.paper_scenario(1, reporting="perfect"), 1, 6, None),
    "four of six": (mc.paper_scenario(6, tx_molecules=4000), 4, 3, 2),
    "rare ones": (PAPER.replace(p_one=0.1), "majority", 5, 2),
    "soft": (UNEQUAL.replace(reporting="perfect"), "soft", [12, 14], None),
    "own thresholds": (UNEQUAL, 2, mc.per_receiver([4, 5], 6, [5, 3]), mc.per_receiver(2, 3, 4)),
    "weighted votes": (UNEQUAL, "chair-varshney", mc.per_receiver(7, [3, 5], 9), 2),
    "flow": (UNEQUAL.replace(flow="[1, -2, 1] mm/s"), "majority", 4, 2),
    "degradation": (UNEQUAL.replace(degradation_rate=2500), "majority", 2, 2),
    "noise": (UNEQUAL.replace(rx_noise=0.5, fc_noise=0.3), "majority", [7, 8], 4),
    "one molecule for all": (
        UNEQUAL.replace(fc_noise=0.4),
        "sum",
        mc.per_receiver([4, 6], 5, [5, 3]),
        [6, 9],
    ),
    "a silent receiver": (
        PAPER.replace(report_molecules=[700, 700, 0]),
        "or",
        mc.per_receiver(7, np.inf, 2),
        3,
    ),
    "uneven samples": (UNEQUAL.replace(rx_sample_times="[70, 90, 200, 800] us"), "majority", 3, 2),
    "absorbing": (PAPER.replace(rx_model="absorbing", tx_molecules=200), "majority", [4, 5], 3),
    "absorbing centre": (PAPER.replace(fc_model="absorbing", report_molecules=60), "majority", 6, [5, 7]),
    "long": (PAPER.replace(sequence_length=40), "majority", 6, 3),
    "some samples unused": (PAPER.replace(rx_weights=[2, 2, 2, 0, 0], fc_weights=[1, 1, 0, 0, 0]), 2, 8, 2),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "average"), [(case, "all") for case in CASES] + [(case, "paper") for case in list(CASES)[::3]]
)
def test_the_poisson_engine_agrees_with_the_analysis(case, average):
    theory = mc.error_probability(*CASES[case], average, model="poisson")
    run = mc.simulate(*CASES[case], 15_000, 1, average, "poisson")
    assert np.all(abs(run.total - theory.total) < 4 * standard_error(run) + theory.uncertainty)
    p_one = CASES[case][0].p_one
    assert np.all(abs(run.miss - theory.miss) * p_one < 4 * standard_error(run))
    assert np.all(abs(run.false_alarm - theory.false_alarm) * (1 - p_one) < 4 * standard_error(run))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The false-alarm probability is uncertain")  # only the total is compared
@pytest.mark.parametrize("case", CASES)
def test_particles_agree_with_the_analysis_of_real_molecules(case):
    theory = mc.error_probability(*CASES[case], model="molecules")
    run = mc.simulate(*CASES[case], 12_000, seed=2)
    assert np.all(abs(run.total - theory.total) < 4 * standard_error(run) + theory.uncertainty)


@pytest.mark.parametrize("engine", ["particle", "poisson"])
def test_one_receiver_that_shares_its_molecule_is_the_plain_link(engine):
    s = mc.paper_scenario(1, fc_noise=0.5)
    shared, plain = (mc.simulate(s, rule, [4, 6], 9, 1000, engine=engine) for rule in ("sum", "or"))
    assert shared == plain


@pytest.mark.parametrize("engine", ["particle", "stepping"])
def test_samples_of_weight_zero_are_not_simulated_at_all(engine):
    s = PERFECT.replace(sequence_length=4, tx_molecules=1500)
    weights = np.zeros(500)
    weights[99::100] = 1
    padded = s.replace(rx_samples=500, rx_sample_step=1e-6, rx_weights=weights)
    sequences = 15 if engine == "stepping" else 2000
    run = mc.simulate(s, "or", 2, None, sequences, engine=engine)
    assert run.errors > 0
    assert mc.simulate(padded, "or", 2, None, sequences, engine=engine) == run


def test_a_measured_response_runs_on_the_poisson_engine_alone():
    measured = mc.Scenario(rx_response=mc.mean_counts(PERFECT))
    original, fed_back = (mc.simulate(s, 2, 6, None, 3000, engine="poisson") for s in (PERFECT, measured))
    assert abs(fed_back.total - original.total) < original.high - original.low
    assert mc.sample_counts(measured, [[1, 0]], engine="poisson").shape == (1, 3, 2, 5)
    for engine in ("particle", "stepping"):
        with pytest.raises(
            mc.ScenarioError, match=f"The {engine} engine needs the geometry.*engine='poisson'"
        ):
            mc.simulate(measured, 2, 6, engine=engine)
        with pytest.raises(mc.ScenarioError, match="needs the geometry"):
            mc.sample_counts(measured, [[1]], engine=engine)


def test_seeded_runs_of_the_papers_system_are_those_of_the_first_release():
    if np.lib.NumpyVersion(np.__version__) < "2.4.0":
        pytest.skip("NumPy may change its streams between versions")
    assert mc.simulate(PAPER, 2, 7, 3, 3000, 3).errors == 114


@pytest.mark.slow
def test_the_stepping_engine_closes_the_loop_too():
    s = PAPER.replace(sequence_length=3, tx_molecules=2000, report_molecules=150)
    slow, fast = (mc.simulate(s, 2, 2, 2, n, engine=e) for e, n in (("stepping", 500), ("particle", 50_000)))
    assert abs(slow.total - fast.total) < 4 * standard_error(slow) < 0.3 * fast.total


@pytest.mark.parametrize("engine", ["poisson", "particle"])
def test_weighted_samples_against_a_sum_over_all_counts(engine):
    s = mc.paper_scenario(1, reporting="perfect", sequence_length=1, p_one=1, rx_samples=3)
    weights, counts = np.array([1, 0.7, 0.2]), np.array(list(itertools.product(range(20), repeat=3)))
    chances = stats.poisson.pmf(counts, mc.mean_counts(s)[0, 0]).prod(axis=1)
    run = mc.simulate(s.replace(rx_weights=weights), 1, 3.4, sequences=100_000, engine=engine)
    assert abs(run.total - chances[counts @ weights < 3.39].sum()) < 4 * standard_error(run)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["poisson", "particle"])
def test_weighted_samples_on_both_hops_follow_the_analysis_at_large_counts(engine):
    weights = [1, 0.9, 0.7, 0.45, 0.3]
    s = PAPER.replace(tx_molecules=80_000, report_molecules=7000, rx_weights=weights, fc_weights=weights)
    theory = mc.error_probability(s, 2, 80, 70, model="poisson").total
    run = mc.simulate(s, 2, 80, 70, 5000, engine=engine)
    assert 0.05 < theory < 0.4
    assert run.total == pytest.approx(theory, rel=0.06)


# Independent particle simulations of 3e6 sequences: rate and standard error, x 1e3.
INDEPENDENT = {
    (PAPER, "or", 9, 4, "paper"): (2.929, 0.011),
    (PAPER, "and", 4, 2, "all"): (9.455, 0.017),
    (PAPER, "majority", 7, 3, "paper"): (2.766, 0.009),
    (PERFECT, "or", 9, None, "all"): (3.434, 0.011),
    (PERFECT, "and", 4, None, "paper"): (7.645, 0.016),
    (PERFECT, "majority", 7, None, "all"): (3.720, 0.011),
}


@pytest.mark.slow
def test_particles_match_independent_runs_and_exceed_the_analysis_by_under_a_tenth():
    against_particles, against_analysis = [], []
    for seed, ((*setting, average), (rate, error)) in enumerate(INDEPENDENT.items()):
        run = mc.simulate(*setting, 180_000, seed, average)
        against_particles.append((run.total - rate / 1e3) / np.hypot(standard_error(run), error / 1e3))
        theory = mc.error_probability(*setting, average, model="poisson").total
        assert run.total == pytest.approx(theory, rel=0.1)
        against_analysis.append((run.total - theory) / standard_error(run))
    assert stats.chi2.sf(np.square(against_particles).sum(), 6) > 1e-3
    assert np.sum(against_analysis) / np.sqrt(6) > 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("s", "xi_rx", "average"),
    [
        (PERFECT, 5, "all"),
        (PERFECT, 5, "paper"),
        (PERFECT.replace(symbol_interval=0.5e-3, p_one=0.2), 3, "all"),  # errors come in bursts
        (PERFECT.replace(symbol_interval=0.5e-3, p_one=0.2), 3, "paper"),
    ],
)
def test_the_interval_covers_the_truth_without_being_much_too_wide(s, xi_rx, average):
    truth = mc.error_probability(s, "or", xi_rx, average=average, model="poisson").total
    runs = [
        mc.simulate(s, "or", xi_rx, None, 300, seed, average, "poisson", workers=1) for seed in range(400)
    ]
    assert np.mean([run.low <= truth <= run.high for run in runs]) > 0.915
    assert np.mean([standard_error(run) for run in runs]) < 1.5 * np.std([run.total for run in runs])


@pytest.mark.slow
def test_the_interval_covers_for_particles_with_noisy_reporting():
    s = PAPER.replace(sequence_length=6)  # some 500 errors a run: with few, the interval is wide on purpose
    truth = mc.simulate(s, "or", 5, 2, 200_000, seed=10_000).total
    runs = [mc.simulate(s, "or", 5, 2, 1500, seed, workers=1) for seed in range(200)]
    assert 0.9 < np.mean([run.low <= truth <= run.high for run in runs]) < 0.995


def test_no_errors_give_an_interval_that_treats_each_sequence_as_one_trial():
    run = mc.simulate(PERFECT.replace(tx_molecules=800_000), "majority", 676, sequences=50)
    assert (run.total, run.low, run.errors) == (0, 0, 0)
    assert run.high == pytest.approx(stats.binomtest(0, 50).proportion_ci().high)


@pytest.mark.parametrize("sequences", [10, 100, 5000])
@pytest.mark.parametrize("burst", [1, 3, 10])
def test_the_upper_limit_never_rises_as_errors_fall(sequences, burst):
    bits = np.zeros((sequences, 10), dtype=bool)
    bursts = np.arange(min(sequences // 2, 200))  # at each point, one more sequence has a burst of errors
    decided = (np.arange(sequences)[:, None] < bursts[:, None, None]) & (np.arange(10) < burst)
    tally = count_errors(bits, decided, np.ones(bits.shape))
    assert np.array_equal(tally.errors, burst * bursts)
    assert np.all(np.diff(tally.interval()[1]) >= -1e-12)


@pytest.mark.parametrize("sequences", [1, 2, 3, 10, 100])
@pytest.mark.parametrize("unequal", [False, True])
def test_no_further_error_lowers_the_upper_limit_wherever_it_falls(sequences, unequal):
    rng = np.random.default_rng(0)
    bits = np.zeros((sequences, 6), dtype=bool)
    worth = rng.random(bits.shape) if unequal else np.ones(bits.shape)
    for burstiness in (0, 0.5, 5):  # errors come scattered, in clumps, or a sequence at a time
        turn = rng.random(bits.shape) + burstiness * rng.permutation(sequences)[:, None]
        tally = count_errors(bits, turn <= np.append(-1, np.sort(turn, axis=None))[:, None, None], worth)
        assert np.array_equal(tally.errors, np.arange(bits.size + 1))
        assert np.all(np.diff(tally.interval()[1]) >= -1e-12)


def test_single_symbols_get_the_clopper_pearson_interval_however_the_run_is_cut():
    bits, worth = np.zeros((10, 1), dtype=bool), np.ones((10, 1))
    decided = np.arange(20)[:, None] < np.arange(21)[:, None, None]
    tally = count_errors(bits, decided[:, :10], worth) + count_errors(bits, decided[:, 10:], worth)
    expected = [tuple(stats.binomtest(errors, 20).proportion_ci()) for errors in range(21)]
    assert np.transpose(tally.interval()) == pytest.approx(np.array(expected))


def test_a_large_surface_is_worked_through_in_blocks():
    def peak_memory(sequences):
        tracemalloc.start()
        mc.simulate(PAPER, "or", np.arange(200)[:, None], np.arange(200), sequences, engine="poisson")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_memory(30) < 1.3 * peak_memory(3)


@pytest.mark.slow
@pytest.mark.parametrize("takes_input", [True, False])
def test_a_slow_start_shows_in_an_open_notebook_but_not_under_papermill(monkeypatch, capsys, takes_input):
    def slow_rule(seen):
        time.sleep(2.7)
        return seen[:, 0] > 0

    shell = SimpleNamespace(kernel=SimpleNamespace(_allow_stdin=takes_input), config={})
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    mc.simulate(PERFECT, slow_rule, 7, sequences=1, engine="poisson")
    assert ("a first run compiles" in capsys.readouterr().err) == takes_input


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["particle", "poisson"])
def test_a_seed_gives_one_result_on_any_number_of_cores(engine):
    runs = [mc.simulate(PAPER, 2, 7, 3, 12_000, 5, engine=engine, workers=workers) for workers in (1, 2, 5)]
    assert runs[0] == runs[1] == runs[2] != mc.simulate(PAPER, 2, 7, 3, 12_000, 6, engine=engine)
    bits = np.random.default_rng(0).random((5000, 4)) < 0.5
    assert np.array_equal(*(mc.sample_counts(PAPER, bits, 5, engine, workers=workers) for workers in (1, 3)))


def test_a_point_is_the_same_alone_as_in_a_curve():
    curve = mc.simulate(PAPER, 2, [4, 7, 9], 3, 5000)
    assert curve.errors.tolist() == [mc.simulate(PAPER, 2, xi, 3, 5000).errors for xi in (4, 7, 9)]


def test_whole_curves_can_be_compared():
    silent = PAPER.replace(p_one=0, rx_noise=1)  # so that `miss` is NaN
    first, again, other = (mc.simulate(silent, 2, [4, 7], 3, 500, seed) for seed in (1, 1, 2))
    assert first == again != other
    assert len({first, again, other}) == 2


def test_a_run_stops_once_every_point_has_enough_errors():
    one, three = (mc.simulate(PAPER, 2, [4, 7], 3, 10**9, until_errors=300, workers=w) for w in (1, 3))
    assert 300 <= one.errors.min() < 450
    assert one.sequences == three.sequences
    with pytest.warns(mc.AccuracyWarning, match="Raise `sequences`"):
        assert mc.simulate(PAPER, 2, 7, 3, 100, until_errors=300).sequences == 100


def test_a_rate_that_nothing_could_show_is_nan():
    run = mc.simulate(PERFECT.replace(p_one=0), "or", 1, sequences=100)
    assert np.isnan(run.miss)
    assert run.total == run.false_alarm == 0


def test_counts_are_whole_and_never_come_before_their_release():
    counts = mc.sample_counts(PAPER, [[0, 0, 1]] * 20)
    assert counts.shape == (20, 3, 3, 5)
    assert counts.dtype.kind == "i"
    assert counts[:, :, :2].sum() == 0 < counts[:, :, 2].sum()


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"sequences": 0}, "sequences"),
        ({"sequences": 2.5}, "sequences"),
        ({"seed": -1}, "seed = -1: give a whole number from 0 to 3.4e"),
        ({"seed": np.random.default_rng(0)}, "seed = Generator.*give a whole number"),
        ({"engine": "particles"}, "Did you mean 'particle'"),
        ({"workers": 0}, "workers"),
        ({"until_errors": 0}, "until_errors"),
    ],
)
def test_bad_options_are_refused(options, named):
    with pytest.raises(mc.ScenarioError, match=named):
        mc.simulate(PAPER, 2, 7, 3, **options)


@pytest.mark.parametrize("bits", [[[0, 2]], [[0, 1], [1]], [], np.zeros((2, 2, 2)), [[0.5]]])
def test_bad_bits_are_refused(bits):
    with pytest.raises(mc.ScenarioError, match="bits"):
        mc.sample_counts(PAPER, bits)


def test_counts_that_do_not_fit_in_memory_are_refused(monkeypatch):
    def empty(shape, *args, real=np.empty, **options):
        if np.prod(shape) > 1e7:
            raise MemoryError
        return real(shape, *args, **options)

    monkeypatch.setattr(np, "empty", empty)
    with pytest.raises(mc.ScenarioError, match="needs 1.2 GB of memory"):
        mc.sample_counts(PAPER, np.ones((1_000_000, 10), dtype=bool))


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_a_long_run_shows_progress_and_ends_on_ctrl_c():
    code = "import signal, mcfusion as mc; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    code += "mc.simulate(mc.paper_scenario(), 'or', 9, 4, 10**12, progress=True)"
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as child:
        shown = b""
        while b"k sequences/s" not in shown and child.poll() is None:
            shown += child.stderr.read1()
        child.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in child.communicate(timeout=120)[1]
