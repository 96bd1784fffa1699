"""ModelWarning: it speaks when real molecules are over 20% from the paper's model, and not within 8%."""

import re
import warnings

import numpy as np
import pytest

import mcfusion as mc
from mcfusion.paper import baseline_scenario

LINK = mc.Scenario(
    diffusion=5e-9,
    symbol_interval=1.3e-3,
    sequence_length=4,
    tx_molecules=200,
    rx_positions=[(1.5e-6, 0, 0)],
    rx_radius=0.8e-6,
    rx_samples=20,
    rx_sample_step=20e-6,
)


def stated_factor(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    for warning in caught:
        if found := re.search(r'about (\S+) times.*model="molecules"', str(warning.message)):
            assert warning.category is mc.ModelWarning and warning.filename == __file__
            return result, float(found[1])
    return result, None


def test_the_papers_main_systems_raise_none():
    for s in mc.paper_scenario(), mc.paper_scenario(reporting="perfect"), baseline_scenario():
        for rule in ("or", "and", "majority"):
            assert (
                stated_factor(lambda s=s, rule=rule: mc.optimal_thresholds(s, rule, average="paper"))[1]
                is None
            )


FAMILIES = {
    "denser samples": lambda x: mc.paper_scenario(
        reporting="perfect", rx_sample_step=100e-6 / x, rx_samples=8
    ),
    "rarer errors": lambda x: mc.paper_scenario(reporting="perfect", tx_molecules=8000 * x**2),
    "the fusion centre": lambda x: mc.paper_scenario(
        tx_molecules=3e4, report_molecules=500, fc_sample_step=30e-6 / x**2
    ),
    "weights": lambda x: mc.paper_scenario(
        2, reporting="perfect", rx_weights=[3, 2, 1, 1, 1], tx_molecules=8000 * x**2
    ),
    "absorbing": lambda x: mc.paper_scenario(
        2, reporting="perfect", rx_model="absorbing", tx_molecules=150 * x
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mcfusion.AccuracyWarning")
@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_it_follows_the_gap_in_the_error_and_states_it(family):
    warned = set()
    for x in np.geomspace(0.8, 8, 7):
        s = family(x).replace(sequence_length=5)
        best, stated = stated_factor(lambda s=s: mc.optimal_thresholds(s, "or"))
        factor = mc.error_probability(s, "or", best.xi_rx, best.xi_fc, model="molecules").total / best.error
        if stated is None:
            assert 1 / 1.2 < factor < 1.2
        else:
            assert not 1 / 1.08 < factor < 1.08
            assert stated == pytest.approx(factor, rel=0.05)
        warned.add(stated is not None)
    assert warned == {False, True}


def test_it_judges_the_best_of_the_thresholds_asked_for():
    s = mc.paper_scenario(1, reporting="perfect", tx_molecules=2e5, rx_sample_step=30e-6)
    assert stated_factor(lambda: mc.error_probability(s, 1, [500, 700]))[1] is None  # both miss nearly always
    assert stated_factor(lambda: mc.error_probability(s, 1, [500, 150, 700]))[1] > 1.2


def test_it_names_the_uniform_formula_where_that_is_the_cause():
    s = LINK.replace(rx_model="uniform", rx_samples=1, rx_sample_step=40e-6, tx_molecules=1000)
    with pytest.warns(mc.ModelWarning, match=r"formula \(2\) is off by"):
        mc.optimal_thresholds(s)


@pytest.mark.parametrize(
    "call",
    [
        lambda: mc.gaussian_error(LINK, 1, 30),
        lambda: mc.error_bound(LINK, 1, 30),
        lambda: mc.optimal_thresholds(LINK),
        lambda: mc.roc_curve(LINK),
        lambda: mc.error_probability(LINK.replace(sequence_length=30), "chair-varshney", 30),
    ],
)
def test_every_analysis_warns(call):
    assert stated_factor(call)[1] > 1.2
