"""The sweep's folder, its tables and its plot."""

import hashlib
import io
import json
import random
import re
import sys
import zipfile

import pytest
from command_tools import ROOT, plan_of, rows, run, runs, snapshot, squares, tiny_sweep, write_notebook

import mcfusion as mc
from mcfusion.commands.sweep import folder
from mcfusion.commands.sweep import run as sweep_run
from mcfusion.commands.sweep.results import from_csv, stored_rows

# format_1.zip is this sweep as release 0.1.0 left it, with the second point still to run and the pictures
# taken out of the first. Never make it again: it stands for the folders that users have.
# The later formats hold the same sweep, grown from receivers=2 to 1,2,3, with only that point run.
SWEEP = ["sweep", "paper", "--vary", "receivers=2,3", "--sequences", "0", "--seed", "7", "--out"]
GROWN = [word.replace("2,3", "1,2,3") for word in SWEEP]


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(sweep_run, "plot_results", lambda *_: None)
    monkeypatch.setattr(sweep_run, "tabulate_results", lambda *_: None)


def unpack(number, into):
    with zipfile.ZipFile(ROOT / f"tests/batch/format_{number}.zip") as archive:
        archive.extractall(into)
    return into


@pytest.fixture
def old(tmp_path):
    return unpack(1, tmp_path / "old")


@pytest.mark.slow
def test_an_old_sweep_finishes_under_the_model_that_it_began_with(old, capsys):
    finished = snapshot(old / "points")
    for _ in range(2):
        assert run(*SWEEP, old) == 0
        assert "Model: poisson, which this sweep began with" in capsys.readouterr().err
    assert finished.items() < snapshot(old / "points").items()
    record = json.loads((old / "sweep.json").read_text())
    assert [versions["mcfusion"] for versions in record["versions"]] == ["0.1.0", mc.__version__]
    table = rows(old / "results.csv")
    assert [row["receivers"] + row["model"] for row in table] == 3 * ["2poisson"] + 3 * ["3poisson"]
    for row in table:
        best = mc.optimal_thresholds(mc.paper_scenario(int(row["receivers"])), row["rule"], model="poisson")
        assert (int(row["xi_rx"]), int(row["xi_fc"])) == (best.xi_rx, best.xi_fc)
        assert float(row["error"]) == pytest.approx(best.error)
    assert [row["error"] for row in table[:3]] == [row["error"] for row in rows(old / "points/0000.csv")]
    everything = b"".join(snapshot(old).values())
    assert not re.search(rb"site-packages|mcfusion-\w{8}/|" + re.escape(bytes(ROOT)), everything)


@pytest.mark.slow
def test_so_does_an_old_sweep_of_ones_own_notebook_that_names_no_model(tmp_path):
    cell = (
        "import mcfusion as mc, pathlib\nerror = mc.error_probability(mc.paper_scenario(), 'or', x, 4).total"
    )
    notebook = write_notebook(
        tmp_path / "a.ipynb", cell, "pathlib.Path(result_file).write_text(f'e\\n{error}')"
    )
    flags = ["paper", "--notebook", notebook, "--vary", "x=9"]
    with folder.claim(tmp_path / "out", plan_of(*flags)):
        record = json.loads((tmp_path / "out/sweep.json").read_text())
    del record["model"], record["set"], record["inputs"], record["versions"][0]["code"]
    (tmp_path / "out/sweep.json").write_text(json.dumps(record | {"format": 2}))
    assert run("sweep", *flags, "--out", tmp_path / "out") == 0
    expected = mc.error_probability(mc.paper_scenario(), "or", 9, 4, model="poisson").total
    assert float(rows(tmp_path / "out/results.csv")[0]["e"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "change, named",
    [
        ({"paper": ROOT / "examples/paper.yaml", "receivers=2,3": "p_one=0.5"}, "paper, grid"),
        ({"paper": ROOT / "examples/one_link.yaml", "receivers=2,3": "p_one=0.5"}, "scenario"),
        ({"receivers=2,3": "receivers=3,4"}, "grid"),
        ({"7": "8"}, "seed"),
        ({"0": "10"}, "sequences"),
        ({"--seed": "--model", "7": "molecules"}, "model"),
        ({"--seed": "--rules", "7": "or"}, "rules"),
        ({"--seed": "--set", "7": "shared=false"}, "set"),
    ],
)
def test_another_sweep_is_never_overwritten(old, change, named, capsys):
    before = snapshot(old)
    assert run(*(change.get(word, word) for word in SWEEP), old) == 2
    assert re.search(f"holds another sweep, which differs in .*{named}", capsys.readouterr().err)
    (old / ".mcfusion-lock").unlink(missing_ok=True)
    assert snapshot(old) == before


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("results.csv", "mine", "neither an empty folder nor a sweep"),
        ("sweep.json", "{", "damaged"),
        ("sweep.json", "[]", "damaged"),
        ("sweep.json", '{"format": 1}', "damaged"),
        ("sweep.json", '{"format": 5}', "later mcfusion"),
    ],
)
def test_a_foreign_folder_is_left_as_it_is(tmp_path, name, content, message, capsys):
    (tmp_path / name).write_text(content)
    assert run(*SWEEP, tmp_path) == run(*SWEEP, tmp_path / name) == 2
    assert message in capsys.readouterr().err
    assert snapshot(tmp_path) == {tmp_path / name: content.encode()}


