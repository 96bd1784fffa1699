"""The paper's formulas, as printed and corrected, against numerical derivatives and integrals."""

import mpmath
import numpy as np
import pytest

import mcfusion as mc
from mcfusion.paper import printed

HISTORIES = printed.history_means(mc.paper_scenario())


@pytest.mark.parametrize("seed", range(6))
def test_only_the_corrected_appendix_gives_the_hessian(seed):
    rng = np.random.default_rng(seed)
    (u1, v1), k = rng.uniform(8, 14, 2), int(rng.integers(2, 7))  # at K = 1, Lambda cancels from (65)
    xi_rx, xi_fc = rng.uniform(3, 8, 2)

    def power_of_48(x, y):
        reached = [1 - mpmath.ncdf(xi - 0.5, mean, mpmath.sqrt(mean)) for xi, mean in ((x, u1), (y, v1))]
        return (1 - reached[0] * reached[1]) ** k

    with mpmath.workdps(40):
        xx, xy, yy = (float(mpmath.diff(power_of_48, (xi_rx, xi_fc), (2 - n, n))) for n in range(3))
    for formula, true in ((printed.eq65, xy), (printed.eq66, xx * yy - xy**2)):
        assert formula(xi_rx, xi_fc, u1, v1, k, corrected=True) == pytest.approx(true, rel=1e-9, abs=0)
        assert formula(xi_rx, xi_fc, u1, v1, k) != pytest.approx(true, rel=0.01, abs=0)


def test_the_printed_forms_give_the_reference_values():
    assert printed.eq14(30e-6, 0.6e-6, 0.2e-6, 5e-9) == pytest.approx(0.3141, abs=5e-5)
    assert printed.eq65(7, 4, 11, 10, 3) == pytest.approx(-2.178e-3, abs=5e-7)
    assert printed.eq67(7, 4, 11, 10, 3) == pytest.approx(-8.996, abs=5e-4)
    assert printed.eq67(7, 4, 11, 10, 3, corrected=True) == pytest.approx(340.43, abs=5e-3)


@pytest.mark.parametrize("time", [1e-7, 30e-6, 1e-2])
def test_eq14_corrected_is_the_chance_to_be_in_a_sphere(time):
    hop = time, 0.6e-6, 0.2e-6, 5e-9
    assert printed.eq14(*hop, corrected=True) == pytest.approx(mc.sphere_probability(*hop), rel=1e-9, abs=0)


@pytest.mark.parametrize("corrected", [False, True])
def test_phi_and_psi_are_minus_omega_when_their_bounds_meet(corrected):
    m = printed.LinkMeans(u0=7, u1=8, v0=5, v1=6)  # the lower and upper bounds are both (8, 6)
    omega = printed.eq67(8, 6, m.u1, m.v1, 3, corrected)
    assert float(printed.eq52(8, 6, m, 3, corrected)) == pytest.approx(-omega)
    mirrored = printed.eq67(2 * (m.u0 + 0.5) - 8, 2 * (m.v0 + 0.5) - 6, m.u0, m.v0, 3, corrected)
    assert float(printed.eq55(8, 6, m, 3, corrected)) == pytest.approx(-mirrored)


@pytest.mark.slow
@pytest.mark.parametrize("theorem", [3, 4])
def test_the_printed_regions_stay_empty_with_twice_the_digits(theorem):
    printed._terms.cache_clear()
    with printed.mp.workdps(800):
        assert not any(printed.theorem_region(theorem, m, k) for m in HISTORIES[::40] for k in (1, 2, 3))
    printed._terms.cache_clear()
    assert printed.theorem_region(theorem, HISTORIES[0], 3, corrected=True)


def test_the_histories_span_the_basic_box():
    u0, u1, v0, v1 = np.array(HISTORIES).T + 0.5
    assert len(HISTORIES) == 1013
    assert [u0.max(), u1.min(), v0.max(), v1.min()] == pytest.approx([4.304, 11.625, 0.638, 10.363], abs=5e-4)
