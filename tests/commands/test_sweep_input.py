"""What a sweep makes of its command line, before any point runs."""

import math
import re
import shlex
import sys

import nbformat
import pytest
from command_tools import ROOT, plan_of, run, write_notebook

import mcfusion as mc
from mcfusion.commands.notebooks import as_code


def plan(file, *vary, **options):
    flags = [f"--{name}={value}" for name, value in options.items()]
    return plan_of(file, *(f"--vary={spec}" for spec in vary), *flags)


def values(spec, file="paper"):
    return [value for point in plan(file, spec).points for value in point.labels.values()]


def test_the_manuals_table_of_values(monkeypatch):
    monkeypatch.chdir(ROOT)
    table = re.findall(r"^\| `(\w+=.*?)` \| `(.*)` \|$", (ROOT / "docs/sweeps.md").read_text("utf-8"), re.M)
    assert len(table) == 6
    for spec, expected in table:
        assert values(spec) == expected.split("` `")


@pytest.mark.parametrize(
    "spec, expected",
    [
        ("rx_radius = 2e-7 m, 0.1 µm", ["2e-07", "1e-07"]),
        ("symbol_interval=0.5,1s", ["0.5", "1"]),
        ("degradation_rate=lin:0:2/ms:3", ["0", "1000", "2000"]),
        ("sequence_length=LOG:1:1000:4", ["1", "10", "100", "1000"]),
        ("p_one=lin:0.1:0.4:4", ["0.1", "0.2", "0.3", "0.4"]),
        ("report_molecules=2000/4,[1,2,3]", ["500", "[1, 2, 3]"]),
        ("tx_position=(-1um,0,0),[0,1,0] um", ["[-1e-06, 0, 0]", "[0, 1e-06, 0]"]),
        ("rx_positions=[[2,1,0],[2,-1,0]]um", ["[[2e-06, 1e-06, 0], [2e-06, -1e-06, 0]]"]),
    ],
)
def test_values_as_people_write_them(spec, expected):
    assert values(spec) == expected


def test_each_point_gets_its_whole_scenario_and_the_last_key_changes_fastest():
    points = plan("paper", "receivers=2,4", "diffusion=4e-9,6e-9", rules="OR,2", seed="5").points
    jobs = [point.job for point in points]
    expected = [mc.paper_scenario(k, diffusion=d) for k in (2, 4) for d in (4e-9, 6e-9)]
    assert [mc.Scenario(**job.parameters["scenario"]) for job in jobs] == expected
    assert (jobs[3].parameters["rules"], jobs[3].parameters["seed"]) == (["or", "2"], 5)


def test_a_file_of_positions_travels_as_numbers_and_an_edit_makes_another_sweep(tmp_path):
    layout = tmp_path / "layout.csv"
    layout.write_text("x_um,y_um,z_um,radius_um\n2,1,0,0.1\n")
    first = plan("paper", f"rx_positions={layout}")
    assert first.points[0].job.parameters["scenario"]["rx_radius"] == [1e-7]
    assert str(tmp_path) not in repr(first)
    layout.write_text("x_um,y_um,z_um,radius_um\n2,1,0,0.2\n")
    assert plan("paper", f"rx_positions={layout}").grid != first.grid


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no file names of stray bytes")
def test_accents_survive_a_locale_without_them(tmp_path):
    (tmp_path / "é.csv").write_text("x_um,y_um,z_um\n2,1,0\n")
    as_python_reads_it = "é.csv".encode().decode("ascii", "surrogateescape")
    found = plan("paper", f"rx_positions={tmp_path / as_python_reads_it}")
    assert found.points[0].labels == {"rx_positions": "é.csv"}


def test_a_second_hop_key_may_vary_if_some_point_uses_it():
    assert len(plan("paper", "reporting=perfect,noisy", "fc_radius=0.1um,0.2um").points) == 4


@pytest.mark.parametrize(
    "file, options, model",
    [
        ("paper", {}, "molecules"),
        ("paper", {"notebook": "7"}, "molecules"),  # alone, it would choose Poisson for the paper's own point
        ("paper", {"model": "Poisson"}, "poisson"),
        (ROOT / "examples/measured.yaml", {}, "poisson"),
    ],
)
def test_every_point_gets_the_same_model(file, options, model):
    points = plan(file, "p_one=0.5,0.4", **options).points
    assert [point.job.parameters["model"] for point in points] == [model, model]


@pytest.mark.parametrize("number", ["07", "08"])
def test_every_point_gets_the_same_average(number):
    points = plan("paper", "p_one=0.5,0.4", notebook=number).points
    assert [point.job.parameters["average"] for point in points] == ["all", "all"]


