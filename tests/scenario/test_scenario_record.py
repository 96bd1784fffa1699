"""The Scenario record, and the paper's system."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
import yaml

import mcfusion as mc
from mcfusion.paper import baseline_scenario
from mcfusion.scenario.keys import KEYS

PAPER = mc.paper_scenario()
EVERY_KEY = PAPER.replace(
    rx_names=["null", "007", "Zoë\t#1"],
    rx_radius=np.array([0.1e-6, 0.2e-6, 1e-6 / 7]),
    rx_weights=[0, 1, 2, 3, 0.1],
    fc_weights=range(5),
    report_molecules=[1, 2000 / 3, 1e9],
    report_diffusion="79.4 um^2/s",
    flow="[1, -2, 0] mm/s",
    degradation_rate="1/ms",
    rx_noise=0.1,
    fc_noise=1e-5,
)
LINK = mc.Scenario(**{k: v for k, v in PAPER.to_dict().items() if not k.startswith(("fc_", "report"))})


@pytest.mark.parametrize("s", [PAPER, EVERY_KEY, LINK, baseline_scenario()], ids=range(4))
def test_a_scenario_survives_each_round_trip(s, tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(s.to_dict()))
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(s.to_dict()))
    copies = [
        mc.Scenario(**s.to_dict()),
        mc.load_scenario(tmp_path / "s.json"),
        mc.load_scenario(tmp_path / "s.yaml"),
        pickle.loads(pickle.dumps(s)).replace(),
        pickle.loads(pickle.dumps(s)),
        eval(repr(s), {"Scenario": mc.Scenario}),
    ]
    assert copies == [s] * len(copies)
    assert {hash(copy) for copy in copies} == {hash(s)}


def test_every_key_is_a_field_that_counts_in_equality():
    assert [field.name for field in dataclasses.fields(mc.Scenario) if field.compare] == list(KEYS)
    assert set(KEYS) - set(EVERY_KEY.to_dict()) == {"rx_sample_times", "rx_response", "rx_trace", "fc_model"}
    assert PAPER.replace(fc_noise=1) != PAPER


def test_a_scenario_cannot_be_changed():
    centres = np.array([[3e-6, 0, 0]])
    s = PAPER.replace(rx_positions=centres)
    centres[0, 0] = s.to_dict()["rx_positions"][0][0] = 9e-6
    assert s.rx_positions == s.replace().rx_positions == ((3e-6, 0, 0),)
    with pytest.raises(dataclasses.FrozenInstanceError):
        s.p_one = 1


def test_defaults():
    assert (LINK.sequence_length, LINK.p_one, LINK.reporting, LINK.fc_position) == (10, 0.5, "perfect", None)
    assert PAPER.replace(rx_model=None).rx_model == "sphere"


def test_report_diffusion_follows_diffusion_until_it_is_given():
    assert PAPER.replace(diffusion=1e-9).report_diffusion == 1e-9
    assert mc.Scenario(**PAPER.to_dict()).replace(diffusion=1e-9).report_diffusion == 1e-9
    assert EVERY_KEY.replace(diffusion=1e-9).report_diffusion == 79.4e-12


def test_the_paper_scenario_holds_table_i():
    s = PAPER
    assert (s.diffusion, s.report_diffusion, s.symbol_interval, s.report_time) == (5e-9, 5e-9, 1.3e-3, 1e-3)
    assert (s.tx_molecules, s.rx_radius, s.rx_samples, s.rx_sample_step) == (8000, 0.225e-6, 5, 100e-6)
    assert (s.fc_position, s.fc_radius, s.fc_samples, s.fc_sample_step) == ((2e-6, 0, 0), 0.2e-6, 5, 30e-6)
    assert (s.receivers, s.reporting, s.rx_model) == (3, "noisy", "uniform")


@pytest.mark.parametrize("receivers", [1, "2", 3.0, np.int64(4), "5.0", 6])
def test_the_paper_scenario_takes_the_first_receivers_of_table_ii(receivers):
    ring = [(0.6, 0), (-0.6, 0), (-0.3, 0.5196), (-0.3, -0.5196), (0.3, 0.5196), (0.3, -0.5196)]
    s, count = mc.paper_scenario(receivers), int(float(receivers))
    np.testing.assert_allclose(np.array(s.rx_positions) * 1e6, [(2, *yz) for yz in ring[:count]], atol=5e-5)
    assert s.report_molecules == 2000 / count


@pytest.mark.parametrize("receivers", [0, 7, 2.5, "three", True, [3]])
def test_the_paper_scenario_refuses_other_counts(receivers):
    with pytest.raises(mc.ScenarioError, match="^receivers = .*1 to 6"):
        mc.paper_scenario(receivers)


def test_the_paper_scenario_takes_any_key():
    s = mc.paper_scenario(receivers=6, reporting="perfect", rx_radius="0.2 um", report_molecules=7)
    assert (s.receivers, s.noisy, s.rx_radius, s.report_molecules) == (6, False, 0.2e-6, 7)
    with pytest.raises(mc.ScenarioError, match="Did you mean 'rx_radius'"):
        mc.paper_scenario(radius="0.2 um")


def test_the_paper_scenario_shares_its_budget_among_given_positions():
    two = "[[3, 0, 0], [4, 0, 0]] um"
    assert mc.paper_scenario(rx_positions=two).report_molecules == 1000
    with pytest.raises(mc.ScenarioError, match="receivers = 3: rx_positions lists 2"):
        mc.paper_scenario(3, rx_positions=two)


def test_the_baseline_gives_the_transmitter_the_whole_budget():
    s = baseline_scenario()
    assert (s.receivers, s.noisy, s.tx_molecules, s.rx_radius) == (1, False, 10_000, 0.2e-6)
