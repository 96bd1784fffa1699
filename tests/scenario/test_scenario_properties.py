"""Seeded properties of the readers."""

import contextlib
import os
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcfusion as mc
from mcfusion.scenario.keys import KEYS
from mcfusion.scenario.tables import open_table
from mcfusion.scenario.units import to_si

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[2] / "examples"
PAPER = mc.paper_scenario()
seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=int(os.environ.get("MCFUSION_EXAMPLES", 150))
)

PIECES = [*"0123456789.,;:-−+*/^()[]{}#&!|%'\"\\~? \t\n\0²⁻½\ud800", "e", "10^", "um", "ms", "s", "m", "x"]
PIECES += ["1e999", "nan", "null", ": ", "- ", "&a ", "*a", "\u2028", "٣"]
texts = st.lists(st.sampled_from(PIECES), max_size=10).map("".join) | st.text(max_size=10)
scalars = texts | st.floats() | st.integers() | st.booleans() | st.none()
values = st.recursive(scalars, lambda inner: st.lists(inner, max_size=5), max_leaves=9)
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), texts), min_size=1, max_size=3)
decimals = st.builds(
    lambda n, places: Decimal(n).scaleb(-places), st.integers(-99999, 99999), st.integers(0, 6)
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def assert_sound(s):
    assert mc.Scenario(**s.to_dict()) == s


def accepted(read, *args, **keys):
    """A list that holds the scenario, or is empty if it was refused. Any other exception escapes."""
    with contextlib.suppress(mc.ScenarioError):
        return [read(*args, **keys)]
    return []


@seeded
@given(values | texts.map("[{}]".format))
def test_any_value_of_any_key_is_read_or_refused(value):
    for key in KEYS:
        for s in accepted(PAPER.replace, **{key: value}):
            assert_sound(s)


@pytest.mark.parametrize("name", ["paper.yaml", "paper.json", "unequal_receivers.csv"])
@seeded
@given(changes=edits)
def test_a_damaged_file_is_read_or_refused(name, folder, changes):
    text = str(PAPER.to_dict()).replace("'", '"') if "json" in name else (EXAMPLES / name).read_text()
    for share, cut, new in changes:
        at = int(share * len(text))
        text = text[:at] + new + text[at + cut :]
    path = folder / name
    path.write_bytes(text.encode(errors="surrogatepass"))
    for s in (
        accepted(PAPER.replace, rx_positions=path) if "csv" in name else accepted(mc.load_scenario, path)
    ):
        assert_sound(s)


@seeded
@given(st.binary(max_size=40) | texts.map(lambda text: text.encode("utf-16", "surrogatepass")))
def test_a_scrap_of_bytes_is_refused(folder, data):
    for name in ("scrap.yaml", "scrap.json"):
        (folder / name).write_bytes(data)
        with pytest.raises(mc.ScenarioError, match=name):
            mc.load_scenario(folder / name)


@seeded
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_printed_float_is_read_back_exactly(number):
    assert to_si("key", repr(number)) == to_si("key", f"{number:.17E}") == number


@seeded
@given(decimals, st.sampled_from([("nm", -9), ("µm", -6), ("um", -6), ("mm", -3), ("cm", -2)]))
def test_equivalent_spellings_agree(number, unit_and_power):
    unit, power = unit_and_power
    raised = str(power).translate(str.maketrans("-2369", "⁻²³⁶⁹"))
    forms = [f"{number} {unit}", f"{number}{unit}", f"{number}e{power}", f"{number}*10^{power} m"]
    forms += [f"{number} × 10{raised}", f"{number * 3}/3 {unit}", f"{number}e{power}".replace("-", "−")]
    assert {to_si("key", form, "m") for form in forms} == {float(number.scaleb(power))}


@seeded
@given(
    st.lists(st.tuples(decimals, decimals, decimals), min_size=1, max_size=4),
    st.sampled_from([",.", ";,", "\t.", "\t,", ";."]),
    st.permutations([0, 1, 2]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_spreadsheet_is_never_misread(folder, centres, marks, order, newline, encoding):
    delimiter, point = marks
    rows = [["Layout 1"], [f"{'XYZ'[i]} (µm)" for i in order]]
    rows += [[str(centre[i]).replace(".", point) for i in order] for centre in centres]
    (folder / "rx.csv").write_bytes(newline.join(map(delimiter.join, rows)).encode(encoding))
    try:
        read = open_table("rx_positions", folder / "rx.csv")["rx_positions"]
    except mc.ScenarioError as error:
        assert marks in ("\t,", ";.") and "decimal or thousands" in str(error)
    else:
        assert read == tuple(tuple(float(each.scaleb(-6)) for each in centre) for centre in centres)
