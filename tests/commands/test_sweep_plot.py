"""A sweep's pictures."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest

from mcfusion.commands.sweep.plot import plot_results

pytestmark = pytest.mark.slow


@pytest.fixture
def drawn(monkeypatch):
    """Draw a table, and return the panels of each picture, after checking that it is an image."""
    figures, close = [], plt.close

    def draw(table, varied):
        text = [{"point": "0000"} | {key: str(value) for key, value in row.items()} for row in table]
        plt.switch_backend("agg")
        monkeypatch.setattr(plt, "close", lambda figure: (figures.append(figure), close(figure)))
        images = plot_results(text, varied)
        assert all(plt.imread(io.BytesIO(image)).std() > 0 for image in images.values())
        return {name: figure.axes for name, figure in zip(images, figures[-len(images) :])}

    return draw


def test_curves_run_along_the_longest_numeric_key(drawn):
    table = [
        {"reporting": reporting, "rx_radius": r, "rule": "or", "error": r * factor, "error_molecules": 3 * r}
        for reporting, factor in (("perfect", 1), ("noisy", 2))
        for r in (1e-6, 1e-8, 1e-7)
    ]
    pictures = drawn(table, ["reporting", "rx_radius"])
    assert list(pictures) == ["results.png"]
    _, noisy = pictures["results.png"]
    assert (noisy.get_title(), noisy.get_xscale()) == ("reporting = noisy", "log")
    for line, factor in zip(noisy.lines, (2, 3), strict=True):
        assert line.get_xydata() == pytest.approx(np.outer([1e-8, 1e-7, 1e-6], [1, factor]), abs=0)


def test_each_tile_of_the_heat_map_is_its_point(drawn):
    table = [{"a": a, "b": b, "rule": "or", "error": a / b} for a in (10, 2) for b in (300, 100, 20)]
    ax, _colour_bar = drawn(table[1:], ["a", "b"])["heatmap.png"]
    assert [text.get_text() for text in ax.get_xticklabels()] == ["20", "100", "300"]
    assert [text.get_text() for text in ax.get_yticklabels()] == ["2", "10"]
    expected = [[2 / 20, 2 / 100, 2 / 300], [10 / 20, 10 / 100, np.nan]]  # the first point is not finished
    np.testing.assert_allclose(ax.images[0].get_array().filled(np.nan), expected)


@pytest.mark.parametrize(
    "table, varied",
    [
        ([{"rule": "or", "error": 0.0, "simulated": "", "simulated_low": "", "simulated_high": ""}], []),
        ([{"flow": f"[{v}, 0, 0]", "rule": 2, "error": v} for v in (0, 0.1)], ["flow"]),
        ([{"x": 1, "verdict": "good"}, {"x": 2, "other": "inf"}], ["x"]),
        ([{"x": "inf", "error": 1, "simulated": 1, "simulated_low": 2, "simulated_high": 3}], ["x"]),
        ([{"rule": "a", "error": 1}, {"rule": "b", "error": 0.1}], ["rule"]),
        ([{"a": a, "b": b, "error": 0} for a in (1, 2) for b in (1, 2)], ["a", "b"]),
    ],
)
def test_odd_tables_still_get_a_plot(table, varied, drawn):
    assert len(drawn(table, varied)["results.png"]) == max(len(varied), 1)
