"""A sweep's pictures."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

from mcfusion.commands.sweep.plot import plot_results
from mcfusion.display.output import save_figure


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """Draw a table, and return the panels of each picture, after checking that it is an image."""
    panels = {}

    def save(figure, table, out, name):
        save_figure(figure, table, out, name)
        pixels = plt.imread(out / f"{name}.png")[..., :3]
        assert np.all(pixels[0, 0] == 1) and pixels.min() == 0  # black on white
        assert b"/FontFile2" in (out / f"{name}.pdf").read_bytes()
        assert not list(out.glob("*.csv"))
        panels[f"{name}.png"] = figure.axes

    def draw(table, varied):
        text = [{"point": "0000"} | {key: str(value) for key, value in row.items()} for row in table]
        monkeypatch.setattr("mcfusion.commands.sweep.plot.save_figure", save)
        plot_results(text, varied, tmp_path)
        return panels

    return draw


def test_curves_run_along_the_longest_numeric_key(drawn):
    table = [
        {"reporting": reporting, "rx_radius": r, "rule": "or", "error": r * factor}
        for reporting, factor in (("perfect", 1), ("noisy", 2))
        for r in (1e-6, 1e-8, 1e-7)
    ]
    with plt.style.context(["dark_background", {"font.size": 40, "text.usetex": True}]):
        pictures = drawn(table, ["reporting", "rx_radius"])
    assert list(pictures) == ["results.png"]
    _, noisy = pictures["results.png"]
    assert (noisy.get_title(), noisy.get_xscale()) == ("Reporting: noisy", "log")
    assert noisy.get_xlabel() == "Receiver radius"
    assert "100 nm" in [text.get_text() for text in noisy.get_xticklabels()]
    (line,) = noisy.lines
    assert line.get_xydata() == pytest.approx(np.outer([1e-8, 1e-7, 1e-6], [1, 2]), abs=0)


def test_rules_that_coincide_both_show(drawn):
    table = [{"x": x, "rule": rule, "error": 0.1 / x} for x in (1, 2) for rule in ("or", "majority")]
    (ax,) = drawn(table, ["x"])["results.png"]
    below, above = ax.lines
    assert below.get_linewidth() > above.get_linewidth() + 2


def test_each_tile_of_the_heat_map_is_its_point(drawn):
    table = [{"a": a, "b": b, "rule": "or", "error": a / b} for a in (10, 2) for b in (300, 100, 20)]
    ax, _colour_bar = drawn(table[1:], ["a", "b"])["heatmap.png"]
    assert [text.get_text() for text in ax.get_xticklabels()] == ["20", "100", "300"]
    assert [text.get_text() for text in ax.get_yticklabels()] == ["2", "10"]
    expected = [[2 / 20, 2 / 100, 2 / 300], [10 / 20, 10 / 100, np.nan]]  # the first point is not finished
    np.testing.assert_allclose(ax.images[0].get_array().filled(np.nan), expected)
    for text in ax.texts:
        column, row = text.get_position()
        assert float(text.get_text()) == pytest.approx(expected[row][column], rel=0.02)
    assert len(ax.texts) == 5


@pytest.mark.slow
@pytest.mark.parametrize(
    "table, varied",
    [
        ([{"rule": "or", "error": 0.0, "simulated": "", "simulated_low": "", "simulated_high": ""}], []),
        ([{"flow": f"[{v}, 0, 0]", "rule": 2, "error": v} for v in (0, 0.1)], ["flow"]),
        ([{"x": 1, "verdict": "good"}, {"x": 2, "other": "inf"}], ["x"]),
        ([{"x": "inf", "error": 1, "simulated": 1, "simulated_low": 2, "simulated_high": 3}], ["x"]),
        ([{"x": 1, "$ per bit_$": 2}], ["x"]),
        ([{"rule": "a", "error": 1}, {"rule": "b", "error": 0.1}], ["rule"]),
        ([{"a": a, "b": b, "error": 0} for a in (1, 2) for b in (1, 2)], ["a", "b"]),
    ],
)
def test_odd_tables_still_get_a_plot(table, varied, drawn):
    assert len(drawn(table, varied)["results.png"]) == max(len(varied), 1)
