"""The commands of docs/sweeps.md, but for that of test_cluster.py."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from command_tools import ROOT, manual, rows, run, write_notebook
from papermill.cli import papermill

import mcfusion as mc

pytestmark = pytest.mark.slow
PAPERMILL, FIGURES, SWEEP, _, OWN, _ = manual("sh")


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
    assert re.search("tx_molecules +10000", report) and "[near, middle, far]" in report
    assert '"image/png"' in report


def test_the_figures_and_the_latex_are_those_of_the_system_given():
    assert run(*shlex.split(FIGURES)[1:], "--set", "sequences=20", "--set", "sequence_length=3") == 0
    named = re.findall(r"\{(mine/.*)\}", *manual("latex"))
    assert len(named) == 2 and all(Path(name).is_file() for name in named)
    assert len(list(Path("mine").glob("[!.]*"))) == 5
    s = mc.load_scenario("examples/unequal.yaml").replace(tx_molecules=12000, sequence_length=3)
    best = [mc.optimal_thresholds(s, rule).error for rule in ("or", "and", "majority")]
    assert [float(row["error"]) for row in rows("mine/table3.csv")] == pytest.approx(best, rel=1e-5)


def test_a_point_of_a_shipped_notebook_keeps_its_figures_and_its_key_numbers():
    flags = ["--notebook", "7", "--vary", "sequence_length=3", "--sequences", 20, "--out", "out"]
    assert run("sweep", "examples/one_link.yaml", *flags) == 0
    assert Path("out/points/0000/fig2_perfect_reporting.pdf").is_file()
    s = mc.load_scenario("examples/one_link.yaml").replace(sequence_length=3)
    best = mc.optimal_thresholds(s)
    assert [float(row["error"]) for row in rows("out/results.csv")] == pytest.approx([best.error] * 3)


def test_a_sweep_is_as_described_and_its_points_run_again_by_themselves(capsys):
    assert run(*shlex.split(SWEEP)[1:]) == 0
    assert re.search("(?s)Model: molecules.*uses importance sampling", capsys.readouterr().err)
    table = rows("study/results.csv")
    assert [(row["receivers"], row["rx_radius"]) for row in table] == [(k, "2e-07") for k in "222444"]
    for row in table:
        s = mc.paper_scenario(int(row["receivers"]), rx_radius="0.2 um")
        best = mc.optimal_thresholds(s, row["rule"])
        sent, importance = int(row["sequences"]), row["importance"] == "True"
        check = mc.simulate(s, row["rule"], best.xi_rx, best.xi_fc, sent, importance=importance)
        found = [float(row[column]) for column in ("xi_rx", "xi_fc", "error", "simulated", "simulated_low")]
        assert found == pytest.approx([best.xi_rx, best.xi_fc, best.error, check.total, check.low])
    names = {path.relative_to("study").as_posix() for path in Path("study").rglob("[!.]*.*")}
    names = {name.replace("0001", "0000") for name in names}
    assert len(names) == 9
    page = (ROOT / "docs/sweeps.md").read_text(encoding="utf-8")
    assert [name for name in (*names, *table[0]) if f"`{name}`" not in page] == ["rx_radius"]

    run_papermill("study/points/0000.ipynb", "again.ipynb")
    assert [row["error"] for row in rows("result.csv")] == [row["error"] for row in table[:3]]


DENSE = """
diffusion: 79.4 um^2/s
symbol_interval: 2 s
tx_molecules: 900
rx_radius: 2.5 um
rx_positions: "[[10,0,0],[0,10,0],[0,0,11]] um"
rx_samples: {}
rx_sample_step: {} ms
"""


def test_dense_sampling_is_judged_by_real_molecules_with_no_option():
    found = []
    for samples, step in (10, 30), (20, 10):
        Path("dense.yaml").write_text(DENSE.format(samples, step))
        assert run("sweep", "dense.yaml", "--rules", "or", "--sequences", 0, "--out", samples) == 0
        (row,) = rows(f"{samples}/results.csv")
        best = mc.optimal_thresholds(mc.load_scenario("dense.yaml"), "or", model="molecules")
        assert float(row["error"]) == pytest.approx(best.error)
        found.append(best.error)
    assert found[1] > 5 * found[0]  # the Poisson model prefers the second


def test_a_sweep_holds_a_measured_response_itself():
    flags = ["--vary", "rx_response=examples/measured_response.csv", "--rules", "or", "--sequences", 40]
    assert run("sweep", "examples/measured.yaml", *flags, "--out", "out") == 0
    (row,) = rows("out/results.csv")
    s = mc.load_scenario("examples/measured.yaml")
    assert (row["rx_response"], row["model"]) == ("measured_response.csv", "poisson")
    assert float(row["error"]) == pytest.approx(mc.optimal_thresholds(s, "or").error)
    for name in "sweep.json", "points/0000.ipynb":
        assert str(s.rx_response[0][0][0]) in Path("out", name).read_text(encoding="utf-8")


def test_the_example_of_ones_own_notebook_works():
    (source,) = manual("python")
    exec(source, {})
    parameters, *cells = source.split("\n\n")
    write_notebook("mine.ipynb", *cells, parameters=parameters)
    assert run(*shlex.split(OWN)[1:]) == 0
    expected = mc.error_probability(mc.load_scenario("examples/one_link.yaml"), "or", [15, 19]).total
    assert [float(row["error"]) for row in rows("mine/results.csv")] == pytest.approx(expected)
