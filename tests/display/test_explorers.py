"""The explorers, without a browser."""

import re

import matplotlib.pyplot as plt
import pytest
from scipy import stats

import mcfusion as mc
from mcfusion.display import explorers, panels
from mcfusion.scenario.keys import KEYS

pytestmark = pytest.mark.slow
NAMES = ["channel_explorer", "threshold_explorer", "fusion_explorer", "joint_explorer"]
PAPER = mc.paper_scenario()


def move(explorer, **setting):
    """Set several controls, and draw once. Those not named return to their start."""
    for name, control in explorer.controls.items():
        control.unobserve_all()
        control.value = setting.get(name, explorer.start[name])
    explorer.redraw()
    return explorer.reading.value


@pytest.fixture
def figures(monkeypatch):
    """Every figure that an explorer draws."""
    drawn = []

    def remembered(**options):
        figure, axes = panels(**options)
        drawn.append(figure)
        return figure, axes

    monkeypatch.setattr(explorers, "panels", remembered)
    return drawn


def assert_legible(explorer, figure):
    assert not [key for key in KEYS if "_" in key and key in explorer.reading.value]
    if explorer.picture.layout.visibility == "visible":
        ink = figure.get_tightbbox()
        width, height = figure.get_size_inches()
        assert 0 <= ink.x0 < ink.x1 <= width and 0 <= ink.y0 < ink.y1 <= height
    else:
        assert any(control.description in explorer.reading.value for control in explorer.controls.values())


@pytest.mark.parametrize("name", NAMES)
def test_at_each_end_of_each_control_nothing_is_clipped_and_no_key_is_named(name, figures):
    open_before = plt.get_fignums()
    explorer = getattr(explorers, name)()
    for key, control in explorer.controls.items():
        is_slider = hasattr(control, "min")
        assert not is_slider or re.search(r"\(.+\)$", control.description), "a slider shows its unit"
        readings = set()
        for end in (control.min, control.max) if is_slider else control.options[1:]:
            readings.add(move(explorer, **{key: end}))
            assert_legible(explorer, figures[-1])
        assert len(readings) == 2
    assert plt.get_fignums() == open_before
    assert "the paper's system" in explorer.children[0].value


@pytest.mark.parametrize(
    ("name", "corner"),
    [
        ("channel_explorer", {"distance": 6, "radius": 0.05, "diffusion": 500}),
        ("fusion_explorer", {"receivers": 6, "n": 6, "radius": 0.1}),
        ("joint_explorer", {"rule": "AND", "fc_radius": 0.05}),
    ],
)
def test_nothing_is_clipped_where_almost_nothing_arrives(name, corner, figures):
    explorer = getattr(explorers, name)()
    assert "impossible" not in move(explorer, **corner)
    assert_legible(explorer, figures[-1])


@pytest.mark.parametrize(
    ("name", "control", "value", "physics"),
    [
        ("channel_explorer", "interval", 0.4, {"reporting": "perfect", "symbol_interval": "0.4 ms"}),
        ("joint_explorer", "interval", 1.1, {"symbol_interval": "1.1 ms"}),
        ("joint_explorer", "fc_radius", 0.4, {"fc_radius": "0.4 um"}),
    ],
)
def test_a_refusal_is_true_and_its_advice_works(name, control, value, physics):
    with pytest.raises(mc.ScenarioError):
        PAPER.replace(**physics)
    explorer = getattr(explorers, name)()
    reading = move(explorer, **{control: value})
    assert explorer.picture.layout.visibility == "hidden"
    label = re.escape(explorer.controls[control].description)
    advised = float(re.search(rf"“{label}” to ([\d.]+\d)", reading)[1])
    assert "impossible" not in move(explorer, **{control: advised})
    assert explorer.picture.layout.visibility == "visible"


def test_more_votes_than_receivers_names_both_sliders():
    reading = move(explorers.fusion_explorer(), n=5)
    assert "Lower “N (votes needed)” to 3, or raise “K (receivers)” to 5." in reading


def test_a_model_warning_is_put_in_terms_of_the_sliders():
    def view(ax, radius, count):
        mc.optimal_thresholds(mc.paper_scenario(1, reporting="perfect", rx_radius=f"{radius} um"))
        return "Drawn."

    sliders = {"radius": explorers._slider("Radius (µm)", 0.1, 0.1, 1, 0.1)}
    explorer = explorers.Explorer(view, count=explorers._slider("Count (bits)", 1, 1, 2), **sliders)
    assert move(explorer, radius=1).endswith("move “Radius (µm)” toward 0.1.")


def test_the_threshold_explorer_reads_the_poisson_tails():
    explorer = explorers.threshold_explorer()
    picture = bytes(explorer.picture.value)
    explorer.controls["threshold"].value = 9
    explorer.controls["ones"].value = 1
    by_lag = mc.mean_counts(PAPER)[0].sum(axis=-1)
    miss = stats.poisson.cdf(8, by_lag[:2].sum())
    false_alarm = stats.poisson.sf(8, by_lag[1])
    assert f"Miss {miss:.2e}, false alarm {false_alarm:.2e}" in explorer.reading.value
    assert bytes(explorer.picture.value) != picture
