"""The commands of docs/sweeps.md, but for that of test_cluster.py."""

import json
import shlex
import shutil
from pathlib import Path

import pytest
from command_tools import ROOT, manual, rows, run, write_notebook
from papermill.cli import papermill

import mcfusion as mc

pytestmark = pytest.mark.slow
PAPERMILL, _, SWEEP, _, OWN = manual("sh")


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    for name in "notebooks", "examples":
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)


def run_papermill(*arguments):
    papermill([*arguments, "-p", "sequences", "0", "--log-level", "ERROR"], standalone_mode=False)


def test_plain_papermill_reports_on_the_system_given():
    run_papermill(*shlex.split(PAPERMILL)[1:])
    report = Path("report.ipynb").read_text(encoding="utf-8")
    assert "tx_molecules      10000" in report and "[near, middle, far]" in report
    assert report.count('"image/png"') == 3


def test_a_sweep_is_as_described_and_its_points_run_again_by_themselves():
    assert run(*shlex.split(SWEEP)[1:]) == 0
    table = rows("study/results.csv")
    assert [(row["receivers"], row["rx_radius"]) for row in table] == [(k, "2e-07") for k in "222444"]
    for row in table:
        s = mc.paper_scenario(int(row["receivers"]), rx_radius="0.2 um")
        best = mc.optimal_thresholds(s, row["rule"])
        check = mc.simulate(s, row["rule"], best.xi_rx, best.xi_fc, sequences=2000, workers=1)
        found = [float(row[column]) for column in ("xi_rx", "xi_fc", "error", "simulated", "simulated_low")]
        assert found == pytest.approx([best.xi_rx, best.xi_fc, best.error, check.total, check.low])
    names = {path.relative_to("study").as_posix() for path in Path("study").rglob("[!.]*.*")}
    names = {name.replace("0001", "0000") for name in names}
    assert len(names) == 7
    page = (ROOT / "docs/sweeps.md").read_text(encoding="utf-8")
    record = json.loads(Path("study/sweep.json").read_text())
    assert [name for name in (*names, *record, *table[0]) if f"`{name}`" not in page] == ["rx_radius"]

    run_papermill("study/points/0000.ipynb", "again.ipynb")
    assert [row["error"] for row in rows("result.csv")] == [row["error"] for row in table[:3]]


def test_the_example_of_ones_own_notebook_works():
    (source,) = manual("python")
    exec(source, {})
    parameters, *cells = source.split("\n\n")
    write_notebook("mine.ipynb", *cells, parameters=parameters)
    assert run(*shlex.split(OWN)[1:]) == 0
    expected = mc.error_probability(mc.load_scenario("examples/one_link.yaml"), "or", [15, 19]).total
    assert [float(row["error"]) for row in rows("mine/results.csv")] == pytest.approx(expected)
