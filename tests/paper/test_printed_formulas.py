"""The lessons' copies of the paper's formulas, against high precision, and the table of verdicts."""

import re
from itertools import product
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
SECOND_HOP = 0.6e-6, 0.2e-6, 5e-9


def cells(lesson):
    return nbformat.read(ROOT / "notebooks" / f"{lesson}.ipynb", as_version=4).cells


def formulas(lesson):
    """What a lesson's cells with the tag "formulas" define."""
    names = {"np": np, "special": special, "stats": stats}
    for cell in cells(lesson):
        if "formulas" in cell.metadata.get("tags", []):
            exec(cell.source, names)
    return SimpleNamespace(**names)


theorems, appendix, scorecard = map(formulas, ["06_joint_convexity", "A_appendix", "10_scorecard"])


@pytest.mark.parametrize("seed", range(6))
def test_only_the_corrected_appendix_gives_the_hessian(seed):
    rng = np.random.default_rng(seed)
    (u1, v1), k = rng.uniform(8, 14, 2), int(rng.integers(2, 7))  # at K = 1, Lambda cancels from (65)
    point = rng.uniform(3, 8, 2).tolist()

    def power_of_48(x, y):
        reached = [1 - mpmath.ncdf(xi - 0.5, mean, mpmath.sqrt(mean)) for xi, mean in ((x, u1), (y, v1))]
        return (1 - reached[0] * reached[1]) ** k

    with mpmath.workdps(40):
        xx, xy, yy = (float(mpmath.diff(power_of_48, point, (2 - n, n))) for n in range(3))
    true = [xy, xx * yy - xy**2]
    *corrected, omega = appendix.printed_65_to_67(*point, u1, v1, k, corrected=True)
    np.testing.assert_allclose(corrected, true, rtol=1e-9)
    assert not np.isclose(appendix.printed_65_to_67(*point, u1, v1, k)[:2], true, rtol=0.01, atol=0).any()

    z_scores = [(mean + 0.5 - xi) / np.sqrt(mean) for xi, mean in zip(point, (u1, v1))]
    np.testing.assert_allclose(appendix.hessian(*z_scores, u1, v1, k), [xx, yy, xy], rtol=1e-9)
    assert appendix.omega(*z_scores, k) == pytest.approx(omega, rel=1e-9)


def test_the_printed_forms_give_the_reference_values():
    assert scorecard.eq14(30e-6, *SECOND_HOP) == pytest.approx(0.3141, abs=5e-5)
    mixed, _, omega = appendix.printed_65_to_67(7, 4, 11, 10, 3)
    assert (mixed, omega) == (pytest.approx(-2.178e-3, abs=5e-7), pytest.approx(-8.996, abs=5e-4))
    assert appendix.printed_65_to_67(7, 4, 11, 10, 3, corrected=True)[2] == pytest.approx(340.43, abs=5e-3)


@pytest.mark.parametrize("time", [5e-6, 30e-6, 1e-3])
def test_the_corrected_eq14_and_the_integral_are_the_chance_to_be_in_a_sphere(time):
    true = mc.sphere_probability(time, *SECOND_HOP)
    assert scorecard.eq14(time, *SECOND_HOP, corrected=True) == pytest.approx(true, rel=1e-9, abs=0)
    assert scorecard.by_slices(time, *SECOND_HOP) == pytest.approx(true, rel=1e-5, abs=0)


@pytest.mark.parametrize("corrected", [False, True])
def test_phi_and_psi_are_minus_omega_when_their_limits_meet(corrected):
    (u0, u1), (v0, v1) = means = (7, 8), (5, 6)  # the lower and the upper limits are both (8, 6)
    omega = appendix.printed_65_to_67(8, 6, u1, v1, 3, corrected)[2]
    assert theorems.Phi(8, 6, 3, *means, corrected) == pytest.approx(-omega)
    mirrored = appendix.printed_65_to_67(2 * (u0 + 0.5) - 8, 2 * (v0 + 0.5) - 6, u0, v0, 3, corrected)[2]
    assert theorems.Psi(8, 6, 3, *means, corrected) == pytest.approx(-mirrored)


@pytest.mark.parametrize(
    "means", [(0.09, 11.12, 0.138, 9.93), (1.67, 12.7, 0.068, 9.86), (3.8, 14.8, 0.138, 9.93)]
)
@pytest.mark.parametrize("k", [1, 2, 3])
def test_phi_and_psi_do_not_hang_on_rounding(monkeypatch, means, k):
    """The means are the extremes of the paper's histories, where Lambda is within 1e-100 of 1."""
    corners = [(mu + 0.5, nu + 0.5) for mu in means[:2] for nu in means[2:]]

    def values():
        cases = product([theorems.Phi, theorems.Psi], corners, [False, True])
        return [float(f(*at, k, means[:2], means[2:], corrected)) for f, at, corrected in cases]

    rounded = values()
    monkeypatch.setitem(theorems.Phi.__globals__, "special", SimpleNamespace(erf=np.vectorize(mpmath.erf)))
    with mpmath.workdps(400):
        assert rounded == pytest.approx(values(), rel=1e-9, abs=1e-12)


def test_the_region_of_theorem_3_ends_where_phi_changes_sign():
    u, v = np.array([[[2.4], [13.4]], [[0.1], [9.9]]])
    _, (rx, fc) = theorems.theorem_box(3, 3, u, v)
    assert theorems.Phi(rx, v[1], 3, u, v) <= 0 < theorems.Phi(rx + 0.03, v[1], 3, u, v)
    assert theorems.Phi(u[1], fc, 3, u, v) <= 0 < theorems.Phi(u[1], fc + 0.03, 3, u, v)


def stated_verdicts():
    """The scorecard's table, as {(where, claim): (verdict, is fitted, anchor)}."""
    row = r"^\| \**([\w ]+?)\**(, fitted)? \| ([^|:]+): \[(.+)\]\(.+#(.+)\) \|$"
    rows = re.findall(row, "\n".join(cell.source for cell in cells("10_scorecard")), re.MULTILINE)
    return {
        (where, claim): (verdict.lower(), bool(fitted), anchor)
        for verdict, fitted, where, claim, anchor in rows
    }


def test_each_stated_verdict_is_the_computed_one_and_links_to_its_finding():
    stated = stated_verdicts()
    assert len(stated) > 40
    shown = ""
    for cell in cells("10_scorecard"):
        if cell.cell_type == "code":
            shown += "".join(output.get("text", "") for output in cell.outputs)
            continue
        for verdict, *claim in re.findall(r"^([A-Z ]+) \(\d+ of \d+\)\. (.+?): (.+)\.$", shown, re.MULTILINE):
            stated_verdict, _, anchor = stated.pop(tuple(claim))
            assert stated_verdict == verdict.lower()
            assert f'<a id="{anchor}">' in cell.source
        shown = ""
    assert stated == {}


def test_the_stated_verdicts_are_the_saved_ones():
    saved = pd.concat(map(pd.read_csv, ROOT.glob("figures/scorecard*.csv")))
    verdicts = {(row.where, row.claim): (row.verdict, row.fitted) for row in saved.itertuples()}
    assert verdicts == {claim: found[:2] for claim, found in stated_verdicts().items()}