def test_text_stays_text_and_warnings_reach_the_user(tmp_path, capsys, no_kernel):
    cell = """import csv, mcfusion, warnings
warnings.warn("too dense", mcfusion.ModelWarning)
with open(result_file, "w", newline="") as file:
    csv.writer(file).writerows([["@echo", "gain", "x"], [x, -1.5e-3, "mine"]])"""
    notebook, out, text = write_notebook(tmp_path / "n.ipynb", cell), tmp_path / "out", '=1+"../{a}" $\\b$'
    sweep = ["sweep", "paper", "--notebook", notebook, "--vary", f"x={text}", "--out", out]
    for _ in range(2):  # the second run has nothing to do, and still tells of the warning
        assert run(*sweep) == 0
        assert "Point 0000: ModelWarning: too dense" in capsys.readouterr().err
    expected = {
        "x": f"'{text}",
        "'@echo": f"'{text}",
        "gain": "-0.0015",
        "warning": "ModelWarning: too dense",
    }
    assert rows(out / "results.csv") == [{"point": "0000"} | expected]
    assert rows(out / "points/0000.csv") == [expected | {"x": "mine"}]

    write_notebook(notebook, cell.replace("1.5", "2.5"))
    assert run(*sweep) == 2
    assert "differs in own_notebook" in capsys.readouterr().err


@pytest.mark.parametrize("data", [b"", b"error\n", b"a,b\n1\n", b"a,a\n1,2\n"])
def test_what_is_not_a_table_gives_no_rows(data):
    assert from_csv(data) == []


def test_only_the_new_points_of_a_grown_grid_run(tmp_path, no_kernel):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/.DS_Store").touch()
    assert run(*tiny_sweep(tmp_path, values="1,3")) == 0
    assert run(*tiny_sweep(tmp_path, values="1,2,3")) == 0
    assert run(*tiny_sweep(tmp_path, values="3,2,1,0")) == 0
    assert runs(tmp_path) == [0, 1, 2, 3]
    found = [(row["point"], row["x"], row["error"]) for row in rows(tmp_path / "out/results.csv")]
    assert found == [("0001", "3", "9"), ("0002", "2", "4"), ("0000", "1", "1"), ("0003", "0", "0")]


@pytest.mark.parametrize("seed", range(3))
def test_points_keep_their_names_however_a_grid_grows(seed, tmp_path):
    rng = random.Random(seed)
    values = {"rx_noise": [1], "receivers": [3]}
    names = {}
    for key, value in rng.sample([(key, value) for key in values for value in (2, 4, 5)], 4):
        values[key].insert(rng.randint(0, len(values[key])), value)
        vary = [f"--vary={key}={','.join(map(str, listed))}" for key, listed in values.items()]
        with folder.claim(tmp_path, plan_of("paper", *vary)) as (points, _):
            grown = {name: point.labels for name, point in points.items()}
        assert len(grown) == len(values["rx_noise"]) * len(values["receivers"])
        assert all(grown[name] == labels for name, labels in names.items())
        names = grown


DAMAGE = {
    "cut at a row's end": lambda data: b"".join(data.splitlines(keepends=True)[:-1]),
    "cut inside a row": lambda data: data[:-2],
    "saved with semicolons": lambda data: data.replace(b",", b";"),
    "emptied": lambda data: b"",
}