def test_a_setting_holds_for_all_points():
    settings = ["--set=rx_radius=0.2um", "--set=receivers=4", "--set=shared=false", "--set=rules=or,2"]
    found = plan_of("paper", "--vary=p_one=0.1,0.2", "--set=style=journal", *settings)
    for point, p_one in zip(found.points, (0.1, 0.2), strict=True):
        given = point.job.parameters
        assert mc.Scenario(**given["scenario"]) == mc.paper_scenario(4, rx_radius=2e-7, p_one=p_one)
        assert (given["shared"], given["rules"], list(point.labels)) == (False, ["or", "2"], ["p_one"])
    assert found.identity["set"] == {"rx_radius": 2e-7, "receivers": 4, "shared": False}
    assert found.style == "journal"


def test_a_setting_that_changes_no_number_makes_no_other_sweep():
    same = plan_of("paper", "--set=shared=true", "--set=style=journal", "--set=seed=0")
    assert same.identity == plan("paper").identity


@pytest.mark.parametrize(
    "text, expected",
    [
        ("True,False,None", [True, False, None]),
        ("true,false,null,no", [True, False, None, "no"]),
        ("[1,2],[1e-3,None],[a,b],(3,4)", [[1, 2], [1e-3, None], ["a", "b"], [3, 4]]),
        ("{a: 1, b: [2]},{file: x}", [{"a": 1, "b": [2]}, {"file": "x"}]),
        ("0011,'12',0,2026-01-02,1:30", ["0011", "12", 0, "2026-01-02", "1:30"]),
        ("9007199254740993,-2,3.0,5e-9,inf", [2**53 + 1, -2, 3.0, 5e-9, math.inf]),
        ("lin:1:2:3", [1, 1.5, 2]),
    ],
)
def test_ones_own_parameters_arrive_with_their_types(text, expected, tmp_path):
    notebook = write_notebook(tmp_path / "a.ipynb", parameters="x = y = result_file = None")
    found = plan_of("paper", "--notebook", notebook, f"--vary=x={text}", "--set=y=False")
    arrived = [{} for _ in found.points]
    for point, names in zip(found.points, arrived):
        exec(as_code(point.job.parameters, ""), names)
    assert repr([names["x"] for names in arrived]) == repr(expected)
    assert arrived[0]["y"] is False


def test_a_magic_among_the_parameters_hides_none(tmp_path):
    notebook = write_notebook(tmp_path / "a.ipynb", parameters="%matplotlib inline\nx = result_file = None")
    assert plan("paper", "x=2", notebook=notebook).points[0].job.parameters["x"] == 2


def test_only_the_cell_that_receives_the_values_can_take_them(tmp_path):
    second = nbformat.v4.new_code_cell("p_one = result_file = 0", metadata={"tags": ["parameters"]})
    with pytest.raises(mc.ScenarioError, match="does not take result_file, p_one"):
        plan(
            "paper",
            "p_one=0.1",
            notebook=write_notebook(tmp_path / "a.ipynb", second, parameters="import os"),
        )


@pytest.mark.parametrize("cell, is_warned", [("for x in range(8): pass", True), ("def f(): x = 1", False)])
def test_a_notebook_that_overwrites_the_varied_name_is_warned_of(cell, is_warned, tmp_path, capsys):
    plan("paper", "x=1,2", notebook=write_notebook(tmp_path / "a.ipynb", cell))
    assert ("assigns x again" in capsys.readouterr().err) == is_warned


