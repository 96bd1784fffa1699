"""A notebook's parameters, with its cells run as Jupyter and papermill would run them."""

from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
from IPython.core.interactiveshell import InteractiveShell
from papermill.translators import translate_parameters
from traitlets.config import Config

import mcfusion as mc
from mcfusion.display import read_parameters, report
from mcfusion.display.report import Study

EXAMPLES = Path(__file__).parents[2] / "examples"
LINK = str(EXAMPLES / "one_link.yaml")
CELL = "scenario = None\nresult_file = None\nsequences = 10\nrx_radius = None\n"


def kernel_after(*cells, kernel=None):
    """The globals() that the cell after these finds. IPython adds a name as each cell starts."""
    kernel = kernel or {"__name__": "__main__", "In": [], "exit": exit}
    for source in (*cells, "import math"):
        kernel["In"].append(source)
        kernel[f"_i{len(kernel['In'])}"] = source
        exec(source, kernel)
    return kernel


def papermill(cell=CELL, **parameters):
    return kernel_after(cell, translate_parameters("python3", "python", parameters))


def system(**parameters):
    return read_parameters(papermill(**parameters)).system


def test_keys_change_a_scenario_or_make_a_whole_one():
    assert system(PAPERMILL_INPUT_PATH="a") == mc.paper_scenario()
    changed = mc.paper_scenario(2, diffusion=6e-9, report_molecules=[1, 2])
    assert system(receivers=2, diffusion="6e-9", report_molecules="[1,2]") == changed
    assert system(scenario=LINK, p_one=0) == mc.load_scenario(LINK).replace(p_one=0)
    assert system(**mc.load_scenario(LINK).to_dict()) == mc.load_scenario(LINK)
    assert system(scenario="paper", rx_positions="[3,0,0] um").tx_molecules == 8000
    assert system(rx_response=[[[8, 3], [1, 0]]]) == mc.Scenario(rx_response=[[[8, 3], [1, 0]]])


@pytest.mark.parametrize(
    "parameters, message",
    [
        ({"rx_positions": "[3,0,0] um"}, "missing diffusion.*set scenario to 'paper'"),
        ({"scenario": LINK, "receivers": 3}, "only the paper's system"),
        ({"scenario": mc.paper_scenario(reporting="perfect").to_dict(), "fc_noise": 1}, "no effect"),
        ({"sequence": 5}, "Did you mean 'sequences'"),
        ({"K": 5}, "K = 5: unknown parameter"),
        ({"average": "papr"}, "Did you mean 'paper'"),
        ({"model": "poison"}, "Did you mean 'poisson'"),
        ({"model": "molecules", "rx_response": [[[8], [1]]]}, "Leave model unset"),
        ({"rules": "or, majorty"}, "Did you mean 'majority'"),
        ({"seed": -1}, "seed"),
        ({"sequences": 2.5}, "sequences"),
        ({"cell": CELL + "rx_raduis = '0.2 um'"}, "Did you mean 'rx_radius'"),
        ({"cell": CELL + "recievers = 5"}, "Did you mean 'receivers'"),
        ({"rx_radius": "0.2 un"}, "rx_radius"),
        ({"result_file": "no/such/folder.csv"}, "in a folder that exists"),
    ],
)
def test_a_value_that_cannot_be_used_is_refused_with_its_message_alone(parameters, message):
    with pytest.raises(mc.ScenarioError, match=message) as caught:
        system(**parameters)
    assert caught.value._render_traceback_() == [f"ScenarioError: {caught.value}"]


def test_a_second_run_takes_new_parameters_and_passes_over_the_notebooks_variables():
    kernel = kernel_after(CELL)
    read_parameters(kernel)
    lesson = "from mcfusion import model\nrule = 'or'\nreceiver = 2"
    kernel = kernel_after(lesson, CELL + "p_one = 0.2", kernel=kernel)
    assert read_parameters(kernel).system == mc.paper_scenario(p_one=0.2)


@pytest.mark.parametrize("slip", ["rx_raduis = 2e-7", "rx_radius = '0.2 un'"])
def test_a_refusal_clears_the_earlier_results_and_the_corrected_cell_runs(slip):
    kernel = kernel_after(CELL)
    kernel["s"] = read_parameters(kernel).system
    kernel = kernel_after("results = [1]", CELL + slip, kernel=kernel)
    with pytest.raises(mc.ScenarioError, match="rx_radius"):
        read_parameters(kernel)
    assert not {"s", "results"} & set(kernel)
    assert read_parameters(kernel_after(CELL, kernel=kernel)).is_paper


