"""A notebook's parameters, with its cells run as Jupyter and papermill would run them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from papermill.translators import translate_parameters

import mcfusion as mc
from mcfusion.display import read_parameters, report
from mcfusion.display.report import Study

EXAMPLES = Path(__file__).parents[2] / "examples"
LINK = str(EXAMPLES / "one_link.yaml")
CELL = "scenario = None\nresult_file = None\nsequences = 10\nrx_radius = None\n"


def kernel_after(*cells, kernel=None):
    kernel = kernel or {"In": [""]}
    for source in cells:
        kernel["In"].append(source)
        exec(source, kernel)
    kernel["In"].append("study = read_parameters(globals())")
    return kernel


def papermill(cell=CELL, **parameters):
    return kernel_after(cell, translate_parameters("python3", "python", parameters), "import math")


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


def test_a_default_number_of_receivers_gives_way_to_a_scenario():
    assert system(cell=CELL + "receivers = 3", scenario=LINK) == mc.load_scenario(LINK)


@pytest.mark.parametrize(
    "parameters, message",
    [
        ({"rx_positions": "[3,0,0] um"}, "missing diffusion.*set scenario to 'paper'"),
        ({"scenario": LINK, "receivers": 3}, "only the paper's system"),
        ({"scenario": mc.paper_scenario(reporting="perfect").to_dict(), "fc_noise": 1}, "no effect"),
        ({"sequence": 5}, "Did you mean 'sequences'"),
        ({"out_dir": "here"}, "out_dir.*unknown parameter"),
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


def test_a_deleted_line_has_no_effect_in_the_same_kernel():
    kernel = kernel_after(CELL + "p_one = 0.2\nseed = 4")
    assert read_parameters(kernel).system.p_one == 0.2
    kernel = kernel_after("flow = 'a later cell'", CELL, kernel=kernel)
    assert read_parameters(kernel).is_paper
    assert "seed" not in kernel


def test_a_key_counts_in_a_cell_just_below_the_parameters_but_not_further_on():
    kernel = kernel_after(CELL, "p_one = 0.2")
    assert read_parameters(kernel).system == mc.paper_scenario(p_one=0.2)
    kernel = kernel_after("flow = 'a later cell'", kernel=kernel)
    assert read_parameters(kernel).system == mc.paper_scenario(p_one=0.2)


def test_names_of_ones_own_are_taken_only_when_listed():
    kernel = papermill(CELL + "gains = [g for g in (1, 2)]", gains=[3])
    assert read_parameters(kernel, own=["gains"]).is_paper
    assert report.read_scenario(kernel) == mc.paper_scenario()


def test_only_another_system_gets_the_note_and_an_audit_refuses_it(monkeypatch):
    shown = []
    monkeypatch.setattr(report, "display", shown.append)
    read_parameters(papermill(scenario=str(EXAMPLES / "paper.yaml")), paper_only=True)
    assert shown == []
    read_parameters(papermill(p_one=0.4))
    assert "numbers in the text are the paper's" in shown[0].data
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


def test_results_keep_every_digit(tmp_path):
    study = read_parameters(papermill(result_file=str(tmp_path / "a.csv")))
    study.save_results(pd.DataFrame({"rule": ["or"], "error": [1 / 3]}))
    assert (tmp_path / "a.csv").read_text() == f"rule,error\nor,{1 / 3!r}\n"
