"""Where the paper's two modelling assumptions fail: uniform concentration, and Poisson counts."""

from functools import lru_cache

import numpy as np
from scipy import special

from mcfusion.arrays import Array
from mcfusion.channel.hop import Hop, first_hop, report_hops
from mcfusion.channel.passive import sphere_probability
from mcfusion.exceptions import ModelWarning, warn
from mcfusion.scenario import Scenario

VARIANCE_TOLERANCE = 0.10
_ADVICE = "Check the result with mc.simulate, whose particles make no such assumption."


def _ball_rule(shells: int, rings: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes [node, 3] and weights in the unit ball."""
    radial, radial_weights = special.roots_sh_legendre(shells)
    polar, polar_weights = special.roots_legendre(rings)
    r, z, angle = np.meshgrid(radial, polar, np.arange(rings) * 2 * np.pi / rings, indexing="ij")
    ring = np.sqrt(1 - z**2)
    nodes = r[..., None] * np.stack([ring * np.cos(angle), ring * np.sin(angle), z], axis=-1)
    return nodes.reshape(-1, 3), (r**2 * radial_weights[:, None, None] * polar_weights[:, None]).ravel()


def _seen_again(hop: Hop, home: int, others: Array, times: Array) -> Array:
    """[sample, gap]: the chance that a molecule seen in `home` is in one of `others` gap + 1 samples on."""
    nodes, weights = _ball_rule(*((24, 12) if len(others) == 1 else (10, 8) if len(others) <= 12 else (4, 4)))
    points = hop.centres[home] + hop.radii[home] * nodes
    squared = np.square(points - times[:, None, None] * hop.flow).sum(axis=-1)
    density = special.softmax(np.log(weights) - squared / (4 * hop.diffusion * times[:, None]), axis=1)
    gaps = (times[1:] - times[0])[:, None]
    inside = np.zeros((len(gaps), len(points)))
    for other in others:
        distance = np.linalg.norm(points + gaps[..., None] * hop.flow - hop.centres[other], axis=-1)
        inside += sphere_probability(gaps, distance, hop.radii[other], hop.diffusion)
    return density @ (inside * np.exp(-hop.degradation_rate * gaps)).T


def _peak(hop: Hop, chances: Array) -> int:
    return int((chances @ hop.weights).sum(axis=0).argmax())


def variance_ratio(hop: Hop, spheres: Array, chances: Array) -> float:
    """True over Poisson variance of one release's count, summed over samples and `spheres`.

    Repeat sightings raise it, and the fixed number of molecules lowers it. `chances` are the exact ones
    of those spheres. The symbol taken is the one that sees most of the release.
    """
    lag, w = _peak(hop, chances), hop.weights
    seen = chances[:, lag]
    poisson = (seen @ w**2).sum()
    if poisson == 0:
        return 1.0
    later_weights = np.append(w, np.zeros(len(w)))[np.add.outer(np.arange(len(w)), np.arange(1, len(w)))]
    # Pairs of spheres grow as K squared, so a crowd is judged from a dozen of its members.
    homes = np.unique(np.searchsorted(np.cumsum(seen @ w**2), (np.arange(12) + 0.5) / 12 * poisson))
    homes = np.arange(len(spheres)) if len(spheres) <= 12 else homes
    again = [(_seen_again(hop, h, spheres, hop.times[lag]) * later_weights).sum(1) for h in spheres[homes]]
    pairs = (seen[homes] * w * again).sum() / (seen[homes] @ w**2).sum()
    return float(1 + 2 * pairs - (seen @ w).sum() ** 2 / poisson)


def _surely_poisson(hop: Hop, spheres: Array, chances: Array) -> bool:
    """A quick bound that spares most scenarios the quadrature."""
    gaps = hop.times[0, :-1, None]
    again = sphere_probability(gaps, 0, hop.radii[spheres], hop.diffusion).sum()
    return max(2 * again, chances[:, _peak(hop, chances)].sum()) < VARIANCE_TOLERANCE


def _variance_problem(hop: Hop, pooled: bool) -> float | None:
    everyone, chances = np.arange(len(hop.radii)), hop.exact().chances()
    _, unlike = np.unique(np.round(np.log(chances[:, 0] + 1e-300), 6), axis=0, return_index=True)
    ratios = [
        variance_ratio(hop, spheres, chances[spheres])
        for spheres in ([everyone] if pooled else unlike[:, None])
        if not _surely_poisson(hop, spheres, chances[spheres])
    ]
    worst = max(ratios, key=lambda ratio: abs(ratio - 1), default=1.0)
    return worst if abs(worst - 1) > VARIANCE_TOLERANCE else None


@lru_cache(maxsize=256)
def model_problems(s: Scenario, pooled: bool = False) -> tuple[str, ...]:
    """Say which assumptions are poor for `s`, and by how much. `pooled` sums the receivers' counts."""
    hop = first_hop(s)
    problems = hop.model.problems(hop)
    if hop.model.absorbs or not hop.model.has_geometry:
        return tuple(problems)
    for place, hops in (("the receivers", (hop,)), ("the fusion centre", report_hops(s))):
        if ratios := [ratio for each in hops if (ratio := _variance_problem(each, pooled)) is not None]:
            ratio = max(ratios, key=lambda ratio: abs(ratio - 1))
            problems.append(
                f"The summed count at {place} has {ratio:.2f} times the Poisson variance. {_ADVICE}"
            )
    return tuple(problems)


def warn_if_model_is_poor(s: Scenario, pooled: bool = False) -> None:
    """Raise a ModelWarning for each of `model_problems`."""
    for problem in model_problems(s, pooled):
        warn(problem, ModelWarning)
