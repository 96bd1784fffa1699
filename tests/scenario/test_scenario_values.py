"""One value at a time: how it may be written, and how it is refused."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pint
import pytest

import mcfusion as mc
from mcfusion.rules.fusion import read_rule
from mcfusion.scenario.units import to_si, to_whole

PAPER = mc.paper_scenario()
LINK = {
    "diffusion": 5e-9,
    "symbol_interval": 1.3e-3,
    "tx_molecules": 8000,
    "rx_positions": [[2e-6, 0.6e-6, 0]],
    "rx_radius": 0.225e-6,
    "rx_samples": 5,
    "rx_sample_step": 1e-4,
}
MICRO, MU = "\u00b5", "\u03bc"

SPELLINGS = [
    ("diffusion", 5e-9, ["5e-9", "5E-09", " +5.e-9 ", "5e−9", "5 × 10⁻⁹", "5x10^-9 m^2/s", "5e-5 cm2/s"]),
    ("diffusion", 5e-9, ["5·10^(−9) m²s⁻¹", "5e-9 m2.s-1", "5*10**-9 m**2 / s", "5 um^2/ms", "5*1e-9"]),
    ("diffusion", 79.4e-12, ["79.4 um^2/s", f"79.4 {MICRO}m²/s", f"79.4 {MU}m²/s", "79.4*10^-12"]),
    ("diffusion", 79.4e-12, ["79.4 um2 s-1", "79.4 µm²·s⁻¹", "79.4 um^{2}/sec", "79.4 X 10^{-12}"]),
    ("symbol_interval", 1.3e-3, ["1.3 ms", "1.3ms", "1.3\u202fms", "1300 µs", "1.3 msec", ".0013 seconds"]),
    ("symbol_interval", 1.3e-3, ["１.３ ms", Fraction(13, 10_000), np.array(1.3e-3)]),
    ("symbol_interval", 90.0, ["1.5 min", "3/2 minutes", "090"]),
    ("rx_radius", 0.225e-6, ["0.225 um", "225nm", "0.225 microns", "2.25e-7 m", np.float64(0.225e-6)]),
    ("tx_molecules", 10_000.0, ["1.0e4", "1e4", "10^4", "10⁴", "10000.000", np.int16(10_000)]),
    ("tx_molecules", 101.0, ["0101", np.float32(101)]),
    ("report_molecules", 2000 / 3, ["2000/3", "2000 / 3", "2e3/3", "2*10^3/3"]),
    ("report_molecules", 666.667, ["666.667"]),
    ("report_molecules", (1.0, 2.0, 3.0), [range(1, 4), np.arange(1, 4), pd.Series([1, 2, 3]), "(1, 2, 3)"]),
    ("sequence_length", 8000, [8000.0, "8000.0", "8e3", np.float64(8000), np.uint16(8000), np.array(8000)]),
    ("p_one", 0.25, ["25%", "25 %", "1/4", ".25"]),
    ("degradation_rate", 100.0, ["100/s", "100 /s", "100 1/s", "100 s^-1", "0.1 ms⁻¹", "100 Hz"]),
    ("flow", (-1e-3, 0.0, 0.0), [["−1 mm/s", 0, "0"], "[-1, 0, 0] mm/s", "[–1 um/ms, 0, 0]", [-1e-3, 0, 0]]),
    ("flow", (0.0, 0.0, 0.0), [0, "0 um/s", None]),
    ("tx_position", (-1e-6, 0.0, 2e-7), ["(−1, 0, 0.2) µm", "[-1*10^(-6), 0, 2e-7]", (-1e-6, 0, "200 nm")]),
    ("rx_positions", PAPER.rx_positions, [np.array(PAPER.rx_positions), str(PAPER.rx_positions)]),
    ("rx_positions", PAPER.rx_positions, [pd.DataFrame(PAPER.rx_positions, columns=["X", "y", "z_m"])]),
    ("rx_positions", ((3e-6, 0.0, 0.0),), ["[3, 0, 0] um", "[[3, 0, 0]] um", ["3 um", 0, 0]]),
    ("rx_names", ("1", "2", "3"), [np.arange(1, 4), [1, 2, 3], "[1, 2, 3]"]),
    ("rx_model", "sphere", ["Sphere", " SPHERE "]),
    ("reporting", "perfect", ["Perfect"]),
]


@pytest.mark.parametrize(
    ("key", "meant", "written"), [(key, meant, each) for key, meant, forms in SPELLINGS for each in forms]
)
def test_a_spelling_gives_exactly_the_value_meant(key, meant, written):
    # repr tells 8000 from 8000.0, and a NumPy scalar from a plain one.
    assert repr(getattr(PAPER.replace(**{key: written}), key)) == repr(meant)


def test_pint_quantities_keep_their_units():
    u = pint.get_application_registry()
    s = PAPER.replace(diffusion=79.4 * u.um**2 / u.s, rx_positions=np.array([[3, 0, 1]]) * u.um)
    assert (s.diffusion, s.rx_positions) == (79.4e-12, ((3e-6, 0, 1e-6),))
    with pytest.raises(mc.ScenarioError, match="wrong dimension"):
        PAPER.replace(rx_radius=0.2 * u.us)


def test_a_quantity_in_unreduced_units_is_converted():
    u = pint.get_application_registry()
    stokes_einstein = u.k_B * 298 * u.K / (6 * np.pi * u.mPa * u.s * 0.5 * u.nm)
    expected = 1.380649e-23 * 298 / (6 * np.pi * 1e-3 * 0.5e-9)
    assert PAPER.replace(diffusion=stokes_einstein).diffusion == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_large_whole_number_keeps_every_digit():
    assert to_whole("seed", str(2**64 - 1), 0, 2**64) == 2**64 - 1


@pytest.mark.parametrize(("rule", "n"), [("OR", 1), ("And", 3), (" Majority ", 2), ("2", 2), (np.int8(3), 3)])
def test_rule_names_are_read_in_any_case(rule, n):
    assert read_rule(PAPER, rule).name == n


REFUSALS = [  # key, value, how the message shows the value, the mend
    ("difusion", 5e-9, "5e-09", "Did you mean 'diffusion'?"),
    ("RX_Radius", "1 um", "'1 um'", "Did you mean 'rx_radius'?"),
    ("self", 1, "1", "Use one of: diffusion, symbol_interval"),
    ("receivers", 4, "4", "List rx_positions"),
    ("diffusion", "79.4 um/s", "'79.4 um/s'", "wrong dimension. Give a diffusion coefficient"),
    ("diffusion", 79.4, "79.4", "add its unit"),
    ("symbol_interval", "1.3 mm", "'1.3 mm'", "Give a time such as"),
    ("symbol_interval", "1.3 Ms", "'1.3 Ms'", "Give a time such as '1.3 ms'"),
    ("symbol_interval", "1,3 ms", "'1,3 ms'", "with a decimal point"),
    ("symbol_interval", np.timedelta64(2, "ns"), "numpy.timedelta64(2,'ns')", "give a time"),
    ("tx_molecules", "8000 um", "'8000 um'", "Give a plain number"),
    ("tx_molecules", "8,000", "'8,000'", "no thousands separator"),
    ("tx_molecules", "8 000", "'8 000'", "no thousands separator"),
    ("tx_molecules", "8.000", "'8.000'", "decimal or thousands"),
    ("tx_molecules", 0, "0", "above zero"),
    ("tx_molecules", True, "True", "give a plain number"),
    ("tx_molecules", [8000], "[8000]", "give a plain number"),
    ("tx_molecules", 8000 + 1j, "(8000+1j)", "give a plain number"),
    ("rx_radius", float("nan"), "nan", "not a finite number. Give a length"),
    ("rx_radius", "NaN", "'NaN'", "not a finite number"),
    ("rx_radius", np.inf, "inf", "not a finite number"),
    ("rx_radius", "-0.2 um", "'-0.2 um'", "above zero"),
    ("rx_radius", 0.225, "0.225", "as in '0.225 um'"),
    ("rx_radius", "0.225", "0.225", "in metres"),
    ("rx_radius", [2e-7, 2e-7], "(2e-07, 2e-07)", "Give 3, one for each receiver"),
    ("fc_radius", 0.2, "0.2", "as in '0.2 um'"),
    ("fc_position", [2, 0, 0], "(2.0, 0.0, 0.0)", "as in '2 um'"),
    ("tx_position", [-1, 0, 0], "(-1.0, 0.0, 0.0)", "in metres"),
    ("rx_positions", [2, 0.6, "1 um"], "((2.0, 0.6, 1e-06),)", "in metres"),
    ("rx_positions", [[2e-6, 0]], "[2e-06, 0]", "three components"),
    ("rx_positions", "[2 um, 0, 0", "'[2 um, 0, 0'", "Write it like"),
    ("rx_positions", "2 um, 0, 0", "'2 um, 0, 0'", "three components, [x, y, z]"),
    ("rx_positions", [], "[]", "Give from 1 to"),
    ("rx_positions", pd.DataFrame([[0, 2e-6, 0]], columns=["a", "b", "c"]), "(a table)", "x, y, z"),
    ("rx_positions", [[3e-6, 0, 0], [3.4e-6, 0, 0]], "((3e-06, 0.0", "receiver 1 and receiver 2 overlap"),
    ("fc_position", "[2, -0.3, 0] um", "(2e-06, -3e-07, 0.0)", "receiver 2 and the fusion centre overlap"),
    ("rx_sample_step", "201 us", "0.000201", "past report_time (0.001 s). Take fewer samples"),
    ("fc_sample_step", "61 us", "6.1e-05", "past symbol_interval - report_time (0.0003 s)"),
    ("report_time", "1.3 ms", "0.0013", "Report earlier"),
    ("report_molecules", [500], "(500.0,)", "Give 3, one for each receiver"),
    ("rx_samples", 2.5, "2.5", "whole number from 1"),
    ("rx_samples", 0, "0", "whole number from 1"),
    ("rx_weights", [1, 1], "(1.0, 1.0)", "Give 5, one for each sample"),
    ("fc_weights", [0] * 5, "[0, 0, 0, 0, ...]", "at least one above zero"),
    ("rx_weights", [1, 1, -1, 1, 1], "-1", "zero or a positive value"),
    ("rx_noise", np.ma.masked, "masked", "give a plain number"),
    ("p_one", 50, "50", "from 0 to 1"),
    ("flow", "1 mm/s", "'1 mm/s'", "three components"),
    ("flow", [1, 0, "0 mm/s"], "[1, 0, '0 mm/s']", "only some components have a unit"),
    ("rx_model", "unifrom", "'unifrom'", "Did you mean 'uniform'?"),
    ("reporting", False, "False", "Use one of: perfect, noisy"),
]


@pytest.mark.parametrize(("key", "value", "shown", "mend"), REFUSALS)
def test_a_refusal_names_the_key_the_value_and_the_mend(key, value, shown, mend):
    with pytest.raises(mc.ScenarioError) as caught:
        PAPER.replace(**{key: value})
    assert str(caught.value).startswith(f"{key} = {shown}")
    assert mend in str(caught.value)


@pytest.mark.parametrize(
    "text",
    ["", "1½", "1₂", "1 1/2", "2^3", "2³", "5x10-9", "10^-1.5", "10^(3/2)", "10^(3", "1e3)", "1/10^3", "1/0"]
    + [
        "1e400",
        "1e1000",
        "1.2.3",
        "1'000",
        "1_000",
        "0x10",
        "1:30",
        "8k",
        "3-1",
        "--2",
        "2*3",
        "1/2/3",
        "9" * 999,
    ],
)
def test_doubtful_text_is_not_read_as_some_other_number(text):
    with pytest.raises(mc.ScenarioError, match="^count = "):
        to_si("count", text)


@pytest.mark.parametrize("key", ["tx_molecules", "rx_model", "rx_positions", "rx_samples"])
@pytest.mark.parametrize("nested", [False, True])
def test_an_integer_too_long_to_print_is_refused(key, nested):
    with pytest.raises(mc.ScenarioError, match="a huge integer"):
        PAPER.replace(**{key: [10**5000] if nested else 10**5000})


@pytest.mark.parametrize("template", ["{}", "1 {}", "1*{}", "[{}, 0, 0]", "[1, 0, 0] {}"])
def test_text_is_never_run(template, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for key in ("rx_radius", "tx_molecules", "tx_position"):
        with pytest.raises(mc.ScenarioError):
            PAPER.replace(**{key: template.format("open('ran','w').write('x')")})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("key", LINK)
def test_a_missing_key_is_named(key):
    with pytest.raises(mc.ScenarioError, match=f"^missing {key}. Add"):
        mc.Scenario(**{other: value for other, value in LINK.items() if other != key})


def test_a_fusion_centre_needs_the_rest_of_the_second_hop():
    with pytest.raises(mc.ScenarioError, match="missing report_time, .*fc_sample_step. Add each, or set"):
        mc.Scenario(**LINK, fc_position=[2e-6, 0, 0])


def test_a_key_of_the_second_hop_is_not_ignored_in_silence():
    with pytest.raises(mc.ScenarioError, match="report_molecules = 500.0: has no effect without fc_position"):
        mc.Scenario(**LINK, report_molecules=500)
    assert not mc.Scenario(**LINK, report_molecules=500, reporting="perfect").noisy


def test_samples_may_fill_their_phase_and_spheres_may_touch():
    assert PAPER.replace(rx_sample_step="200 us", fc_sample_step="60 us").fc_sample_step == 60e-6
    assert PAPER.replace(rx_radius="0.3 um", fc_radius="0.3 um").fc_radius == 0.3e-6
    assert mc.Scenario(**LINK | {"rx_samples": 13}).rx_samples == 13
    with pytest.raises(mc.ScenarioError, match="sample 14, .* past symbol_interval"):
        mc.Scenario(**LINK | {"rx_samples": 14})


def test_bare_metres_are_right_for_a_system_on_a_bench():
    bench = {"diffusion": 1e-5, "symbol_interval": 2, "flow": [1, 0, 0], "rx_positions": [2, 0, 0]}
    assert mc.Scenario(**LINK | bench | {"rx_radius": 0.225}).rx_radius == 0.225


@pytest.mark.parametrize("key", ["rx_samples", "fc_samples"])
def test_too_many_samples_are_named_along_with_their_step(key):
    with pytest.raises(mc.ScenarioError, match=f"_sample_step = .* and {key} = 14: sample 14"):
        PAPER.replace(**{key: 14})


@pytest.mark.parametrize("value", [np.float64(-94665), np.array([1, -94665, 1.0]), [np.float32(94665)] * 2])
def test_a_refusal_shows_numbers_as_they_were_typed(value):
    with pytest.raises(mc.ScenarioError, match=r"^report_molecules = \(?-?94665.0"):
        PAPER.replace(report_molecules=value)
