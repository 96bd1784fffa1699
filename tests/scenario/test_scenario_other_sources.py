"""Scenarios from pandas, NumPy and TOML, uneven sample times, and what help() shows."""

import inspect
import pydoc
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcfusion as mc
from mcfusion.scenario.keys import KEYS

PAPER = mc.paper_scenario()
# Centimetres read as metres would pass every check on size here.
TANK = mc.Scenario(
    diffusion=1e-3,
    symbol_interval=10,
    tx_molecules=1e4,
    rx_positions="[[5, 1, 0], [6, -2, 0.5]] cm",
    rx_radius="1 cm",
    rx_samples=2,
    rx_sample_step=1,
)
TABLE = pd.DataFrame({"x_cm": [5, 6], "y_cm": [1, -2], "z_cm": [0, 0.5]})


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE[["z_cm", "x_cm", "y_cm"]].set_axis([7, 3]),
        TABLE.set_axis(["X (cm)", "Y (cm)", "Z (cm)"], axis=1),
        (TABLE / 100).set_axis(["xpos", "ypos", "zpos"], axis=1),
        pd.DataFrame(TANK.rx_positions),
        TABLE.set_axis(pd.MultiIndex.from_product([list("xyz"), ["cm"]]), axis=1),
    ],
)
def test_a_dataframe_is_read_as_its_csv_would_be(table):
    assert TANK.replace(rx_positions=table) == TANK


def test_a_dataframe_may_hold_radii_and_names():
    s = TANK.replace(rx_positions=TABLE.assign(radius_mm=[3, 4], name=["a", "b"]))
    assert (s.rx_radius, s.rx_names) == ((0.003, 0.004), ("a", "b"))
    assert TANK.replace(rx_positions=TABLE.assign(name=["a", "b"]).set_index("name")).rx_names == ("a", "b")


def test_the_index_of_positions_pairs_them_with_counts():
    counts = pd.DataFrame({"receiver": ["far", "near"], "lag": 0, "mean": [3, 9]})
    s = TANK.replace(rx_positions=TABLE.set_axis(["near", "far"]), rx_response=counts)
    assert (s.rx_names, s.rx_response) == (("near", "far"), (((9,),), ((3,),)))


def test_a_response_may_leave_out_one_axis_and_spread_the_other():
    def read(*headings):
        table = pd.DataFrame([[0, 8, 6], [1, 2, 1]], columns=["lag", *headings])
        return mc.Scenario(rx_response=table).to_dict()["rx_response"]

    assert read("rx1", "rx2") == [[[8], [2]], [[6], [1]]]
    assert read("s1", "s2") == [[[8, 6], [2, 1]]]
    with pytest.raises(mc.ScenarioError, match="which counts are which"):
        read("1", "2")


def test_receivers_cannot_move_and_keep_their_measured_counts():
    farther = PAPER.replace(rx_positions=1.2 * np.array(PAPER.rx_positions))
    measured = PAPER.replace(rx_response=mc.mean_counts(PAPER))
    with pytest.raises(mc.ScenarioError, match="rx_positions = .*has no effect on the counts"):
        measured.replace(rx_positions=farther.rx_positions)
    moved = measured.replace(rx_positions=farther.rx_positions, rx_response=mc.mean_counts(farther))
    assert np.array_equal(mc.mean_counts(moved, "fc"), mc.mean_counts(farther, "fc"))


@pytest.mark.parametrize("key", ["rx_positions", "rx_response"])
def test_a_dataframe_that_cannot_be_read_is_refused_by_its_key(key):
    with pytest.raises(mc.ScenarioError, match=rf"^{key} = \(a table\): .*header"):
        TANK.replace(**{key: pd.DataFrame({"a": [1]})})


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("tx_position", TABLE.iloc[0]),
        ("rx_positions", [TABLE.iloc[0], TABLE.iloc[1]]),
        ("rx_radius", pd.Series([1, 1], name="radius (cm)")),
        ("flow", pd.Series([1, 0, 0], name="flow [mm/s]")),
        ("rx_sample_times", pd.Series([1, 2], name="t_ms")),
    ],
)
def test_a_unit_in_a_pandas_label_is_not_dropped(key, value):
    with pytest.raises(mc.ScenarioError, match=f"^{key} = .*the unit in this label would be lost"):
        TANK.replace(**{key: value})


def test_a_label_in_si_or_with_no_unit_is_passed():
    for name in ("radius_m", "rx_radius", None):
        assert TANK.replace(rx_radius=pd.Series([0.01, 0.005], name=name)).rx_radius == (0.01, 0.005)


