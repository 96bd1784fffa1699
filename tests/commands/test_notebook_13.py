"""The your-system notebook, run as a sweep runs it."""

import re

import pytest
from command_tools import ROOT, rows, run

import mcfusion as mc
from mcfusion.commands.execution.runner import Job, run_notebook
from mcfusion.commands.notebooks import read_notebook
from mcfusion.commands.sweep.results import from_csv
from mcfusion.scenario.keys import KEYS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
NOTEBOOK = read_notebook("13")


def report(**parameters):
    outcome = run_notebook(Job(NOTEBOOK.data, parameters | {"result_file": "result.csv"}))
    assert outcome.error == ""
    (row,) = from_csv(outcome.files["result.csv"])
    return row, outcome.notebook.decode()


def test_it_takes_every_scenario_key_and_nothing_else_but_its_options():
    options = {"scenario", "receivers", "rules", "average", "sequences", "seed", "result_file"}
    assert set(NOTEBOOK.parameters) == {*KEYS, *options}


@pytest.mark.parametrize(
    "keys, rule",
    [
        ({"rx_sample_times": "[80, 130, 400] us"}, "sum"),
        ({"rx_model": "absorbing", "tx_molecules": 600}, "majority"),
        ({"rx_weights": [0.3, 0.25, 0.2, 0.1, 0.1], "reporting": "perfect"}, "soft"),
        ({"rx_radius": "[0.15, 0.2, 0.225] um", "reporting": "perfect", "p_one": 0.3}, "chair-varshney"),
    ],
)
def test_it_reports_the_optimum_and_both_checks_of_it(keys, rule):
    row, _ = report(**keys, rules=rule.upper(), sequences=40, seed=3)
    s = mc.paper_scenario(**keys)
    best = mc.optimal_thresholds(s, rule)
    real = mc.error_probability(s, rule, best.xi_rx, best.xi_fc, model="molecules")
    check = mc.simulate(s, rule, best.xi_rx, best.xi_fc, sequences=40, seed=3)
    assert (row["rule"], row["note"]) == (rule, best.note)
    found = [float(row[column]) for column in ("xi_rx", "error", "error_molecules", "simulated")]
    assert found == pytest.approx([best.xi_rx, best.error, real.total, check.total], rel=1e-9, abs=0)


def test_a_poor_model_and_a_skipped_check_are_both_told():
    row, shown = report(receivers=1, reporting="perfect", rx_radius="1 um", rules="or", sequences=0)
    assert re.search(r"rx_radius +1e-06 m", shown)
    assert "Not simulated. To run" in shown and row["simulated"] == ""
    assert "ModelWarning" in row["warning"]


def test_a_sweep_holds_a_measured_response_itself(tmp_path):
    response = tmp_path / "response.csv"
    response.write_bytes((ROOT / "examples/measured_response.csv").read_bytes())
    s = mc.load_scenario(ROOT / "examples/measured.yaml")
    flags = [
        "--vary",
        f"rx_response={response}",
        "--rules",
        "or",
        "--sequences",
        40,
        "--out",
        tmp_path / "out",
    ]
    assert run("sweep", ROOT / "examples/measured.yaml", *flags) == 0
    (row,) = rows(tmp_path / "out/results.csv")
    assert (row["rx_response"], row["error_molecules"]) == ("response.csv", "")
    assert float(row["error"]) == pytest.approx(mc.optimal_thresholds(s, "or").error)
    for name in "sweep.json", "points/0000.ipynb":
        stored = (tmp_path / "out" / name).read_text()
        assert str(s.rx_response[0][0][0]) in stored and tmp_path.name not in stored
