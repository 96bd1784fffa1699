"""The diffusion channel: the chance to see a molecule, and mean counts. Eqs. (2), (3) and (14)."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mcfusion.arrays import Array
from mcfusion.exceptions import choose, refuse
from mcfusion.scenario.record import Scenario, require_scenario


def _require_physical(distance: ArrayLike, **positive: ArrayLike) -> None:
    for key, value in (positive | {"distance": distance}).items():
        array, least = np.asarray(value), "above zero" if key in positive else "of zero or more"
        numbers = array.dtype.kind in "iuf" and np.isfinite(array).all()
        if not numbers or np.any(array <= 0 if key in positive else array < 0):
            raise refuse(key, value, f"give SI numbers {least}.")


def uniform_probability(time: ArrayLike, distance: ArrayLike, radius: ArrayLike, diffusion: float) -> Array:
    """Eq. (2): the sphere's volume times the density at its centre. All SI; arguments broadcast.

    >>> print(f"{uniform_probability(100e-6, 2e-6, 0.2e-6, 5e-9):.3e}")
    2.880e-04
    """
    _require_physical(distance, time=time, radius=radius, diffusion=diffusion)
    spread = 4 * diffusion * np.asarray(time)
    volume = 4 / 3 * np.pi * np.asarray(radius) ** 3
    return volume / (np.pi * spread) ** 1.5 * np.exp(-np.square(distance) / spread)


def sphere_probability(time: ArrayLike, distance: ArrayLike, radius: ArrayLike, diffusion: float) -> Array:
    """Eq. (14) with its sign corrected: the exact chance to be inside a sphere. All SI; arguments broadcast.

    It is a noncentral chi-square CDF with three degrees of freedom, which does not cancel as erf does.

    >>> print(f"{sphere_probability(30e-6, 0.6e-6, 0.2e-6, 5e-9):.8f}")
    0.00693785
    """
    _require_physical(distance, time=time, radius=radius, diffusion=diffusion)
    sigma = np.sqrt(2 * diffusion * np.asarray(time))
    d, r = np.broadcast_arrays(np.asarray(distance) / sigma, np.asarray(radius) / sigma)
    # Far from the centre SciPy's series underflows early. Mills' ratio is safe there, unless the sphere
    # is so small that its two edges cancel: then the density's Taylor series takes over.
    chance, unsure = np.ones(d.shape), ~(r - d > 10)
    near = unsure & ~(d > 3)
    small = unsure & ~near & (d * r < 0.05)
    far = unsure & ~near & ~small
    chance[near] = special.chndtr(r[near] ** 2, 3, d[near] ** 2)
    edges = np.array([d[far] - r[far], d[far] + r[far]])
    terms = np.exp(-(edges**2) / 2) * (special.erfcx(edges / 2**0.5) - (2 / np.pi) ** 0.5 / d[far]) / 2
    chance[far] = terms[0] - terms[1]
    dr, rr = (d[small] * r[small]) ** 2, r[small] ** 2
    series = 1 + (dr - 3 * rr) / 10 + (dr**2 - 10 * dr * rr + 15 * rr**2) / 280
    chance[small] = (2 / np.pi) ** 0.5 / 3 * r[small] ** 3 * np.exp(-(d[small] ** 2) / 2) * series
    return chance[()]


@dataclass(frozen=True, eq=False)
class Hop:
    """One point source and the spheres that watch its molecules. The source is the origin."""

    centres: Array  # [sphere, 3]
    radii: Array  # [sphere]
    molecules: float
    diffusion: float
    flow: Array
    degradation_rate: float
    times: Array  # [lag, sample], since the release
    weights: Array  # [sample]
    noise: float
    model: str

    def chances(self) -> Array:
        """The chance to see one molecule, as [sphere, lag, sample]."""
        drifted = self.centres[:, None, None] - self.times[..., None] * self.flow
        formula = uniform_probability if self.model == "uniform" else sphere_probability
        inside = formula(
            self.times, np.linalg.norm(drifted, axis=-1), self.radii[:, None, None], self.diffusion
        )
        return inside * np.exp(-self.degradation_rate * self.times)

    def exact(self) -> "Hop":
        """The same hop without the uniform-concentration assumption."""
        return replace(self, model="sphere")


def _hop(s: Scenario, device: str, **geometry: Any) -> Hop:
    samples, step, weights, noise = (
        getattr(s, f"{device}_{key}") for key in ("samples", "sample_step", "weights", "noise")
    )
    return Hop(
        flow=np.array(s.flow),
        degradation_rate=s.degradation_rate,
        times=s.symbol_interval * np.arange(s.sequence_length)[:, None] + step * np.arange(1, samples + 1),
        weights=np.ones(samples) if weights is None else np.array(weights),
        noise=noise,
        **geometry,
    )


@lru_cache(maxsize=16)
def first_hop(s: Scenario) -> Hop:
    """From the transmitter to every receiver."""
    centres, radii = np.subtract(s.rx_positions, s.tx_position), np.full(s.receivers, s.rx_radius)
    return _hop(
        s,
        "rx",
        centres=centres,
        radii=radii,
        molecules=s.tx_molecules,
        diffusion=s.diffusion,
        model=s.rx_model,
    )


@lru_cache(maxsize=16)
def report_hops(s: Scenario) -> tuple[Hop, ...]:
    """From the centre of each receiver to the fusion centre. Empty with perfect reporting."""
    if not s.noisy:
        return ()
    shared = {"radii": np.array([s.fc_radius]), "diffusion": s.report_diffusion, "model": "sphere"}
    return tuple(
        _hop(s, "fc", centres=np.subtract([s.fc_position], position), molecules=float(molecules), **shared)
        for position, molecules in zip(s.rx_positions, np.full(s.receivers, s.report_molecules))
    )


def mean_counts(s: Scenario, at: str = "rx") -> Array:
    """Mean counts that one release leaves, as [receiver, lag, sample]: the terms of eq. (3).

    Lag 0 is the symbol of the release. `at="fc"` gives the fusion centre's count of each receiver's
    report. Background noise is not included.

    >>> from mcfusion import paper_scenario
    >>> mean_counts(paper_scenario()).sum(axis=-1)[0, :3].round(3)
    array([11.034,  1.672,  0.723])
    """
    require_scenario(s)
    hops = report_hops(s) if choose("at", at, ("rx", "fc")) == "fc" else (first_hop(s),)
    if not hops:
        raise refuse("at", at, "with perfect reporting no molecules travel there. Use noisy reporting.")
    return np.concatenate([hop.molecules * hop.chances() for hop in hops])