@pytest.mark.parametrize("index", [False, True])
def test_the_default_header_of_pandas_is_no_receiver(index, tmp_path):
    pd.DataFrame(TANK.rx_positions).to_csv(tmp_path / "rx.csv", index=index)
    with pytest.raises(mc.ScenarioError, match="header.*x_um,y_um,z_um"):
        TANK.replace(rx_positions=tmp_path / "rx.csv")


@pytest.mark.parametrize(
    ("scale", "options"),
    [(1, {}), (1, {"delimiter": ","}), (1, {"fmt": "%12.5f"}), (100, {"header": "x_cm y_cm z_cm"})],
)
def test_positions_from_savetxt_are_read(scale, options, tmp_path):
    np.savetxt(tmp_path / "rx.txt", np.multiply(TANK.rx_positions, scale), **options)
    np.testing.assert_allclose(TANK.replace(rx_positions=tmp_path / "rx.txt").rx_positions, TANK.rx_positions)


@pytest.mark.parametrize("text", ["1 Msec", "1 Ms", "1 Msecond", "1 Ps"])
def test_a_capital_prefix_is_a_slip(text):
    with pytest.raises(mc.ScenarioError, match="symbol_interval"):
        TANK.replace(symbol_interval=text, rx_sample_step=1e-15)


def test_toml_is_read_like_yaml(tmp_path):
    TABLE.to_csv(tmp_path / "rx.csv")
    text = "diffusion = 1e-3\nsymbol_interval = 10\ntx_molecules = 10_000.0\nrx_positions = 'rx.csv'\n"
    text += 'rx_radius = "1 cm"  # a comment\nrx_samples = 2\nrx_sample_step = 1.0\n'
    (tmp_path / "s.TOML").write_text(text)
    assert mc.load_scenario(tmp_path / "s.TOML") == TANK
    (tmp_path / "s.TOML").write_text(text.replace('"1 cm"', "1 cm"))
    with pytest.raises(mc.ScenarioError, match="line 5.*quote a value that has a unit"):
        mc.load_scenario(tmp_path / "s.TOML")
    assert mc.load_scenario(Path(__file__).parents[2] / "examples/absorbing.toml").rx_model == "absorbing"


def test_replace_switches_between_even_and_uneven_samples():
    uneven = PAPER.replace(rx_sample_times="[0.1, 0.15, 0.4] ms")
    assert (uneven.rx_samples, uneven.rx_sample_step) == (3, None)
    assert mc.Scenario(**uneven.to_dict()) == uneven
    assert uneven.replace(rx_sample_times="0.2 ms").rx_samples == 1
    assert uneven.replace(rx_sample_step="0.1 ms") == PAPER.replace(rx_samples=3)
    assert uneven.replace(rx_samples=5, rx_sample_step="0.1 ms") == PAPER


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rx_sample_times": "[2, 1] us"}, "times that increase"),
        ({"rx_sample_times": "[0, 1] us"}, "above zero"),
        ({"rx_sample_times": "[0.5, 1.1] ms"}, "runs past report_time"),
        ({"rx_sample_times": "[1, 2] us", "rx_sample_step": "1 us"}, "Keep one"),
        ({"rx_sample_times": "[1, 2] us", "rx_samples": 3}, "has 2 items. Give 3"),
        ({"rx_sample_times": "[1, 2] us", "rx_weights": [1, 2, 3]}, "rx_weights = .*Give 2"),
        ({"report_molecules": [1, 1, -1]}, "report_molecules = -1"),
        ({"tx_molecules": 0}, "tx_molecules = 0"),
    ],
)
def test_impossible_samples_and_releases_are_refused(keys, message):
    with pytest.raises(mc.ScenarioError, match=message):
        PAPER.replace(**keys)


@pytest.mark.parametrize("function", [mc.Scenario, PAPER.replace, mc.paper_scenario])
def test_help_shows_the_keys(function):
    assert set(KEYS) <= set(inspect.signature(function).parameters)
    assert "rx_sample_step: 's' = None" in pydoc.render_doc(function)
    assert "Ellipsis" not in pydoc.render_doc(function)


def test_help_explains_each_key():
    assert re.findall(r"(?m)^    (\w+): \S+ \S", mc.Scenario.__doc__) == list(KEYS)
    assert "degradation_rate: The molecules' decay on both hops, 1/s." in pydoc.render_doc(mc.Scenario)


@pytest.mark.slow
def test_the_printed_formulas_load_on_first_use():
    code = """
import sys, mcfusion as mc
assert "mpmath" not in sys.modules
assert mc.paper.published.TABLE_III and not hasattr(mc.paper, "other")
"""
    subprocess.run([sys.executable, "-c", code], check=True)
