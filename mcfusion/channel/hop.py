"""The two hops of a scenario, and the mean counts that a release leaves on each. Eq. (3)."""

from functools import lru_cache

import numpy as np

from mcfusion.arrays import Array
from mcfusion.channel.absorbing import Absorbing
from mcfusion.channel.measured import Measured
from mcfusion.channel.model import Hop, ReceiverModel
from mcfusion.channel.passive import Sphere, Uniform
from mcfusion.exceptions import ModelWarning, choose, refuse, warn
from mcfusion.scenario.keys import RX_MODELS
from mcfusion.scenario.record import Scenario, require_scenario

MODELS: dict[str, ReceiverModel] = {
    "sphere": Sphere(),
    "uniform": Uniform(),
    "absorbing": Absorbing(),
}


def _check(s: Scenario) -> None:
    hop = first_hop(s)
    hop.model.check(hop)


RX_MODELS.update(dict.fromkeys(MODELS, _check))


def _times(s: Scenario, offsets: Array) -> Array:
    """The time from a release to each sample, as [lag, sample], given the samples' offsets in a symbol."""
    return s.symbol_interval * np.arange(s.sequence_length)[:, None] + offsets


@lru_cache(maxsize=16)
def first_hop(s: Scenario) -> Hop:
    """From the transmitter to every receiver."""
    weights = np.array(s.rx_weights or np.ones(s.rx_samples))
    if s.rx_response:  # the geometry is unknown, and NaN keeps it from being used by mistake
        return Hop(
            centres=np.full((s.receivers, 3), np.nan),
            radii=np.full(s.receivers, np.nan),
            molecules=1.0,
            diffusion=np.nan,
            flow=np.full(3, np.nan),
            degradation_rate=np.nan,
            times=np.full((s.sequence_length, s.rx_samples), np.nan),
            weights=weights,
            noise=s.rx_noise,
            model=Measured(s.rx_response),
        )
    return Hop(
        centres=np.subtract(s.rx_positions, s.tx_position),
        radii=np.full(s.receivers, s.rx_radius),
        molecules=s.tx_molecules,
        diffusion=s.diffusion,
        flow=np.array(s.flow),
        degradation_rate=s.degradation_rate,
        times=_times(s, np.array(s.rx_sample_times or s.rx_sample_step * np.arange(1, s.rx_samples + 1))),
        weights=weights,
        noise=s.rx_noise,
        model=MODELS[s.rx_model],
    )


@lru_cache(maxsize=16)
def report_hops(s: Scenario) -> tuple[Hop, ...]:
    """From the centre of each receiver to the passive fusion centre. Empty with perfect reporting."""
    if not s.noisy:
        return ()
    return tuple(
        Hop(
            centres=np.subtract([s.fc_position], position),
            radii=np.array([s.fc_radius]),
            molecules=float(molecules),
            diffusion=s.report_diffusion,
            flow=np.array(s.flow),
            degradation_rate=s.degradation_rate,
            times=_times(s, s.fc_sample_step * np.arange(1, s.fc_samples + 1)),
            weights=np.array(s.fc_weights or np.ones(s.fc_samples)),
            noise=s.fc_noise,
            model=Sphere(),
        )
        for position, molecules in zip(s.rx_positions, np.full(s.receivers, s.report_molecules))
    )


def warn_of_doubts(hop: Hop) -> None:
    """Raise a ModelWarning for each reason to doubt the hop's mean counts."""
    for problem in hop.model.problems(hop):
        warn(problem, ModelWarning)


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
    warn_of_doubts(hops[0].exact())  # an approximation that was asked for is no doubt
    return np.concatenate([hop.molecules * hop.chances() for hop in hops])
