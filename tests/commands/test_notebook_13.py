"""The your-system notebook, run by papermill as its user or a sweep would run it."""

import json
from pathlib import Path

import pandas as pd
import papermill
import pytest

import mcfusion as mc
from mcfusion.scenario.keys import KEYS

ROOT = Path(__file__).parents[2]
NOTEBOOK = ROOT / "notebooks/13_your_system.ipynb"
DENSE = {
    "diffusion": "79.4 um^2/s",
    "symbol_interval": "2 s",
    "tx_molecules": 2000,
    "rx_radius": "2.5 um",
    "rx_positions": "[[10, 0, 0], [0, 10, 0], [0, 0, 11]] um",
    "rx_samples": 10,
    "rx_sample_step": "30 ms",
}


@pytest.fixture
def report(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")

    def table_and_text(**parameters):
        file = tmp_path / "result.csv"
        parameters = {"result_file": str(file), "long_message": 0} | parameters
        done = papermill.execute_notebook(str(NOTEBOOK), None, parameters, progress_bar=False)
        text = "".join(out.get("text", "") for cell in done.cells for out in cell.get("outputs", []))
        return pd.read_csv(file, dtype={"rule": str}).set_index("rule"), text

    return table_and_text


def test_it_lists_every_scenario_key_and_nothing_else_but_its_options():
    options = {"scenario", "receivers", "rules", "model", "average", "sequences", "seed", "result_file"}
    options |= {"shared", "long_message", "out_dir"}
    assert set(papermill.inspect_notebook(str(NOTEBOOK))) == {*KEYS, *options}


@pytest.mark.slow
def test_a_long_message_gets_its_own_error_and_threshold_and_the_figures_are_saved(report, tmp_path):
    keys = {"reporting": "perfect", "tx_molecules": 30000, "rules": "majority", "sequences": 0}
    row = report(**keys, long_message=1000, out_dir=str(tmp_path / "figs"))[0].loc["majority"]
    assert (row.sequence_length, row.xi_rx, row.long_xi_rx) == (10, 24, 28)
    assert [row.error, row.long_error] == pytest.approx([1.5e-6, 1.4e-4], rel=0.05)
    assert len(list(tmp_path.glob("figs/*.pdf"))) == 3
    assert pd.read_csv(tmp_path / "figs/best_thresholds.csv").xi_rx.tolist() == [24]


@pytest.mark.slow
def test_each_link_may_have_its_own_thresholds(report):
    file = ROOT / "examples/unequal.yaml"
    row = report(scenario=str(file), shared="false", rules="majority", sequences=3000)[0].loc["majority"]
    s = mc.load_scenario(file)
    own = [mc.per_receiver(*json.loads(row[name])) for name in ("xi_rx", "xi_fc")]
    assert row.error == pytest.approx(mc.error_probability(s, "majority", *own).total)
    assert row.error < 0.95 * mc.optimal_thresholds(s, "majority").error
    assert row.simulated_low < row.error < row.simulated_high


@pytest.mark.slow
def test_by_default_the_threshold_is_for_real_molecules_and_particles_check_a_rare_error(report):
    table, text = report(**DENSE, rules="OR", sequences=4000)
    row = table.loc["or"]
    assert (row.model, row.xi_rx) == ("molecules", 49)
    assert row.error == pytest.approx(1.72e-5, rel=0.02)
    assert row.error_molecules == pytest.approx(row.error)
    assert row.error == pytest.approx((row.miss + row.false_alarm) / 2)
    assert row.error_poisson < row.error / 10
    assert row.importance and "importance sampling" in text
    assert row.error_poisson < row.simulated_low < row.error < row.simulated_high


@pytest.mark.slow
def test_the_papers_model_sets_the_threshold_and_the_error_when_asked(report):
    table, text = report(**DENSE, rules="or", model="poisson", sequences=0)
    row = table.loc["or"]
    assert row.model == "poisson"
    assert [row.error, row.error_poisson] == pytest.approx([1.5e-7] * 2, rel=0.04)
    assert row.error_molecules == pytest.approx(2.64e-5, rel=0.02)
    assert "Not simulated" in text and pd.isna(row.simulated) and not row.importance


@pytest.mark.slow
def test_summed_reports_and_a_number_of_votes_are_simulated_too(report):
    keys = {"rx_model": "absorbing", "fc_model": "absorbing", "tx_molecules": 300, "report_molecules": 60}
    table, text = report(**keys, sequence_length=4, rules="sum, 3", sequences=500, seed=3)
    s = mc.paper_scenario(**keys, sequence_length=4)
    row, best = table.loc["sum"], mc.optimal_thresholds(s, "sum")
    assert [row.xi_rx, row.error] == pytest.approx([best.xi_rx, best.error])
    assert row.simulated == pytest.approx(row.error, rel=0.5)
    assert table.importance.all() and "importance sampling" in text


@pytest.mark.slow
def test_a_trace_gets_poisson_counts(report):
    trace = [[0, 0], [0.5, 12], [1, 8], [1.5, 3], [2, 1]]
    keys = {
        "rx_trace": trace,
        "symbol_interval": 1,
        "rx_samples": 2,
        "rx_sample_step": 0.5,
        "sequence_length": 2,
    }
    table, text = report(**keys, rules="or", long_message=1000)
    row = table.loc["or"]
    assert "has no error for that message: rx_trace ends at 2 s" in text
    assert row.model == "poisson" and pd.isna(row.error_molecules)
    assert row.error == pytest.approx(mc.optimal_thresholds(mc.Scenario(**keys), "or").error)
    assert row.simulated_low < row.error < row.simulated_high
