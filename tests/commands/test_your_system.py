"""The your-system notebook. Most cases run its cells in this process, as papermill would write them."""

import re
import warnings

import matplotlib.pyplot as plt
import nbformat
import pytest
from command_tools import ROOT, rows
from papermill.translators import translate_parameters

import mcfusion as mc
from mcfusion.batch.parameters import read_scenario
from mcfusion.commands.execution.runner import Job, parameter_names, run_notebook
from mcfusion.scenario.keys import KEYS

NOTEBOOK = ROOT / "notebooks/13_your_system.ipynb"
CELLS = nbformat.read(NOTEBOOK, as_version=4).cells
DECLARED, *CODE = [cell.source for cell in CELLS if cell.cell_type == "code"]
LINK = str(ROOT / "examples/one_link.yaml")


def execute(parameters, code=()):
    namespace = {"In": [""]}
    for source in DECLARED, translate_parameters("python3", "python", parameters), *code:
        namespace["In"].append(source)
        exec(source, namespace)
    return namespace


def system(**parameters):
    return read_scenario(execute(parameters, ["pass"]))


def test_it_takes_every_scenario_key_and_nothing_else_but_its_options():
    options = {"scenario", "receivers", "rules", "average", "sequences", "seed", "result_file"}
    assert set(parameter_names(NOTEBOOK)) == {*KEYS, *options}


def test_keys_change_a_scenario_or_make_a_whole_one():
    assert system(PAPERMILL_INPUT_PATH="a") == mc.paper_scenario()
    changed = mc.paper_scenario(2, diffusion=6e-9, report_molecules=[1, 2])
    assert system(receivers=2, diffusion="6e-9", report_molecules="[1,2]") == changed
    assert system(scenario=LINK, p_one=0) == mc.load_scenario(LINK).replace(p_one=0)
    assert system(**mc.load_scenario(LINK).to_dict()) == mc.load_scenario(LINK)
    assert system(scenario="paper", rx_positions="[3,0,0] um").tx_molecules == 8000


@pytest.mark.parametrize(
    "parameters, message",
    [
        ({"rx_positions": "[3,0,0] um"}, "missing diffusion.*set scenario to 'paper'"),
        ({"scenario": LINK, "receivers": 2}, "only the paper's system"),
        ({"scenario": mc.paper_scenario(reporting="perfect").to_dict(), "fc_noise": 1}, "no effect"),
        ({"sequence": 5}, "Did you mean 'sequences'"),
    ],
)
def test_no_value_is_ignored_or_slips_in(parameters, message):
    with pytest.raises(mc.ScenarioError, match=message):
        system(**parameters)


def test_a_misspelt_parameter_stops_a_real_kernel():
    outcome = run_notebook(Job(NOTEBOOK.read_bytes(), {"difusion": "5e-9"}))
    assert outcome.error.endswith("difusion = '5e-9': unknown parameter. Did you mean 'diffusion'?")


@pytest.fixture
def report(tmp_path, monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))

    def results(**parameters):
        with warnings.catch_warnings():
            execute(parameters | {"result_file": str(tmp_path / "result.csv")}, CODE)
        return rows(tmp_path / "result.csv")

    return results


@pytest.mark.parametrize(
    "keys, rule",
    [
        ({"tx_molecules": 8e5}, "majority"),
        ({"sequence_length": 1000}, "and"),
        ({"rx_weights": [0.3, 0.25, 0.2, 0.1, 0.1]}, "soft"),
        ({"rx_radius": "[0.15, 0.2, 0.225] um"}, "chair-varshney"),
        ({"p_one": 0}, "2"),
    ],
)
def test_it_reports_the_optimum_and_the_particles_at_it(keys, rule, report):
    (row,) = report(**keys, reporting="perfect", rules=rule.upper(), sequences=40, seed=3)
    s = mc.paper_scenario(**keys, reporting="perfect")
    best = mc.optimal_thresholds(s, rule)
    check = mc.simulate(s, rule, best.xi_rx, sequences=40, seed=3)
    assert (row["rule"], row["xi_fc"], row["note"], row["warning"]) == (rule, "", best.note, "")
    found = [float(row[column]) for column in ("xi_rx", "error", "simulated", "simulated_high")]
    assert found == pytest.approx([best.xi_rx, best.error, check.total, check.high], rel=1e-9, abs=0)


def test_a_poor_model_and_a_skipped_check_are_both_told(report, capsys):
    (row,) = report(receivers=1, reporting="perfect", rx_radius="1 um", rules="or", sequences=0)
    shown = capsys.readouterr().out
    assert re.search(r"rx_radius +1e-06 m\n", shown) and "fc_radius" not in shown
    assert "Not simulated" in shown and row["simulated"] == ""
    assert "Poisson variance" in shown and "Poisson variance" in row["warning"]


def test_the_exercises_solution():
    exec(re.search(r"```python\n(.*?)```", CELLS[-1].source, re.DOTALL)[1], {})
