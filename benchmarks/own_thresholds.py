"""Thresholds of each link's own: their cost, and a study of random layouts against independent starts."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from timing import report, seconds, unseen

import mcfusion as mc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_layouts import least_errors, random_layout, scattered  # noqa: E402


def _optimise(s, model):
    return mc.optimal_thresholds(unseen(s), "majority", shared=False, model=model)


def own_thresholds():
    """Unequal noisy links, at ten symbols. Five are the fewest for which no proof is tried."""
    systems = [scattered(links, np.random.default_rng(0)) for links in (5, 10, 50)]
    for model in ("poisson", "molecules"):
        five, ten, fifty = seconds(*(partial(_optimise, s, model) for s in systems), repeats=1)
        report(f"Own thresholds, {model}: ten noisy links, s", ten, "", most=10)
        report(f"Own thresholds, {model}: 50 noisy links / 5", fifty / five, f"{fifty:.0f} s", most=30)


def own_thresholds_study(layouts=30):
    """4 to 12 receivers. Sequences have four symbols, so that the plain search can list all thresholds."""
    ratios = {"poisson": [], "molecules": []}
    for seed in range(layouts):
        s, n = random_layout(seed)
        for model, least in least_errors(s, n, starts=200).items():
            ratios[model].append(mc.optimal_thresholds(s, n, shared=False, model=model).error / least)
    for model, found in ratios.items():
        work = f"Of {layouts} random layouts, {model}: within 1% of the best of 200 independent starts"
        detail = f"from {min(found):.3f} to {max(found):.3f} times its error"
        report(work, sum(ratio <= 1.01 for ratio in map(float, found)), detail, least=layouts - 1)


PARTS = [own_thresholds, own_thresholds_study]
