"""The default model of real molecules: its speed, and a study of random systems against particles."""

import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from timing import report, seconds, unseen

import mcfusion as mc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_systems import judge, random_case  # noqa: E402

PAPER = mc.paper_scenario()


def molecule_speed():
    run = mc.simulate(PAPER, "majority", 7, 3, 100_000, workers=1)
    needed = run.sequences * ((run.high - run.low) / 2 / run.total / 0.01) ** 2
    particles, point, optimum, poisson = seconds(
        lambda: mc.simulate(PAPER, "majority", 7, 3, 100_000, workers=1),
        lambda: mc.error_probability(unseen(PAPER), "majority", 7, 3),
        lambda: mc.optimal_thresholds(unseen(PAPER), "majority"),
        lambda: mc.optimal_thresholds(unseen(PAPER), "majority", model="poisson"),
    )
    particles *= needed / 100_000
    detail = f"{point * 1e3:.0f} ms, against {particles:.0f} s"
    report('Particles to 1% / one point of "molecules"', particles / point, detail, least=40)
    report('"molecules": optimum / one point', optimum / point, f"{optimum:.2f} s", most=6)
    report("Default optimum / Poisson optimum", optimum / poisson, f"against {poisson:.2f} s", most=5)


def random_study(systems=120):
    """Each system at its best thresholds, against particles until 10,000 errors or a million sequences."""
    every = []
    for seed in range(systems):
        with suppress(mc.ScenarioError):
            every.append(judge(*random_case(seed), errors=10_000))
    report(f"Of {systems} random systems, those that the default refuses", systems - len(every), "")
    found = [case for case in every if case["interval"] < 0.1]  # the others make too few errors to measure
    beyond = {}
    for name in ("poisson", "molecules"):
        gaps = 100 * np.array([abs(case[name]) for case in found])
        beyond[name] = gaps - 100 * np.array([case["interval"] for case in found])
        report(f"{len(found)} random systems, {name}: median gap to particles, %", np.median(gaps), "")
        report(f"{len(found)} random systems, {name}: worst gap to particles, %", gaps.max(), "")
    simulated = f"the default simulated {sum(case['simulated'] for case in found)} itself"
    report("The same, beyond the particles' 95% interval, %", beyond["molecules"].max(), simulated, most=3)
    report("Systems on which Poisson counts fail that test", int(sum(beyond["poisson"] > 3)), "", least=20)
    report("Median half-width of that interval, %", 100 * np.median([case["interval"] for case in found]), "")
    uncovered = sum(abs(case["molecules"]) > case["interval"] + case["uncertainty"] for case in found)
    chance = "chance alone gives one in twenty"
    report("Gaps beyond that interval plus `.uncertainty`", int(uncovered), chance, most=systems // 10)
    inflated = sum(case["uncertainty"] > max(0.1, 10 * abs(case["molecules"])) for case in found)
    report("Uncertainties over 10% and over ten times the gap", int(inflated), "", most=0)


PARTS = [molecule_speed, random_study]
