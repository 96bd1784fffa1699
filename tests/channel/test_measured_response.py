"""A response in place of the first hop's physics: as an array, a table, and a part of a scenario."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mcfusion as mc
from mcfusion.channel.hop import first_hop

PAPER = mc.paper_scenario(sequence_length=5, rx_noise=0.1)
TWO = [[[8, 3.25], [1, 0.5]], [[6, 2], [0.75, 0]]]
LONG = [(k + 1, lag, m + 1, TWO[k][lag][m]) for k, lag, m in np.ndindex(2, 2, 2)]


def lines(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def from_text(text, tmp_path):
    (tmp_path / "response.csv").write_text(text, encoding="utf-8")
    return mc.Scenario(rx_response=tmp_path / "response.csv")


@pytest.mark.parametrize(("reporting", "thresholds"), [("perfect", [8]), ("noisy", [8, 3])])
def test_feeding_back_the_mean_counts_gives_the_same_errors(reporting, thresholds):
    s = PAPER.replace(reporting=reporting)
    measured = s.replace(rx_response=mc.mean_counts(s))
    poisson = mc.error_probability(s, "or", *thresholds, model="poisson")
    assert_allclose(mc.error_probability(measured, "or", *thresholds).total, poisson.total, rtol=1e-12)
    assert measured.replace(rx_response=None) == s


def test_a_response_alone_is_a_system_whose_later_lags_are_zero():
    s = mc.Scenario(rx_response=TWO, sequence_length=3)
    assert (s.receivers, s.rx_samples, s.reporting, s.rx_model) == (2, 2, "perfect", "measured")
    assert mc.mean_counts(s).tolist() == [[*lags, [0, 0]] for lags in TWO]
    assert mc.mean_counts(s.replace(sequence_length=1)).tolist() == [lags[:1] for lags in TWO]


def test_one_count_gives_the_error_worked_by_hand():
    s = mc.Scenario(rx_response=[[[3]]], rx_noise=0.1)
    miss, false_alarm = np.exp(-3.1), 1 - np.exp(-0.1)
    assert_allclose(mc.error_probability(s, "or", 1).total, (miss + false_alarm) / 2, rtol=1e-12)


def test_a_scenario_keeps_the_numbers_and_not_the_path():
    s = mc.load_scenario(Path(__file__).parents[2] / "examples/measured.yaml")
    assert s.to_dict()["rx_response"][1][0] == [3.9, 4.4, 3.1]
    for system in (s, PAPER.replace(rx_response=mc.mean_counts(PAPER))):
        assert mc.Scenario(**json.loads(json.dumps(system.to_dict()))) == system
        assert not {"tx_molecules", "rx_radius", "rx_model", "rx_samples"} & set(system.to_dict())


@pytest.mark.parametrize(
    "text",
    [
        lines("receiver,lag,sample,mean", LONG),
        lines("Receiver,Lag,Sample,Mean count", LONG[::-1]),
        lines("Run 7\n\nreceiver,lag,sample,mean", LONG).replace(",", ";").replace(".", ","),
        lines("# receiver,lag,sample,mean", np.array(LONG) - [1, 0, 1, 0]).replace(",", " "),
        lines(",count,sample,lag,receiver,note", [(i, *row[::-1], "ok") for i, row in enumerate(LONG)]),
        lines("receiver,lag,sample,mean", [(["up 9", "down 1"][k - 1], *rest) for k, *rest in LONG]),
        lines("rx,Lag (symbols),sample,mean\n-,symbols,-,molecules", LONG),
        lines("name,lag,sample,mean", [(["near", "far"][k - 1], *rest) for k, *rest in LONG]).replace(
            "near,1", "NEAR,1"
        ),
        "lag,sample,rx10,rx9\n0,0,6,8\n0,1,2,3.25\n1,0,0.75,1\n1,1,0,0.5",
        "receiver\tlag\ts1\ts2\nb\t0\t8\t3.25\nb\t1\t1\t.5\na\t0\t6\t2\na\t1\t0.75\t0",
    ],
)
def test_a_response_is_read_as_people_save_it(text, tmp_path):
    assert from_text(text, tmp_path).replace(rx_names=None) == mc.Scenario(rx_response=TWO)


def test_a_response_is_read_from_text_and_from_pandas():
    table = pd.DataFrame(LONG, columns=["receiver", "lag", "sample", "mean"])
    wide = table.pivot(index=["lag", "sample"], columns="receiver", values="mean")
    for value in (str(TWO), table, wide):
        assert mc.Scenario(rx_response=value) == mc.Scenario(rx_response=TWO)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("8,3\n1,0.5", "no header names lag"),
        ("lag,mean (mV)\n0,8", "'mV' is no unit of a count"),
        ("lag,mean", "no rows below its header"),
        ("lag,mean\n1,8\n2,1", "no count for receiver '1', lag 0.*Lag 0 is the symbol of the release"),
        (lines("receiver,lag,sample,mean", LONG[:-1]), "no count for receiver '2', lag 1, sample 2"),
        ("lag,mean\n0,8\n0,3", "line 3 repeats"),
        ("lag,sample,mean,std\n0,1,8,2", "which counts are which"),
        ("lag,c1,c2\n0,8,3", "which counts are which"),  # receivers, or samples?
        ("lag,sample,rx1,rx2\n0,1,8,", "line 2, rx2 = ''"),
        ("lag;mean\n0;1.234", "decimal or thousands"),
        ("lag,mean\n0,-0.2", "line 2, mean = '-0.2': .*clip it to zero"),
        ("lag,sample,rx1,rx2,rx3\n0,1,8,NaN,7\n1,1,2,NaN,1", "line 2, rx2 = 'NaN'"),
        ("lag,sample,rx1,rx2,rx3\n0,1,8,#N/A,7", "line 2, rx2 = '#N/A'"),
        ("lag,sample,mean,std\n0,1,NaN,2", r"\['mean', 'std'\]: .*which counts are which"),
        ("lag,sample,trial1,trial2,trial3\n0,1,8,9,7", "'trial1'.*which counts are which"),
        ("receiver,lag,trial1,trial2\n1,0,8,9", "'trial1'.*which counts are which"),
        ("receiver,lag,mean\na,0,8\nb,0,6\nTotal,0,14", "line 4, receiver = 'Total': does not seem"),
    ],
)
def test_a_doubtful_table_is_refused(text, message, tmp_path):
    with pytest.raises(mc.ScenarioError, match=f"^rx_response = .*{message}"):
        from_text(text, tmp_path)


@pytest.mark.parametrize(
    "value",
    [5, [], [8, 3], TWO[0], [TWO], [[[1], [1, 2]]], [[[np.nan]]], np.broadcast_to(1, (999, 99_999, 999))],
)
def test_an_array_of_another_shape_or_kind_is_refused(value):
    with pytest.raises(mc.ScenarioError, match="^rx_response = "):
        mc.Scenario(rx_response=value)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tx_molecules": 16000}, "tx_molecules = 16000.0: has no effect on the counts of rx_response"),
        ({"reporting": "perfect", "flow": [1e-3, 0, 0]}, "flow = .*has no effect"),
        ({"symbol_interval": "2.6 ms"}, "symbol_interval = 0.0026: has no effect.*Give rx_trace"),
        ({"flow": [1e-3, 0, 0]}, "flow = .*has no effect"),
        ({"diffusion": 1e-9}, "diffusion = .*has no effect"),
        ({"rx_response": TWO}, "rx_positions = .*Give 2, one for each receiver"),
        ({"rx_weights": [1, 2]}, "rx_weights = .*Give 5"),
        ({"rx_positions": None}, "missing rx_positions"),
        ({"rx_positions": [[2, 1, 0], [2, 2, 0], [2, 3, 0]]}, "rx_positions = .*a bare length is in metres"),
        ({"fc_position": [2, 0, 0]}, "fc_position = .*a bare length is in metres"),
    ],
)
def test_keys_that_do_not_fit_a_response_are_refused(keys, message):
    with pytest.raises(mc.ScenarioError, match=message):
        PAPER.replace(rx_response=mc.mean_counts(PAPER)).replace(**keys)


def test_new_counts_may_bring_a_new_interval():
    slow = PAPER.replace(symbol_interval="2.6 ms")
    measured = PAPER.replace(rx_response=mc.mean_counts(PAPER))
    measured = measured.replace(rx_response=mc.mean_counts(slow), symbol_interval="2.6 ms")
    assert np.array_equal(mc.mean_counts(measured, "fc"), mc.mean_counts(slow, "fc"))


def test_an_unset_length_covers_the_response():
    long = [[[100]] + [[2]] * 29]
    assert mc.mean_counts(mc.Scenario(rx_response=long)).tolist() == long
    best = mc.optimal_thresholds(mc.Scenario(rx_response=long), "or")
    assert (best.xi_rx, best.error) == (63, pytest.approx(3.64e-6, rel=0.02))  # 10 lags would give 44
    stored = mc.Scenario(**mc.Scenario(rx_response=TWO).to_dict())
    assert (stored.sequence_length, stored.replace(rx_response=long).sequence_length) == (10, 30)


def test_too_many_counts_in_a_list_are_refused():
    with pytest.raises(mc.ScenarioError, match="past the limit of 1,000,000"):
        mc.Scenario(rx_response=[[[1.0] * 200] * 1667] * 3)


NAMED = pd.DataFrame({"name": ["near", "far"], "x_um": [2, 3], "y_um": 0.6, "z_um": 0})
BY_ROW = pd.DataFrame({"receiver": ["FAR", "near"], "lag": 0, "mean": [3, 9]})
BY_COLUMN = pd.DataFrame({"lag": [0], "sample": 1, "far": 3, "near": 9})


@pytest.mark.parametrize("table", [BY_ROW, BY_COLUMN])
def test_counts_are_paired_with_positions_by_name(table):
    at_once = PAPER.replace(rx_response=table, rx_positions=NAMED)
    assert at_once == PAPER.replace(rx_positions=NAMED).replace(rx_response=table)
    assert (at_once.rx_names, at_once.rx_response) == (("near", "far"), (((9,),), ((3,),)))


def test_names_that_do_not_pair_are_refused():
    with pytest.raises(mc.ScenarioError, match="Use the same names"):
        mc.Scenario(rx_response=BY_ROW.assign(receiver=["rx1", "rx2"]), rx_names=["RX 2", "RX 1"])
    with pytest.raises(mc.ScenarioError, match=r"\['up', 'down'\]: are not \['near', 'far'\]"):
        PAPER.replace(rx_response=BY_ROW.assign(receiver=["up", "down"]), rx_positions=NAMED)
    with pytest.raises(mc.ScenarioError, match="the counts are in the order"):
        PAPER.replace(rx_response=BY_ROW, rx_positions=NAMED).replace(rx_positions=NAMED[::-1])
    with pytest.raises(mc.ScenarioError, match="the counts are in the order"):
        PAPER.replace(rx_response=BY_ROW, rx_positions=NAMED.drop(columns="name")).replace(rx_positions=NAMED)


def test_what_needs_geometry_is_told_so():
    first_hop(PAPER).require_geometry("The picture")
    with pytest.raises(
        mc.ScenarioError, match="^The picture needs the geometry.*rx_response.* Leave it out.$"
    ):
        first_hop(mc.Scenario(rx_response=TWO)).require_geometry("The picture", "Leave it out.")


def test_chances_beside_a_number_of_molecules_are_not_taken_for_counts():
    chances = np.array([[[0.3], [0.05], [0.02]]])
    trace = {"rx_trace": [[0, 0], [1, 0.3], [2, 0]], "symbol_interval": 1, "rx_sample_times": [1]}
    for keys in ({"rx_response": chances}, trace):
        with pytest.raises(mc.ScenarioError, match="^tx_molecules = 100.0: .*Multiply the table"):
            mc.Scenario(**keys, tx_molecules=100)
    best = mc.optimal_thresholds(mc.Scenario(rx_response=100 * chances), "or")
    assert (best.xi_rx, best.error) == (16, pytest.approx(6.74e-4, rel=1e-3))


def test_a_file_that_keeps_its_transmitter_beside_real_counts_still_opens():
    assert mc.Scenario(rx_response=TWO, tx_molecules=8000) == mc.Scenario(rx_response=TWO)


def test_a_flat_list_is_refused_with_both_its_readings():
    with pytest.raises(mc.ScenarioError, match=r"the shape \(3,\).*two lags.*two samples"):
        mc.Scenario(rx_response=[8, 3, 1])
