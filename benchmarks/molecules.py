"""The default model of real molecules: its speed, and studies of random systems."""

import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy import stats
from timing import report, seconds, unseen

import mcfusion as mc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import hard_systems  # noqa: E402
from brute_force import brute_force  # noqa: E402
from random_systems import judge, random_case, rare_case  # noqa: E402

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


def _cpu_time(job, *arguments):
    start = time.process_time()
    found = job(*arguments)
    return time.process_time() - start, found


def hard_speed():
    """The systems that break the quick formulas, each with cold caches."""
    for name in "FAST", "FAR", "FAST_AND_DENSE", "PAIR", "FAINT", "WEIGHTED":
        s, rule = unseen(getattr(hard_systems, name)), "and" if name == "FAINT" else "or"
        took, best = _cpu_time(mc.optimal_thresholds, s, rule)
        detail = f"{best.error:.3g} at {best.xi_rx}, uncertain by {best.uncertainty / best.error:.0%}"
        report(f"Optimum of {name}, s", took, detail, most=10)


def random_speed(systems=60):
    """Random systems, each with cold caches."""
    took = []
    for seed in range(2000, 2000 + systems):
        s, rule = random_case(seed)
        of_optimum, best = _cpu_time(mc.optimal_thresholds, unseen(s), rule)
        of_error, _ = _cpu_time(mc.error_probability, unseen(s), rule, best.xi_rx, best.xi_fc)
        of_roc, _ = _cpu_time(mc.roc_curve, unseen(s), rule, best.xi_fc)
        took.append([of_error, of_optimum, of_roc])
    for name, times in zip(("error", "optimum", "ROC curve"), np.transpose(took)):
        detail = f"median {np.median(times):.2f} s, worst {times.max():.1f} s at seed {2000 + times.argmax()}"
        report(f"{systems} random systems, {name}: 90th percentile, s", np.quantile(times, 0.9), detail)
    report("The slowest of those optima, s", np.max(took, axis=0)[1], "", most=10)


def rare_study(systems=60):
    """Systems whose least error is 1e-4 to 1e-12, at their best threshold and its neighbours.

    Brute force draws its paths too, so four runs of it give its own 95% interval.
    """
    gaps, beyond, losses = [], [], []
    for seed in range(systems):
        s, n = rare_case(seed)
        with suppress(mc.ScenarioError):
            best = mc.optimal_thresholds(s, n)
            near = [xi for xi in range(best.xi_rx - 1, best.xi_rx + 2) if xi > 0]
            found = mc.error_probability(s, n, near, best.xi_fc)
            runs = np.array(
                [brute_force(s, n, near, best.xi_fc, paths=250_000, seed=run) for run in range(4)]
            )
            runs = runs @ [[s.p_one, 1, 0], [1 - s.p_one, 0, 1]]  # [run, threshold, total or miss or alarm]
            exact = runs.mean(axis=0) + 1e-300
            gap = np.abs(np.transpose([found.total, found.miss, found.false_alarm]) / exact - 1)
            noise = stats.t.ppf(0.975, 3) * stats.sem(runs / exact)
            gaps.append(100 * np.max(gap, axis=0, where=exact > 1e-13, initial=0))
            beyond.append(100 * np.max(gap - noise, axis=0, where=exact > 1e-13, initial=0))
            losses.append(100 * (exact[near.index(best.xi_rx), 0] / exact[:, 0].min() - 1))
    report(f"Of {systems} systems with rare errors, those refused", systems - len(gaps), "", most=0)
    for name, gap, clear, most in zip(
        ("total", "miss", "false alarm"), *np.transpose([gaps, beyond], (0, 2, 1)), (5, 10, 10)
    ):
        report(f"Their worst gap to brute force in the {name}, %", gap.max(), f"median {np.median(gap):.2f}")
        report("The same, beyond the interval of brute force, %", clear.max(), "", most=most)
    report("The worst loss of their optimum to a neighbour, %", max(losses), "", most=5)


def particle_study(systems=24):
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
    simulated = f"slower methods chose {sum(case['measured'] for case in found)} optima"
    report("The same, beyond the particles' 95% interval, %", beyond["molecules"].max(), simulated, most=3)
    report(
        "Systems on which Poisson counts fail that test",
        int(sum(beyond["poisson"] > 3)),
        "",
        least=systems // 6,
    )
    report("Median half-width of that interval, %", 100 * np.median([case["interval"] for case in found]), "")
    uncovered = sum(abs(case["molecules"]) > case["interval"] + case["uncertainty"] for case in found)
    chance = "chance alone gives one in twenty"
    report("Gaps beyond that interval plus `.uncertainty`", int(uncovered), chance, most=systems // 10)
    inflated = sum(case["uncertainty"] > max(0.1, 10 * abs(case["molecules"])) for case in found)
    report("Uncertainties over 10% and over ten times the gap", int(inflated), "", most=0)


PARTS = [molecule_speed, hard_speed, random_speed, rare_study, particle_study]
