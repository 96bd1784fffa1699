"""The model "molecules" and its warning: their speed, and a study of random systems against particles."""

import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from analysis import ring
from timing import report, seconds, unseen

import mcfusion as mc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_systems import judge, random_case  # noqa: E402

PAPER = mc.paper_scenario()


def molecule_speed():
    run = mc.simulate(PAPER, "majority", 7, 3, 100_000, workers=1)
    needed = run.sequences * ((run.high - run.low) / 2 / run.total / 0.01) ** 2
    particles, point, optimum = seconds(
        lambda: mc.simulate(PAPER, "majority", 7, 3, 100_000, workers=1),
        lambda: mc.error_probability(unseen(PAPER), "majority", 7, 3, model="molecules"),
        lambda: mc.optimal_thresholds(unseen(PAPER), "majority", model="molecules"),
    )
    particles *= needed / 100_000
    detail = f"{point * 1e3:.0f} ms, against {particles:.0f} s"
    report('Particles to 1% / one point of "molecules"', particles / point, detail, least=40)
    report('"molecules": optimum / one point', optimum / point, f"{optimum:.2f} s", most=6)


def warning_cost():
    cases = {
        "noisy": (PAPER, "majority", 7, 3),
        "perfect": (PAPER.replace(reporting="perfect"), "majority", 7),
        "one that warns": (PAPER.replace(rx_samples=10, rx_sample_step=40e-6), "majority", 12, 3),
        "one that warns, with 30 receivers": (ring(30), "majority", 5),
    }
    for name, (s, *setting) in cases.items():

        def checked(s=s, setting=setting):
            for _ in range(10):
                mc.error_probability(unseen(s), *setting)

        def unchecked():
            with mock.patch("mcfusion.analysis.error.warn_if_model_is_poor"):
                checked()

        with warnings.catch_warnings(action="ignore"):
            with_check, without = seconds(checked, unchecked)
        most = np.inf if "warns" in name else 2
        detail = f"{with_check * 100:.1f} ms"
        report(
            f"A point with the ModelWarning's check / without, {name}",
            with_check / without,
            detail,
            most=most,
        )


def random_study(systems=120):
    """Each system at its best thresholds, against particles until 10,000 errors or a million sequences."""
    every = [judge(*random_case(seed), errors=10_000) for seed in range(systems)]
    found = [case for case in every if case["interval"] < 0.1]  # the others make too few errors to measure
    for name in ("poisson", "molecules"):
        gaps = 100 * np.array([abs(case[name]) for case in found])
        report(f"{len(found)} random systems, {name}: median gap to particles, %", np.median(gaps), "")
        report(f"{len(found)} random systems, {name}: worst gap to particles, %", gaps.max(), "")
    beyond = 100 * np.array([abs(case["molecules"]) - case["interval"] for case in found])
    report("The same, beyond the particles' 95% interval, %", beyond.max(), "", most=3)
    report("Median half-width of that interval, %", 100 * np.median([case["interval"] for case in found]), "")
    uncovered = sum(abs(case["molecules"]) > case["interval"] + case["uncertainty"] for case in found)
    report(
        "Gaps beyond that interval plus `.uncertainty`",
        uncovered,
        "chance alone gives one in twenty",
        most=systems // 10,
    )
    warned = f"{sum(case['warned'] for case in every)} of {systems} systems warn"
    report("Missed warnings", sum(case["missed"] for case in every), warned, most=0)
    report("Needless warnings", sum(case["needless"] for case in every), "", most=0)


PARTS = [molecule_speed, warning_cost, random_study]