def test_a_real_shell_may_have_a_magic_among_its_parameters():
    shell = InteractiveShell(
        config=Config(HistoryManager={"enabled": False}), user_module=ModuleType("cells")
    )
    ask = "from mcfusion.display import read_parameters\ns = read_parameters(globals()).system"

    def run_all(parameters):
        shell.run_cell("%pwd\n" + CELL + parameters, store_history=True)
        return shell.run_cell(ask, store_history=True).error_in_exec

    assert "K = 2: unknown parameter" in str(run_all("K = 2"))
    assert run_all("p_one = 0.2") is None
    assert shell.user_ns["s"].p_one == 0.2
    assert "Did you mean 'p_one'" in str(run_all("p_once = 0.3"))
    assert "s" not in shell.user_ns


@pytest.mark.parametrize(
    "keys",
    [
        {"reporting": "perfect"},
        {"rx_model": "absorbing"},
        {"fc_model": "absorbing"},
        {"rx_radius": "[0.2, 0.2, 0.1] um"},
        {"report_molecules": [1, 2, 3]},
        {"rx_weights": [1, 2, 3, 4, 5]},
        {"fc_noise": 0.1},
        {"degradation_rate": 1},
        {"flow": "[1, 0, 0] mm/s"},
        {"sequence_length": 13},
        {"sequence_length": 2},
        {"p_one": 1},
    ],
)
def test_a_lesson_refuses_another_kind_of_system(keys):
    assert read_parameters(papermill(receivers=6, tx_molecules=4000), paper_kind=True)
    with pytest.raises(mc.ScenarioError, match="Notebook 13 and `mcfusion figures`"):
        read_parameters(papermill(**keys), paper_kind=True)


def test_a_lesson_that_moves_molecules_refuses_only_a_measured_channel():
    assert read_parameters(papermill(scenario=LINK), needs_layout=True)
    with pytest.raises(mc.ScenarioError, match="This lesson.*Notebook 13"):
        read_parameters(papermill(rx_response=[[[8], [1]]]), needs_layout=True)


def test_names_of_ones_own_are_taken_only_when_listed():
    kernel = papermill(CELL + "gains = [g for g in (1, 2)]", gains=[3])
    assert read_parameters(kernel, own=["gains"]).is_paper


def test_only_another_system_gets_the_note_and_an_audit_refuses_it(monkeypatch):
    shown = []
    monkeypatch.setattr(report, "display", shown.append)
    read_parameters(papermill(scenario=str(EXAMPLES / "paper.yaml")), paper_only=True)
    assert shown == []
    read_parameters(papermill(p_one=0.4))
    assert "you set p_one. Numbers in the text are the paper's" in shown[0].data
    with pytest.raises(mc.ScenarioError, match="Leave out p_one"):
        read_parameters(papermill(p_one=0.4), paper_only=True)


@pytest.mark.parametrize("keys", [{}, {"tx_molecules": 24000}, {"report_molecules": 100}])
def test_the_first_receivers_of_the_ring_are_the_papers(keys):
    study = Study(mc.paper_scenario(2, **keys))
    assert study.most_receivers == 6
    assert [study.first(k) for k in range(1, 7)] == [mc.paper_scenario(k, **keys) for k in range(1, 7)]


def test_the_ring_ends_where_its_spheres_would_overlap():
    assert Study(mc.paper_scenario(2, rx_radius="0.35 um")).most_receivers == 2


@pytest.mark.parametrize("name", ["unequal.yaml", "measured.yaml", "one_link.yaml"])
def test_the_first_receivers_of_any_layout_keep_their_counts(name):
    study = Study(mc.load_scenario(EXAMPLES / name))
    assert study.most_receivers == study.system.receivers
    for k in range(1, study.most_receivers + 1):
        np.testing.assert_allclose(mc.mean_counts(study.first(k)), mc.mean_counts(study.system)[:k])


def test_the_first_receivers_of_a_trace_keep_their_columns():
    trace = [[0, 0, 0], [1, 12, 7], [2, 3, 1]]
    study = Study(mc.Scenario(rx_trace=trace, symbol_interval=1, rx_samples=1, rx_sample_step=1))
    assert study.most_receivers == 2
    assert mc.mean_counts(study.first(1)).tolist() == [[[12], [3]]]


def test_results_keep_every_digit_and_hold_no_formula(tmp_path):
    study = read_parameters(papermill(result_file=str(tmp_path / "a.csv")))
    study.save_results(pd.DataFrame({"rule": ["=or"], "error": [1 / 3]}))
    assert (tmp_path / "a.csv").read_text() == f"rule,error\n'=or,{1 / 3!r}\n"
