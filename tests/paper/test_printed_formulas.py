"""Notebook 10: its copies of the printed formulas, against high precision, and its table of verdicts."""

import re
from pathlib import Path
from types import SimpleNamespace

import mpmath
import nbformat
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mcfusion as mc

ROOT = Path(__file__).parents[2]
CELLS = nbformat.read(ROOT / "notebooks/10_scorecard.ipynb", as_version=4).cells
SECOND_HOP = 0.6e-6, 0.2e-6, 5e-9


@pytest.fixture(scope="module")
def printed():
    """What the cells tagged "formulas" define."""
    names = {"np": np, "special": special, "stats": stats}
    for cell in CELLS:
        if "formulas" in cell.metadata.get("tags", []):
            exec(cell.source, names)
    return SimpleNamespace(**names)


@pytest.mark.parametrize("seed", range(6))
def test_only_the_mended_appendix_gives_the_hessian(printed, seed):
    rng = np.random.default_rng(seed)
    (u1, v1), k = rng.uniform(8, 14, 2), int(rng.integers(2, 7))  # at K = 1, Lambda cancels from (65)
    point = rng.uniform(3, 8, 2).tolist()

    def power_of_48(x, y):
        reached = [1 - mpmath.ncdf(xi - 0.5, mean, mpmath.sqrt(mean)) for xi, mean in ((x, u1), (y, v1))]
        return (1 - reached[0] * reached[1]) ** k

    with mpmath.workdps(40):
        xx, xy, yy = (float(mpmath.diff(power_of_48, point, (2 - n, n))) for n in range(3))
    true = [xy, xx * yy - xy**2]
    np.testing.assert_allclose(printed.appendix(*point, u1, v1, k, mended=True)[:2], true, rtol=1e-9)
    assert not np.isclose(printed.appendix(*point, u1, v1, k)[:2], true, rtol=0.01, atol=0).any()


def test_the_printed_forms_give_the_reference_values(printed):
    assert printed.eq14(30e-6, *SECOND_HOP) == pytest.approx(0.3141, abs=5e-5)
    twist, _, omega = printed.appendix(7, 4, 11, 10, 3)
    assert (twist, omega) == (pytest.approx(-2.178e-3, abs=5e-7), pytest.approx(-8.996, abs=5e-4))
    assert printed.appendix(7, 4, 11, 10, 3, mended=True)[2] == pytest.approx(340.43, abs=5e-3)


@pytest.mark.parametrize("time", [5e-6, 30e-6, 1e-3])
def test_the_mended_eq14_and_the_integral_are_the_chance_to_be_in_a_sphere(printed, time):
    true = mc.sphere_probability(time, *SECOND_HOP)
    assert printed.eq14(time, *SECOND_HOP, mended=True) == pytest.approx(true, rel=1e-9, abs=0)
    assert printed.by_slices(time, *SECOND_HOP) == pytest.approx(true, rel=1e-5, abs=0)


@pytest.mark.parametrize("mended", [False, True])
def test_phi_and_psi_are_minus_omega_when_their_limits_meet(printed, mended):
    u0, u1, v0, v1 = means = 7, 8, 5, 6  # the lower and the upper limits are both (8, 6)
    omega = printed.appendix(8, 6, u1, v1, 3, mended)[2]
    assert printed.Phi(8, 6, means, 3, mended) == pytest.approx(-omega)
    mirrored = printed.appendix(2 * (u0 + 0.5) - 8, 2 * (v0 + 0.5) - 6, u0, v0, 3, mended)[2]
    assert printed.Psi(8, 6, means, 3, mended) == pytest.approx(-mirrored)


@pytest.mark.parametrize(
    "means", [(0.09, 11.12, 0.138, 9.93), (1.67, 12.7, 0.068, 9.86), (3.8, 14.8, 0.138, 9.93)]
)
@pytest.mark.parametrize("k", [1, 2, 3])
def test_phi_and_psi_do_not_hang_on_rounding(printed, monkeypatch, means, k):
    """The means are the extremes of the paper's histories, where Lambda is within 1e-100 of 1."""
    corners = [(mu + 0.5, nu + 0.5) for mu in means[:2] for nu in means[2:]]

    def values():
        formulas = printed.Phi, printed.Psi
        return [float(f(*at, means, k, mended)) for f in formulas for at in corners for mended in (0, 1)]

    def precise(x, mean):
        return mpmath.erf((mpmath.mpf(x) - 0.5 - mean) / mpmath.sqrt(2 * mean))

    rounded = values()
    monkeypatch.setitem(printed.Phi.__globals__, "Lambda", precise)
    with mpmath.workdps(400):
        assert rounded == pytest.approx(values(), rel=1e-9, abs=1e-12)


def test_the_first_allowed_point_of_a_line(printed):
    slopes, offsets = np.array([[1.0, -1.0, 0.0, -1.0], [-1.0, 3.0, 1.0, 9.0]])
    found = printed.first_allowed(lambda x: slopes * x + offsets, 0.0, 5.0)
    np.testing.assert_array_equal(found, [0, 3, np.nan, np.nan])


def stated_verdicts():
    row = r"^\| \**([\w ]+?)\**(, fitted)? \| ([^|:]+): \[(.+)\]\(.+#(.+)\) \|$"
    return re.findall(row, CELLS[0].source, re.MULTILINE)


def test_each_stated_verdict_is_computed_under_the_anchor_that_it_links_to():
    computed, anchors, has_scored = [], [], False
    for cell in CELLS:
        if found := re.findall(r'<a id="(.+?)">', cell.source):
            anchors, has_scored = found if has_scored else anchors + found, False
        for output in cell.get("outputs", []):
            text = output.get("data", {}).get("text/markdown", "")
            if verdict := re.match(r"\*\*(.+)\*\* \(\d+ of \d+\): (.+)\.", text):
                computed.append((*verdict.groups(), anchors))
                has_scored = True
    assert len(computed) > 40
    for (verdict, _, _, claim, anchor), found in zip(stated_verdicts(), computed, strict=True):
        assert (verdict, claim) == found[:2]
        assert anchor in found[2]


def test_the_verdicts_on_the_results_are_the_saved_ones():
    saved = pd.read_csv(ROOT / "figures/scorecard.csv")[["verdict", "fitted", "where", "claim"]]
    stated = [[verdict.lower(), bool(fitted), *claim] for verdict, fitted, *claim, _ in stated_verdicts()]
    assert stated[: len(saved)] == saved.to_numpy().tolist()