REFUSED = {
    "paper --vary rx_radus=1um": "Did you mean 'rx_radius'?",
    "paper --vary rx_radius": "KEY=A,B,C",
    "paper --vary rx_radius=1um,": "empty value",
    "paper --vary flow=[1,0,0": "unmatched bracket",
    "paper --vary p_one=0.1 --vary p_one=0.2": "once for each key",
    "paper --vary symbol_interval=2ms,2000us": "same value twice",
    "paper --vary symbol_interval=2,3,4ms": "own: '2 ms' or '2 s'",
    "paper --vary symbol_interval=lin:1:50ms:3": "own: '1 ms' or '1 s'",
    "paper --vary flow=[1,0,0],[2,0,0]mm/s": "own: '[1,0,0] mm/s'",
    "paper --vary rx_radius=0.1ms": "dimension",
    "paper --vary rx_radius=0.1um,0.5um": "at rx_radius=5e-07: ",
    "paper --vary rx_samples=lin:1:2:3": "whole number",
    "paper --vary p_one=lin:0:1": "START:STOP:COUNT",
    "paper --vary p_one=log:0:1:3": "above zero",
    "paper --vary p_one=lin:0:1:1e12": "COUNT",
    "paper --vary p_one=lin:0:1:101 --vary rx_noise=lin:0:1:100": "10,100 points",
    "paper --vary reporting=perfect --vary fc_radius=0.1um,0.2um": "no effect",
    "paper --vary rx_names=a,b": "cannot be varied",
    "paper --vary seed=1,2": "--seed",
    "paper --set seed=1 --seed 2": "once for each key",
    "paper --set p_one=0.1 --vary p_one=0.2,0.3": "cannot be varied",
    "paper --set tx_molecule=1": "Did you mean 'tx_molecules'?",
    "paper --set tx_molecules=1,2": "tx_molecules",
    "paper --set result_file=mine.csv": "unknown key",
    "paper --set shared=flase": "Did you mean 'false'?",
    "paper --set style=jornal": "Did you mean 'journal'?",
    "paper --set reporting=perfect --set fc_noise=1": "no effect",
    "paper --notebook 10": "audits the paper's own system",
    "paper --notebook tiny.ipynb --set rx_noise=1": "does not take rx_noise",
    "paper --notebook tiny.ipynb --vary x=[a:,,b]": "cannot be read",
    """paper --notebook tiny.ipynb --vary "x='a,b'" """: "cannot be read",
    "paper --vary receivers=3,1 --rules 2": "at receivers=1: rule",
    "paper --vary sequence_length=2,1 --average paper": "at sequence_length=1: average",
    "paper --vary rx_positions=EXAMPLES/unequal_receivers.csv --vary rx_radius=0.1um": "also a column",
    "paper --rules majorty": "Did you mean 'majority'?",
    "paper --sequences -1": "sequences",
    "paper --seed x": "seed",
    "paper --timeout 0": "above zero",
    "paper --timeout 5um": "dimension",
    "paper --notebook 99": "a number like 08",
    "paper --notebook 1 --rules or": "does not take",
    "paper --workers 0": "--workers",
    "paper --workers 2 --scheduler nowhere://": "no effect",
    "absent.yaml": "no such file",
    "EXAMPLES/one_link.yaml --vary receivers=1,2": "only the paper's system",
    "EXAMPLES/one_link.yaml --vary fc_noise=0,1": "no effect",
    "EXAMPLES/one_link.yaml --notebook tiny.ipynb": "does not take scenario",
    "paper --notebook tiny.ipynb --vary p_one=0.1 --seed 1": "does not take p_one, seed",
    "paper --notebook mute.ipynb": "does not take result_file",
    "paper --notebook untagged.ipynb": "tag 'parameters'",
    "paper --notebook tiny.ipynb --model poisson": "does not take model",
    "paper --vary model=poisson,molecules": "cannot be varied",
    "paper --model poison": "Did you mean 'poisson'?",
    "EXAMPLES/measured.yaml --model molecules": "only its mean counts. Leave model unset",
    "paper --notebook absent.ipynb": "no such file",
    "paper --notebook EXAMPLES/paper.yaml": "not a Jupyter notebook",
    "paper --notebook list.ipynb": "not a Jupyter notebook",
}


@pytest.mark.parametrize("line", REFUSED)
def test_bad_input_gets_one_message_and_writes_nothing(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tiny = write_notebook(tmp_path / "tiny.ipynb")
    write_notebook("mute.ipynb", parameters="x = 0")
    (tmp_path / "untagged.ipynb").write_text(tiny.read_text().replace('"parameters"', '"other"'))
    (tmp_path / "list.ipynb").write_text("[]")
    arguments = [word.replace("EXAMPLES", str(ROOT / "examples")) for word in shlex.split(line)]
    assert run("sweep", *arguments, "--out", "out") == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert REFUSED[line] in message
    assert not (tmp_path / "out").exists()


def test_a_missing_dask_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert run("sweep", "paper", "--out", tmp_path / "out", "--scheduler", "nowhere://") == 2
    assert "pip install distributed" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_varied_response_cannot_follow_a_varied_interval(tmp_path):
    (tmp_path / "r.csv").write_text("lag,rx1,rx2,rx3\n0,8,7,6")
    response = f"rx_response={tmp_path / 'r.csv'}"
    assert len(plan("paper", response, "symbol_interval=2ms", "fc_noise=0,1").points) == 2
    with pytest.raises(mc.ScenarioError, match="symbol_interval = .*has no effect on the counts"):
        plan("paper", response, "symbol_interval=1.3ms,2ms")
