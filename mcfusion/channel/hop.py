"""The two hops of a scenario, and the mean counts that a release leaves on each. Eq. (3)."""

from functools import lru_cache

import numpy as np

from mcfusion.arrays import Array
from mcfusion.channel.model import Hop, ReceiverModel
from mcfusion.channel.passive import Sphere, Uniform
from mcfusion.exceptions import choose, refuse
from mcfusion.scenario.keys import RX_MODELS
from mcfusion.scenario.record import Scenario, require_scenario

MODELS: dict[str, ReceiverModel] = {
    "sphere": Sphere(),
    "uniform": Uniform(),
}
RX_MODELS.extend(MODELS)  # a scenario checks its rx_model against these names


def _times(s: Scenario, offsets: Array) -> Array:
    """The time from a release to each sample, as [lag, sample], given the samples' offsets in a symbol."""
    return s.symbol_interval * np.arange(s.sequence_length)[:, None] + offsets


@lru_cache(maxsize=16)
def first_hop(s: Scenario) -> Hop:
    """From the transmitter to every receiver."""
    return Hop(
        centres=np.subtract(s.rx_positions, s.tx_position),
        radii=np.full(s.receivers, s.rx_radius),
        molecules=s.tx_molecules,
        diffusion=s.diffusion,
        flow=np.array(s.flow),
        degradation_rate=s.degradation_rate,
        times=_times(s, s.rx_sample_step * np.arange(1, s.rx_samples + 1)),
        weights=np.array(s.rx_weights or np.ones(s.rx_samples)),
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