@pytest.mark.parametrize("damage", [None, *DAMAGE])
@pytest.mark.parametrize(
    "number, model", [(1, "poisson"), (2, "poisson"), (3, "molecules"), (4, "molecules")]
)
def test_a_later_release_runs_only_what_a_stored_sweep_lacks(
    number, model, damage, tmp_path, monkeypatch, capsys
):
    table = unpack(number, tmp_path) / "points/0000.csv"
    if damage:
        table.write_bytes(DAMAGE[damage](table.read_bytes()))
    asked = {}
    monkeypatch.setattr(mc, "__version__", "99.0")
    monkeypatch.setattr(sweep_run, "run_locally", lambda jobs, _: (job for job in asked.update(jobs) or []))
    assert run(*GROWN, tmp_path) == 1
    assert re.search("Changed since this sweep last ran: .*mcfusion", capsys.readouterr().err)
    assert sorted(asked) == ["0000", "0001", "0002"][0 if damage else 1 :]
    assert {job.parameters["model"] for job in asked.values()} == {model}
    assert len(stored_rows(table.with_suffix(""))) == (0 if damage else 3)


def test_an_old_sweep_of_a_response_keeps_the_length_that_it_began_with(tmp_path, monkeypatch):
    out, scenario = unpack(2, tmp_path / "out"), tmp_path / "s.yaml"
    counts = [100] + 29 * [2]
    lines = [f"near,{lag},1,{mean}" for lag, mean in enumerate(counts)]
    (tmp_path / "r.csv").write_text("\n".join(["receiver,lag,sample,mean", *lines]))
    scenario.write_text("rx_response: r.csv")
    record = json.loads((out / "sweep.json").read_text())
    stored = {"rx_response": [[[mean] for mean in counts]], "sequence_length": 10}
    record.update(scenario=stored, paper=False, grid=[["rx_noise", [1]]], points=[["1"]])
    (out / "sweep.json").write_text(json.dumps(record))
    asked = {}
    monkeypatch.setattr(sweep_run, "run_locally", lambda jobs, _: (job for job in asked.update(jobs) or []))
    assert run("sweep", scenario, "--vary", "rx_noise=1,2", *SWEEP[4:], out) == 1
    assert asked["0001"].parameters["scenario"]["sequence_length"] == 10


def test_an_old_sweep_over_files_of_counts_goes_on_as_it_began(tmp_path, monkeypatch):
    out, file = unpack(2, tmp_path / "out"), tmp_path / "r.csv"
    lines = [f"{name},{lag},2" for name in "abc" for lag in range(12)]
    file.write_text("\n".join(["receiver,lag,mean", *lines]))
    stored = {"file": "r.csv", "rx_response": 3 * [12 * [[2]]]}  # with no names
    grid = [["rx_response", [stored]], ["symbol_interval", [0.0013]]]
    record = json.loads((out / "sweep.json").read_text()) | {"grid": grid, "points": [["r.csv", "0.0013"]]}
    (out / "sweep.json").write_text(json.dumps(record))
    asked = {}
    monkeypatch.setattr(sweep_run, "run_locally", lambda jobs, _: (job for job in asked.update(jobs) or []))
    vary = ["--vary", f"rx_response={file}", "--vary", "symbol_interval=1.3ms,2ms"]
    assert run("sweep", "paper", *vary, *SWEEP[4:], out) == 1
    system = asked["0001"].parameters["scenario"]
    assert (system["sequence_length"], system["symbol_interval"]) == (10, 0.002)


@pytest.fixture
def resume(tmp_path, monkeypatch):
    """Go on with a folder of format 3 whose record has these changes. Return each new point's parameters."""

    def go_on(arguments, status=1, code=(), **changes):
        out = unpack(3, tmp_path / "out")
        record = json.loads((out / "sweep.json").read_text()) | changes
        record["versions"][0]["code"].update(code)
        (out / "sweep.json").write_text(json.dumps(record))
        asked = {}
        monkeypatch.setattr(
            sweep_run, "run_locally", lambda jobs, _: (job for job in asked.update(jobs) or [])
        )
        for _ in range(2):  # the second time, the folder has the present format
            assert run("sweep", *arguments, "--out", out) == status
        return [job.parameters for job in asked.values()]

    return go_on


