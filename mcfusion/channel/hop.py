"""The two hops of a scenario, and the mean counts that a release leaves on each. Eq. (3)."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from mcfusion.arrays import Array
from mcfusion.channel import absorbing
from mcfusion.channel.formulas import ORIGIN, Geometry
from mcfusion.exceptions import ModelWarning, ScenarioError, choose, refuse, warn
from mcfusion.model.channel import sphere_probability, uniform_probability
from mcfusion.scenario.measured import measured_counts, refuse_baseline, refuse_early_end
from mcfusion.scenario.record import Scenario, require_scenario


@dataclass(frozen=True, eq=False)
class Hop(Geometry):
    """One source, and the spheres that count its molecules.

    A release leaves the mean counts `molecules * chances()`. Lag 0 is the symbol of the
    release. A measured hop releases one notional molecule, so its "chances" are its mean
    counts. Its spheres are NaN, which keeps them from being used by mistake.
    """

    molecules: float
    weights: Array  # [sample]
    noise: float  # the mean background count in one sample
    model: str  # "sphere", "uniform", "absorbing" or "measured"
    measured: Array | None = None

    @property
    def absorbs(self) -> bool:
        """Whether a molecule is counted at most once, so that a release is multinomial."""
        return self.model == "absorbing"

    @property
    def has_geometry(self) -> bool:
        """False if only the mean counts are known."""
        return self.measured is None

    @cached_property
    def _solution(self) -> tuple[Array, float]:
        """The chances, and how far off they may be, as a share."""
        if self.measured is not None:
            return self.measured, 0
        with np.errstate(under="ignore"):  # a chance too small for a float is rightly zero
            if self.absorbs:
                return absorbing.solve(self)
            formula = uniform_probability if self.model == "uniform" else sphere_probability
            chances = self.passive_chances(formula, ORIGIN, self.times)
            return np.moveaxis(chances, -1, 0).copy(), 0

    def chances(self) -> Array:
        """The chance that a sample counts one given molecule, as [sphere, lag, sample].

        The array is shared between calls, so do not change it.
        """
        return self._solution[0]

    def exact(self) -> "Hop":
        """The same hop with the real sphere, eq. (14), in place of eq. (2)."""
        return _real_sphere(self) if self.model == "uniform" else self

    def of_spheres(self, spheres: list[int]) -> "Hop":
        """The same hop with only some of its passive spheres."""
        return replace(self, centres=self.centres[spheres], radii=self.radii[spheres])

    def require_geometry(self, what: str, advice: str = "") -> None:
        """Refuse `what`, such as "The particle engine", if only the mean counts are known."""
        if not self.has_geometry:
            reason = "needs the geometry of the first hop, but rx_response or rx_trace"
            raise ScenarioError(f"{what} {reason} gives only its mean counts. {advice}".strip())


@lru_cache(maxsize=16)
def _real_sphere(hop: Hop) -> Hop:
    return replace(hop, model="sphere")


@lru_cache(maxsize=16)
def first_hop(s: Scenario) -> Hop:
    """From the transmitter to every receiver. Every error starts here, so a trace must be fit for one."""
    if s.rx_trace:
        refuse_baseline(s)
        refuse_early_end(s, needed=s.sequence_length)
    unknown = np.full((s.receivers, 3), np.nan)
    return Hop(
        centres=unknown if s.measured else np.subtract(s.rx_positions, s.tx_position),
        radii=np.full(s.receivers, s.rx_radius or np.nan),
        diffusion=s.diffusion or np.nan,
        flow=np.array(s.flow),
        degradation_rate=s.degradation_rate,
        times=s.times_since_release(s.rx_offsets),
        molecules=s.tx_molecules or 1.0,
        weights=np.array(s.rx_weights or np.ones(s.rx_samples)),
        noise=s.rx_noise,
        model=s.rx_model,
        measured=measured_counts(s) if s.measured else None,
    )


@lru_cache(maxsize=16)
def report_hops(s: Scenario) -> tuple[Hop, ...]:
    """From the centre of each receiver to the fusion centre. Empty with perfect reporting."""
    if not s.noisy:
        return ()
    return tuple(
        Hop(
            centres=np.subtract([s.fc_position], position),
            radii=np.array([s.fc_radius]),
            diffusion=s.report_diffusion,
            flow=np.array(s.flow),
            degradation_rate=s.degradation_rate,
            times=s.times_since_release(s.fc_offsets),
            molecules=float(molecules),
            weights=np.array(s.fc_weights or np.ones(s.fc_samples)),
            noise=s.fc_noise,
            model=s.fc_model,
        )
        for position, molecules in zip(s.rx_positions, np.full(s.receivers, s.report_molecules))
    )


def warn_of_doubts(*hops: Hop) -> None:
    """Raise a ModelWarning if the solver for absorbing spheres has not settled on a hop."""
    doubt = max(hop._solution[1] for hop in hops)
    if doubt > absorbing.TOLERANCE:
        warn(f"The absorbed counts are sure only to about {doubt:.2%}. {absorbing.ADVICE}", ModelWarning)


def mean_counts(s: Scenario, at: str = "rx") -> Array:
    """Mean counts that one release leaves, as [receiver, lag, sample]: the terms of eq. (3).

    Lag 0 is the symbol of the release. Background noise is not included. A trace that ends
    before the sequence does, and not at zero, gives only the lags that it covers.

    Args:
        s: The scenario.
        at: "rx" for each receiver's count of the transmitter's molecules, or "fc" for the
            fusion centre's count of each receiver's report.

    >>> from mcfusion import paper_scenario
    >>> mean_counts(paper_scenario()).sum(axis=-1)[0, :3].round(3)
    array([11.034,  1.672,  0.723])
    """
    require_scenario(s)
    is_first_hop = choose("at", at, ("rx", "fc")) == "rx"
    if is_first_hop and s.measured:
        return measured_counts(s)
    hops = (first_hop(s),) if is_first_hop else report_hops(s)
    if not hops:
        raise refuse("at", at, "with perfect reporting no molecules travel there. Use noisy reporting.")
    warn_of_doubts(*hops)
    return np.concatenate([hop.molecules * hop.chances() for hop in hops])
