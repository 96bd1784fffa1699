"""The sweep's folder, its tables and its plot."""

import json
import random
import re
import zipfile

import pytest
from command_tools import ROOT, rows, run, runs, snapshot, squares, tiny_sweep, write_notebook

import mcfusion as mc
from mcfusion.commands.sweep.folder import claim
from mcfusion.commands.sweep.plan import make_plan
from mcfusion.commands.sweep.results import from_csv, stored_rows

# format_1.zip is this sweep as release 0.1.0 left it, with the second point still to run and the pictures
# taken out of the first. Never make it again: it stands for the folders that users have.
# format_2.zip is the same sweep in format 2, grown from receivers=2 to 1,2,3, with only that first point run.
SWEEP = ["sweep", "paper", "--vary", "receivers=2,3", "--sequences", "0", "--seed", "7", "--out"]


@pytest.fixture
def old(tmp_path):
    with zipfile.ZipFile(ROOT / "tests/batch/format_1.zip") as archive:
        archive.extractall(tmp_path / "old")
    return tmp_path / "old"


@pytest.mark.slow
def test_a_later_release_resumes_format_1_with_its_own_notebook(old, monkeypatch, capsys):
    monkeypatch.setattr(mc, "__version__", "99.0")
    stale = write_notebook(
        old / "notebook.ipynb", "from mcfusion import something_since_removed"
    ).read_bytes()
    finished = snapshot(old / "points")
    assert run(*SWEEP, old) == 0
    assert "Changed since this sweep last ran: mcfusion" in capsys.readouterr().err
    assert finished.items() < snapshot(old / "points").items()
    assert (old / "notebook.ipynb").read_bytes() != stale
    assert [v["mcfusion"] for v in json.loads((old / "sweep.json").read_text())["versions"]] == [
        "0.1.0",
        "99.0",
    ]
    table = rows(old / "results.csv")
    assert [(row["receivers"], row["rule"]) for row in table] == [
        (k, rule) for k in "23" for rule in ("or", "and", "majority")
    ]
    for row in table:
        best = mc.optimal_thresholds(mc.paper_scenario(int(row["receivers"])), row["rule"])
        assert (int(row["xi_rx"]), int(row["xi_fc"])) == (best.xi_rx, best.xi_fc)
        assert float(row["error"]) == pytest.approx(best.error)
    assert [row["error"] for row in table[:3]] == [row["error"] for row in rows(old / "points/0000.csv")]
    everything = b"".join(snapshot(old).values())
    assert not re.search(rb"site-packages|mcfusion-\w{8}/|" + re.escape(bytes(ROOT)), everything)


@pytest.mark.parametrize(
    "change, named",
    [
        ({"paper": ROOT / "examples/paper.yaml", "receivers=2,3": "p_one=0.5"}, "paper, grid"),
        ({"paper": ROOT / "examples/one_link.yaml", "receivers=2,3": "p_one=0.5"}, "scenario"),
        ({"receivers=2,3": "receivers=3,4"}, "grid"),
        ({"7": "8"}, "seed"),
        ({"0": "10"}, "sequences"),
        ({"--seed": "--rules", "7": "or"}, "rules"),
    ],
)
def test_another_sweep_is_never_overwritten(old, change, named, capsys):
    before = snapshot(old)
    assert run(*(change.get(word, word) for word in SWEEP), old) == 2
    assert re.search(f"holds another sweep, which differs in .*{named}", capsys.readouterr().err)
    assert snapshot(old) == before


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("results.csv", "mine", "neither an empty folder nor a sweep"),
        ("sweep.json", "{", "damaged"),
        ("sweep.json", "[]", "damaged"),
        ("sweep.json", '{"format": 1}', "damaged"),
        ("sweep.json", '{"format": 3}', "later mcfusion"),
    ],
)
def test_a_foreign_folder_is_left_as_it_is(tmp_path, name, content, message, capsys):
    (tmp_path / name).write_text(content)
    assert run(*SWEEP, tmp_path) == run(*SWEEP, tmp_path / name) == 2
    assert message in capsys.readouterr().err
    assert snapshot(tmp_path) == {tmp_path / name: content.encode()}