@pytest.mark.parametrize("tail", ["", "4,1\n30,0"])
def test_an_old_sweep_of_a_trace_keeps_the_lengths_that_the_trace_covered(tail, tmp_path, resume):
    keys = {"symbol_interval": 1, "rx_samples": 2, "rx_sample_step": 0.25}
    (tmp_path / "t.csv").write_text("time_s,rx1\n0,0\n0.5,9\n1,4\n3.5,2\n" + tail)
    (tmp_path / "s.json").write_text(json.dumps(keys | {"rx_trace": "t.csv"}))
    stored = mc.load_scenario(tmp_path / "s.json").to_dict()
    stored["rx_trace"] = stored["rx_trace"][:4]
    arguments = [tmp_path / "s.json", "--vary", "symbol_interval=1,1.5,3,0.5", *SWEEP[4:-1]]
    old = {"grid": [["symbol_interval", [1]]], "points": [["1"]], "model": "poisson", "paper": False}
    points = resume(arguments, scenario=stored, **old)
    assert [point["scenario"]["sequence_length"] for point in points] == [3, 2, 7]


def test_an_old_sweep_of_the_papers_figures_keeps_the_papers_average(resume):
    points = resume([*GROWN[1:-1], "--notebook", "08"], notebook="08", rules=None, average=None)
    assert [point["average"] for point in points] == ["paper", "paper"]


@pytest.mark.parametrize("helper, expected", [("gain = 1", ["False", 11]), ("gain = 2", [])])
def test_an_old_sweep_of_ones_own_notebook_keeps_its_types_and_its_modules(
    helper, expected, tmp_path, resume
):
    (tmp_path / "helper.py").write_text(helper)
    arguments = ["paper", "--notebook", write_notebook(tmp_path / "a.ipynb"), "--vary", "x=True,False,0011"]
    old = plan_of(*arguments).identity | {"grid": [["x", ["True"]]], "points": [["True"]]}
    code = {"the module helper": hashlib.sha256(b"gain = 1").hexdigest()}
    assert [point["x"] for point in resume(arguments, 1 if expected else 2, code, **old)] == expected


def test_a_damaged_point_runs_again_and_nothing_of_the_users_is_lost(tmp_path, capsys, no_kernel):
    out = tmp_path / "out"
    assert run(*tiny_sweep(tmp_path)) == 0
    mine = {"results.csv": b"notes", "notebook.ipynb": b"a cell", "points/0001.csv": b"error,warning\n5,\n"}
    (out / "points/0001").mkdir()
    for name, data in {**mine, "points/0001/mine.txt": b"mine"}.items():
        (out / name).write_bytes(data)
    (out / "points/0000.csv").write_bytes((out / "points/0000.csv").read_bytes().replace(b"\r", b""))
    (out / "points/0002.ipynb").unlink()
    assert run(*tiny_sweep(tmp_path)) == 0
    assert runs(tmp_path) == [1, 2, 2, 3, 3]
    assert (out / "results.csv").read_bytes() == squares(1, 2, 3)
    assert (out / "points/0001/mine.txt").read_bytes() == b"mine"
    assert {name: (out / name.replace(".", ".kept-1.")).read_bytes() for name in mine} == mine
    assert capsys.readouterr().err.count("is kept as") == 3


def test_a_sweep_cannot_grow_once_the_package_is_edited(tmp_path, monkeypatch, capsys, no_kernel):
    assert run(*tiny_sweep(tmp_path, values="1")) == 0
    monkeypatch.setattr("mcfusion.commands.sweep.plan.package_digest", lambda: "another")
    assert run(*tiny_sweep(tmp_path, values="1,2")) == 2
    assert "differs in the code of mcfusion" in capsys.readouterr().err


def test_a_notebook_may_be_mended_until_a_point_is_finished(tmp_path, no_kernel):
    assert run(*tiny_sweep(tmp_path, "1 / 0")) == 1
    assert run(*tiny_sweep(tmp_path, "1 / 1")) == 0
    assert run(*tiny_sweep(tmp_path, "1 / 2")) == 2


def test_a_redirected_log_has_no_progress_bar(tmp_path, capsys, no_kernel):
    assert run(*tiny_sweep(tmp_path)) == 0
    assert capsys.readouterr().err == ""


def test_output_in_a_narrow_encoding_can_name_any_folder(tmp_path, monkeypatch, no_kernel):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert run(*tiny_sweep(tmp_path, values="1"), "--out", tmp_path / "опыт") == 0
