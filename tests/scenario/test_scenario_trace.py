"""A trace: the mean count against time, in place of the first hop's physics."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import mcfusion as mc
from mcfusion.display.report import read_options
from mcfusion.scenario import limits

ROWS = [[0, 0], [0.5, 12], [1, 8], [1.5, 3], [2, 1]]
CLEAN = "time_s,count\n0,0\n0.5,12\n1,8\n1.5,3\n2,1\n"
BODY = CLEAN.partition("\n")[2]
IN_MS = "0,0\n500,12\n1000,8\n1500,3\n2000,1\n"
TIMING = {"symbol_interval": 1, "rx_samples": 2, "rx_sample_step": 0.5}
SMALL = mc.Scenario(rx_trace=ROWS, **TIMING)
PAPER = mc.paper_scenario(rx_model="sphere", sequence_length=6)


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        (tmp_path / "trace.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return mc.Scenario(rx_trace=tmp_path / "trace.csv", **TIMING | keys)

    return read


def test_a_trace_is_read_at_the_sample_times_and_between_its_rows():
    assert mc.mean_counts(SMALL).tolist() == [[[12, 8], [3, 1]]]
    quicker = SMALL.replace(symbol_interval=0.75, rx_sample_times=[0.25])
    assert mc.mean_counts(quicker).tolist() == [[[6], [8], [2]]]


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"symbol_interval": "2.6 ms"},
        {"rx_sample_times": "[0.13, 0.2, 0.71] ms"},
        {"reporting": "perfect"},
    ],
)
def test_the_trace_of_a_passive_system_gives_its_poisson_error(change):
    times = np.geomspace(1e-5, 16e-3, 800)
    counts = 8000 * mc.sphere_probability(times, np.hypot(2e-6, 0.6e-6), 0.225e-6, 5e-9)
    traced = PAPER.replace(rx_trace=np.column_stack([times, counts, counts, counts])).replace(**change)
    thresholds = (5, 3) if traced.noisy else (5,)
    systems = traced, PAPER.replace(**change)
    errors = [mc.error_probability(s, "majority", *thresholds, model="poisson").total for s in systems]
    assert_allclose(*errors, rtol=1e-3)


def test_the_length_is_ten_or_what_the_trace_covers_and_follows_the_interval():
    stored = mc.Scenario(**json.loads(json.dumps(SMALL.to_dict())))
    assert stored == SMALL
    assert stored.sequence_length == 10
    fine = stored.replace(rx_trace=[[0, 0], [0.1, 9], [2, 1]], rx_sample_times=[0.1])
    assert [fine.replace(symbol_interval=t).sequence_length for t in (0.1, 0.101)] == [20, 19]
    tenths = SMALL.replace(
        symbol_interval=0.1, rx_samples=1, rx_sample_step=0.1, rx_trace=[[0.1, 5], [0.3, 1]]
    )
    assert_allclose(mc.mean_counts(tenths), [[[5], [3], [1]]])  # though 0.1 + 2 x 0.1 > 0.3 in floats


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sequence_length": 3}, "ends at 2 s, which covers 2 symbols, not 3. .*set sequence_length to 2"),
        ({"symbol_interval": 5, "rx_sample_times": [1, 3]}, "covers 0 symbols.*sample earlier"),
        ({"rx_trace": [[0, 0], [0.001, 9], [0.003, 0]]}, "misses the sample at 0.5 s.*give its unit"),
        ({"rx_trace": ROWS[2:]}, "misses the sample at 0.5 s. Count time from the release"),
        ({"rx_trace": np.multiply(ROWS, [1000, 1])}, "give its unit"),
        ({"rx_trace": [[0, 0], [1, -0.01]]}, r"rx_trace\[1, 1\] = -0.01: .*clip"),
        ({"rx_trace": ROWS[::-1]}, "times increase"),
        ({"rx_trace": np.tile([[0.0], [1]], 1002)}, "the receivers in rx_trace = 1001"),
        ({"rx_trace": [1, 2, 3]}, "rows of a time and"),
        ({"rx_trace": [[0, 0.5, 1, 1.5, 2], [1, 12, 8, 3, 1]]}, r"shape \(2, 5\).*transpose"),
        ({"rx_trace": np.transpose(ROWS)[[0, 1, 1]]}, r"shape \(3, 5\).*transpose"),
        ({"rx_trace": [[0, 1], [1, 2, 3]]}, "rows differ in length"),
        ({"rx_trace": [[0, 1]]}, "two or more rows"),
        ({"rx_trace": [[0, 1], [1, 1], [1e7, 0]]}, "sequence_length = 10000000: .* to 100,000"),
        ({"rx_sample_step": None}, "missing rx_sample_step"),
        ({"tx_molecules": 5}, "tx_molecules = 5.0: has no effect on the counts of rx_trace"),
        ({"rx_trace": ROWS, "rx_response": [[[1]]]}, "Keep one"),
    ],
)
def test_what_a_trace_cannot_tell_is_refused(keys, message):
    with pytest.raises(mc.ScenarioError, match=message):
        SMALL.replace(**keys)


def test_a_trace_and_a_response_take_over_from_each_other():
    response = SMALL.replace(rx_response=mc.mean_counts(SMALL))
    assert response.rx_trace is None
    assert response.replace(rx_trace=ROWS) == SMALL


SAME = {
    "clean": CLEAN,
    "no header": BODY,
    "savetxt": "# time count\n" + BODY.replace(",", " "),
    "savetxt with a unit": "# time (ms) count\n" + IN_MS.replace(",", " "),
    "MATLAB's save -ascii -tabs": "".join(f"   {time:.7e}\t   {count:.7e}\t\n" for time, count in ROWS),
    "comments after %": "% Model,pipe.mph\n% Time (ms),Count\n" + IN_MS + "% done\n",
    "unit in brackets": "Time (ms),Molecules [1]\n" + IN_MS,
    "Windows-1252": ("t [µs];N\n" + "0;0\n5E5;12\n1E6;8\n1,5E6;3\n2E6;1\n").encode("cp1252"),
    "row of units": "time,count\nms,molecules\n" + IN_MS,
    "titles": "Counts against time\nTime trace, run 7\nGain,5\n\n" + CLEAN,
    "comment in the header's words": "time,count\n# time runs from the release\n" + BODY,
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "index and notes": pd.DataFrame(ROWS, columns=["t", "count"]).assign(notes="ok").to_csv(),
    "a word before time": "sim_time,count\n" + BODY,
    "a word before time, and a unit": "relative time (ms),count\n" + IN_MS,
    "a word after t, and a unit": "t_rel (ms),count\n" + IN_MS,
    "a unit alone": "seconds,count\n" + BODY,
    "a smaller unit alone": "Milliseconds,count\n" + IN_MS,
    "a last line": CLEAN + "END\n",
    "a last line among stars": CLEAN + "*** End of data ***,\n\n",
    **{
        name: f"t,{name}\n{BODY}"
        for name in ("N(t)", "n_th", "count_A", "Np", "N (molecules)", "S1", "lambda")
    },
    "time last": pd.DataFrame(ROWS, columns=["t", "count"])[["count", "t"]].to_csv(index=False),
}


@pytest.mark.parametrize("form", SAME)
def test_a_form_reads_like_the_clean_file(form, read):
    assert read(SAME[form]) == SMALL


def test_a_trace_is_read_from_pandas_and_from_text_with_units():
    table = pd.DataFrame(ROWS, columns=["time", "count"])
    with_units = [[f"{1000 * time} ms", count] for time, count in ROWS]
    timed = table.assign(time=pd.to_timedelta(table.time, "s"))
    for value in (
        timed,
        timed.set_index("time"),
        table,
        table.set_index("time")["count"],
        pd.DataFrame(ROWS),
        str(ROWS),
        with_units,
    ):
        assert SMALL.replace(rx_trace=value) == SMALL


def test_columns_go_by_number_or_by_name(read):
    assert read("t,rx1,rx2\nms,-,-\n500,1,2\n1000,3,4").rx_trace == ((0.5, 1, 2), (1, 3, 4))
    body = "-1,0,0\n0.5,1,2\n1,3,4\n"  # a trace may start before the release
    assert mc.mean_counts(read("t,RX 2,RX 1\n" + body)).tolist() == [[[2, 4]], [[1, 3]]]
    assert mc.mean_counts(read("t,far,near\n" + body, rx_names=["Near", "Far"])).tolist() == [
        [[2, 4]],
        [[1, 3]],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace(",3", ",-0.01"), "line 5, count = '-0.01': .*clip it to zero"),
        (CLEAN.replace(",8", ","), "line 4, count = '': not a finite number"),
        (CLEAN + BODY, "line 7, time_s = '0': is not later than the row above"),
        (CLEAN.replace("0.5", "12:00:01"), "line 3, time_s = '12:00:01'"),
        (CLEAN.replace("time_s", "time_um"), "'um' is no unit for a time"),
        (CLEAN.replace("time_s", "step"), r"no header names time.*found are \['step', 'count'\]"),
        (CLEAN.replace("time_s", "t_rel"), r"'rel' is no unit.*\['t_rel', 'count'\]"),
        ("time,mean,std\n0,1,1\n1,2,1", r"\['mean', 'std'\]: .*list them in rx_names"),
        ("time,trial1,trial2\n0,1,1\n1,2,1", "'trial1'.*Keep one column for each receiver"),
        ("time,rx_run1,rx_run2\n0,1,1\n1,2,1", "'rx_run1'.*Keep one column for each receiver"),
        ("time\n0\n1", "Keep one column for each receiver"),
        ("0,1\n0.5,12\n1,8", "line 1 = .*: may be a header or data"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_place(text, message, read):
    with pytest.raises(mc.ScenarioError, match=f"^rx_trace = .*trace.csv: .*{message}"):
        read(text)


@pytest.mark.slow
def test_a_file_near_the_limit_is_read(read):
    rows = 415_000
    text = "time_ms,count\n" + "".join(f"{k / 100:.18f},{k / 1e5:.21f}\n" for k in range(rows))
    assert 0.95 * limits.FILE_BYTES < len(text) <= limits.FILE_BYTES
    assert_allclose(mc.mean_counts(read(text)), np.arange(1, 9).reshape(1, 4, 2) / 2)


def test_the_example_needs_no_file_once_it_is_read():
    s = mc.load_scenario(Path(__file__).parents[2] / "examples/trace.yaml")
    assert (s.receivers, s.sequence_length, s.rx_trace[2]) == (2, 10, (0.21, 5.6, 2.8))
    assert mc.Scenario(**json.loads(json.dumps(s.to_dict()))) == s


def best(rows, **keys):
    return mc.optimal_thresholds(mc.Scenario(rx_trace=rows, **TIMING | keys), "or")


@pytest.mark.parametrize(
    "heading",
    ["signal (V)", "signal [mV]", "c (mol/m^3)", "signal_V", "I / nA", "c in µM", "volts", "EC (mS/cm)"]
    + [
        "c_mol/m3",
        "rate (counts/s)",
        "n (molecules/um^3)",
        "c (ppm)",
        "c (%)",
        "light (a.u.)",
        "signal\ns,mV",
    ],
)
def test_a_sensors_signal_is_refused_by_its_unit(heading, read):
    with pytest.raises(mc.ScenarioError, match="no unit of a count.*notebook 16"):
        read(f"time_s,{heading}\n0,0\n0.5,1.2\n1,0.8\n2,0.2\n")


@pytest.mark.parametrize("more", [[], [[2, 17.5]]])
def test_a_trace_that_ends_early_has_counts_but_no_error_until_its_length_is_set(more):
    rows = [[0, 0], [0.5, 30], [1, 25], [1.5, 20], [1.9, 18], *more]
    s = mc.Scenario(rx_trace=rows, **TIMING)
    covered = 1 + len(more)
    assert mc.mean_counts(s).shape == (1, covered, 2)
    for call in (mc.optimal_thresholds, mc.roc_curve, lambda *both: mc.simulate(*both, 9, engine="poisson")):
        with pytest.raises(mc.ScenarioError, match=f"covers {covered} symbols, not 10"):
            call(s, "or")
    assert best(rows, sequence_length=covered).error == pytest.approx(
        [6.5e-25, 0.041][len(more)], rel=0.02, abs=0
    )


def test_a_longer_interval_does_not_shorten_the_sequence():
    s = mc.load_scenario(Path(__file__).parents[2] / "examples/trace.yaml")
    assert mc.optimal_thresholds(s, "or").error < 0.01
    with pytest.raises(mc.ScenarioError, match="covers 3 symbols, not 10"):
        read_options(s.replace(symbol_interval=7.5), {})  # as a sweep checks each point


def test_zeros_follow_a_trace_that_has_returned_to_zero():
    s = mc.Scenario(rx_trace=[*ROWS, [3, 0]], **TIMING, sequence_length=100)
    response = mc.Scenario(rx_response=[[[12, 8], [3, 1], [0.5, 0]]], sequence_length=100)
    assert mc.mean_counts(s).tolist() == mc.mean_counts(response).tolist()
    assert mc.error_probability(s, "or", 9) == mc.error_probability(response, "or", 9)


TIMES = np.linspace(0, 20, 201)
PULSE = np.interp(TIMES, [0, 0.5, 1, 2, 3], [0, 12, 8, 2, 0])
NOISE = np.random.default_rng(0).normal(size=TIMES.size)


@pytest.mark.parametrize(
    ("counts", "keys"),
    [
        (PULSE + 10, {}),
        (PULSE + 10, {"sequence_length": 5, "rx_noise": 10}),
        (PULSE + 10 + 2 * NOISE, {}),
        (PULSE + 0.3, {}),
        (PULSE[:26] + 10, {"sequence_length": 2}),
        (PULSE.cumsum(), {}),
        (100 * special.erfc(1 / np.sqrt(TIMES + 1e-9)), {}),
    ],
    ids=["baseline", "given twice", "noisy", "low", "short", "running total", "total that still rises"],
)
def test_a_trace_on_a_baseline_opens_but_gives_no_error(counts, keys):
    s = mc.Scenario(rx_trace=np.column_stack([TIMES[: len(counts)], counts]), **TIMING | keys)
    with pytest.raises(mc.ScenarioError, match="does not fall toward zero.*rx_noise.*running total"):
        mc.optimal_thresholds(s, "or")


def test_the_baseline_belongs_in_the_noise():
    found = best(np.column_stack([TIMES, PULSE]), rx_noise=10)
    assert (found.xi_rx, found.error) == (34, pytest.approx(0.0715, rel=2e-3))


@pytest.mark.parametrize(
    "counts",
    [
        (PULSE + NOISE).clip(min=0),
        20 * np.exp(-0.3 / (TIMES + 1e-9)) / np.sqrt(TIMES + 1e-9),
        30 / (1 + TIMES),
    ],
    ids=["clipped noise", "diffusion along a tube", "a source inside the receiver"],
)
def test_a_slow_or_noisy_tail_is_no_baseline(counts):
    assert 0 < best(np.column_stack([TIMES, counts]), sequence_length=10).error < 0.5


def test_a_timedelta_may_be_negative_tiny_or_days_long():
    times = pd.to_timedelta([-500_000_000, 1, 500_000_000, 90_000 * 10**9], "ns")
    s = mc.Scenario(rx_trace=pd.DataFrame({"time": times, "count": [0, 0, 12, 0]}), **TIMING)
    assert [time for time, _ in s.rx_trace] == [-0.5, 1e-9, 0.5, 90_000]
