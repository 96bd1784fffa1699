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
    assert_allclose(*(mc.error_probability(x, "or", *thresholds).total for x in (measured, s)), rtol=1e-12)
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
        "lag,sample,rx10,rx9\n0,0,6,8\n0,1,2,3.25\n1,0,0.75,1\n1,1,0,0.5",
        "receiver\tlag\ts1\ts2\nb\t0\t8\t3.25\nb\t1\t1\t.5\na\t0\t6\t2\na\t1\t0.75\t0",
    ],
)
def test_a_response_is_read_as_people_save_it(text, tmp_path):
    assert from_text(text, tmp_path) == mc.Scenario(rx_response=TWO)


def test_a_response_is_read_from_text_and_from_pandas():
    table = pd.DataFrame(LONG, columns=["receiver", "lag", "sample", "mean"])
    wide = table.pivot(index=["lag", "sample"], columns="receiver", values="mean")
    for value in (str(TWO), table, wide):
        assert mc.Scenario(rx_response=value) == mc.Scenario(rx_response=TWO)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("8,3\n1,0.5", "no table with a column lag"),
        ("lag,mean", "no table with a column lag"),
        ("lag,mean\n1,8\n2,1", "no count for receiver '1', lag 0.*Lag 0 is the symbol of the release"),
        (lines("receiver,lag,sample,mean", LONG[:-1]), "no count for receiver '2', lag 1, sample 2"),
        ("lag,mean\n0,8\n0,3", "line 3 repeats"),
        ("lag,sample,mean,std\n0,1,8,2", "which counts are which"),
        ("lag,c1,c2\n0,8,3", "which counts are which"),  # receivers, or samples?
        ("lag,sample,rx1,rx2\n0,1,8,", "line 2, rx2 = ''"),
        ("lag;mean\n0;1.234", "decimal or thousands"),
        ("lag,mean\n0,-0.2", "zero or a positive value"),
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
        ({"tx_molecules": 16000}, "tx_molecules = 16000: has no effect beside rx_response"),
        ({"reporting": "perfect", "flow": [1e-3, 0, 0]}, "flow = .*has no effect"),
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


def test_what_needs_geometry_is_told_so():
    first_hop(PAPER).require_geometry("The picture")
    with pytest.raises(
        mc.ScenarioError, match="^The picture needs the geometry.*rx_response.* Leave it out.$"
    ):
        first_hop(mc.Scenario(rx_response=TWO)).require_geometry("The picture", "Leave it out.")
