"""Eqs. (2) and (14) as public functions."""

import numpy as np
import pandas as pd
import pint
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import mcfusion as mc

units = pint.UnitRegistry()
both_formulas = pytest.mark.parametrize("formula", [mc.sphere_probability, mc.uniform_probability])


@pytest.mark.parametrize(
    ("distance", "radius"),
    [(0.1, 0.8), (2.9, 0.8), (3.1, 0.8), (4, 0.01), (4, 0.02), (25, 2), (4, 9), (1, 12)],
)
def test_each_form_of_eq_14_is_the_integral_of_the_density(distance, radius):
    def shell(r):  # the density of a molecule's distance from the centre, for a standard deviation of 1
        return r / distance * np.exp(-((r - distance) ** 2) / 2) * -np.expm1(-2 * r * distance)

    expected = integrate.quad(shell, 0, radius, epsabs=0, epsrel=1e-12)[0] / np.sqrt(2 * np.pi)
    assert_allclose(mc.sphere_probability(0.5, distance, radius, 1), expected, rtol=1e-9)


@both_formulas
@pytest.mark.parametrize(
    "time",
    [[100, 200] * units.us, [100 * units.us, 0.2 * units.ms], ["100 us", 2e-4], pd.Series([1e-4, 2e-4])],
)
def test_the_formulas_keep_every_unit(formula, time):
    found = formula(time, "2 um", 200 * units.nm, 5000 * units("um^2/s"))
    assert_allclose(found, formula(np.array([1e-4, 2e-4]), 2e-6, 2e-7, 5e-9), rtol=1e-12)


@both_formulas
def test_at_the_release_a_molecule_is_at_its_source(formula):
    found = formula([[0], [1e-4]], [0, 0.1e-6, 2e-6], 0.2e-6, 5e-9)
    assert found[0].tolist() == [1, 1, 0]
    assert found[1, 2] == formula(1e-4, 2e-6, 0.2e-6, 5e-9)


@both_formulas
@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("time", [-1e-4, 1e-4]),
        ("time", [1, 2] * units.um),
        ("time", pd.Series([100, 200], name="time (us)")),
        ("time", np.array([100, 200], dtype="timedelta64[us]")),
        ("time", np.ma.masked_array([1e-4, 2e-4], [False, True])),
        ("time", [[1], [1, 2]]),
        ("distance", np.array([np.nan])),
        ("radius", 0),
        ("diffusion", "5 m"),
    ],
)
def test_the_formulas_refuse_what_they_cannot_read(formula, key, value):
    with pytest.raises(mc.ScenarioError, match=f"^{key} = "):
        formula(**{"time": 1e-4, "distance": 0, "radius": 1e-7, "diffusion": 5e-9, key: value})


def test_uneven_samples_are_those_of_a_finer_even_grid():
    even = mc.paper_scenario(rx_samples=20, rx_sample_step="50 us", flow="[1, 0, 0] mm/s")
    uneven = even.replace(rx_sample_times="[50, 150, 900] us")
    assert_allclose(mc.mean_counts(uneven), mc.mean_counts(even)[..., [0, 2, 17]], rtol=1e-12)


def test_a_silent_receiver_leaves_nothing_at_the_fusion_centre():
    reports = mc.mean_counts(mc.paper_scenario(report_molecules=[1000, 1000, 0]), "fc")
    assert np.all(reports[2] == 0) and np.all(reports[:2] > 0)
