"""The shared plots draw the numbers that they are given."""

import itertools
import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import Circle

import mcfusion as mc
from mcfusion.display import exercises, geometry, plots, style


@pytest.fixture
def ax():
    plt.switch_backend("agg")
    yield style.panels()[1]
    plt.close("all")


def test_a_run_without_errors_is_drawn_at_the_top_of_its_interval(ax):
    run = mc.SimulatedError(np.array([0, 0.1]), 0, 0, np.array([0, 0.05]), np.array([0.01, 0.2]), 0, 100)
    style.simulated(ax, [1, 2], run, "or")
    assert [line.get_xydata().tolist() for line in ax.lines if line.get_marker() == "v"] == [[[1, 0.01]]]


@pytest.mark.filterwarnings("error")
def test_a_system_that_never_errs_is_drawn_without_a_warning(ax):
    style.curve(ax, [1, 2], [0.0, 0.0], "or")
    ax.figure.canvas.draw()
    assert ax.get_ylim()[0] < 0 < ax.get_ylim()[1]


@pytest.mark.parametrize("mean_zero", [0.0, 2.0])
def test_the_shaded_areas_are_the_two_errors(ax, mean_zero):
    plots.draw_counts(ax, mean_zero, 5.0, threshold=2)
    areas = {patch.get_label(): patch.get_data().values.sum() for patch in ax.patches}
    assert areas["Miss"] == pytest.approx(6 * math.exp(-5))
    assert areas["False alarm"] == pytest.approx(1 - (1 + mean_zero) * math.exp(-mean_zero), abs=1e-6)


def test_equal_receivers_share_one_response_whose_dots_are_the_mean_counts(ax):
    s = mc.paper_scenario()
    plots.draw_response(ax, s)
    curve, dots = ax.lines
    assert dots.get_xdata()[[0, 5]] == pytest.approx([0.1, 1.4])
    assert dots.get_ydata() == pytest.approx(mc.mean_counts(s)[0, :3].ravel())
    peak = 1e3 * (2e-6**2 + 0.6e-6**2) / (6 * s.diffusion)
    assert curve.get_xdata()[curve.get_ydata().argmax()] == pytest.approx(peak, rel=0.03)


def test_a_short_trace_is_drawn_against_time_as_far_as_it_goes(ax):
    trace = [[0, 0], [0.5, 12], [1, 8], [1.5, 3], [2, 1]]
    s = mc.Scenario(rx_trace=trace, symbol_interval=1, rx_samples=2, rx_sample_step=0.5)
    plots.draw_response(ax, s)
    assert ax.lines[-1].get_xydata().tolist() == trace[1:]
    assert ax.get_xlabel() == "Time since the release (s)"


def test_a_response_is_drawn_against_its_samples(ax):
    plots.draw_response(ax, mc.Scenario(rx_response=[[[12, 8], [3, 1]]]))
    assert ax.lines[-1].get_xydata().tolist() == [[1, 12], [2, 8], [3, 3], [4, 1], [5, 0], [6, 0]]


def outlines(s):
    """The centre and radius of each device's outline."""
    (ax,) = geometry.draw_geometry(s).axes
    return [(np.array(disc.center), disc.radius) for disc in ax.findobj(Circle) if disc.get_gid()]


IN_A_ROW = {"rx_positions": "[[2, 0, -0.6], [2, 0, 0], [2, 0, 0.6]] um", "reporting": "perfect"}


@pytest.mark.parametrize("keys", [{"receivers": 1}, {"receivers": 5}, {"receivers": 6}, IN_A_ROW])
def test_no_sphere_hides_another(ax, keys):
    s = mc.paper_scenario(**keys)
    discs = outlines(s)
    assert len(discs) == 1 + s.receivers + s.noisy
    for (one, radius), (other, other_radius) in itertools.combinations(discs, 2):
        assert math.dist(one, other) > radius + other_radius


def test_the_spheres_are_drawn_to_scale(ax):
    _, (one, small), (other, large), _ = outlines(mc.paper_scenario(2, rx_radius="[0.1, 0.3] um"))
    # The two are 1.2 µm apart along y, which is upright. Perspective changes sizes by a little.
    assert np.array([small, large]) / math.dist(one, other) == pytest.approx([0.1 / 1.2, 0.3 / 1.2], rel=0.1)


@pytest.mark.parametrize(
    "rules",
    [
        ["or", "and", "majority", "soft", "chair-varshney", "best", "sum"],
        ["Mine", "mine", "Best N, own thresholds", 1, 6, "²", "or", "eighth", "ninth"],
    ],
)
def test_curves_differ_by_marker_for_any_names_and_the_key_agrees(ax, rules):
    for rule in rules:
        style.curve(ax, [1, 2], [0.1, 0.01], rule)
    style.legend(ax.figure, reversed(rules))
    markers = [line.get_marker() for line in ax.lines]
    assert len(set(markers)) == len(rules)
    assert [line.get_marker() for line in ax.figure.legends[0].get_lines()] == markers[::-1]


@pytest.mark.parametrize(
    ("yours", "verdict"),
    [
        ([1e-9, 2.0], "Correct."),
        ([None, 2.0], "Not answered yet."),
        ([0.0, 2.0], "Not yet: at [0]"),
        ([1e-9, math.nan], "Not yet: at [1]"),
        (2.0, "Not yet: your answer has shape ()"),
        ("two", "Not yet: the answer should be numbers"),
    ],
)
def test_an_answer_is_judged_by_its_relative_error(yours, verdict, capsys):
    exercises.check(yours, [1e-9, 2.0])
    assert capsys.readouterr().out.startswith(verdict)
