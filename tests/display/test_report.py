"""A notebook's parameters, in a real kernel whose cells are edited between runs, and as plain values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from jupyter_client.manager import start_new_kernel
from papermill.translators import translate_parameters

import mcfusion as mc
from mcfusion.display import read_parameters, report
from mcfusion.display.report import Study

EXAMPLES = Path(__file__).parents[2] / "examples"
LINK = str(EXAMPLES / "one_link.yaml")
CELL = "scenario = None\nresult_file = None\nsequences = 10\ntx_molecules = None\n"
READ = """from mcfusion.display import read_parameters
study = read_parameters(globals(), own=["gains"])
s = study.system
print(__import__("json").dumps(s.to_dict()))"""
PAPER = mc.paper_scenario()


@pytest.fixture(scope="module")
def kernel():
    manager, client = start_new_kernel()
    yield client
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.fixture
def run(kernel):
    """Runs cells in an emptied kernel. It returns the system that the last one read, or all that it said."""

    def run_cells(*cells):
        for cell in cells:
            messages = []
            kernel.execute_interactive(cell, output_hook=messages.append, timeout=120, stop_on_error=False)
        contents = [message["content"] for message in messages]
        run_cells.notes = [content["data"].get("text/markdown") for content in contents if "data" in content]
        said = "".join(content.get("text", "") + content.get("evalue", "") for content in contents)
        return mc.Scenario(**json.loads(said)) if said.startswith("{") else said

    run_cells("%reset -f\n%reset -f in")
    return run_cells


def injected(**parameters):
    return translate_parameters("python3", "python", parameters)


@pytest.mark.parametrize("slip", ["RX_radius = '0.15 um'", "rx_raduis = '0.15 um'", "rx_radius = '0.15 un'"])
def test_a_slip_is_refused_every_time_until_it_is_mended(run, slip):
    assert run(CELL + "rx_radius = '0.2 um'", READ).rx_radius == 2e-7
    assert "rx_radius" in run(CELL + slip, READ)
    assert "rx_radius" in run(READ)
    assert "rx_radius" in run(CELL + slip, CELL + slip, READ)
    assert "rx_radius" in run("x = 1", READ)
    assert run(CELL + "rx_radius = '0.15 um'", READ).rx_radius == 1.5e-7


@pytest.mark.parametrize("slip", ["tx_molecules = 8 000", "tx_molecules = many"])
def test_a_parameters_cell_that_failed_is_not_passed_over(run, slip):
    run(CELL + "tx_molecules = 500", READ)
    failure = run("scenario = None\nresult_file = None\n" + slip)
    assert run(READ)[:12] == run(READ)[:12] == failure[:12]


@pytest.mark.parametrize(
    "cell", [CELL, "# Parameters\n" + CELL, "%pwd\n" + CELL, "gains = [g for g in (1, 2)]\n"]
)
def test_a_deleted_line_has_no_effect(run, cell):
    line = "rx_radius = '0.15 um'"
    assert run(cell + line, READ).rx_radius == 1.5e-7
    assert run(cell, READ) == PAPER
    assert run(cell + line, cell, READ) == PAPER


def test_the_line_that_names_a_scenario_can_be_deleted_too(run):
    assert run(f"scenario = {LINK!r}\nseed = 0\nresult_file = None", READ).receivers == 1
    assert run("seed = 0\nresult_file = None", READ) == PAPER


@pytest.mark.parametrize(
    "scratch",
    ["p_one = 0.05", "tx_molecules = 5", "for receivers in (1, 2): pass", "scenario = 1", "K = 1"],
)
def test_scratch_variables_never_count(run, scratch):
    cell = CELL + "tx_molecules = 2 * 3000"
    asked = mc.paper_scenario(tx_molecules=6000)
    assert run(scratch, cell, READ) == asked
    assert run(scratch, READ) == asked
    assert run(scratch, cell, READ) == asked


def test_a_key_that_is_set_just_outside_the_parameters_cell_gets_a_note(run):
    assert run(CELL, "p_one = 0.05", READ) == PAPER
    assert "**Not used:** p_one" in run.notes[0]


def test_a_refusal_clears_the_old_system_and_keeps_all_that_is_the_users(run):
    run(CELL, READ, "mine = 7", CELL + "K = 2", READ)
    assert run("print(mine, K, 's' in dir(), 'study' in dir())") == "7 2 False False\n"
    run("s = 'seconds'", CELL + "K = 2", "read_parameters(globals())")
    assert run("print(s)") == "seconds\n"


@pytest.mark.parametrize("cell", [CELL + "p_one = 0.2", f"# Parameters\n{CELL}p_one = 0.2", "p_one = 0.2"])
def test_papermills_cell_adds_to_the_parameters_cell(run, cell):
    extra = injected(scenario="paper", result_file="a.csv", rx_noise=1, gains=[3], PAPERMILL_INPUT_PATH="a")
    assert run(cell, extra, READ) == mc.paper_scenario(p_one=0.2, rx_noise=1)


def test_a_notebook_that_papermill_wrote_can_be_run_again_and_edited(run):
    extra = injected(scenario="paper", receivers=2)
    run(CELL, extra, READ)
    assert run(CELL + "p_one = 0.2", extra, READ) == mc.paper_scenario(2, p_one=0.2)
    assert run(CELL, injected(receivers=4), READ) == mc.paper_scenario(4)
    assert run(CELL, READ) == PAPER


def test_the_parameters_may_share_a_cell_with_their_reading(run):
    for p_one in (0.2, 0.3):
        assert run(f"{CELL}p_one = {p_one}\n{READ}").p_one == p_one


@pytest.mark.parametrize("name", ["K", "out_dir", "average"])
def test_papermill_cannot_set_what_the_notebook_does_not_use(run, name):
    assert f"{name} = 'paper': unknown parameter" in run(CELL, injected(**{name: "paper"}), READ)


def test_a_notebook_may_have_helpers_and_parameters_of_its_own(run):
    cell = CELL + "import math\n_half = 4000\ntx_molecules = 2 * _half\naverage = None\nstyle = None"
    read = READ.replace("gains", "style")
    assert run(cell, injected(average="paper", style="journal"), read) == PAPER
    assert "style = None: unknown parameter" in run(cell, READ)


def system(**parameters):
    return read_parameters(parameters).system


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
        ({"shared": "maybe"}, "shared"),
        ({"out_dir": LINK}, "is a file"),
        ({"average": "papr"}, "Did you mean 'paper'"),
        ({"model": "poison"}, "Did you mean 'poisson'"),
        ({"model": "molecules", "rx_response": [[[8], [1]]]}, "Leave model unset"),
        ({"rules": "or, majorty"}, "Did you mean 'majority'"),
        ({"seed": -1}, "seed"),
        ({"sequences": 2.5}, "sequences"),
        ({"rx_raduis": "0.2 um"}, "Did you mean 'rx_radius'"),
        ({"recievers": 5}, "Did you mean 'receivers'"),
        ({"rx_radius": "0.2 un"}, "rx_radius"),
        ({"result_file": "no/such/folder.csv"}, "in a folder that exists"),
    ],
)
def test_a_value_that_cannot_be_used_is_refused_with_its_message_alone(parameters, message):
    with pytest.raises(mc.ScenarioError, match=message) as caught:
        system(**parameters)
    assert caught.value._render_traceback_() == [f"ScenarioError: {caught.value}"]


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
    assert read_parameters({"receivers": 6, "tx_molecules": 4000}, paper_kind=True)
    with pytest.raises(mc.ScenarioError, match="Notebook 13 and `mcfusion figures`"):
        read_parameters(keys, paper_kind=True)


def test_a_lesson_that_moves_molecules_refuses_only_a_measured_channel():
    assert read_parameters({"scenario": LINK}, needs_layout=True)
    with pytest.raises(mc.ScenarioError, match="This lesson.*Notebook 13"):
        read_parameters({"rx_response": [[[8], [1]]]}, needs_layout=True)


@pytest.mark.parametrize("written, folder", [("~/figs", Path.home() / "figs"), (12000, Path("12000"))])
def test_the_folder_for_figures_is_read_as_a_path(written, folder):
    assert read_parameters({"out_dir": written}).out_dir == folder.absolute()


def test_only_another_system_gets_the_note_and_an_audit_refuses_it(monkeypatch):
    shown = []
    monkeypatch.setattr(report, "display", shown.append)
    read_parameters({"scenario": str(EXAMPLES / "paper.yaml")}, paper_only=True)
    assert shown == []
    read_parameters({"p_one": 0.4})
    assert "you set p_one. Numbers in the text are the paper's" in shown[0].data
    with pytest.raises(mc.ScenarioError, match="Leave out p_one"):
        read_parameters({"p_one": 0.4}, paper_only=True)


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
    study = read_parameters({"result_file": str(tmp_path / "a.csv")})
    study.save_results(pd.DataFrame({"rule": ["=or"], "error": [1 / 3]}))
    assert (tmp_path / "a.csv").read_text() == f"rule,error\n'=or,{1 / 3!r}\n"
    study.save_results(pd.DataFrame({"note": ["a\rb"], "error": [0.5]}))
    assert pd.read_csv(tmp_path / "a.csv").note.tolist() == ["a\rb"]
