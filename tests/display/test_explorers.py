"""The explorers, without a browser."""

import re

import matplotlib.pyplot as plt
import pytest
from scipy import stats

import mcfusion as mc
from mcfusion.display import explorers

NAMES = ["channel_explorer", "threshold_explorer", "fusion_explorer", "joint_explorer"]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_at_each_corner_the_sentence_is_new_and_nothing_is_clipped(name):
    open_before = plt.get_fignums()
    explorer = getattr(explorers, name)()
    view, figures = explorer.view, []

    def remembered(axes, *setting):
        figures.append((axes if explorer.rows == 1 else axes[0]).figure)
        return view(axes, *setting)

    explorer.view = remembered
    first, second = (control.options for control in explorer.controls.values())
    sentences = {explorer.draw(first[i], second[j])[0] for i in (0, -1) for j in (0, -1)}
    assert len(sentences) == 4
    for figure in figures:
        ink, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
        assert 0 <= ink.x0 < ink.x1 <= width and 0 <= ink.y0 < ink.y1 <= height
    assert plt.get_fignums() == open_before


def test_the_advice_on_more_votes_than_receivers_can_be_followed():
    explorer = explorers.fusion_explorer()
    receivers, votes = explorer.controls.values()
    votes.value = 5
    receivers.value = int(re.search(r"raise K to (\d)", explorer.sentence.value)[1])
    best = mc.optimal_thresholds(mc.paper_scenario(5, reporting="perfect"), "and", model="poisson")
    expected = f"5 out of 5: the least error is {best.error:.2e}, at threshold {best.xi_rx:.0f}."
    assert explorer.sentence.value == expected


def test_the_threshold_explorer_reads_the_poisson_tails():
    explorer = explorers.threshold_explorer()
    picture = bytes(explorer.picture.value)
    threshold, ones = explorer.controls.values()
    threshold.value, ones.value = 9, 1
    by_lag = mc.mean_counts(mc.paper_scenario())[0].sum(axis=-1)
    miss = stats.poisson.cdf(8, by_lag[:2].sum())
    false_alarm = stats.poisson.sf(8, by_lag[1])
    assert f"Miss {miss:.2e}, false alarm {false_alarm:.2e}" in explorer.sentence.value
    assert bytes(explorer.picture.value) != picture


def test_a_saved_notebook_keeps_a_picture_and_advice_that_also_runs_the_imports(monkeypatch, capsys):
    shown = {}
    monkeypatch.setattr(explorers, "display", lambda bundle, raw: shown.update(bundle))
    explorers.fusion_explorer()._ipython_display_()
    assert "Run All Cells" in capsys.readouterr().out
    assert shown["image/png"].startswith(b"\x89PNG")
