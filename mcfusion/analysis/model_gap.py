"""How far a model lies from real molecules: the ModelWarning, and the uncertainty of "molecules" itself."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.analysis.histories.average import Average
from mcfusion.analysis.molecules import MoleculeNetwork, molecule_network
from mcfusion.analysis.network import Network, network_of
from mcfusion.analysis.outcome import Errors
from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop
from mcfusion.detection.rules import FusionRule
from mcfusion.detection.thresholds import Thresholds
from mcfusion.exceptions import AccuracyWarning, ModelWarning, ScenarioError, warn

TOLERATED_FACTOR = 1.14  # halfway between a gap of 8%, which is harmless, and one of 20%, which is not
TOLERATED_UNCERTAINTY = 0.05


def left_out(network: Network, average: Average, thresholds: Thresholds, errors: Errors) -> Array:
    """A limit on what the model "molecules" leaves out of each total. Other models claim none."""
    if not isinstance(network, MoleculeNetwork):
        return np.zeros(thresholds.points)
    independent = average.of(Network(network.s, network.rule, network.links).errors_after, thresholds)
    sharing = np.log(np.maximum(errors, 1e-300) / np.maximum(independent, 1e-300))
    return Errors(*(sharing**2 * errors)).total(network.s.p_one)


def _in_quarters(weights: tuple[float, ...] | None) -> Array | None:
    """Rounded weights, whose laws are quick to list. They serve as well for a ratio of two models."""
    return None if weights is None else np.round(4 * np.array(weights) / max(weights)) * max(weights) / 4


@lru_cache(maxsize=256)
def real_over_poisson(
    average: Average, rule: FusionRule, xi_rx: tuple[float, ...], xi_fc: tuple[float, ...], known: float
) -> float:
    """The factor between the errors of the two models at one point, from a small sample of histories."""
    s = average.s
    if s.rx_weights or s.fc_weights:
        s = s.replace(rx_weights=_in_quarters(s.rx_weights), fc_weights=_in_quarters(s.fc_weights))
    sample = replace(average, s=s, replicates=1, exact_length=10)
    point = Thresholds(np.array(xi_rx)[:, None], np.array(xi_fc)[:, None] if s.noisy else None)
    point = sample.with_votes(rule, point)
    real = (
        sample.of(replace(molecule_network(s, rule), most_pairs=3).errors_after, point).total(s.p_one).item()
    )
    if not known or sample.is_drawn or s != average.s:
        known = sample.of(network_of(s, rule).errors_after, point).total(s.p_one).item()
    return max(real, 1e-300) / max(known, 1e-300)


def warn_if_model_is_poor(
    network: Network, average: Average, thresholds: Thresholds, total: ArrayLike, uncertainty: ArrayLike
) -> None:
    """Judge the model where it matters: at the best of the thresholds asked for."""
    hop = first_hop(network.s)
    for problem in hop.exact().model.problems(hop.exact()):
        warn(problem, ModelWarning)
    best = np.argmin(total)
    error = np.ravel(total)[best]
    if isinstance(network, MoleculeNetwork):
        doubt = np.ravel(uncertainty)[best] / max(error, 1e-300)
        if doubt > TOLERATED_UNCERTAINTY:
            warn(
                f"model='molecules' is uncertain by {doubt:.0%} here. See .uncertainty, or use mc.simulate.",
                AccuracyWarning,
            )
        return
    if not hop.model.has_geometry:
        return
    xi_fc = () if thresholds.xi_fc is None else tuple(thresholds.xi_fc[:, best])
    known = error if network.model == "poisson" else 0.0
    try:
        factor = real_over_poisson(average, network.rule, tuple(thresholds.xi_rx[:, best]), xi_fc, known)
    except ScenarioError as too_large:
        warn(f"The Poisson model could not be checked: {too_large}", ModelWarning)
        return
    if not 1 / TOLERATED_FACTOR <= factor <= TOLERATED_FACTOR:
        causes = "".join(f" {problem}" for problem in hop.model.problems(hop) if not hop.model.absorbs)
        advice = 'Use model="molecules", or mc.simulate.'
        warn(
            f"Real molecules make about {factor:.3g} times the errors of the Poisson model. {advice}{causes}",
            ModelWarning,
        )