@pytest.mark.slow
def test_text_stays_text_and_warnings_reach_the_user(tmp_path, capsys):
    cell = """import csv, warnings
class ModelWarning(Warning): pass
warnings.warn("too dense", ModelWarning)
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


@pytest.mark.slow
def test_only_the_new_points_of_a_grown_grid_run(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/.DS_Store").touch()
    assert run(*tiny_sweep(tmp_path, values="1,3")) == 0
    assert run(*tiny_sweep(tmp_path, values="1,2,3")) == 0
    assert run(*tiny_sweep(tmp_path, values="3,2,1,0")) == 0
    assert runs(tmp_path) == [0, 1, 2, 3]
    found = [(row["point"], row["x"], row["error"]) for row in rows(tmp_path / "out/results.csv")]
    assert found == [("0001", "3", "9"), ("0002", "2", "4"), ("0000", "1", "1"), ("0003", "0", "0")]


@pytest.mark.parametrize("seed", range(5))
def test_points_keep_their_names_however_a_grid_grows(seed, tmp_path):
    rng = random.Random(seed)
    values = {"rx_noise": [1], "receivers": [3]}
    names = {}
    for key, value in rng.sample([(key, value) for key in values for value in (2, 4, 5)], 4):
        values[key].insert(rng.randint(0, len(values[key])), value)
        vary = [f"{key}={','.join(map(str, listed))}" for key, listed in values.items()]
        with claim(tmp_path, make_plan("paper", vary, "13", {})) as points:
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
@pytest.mark.parametrize("format", [1, 2])
def test_a_stored_point_counts_as_finished_unless_it_is_damaged(format, damage, tmp_path):
    with zipfile.ZipFile(ROOT / f"tests/batch/format_{format}.zip") as archive:
        archive.extractall(tmp_path)
    table = tmp_path / "points/0000.csv"
    if damage:
        table.write_bytes(DAMAGE[damage](table.read_bytes()))
    with claim(
        tmp_path, make_plan("paper", ["receivers=1,2,3"], "13", {"sequences": "0", "seed": "7"})
    ) as points:
        assert points["0000"].labels == {"receivers": "2"}
        assert len(stored_rows(tmp_path / "points", "0000")) == (0 if damage else 3)


@pytest.mark.slow
def test_a_damaged_point_runs_again(tmp_path):
    assert run(*tiny_sweep(tmp_path)) == 0
    (tmp_path / "out/points/0001.csv").write_bytes(b"error,warning\r\n5,\r\n")
    (tmp_path / "out/points/0002.ipynb").unlink()
    assert run(*tiny_sweep(tmp_path)) == 0
    assert runs(tmp_path) == [1, 2, 2, 3, 3]
    assert (tmp_path / "out/results.csv").read_bytes() == squares(1, 2, 3)


@pytest.mark.slow
def test_a_notebook_that_overwrites_the_varied_name_is_warned_of(tmp_path, capsys):
    assert run(*tiny_sweep(tmp_path, "for x in range(8): pass", values="1,2")) == 0
    assert "Point 0000 and 1 more: SweepWarning: the notebook assigns x again" in capsys.readouterr().err


@pytest.mark.slow
def test_ones_own_notebook_may_import_a_neighbour_and_write_as_windows_does(tmp_path):
    (tmp_path / "neighbour.py").write_text("UNIT = '\\xb5m'")
    cell = """import pathlib, neighbour
pathlib.Path(result_file).write_text(f"size,unit\\n1,{neighbour.UNIT}\\n", encoding="cp1252")
pathlib.Path("extra.txt").write_text("kept")"""
    notebook = write_notebook(tmp_path / "mine.ipynb", cell)
    assert run("sweep", "paper", "--notebook", notebook, "--out", tmp_path / "out") == 0
    assert rows(tmp_path / "out/results.csv")[0]["unit"] == "µm"
    assert (tmp_path / "out/points/0000/extra.txt").read_text() == "kept"


@pytest.mark.slow
def test_a_copy_of_the_first_releases_notebook_still_runs(old, tmp_path):
    flags = ["--vary", "receivers=2", "--sequences", 0, "--out", tmp_path / "out"]
    assert run("sweep", "paper", "--notebook", old / "notebook.ipynb", *flags) == 0
    for now, then in zip(rows(tmp_path / "out/results.csv"), rows(old / "points/0000.csv"), strict=True):
        assert float(now["error"]) == pytest.approx(float(then["error"]), rel=1e-9)
