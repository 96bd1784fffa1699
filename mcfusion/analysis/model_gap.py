"""How far a model lies from real molecules: the ModelWarning, and the uncertainty of "molecules" itself."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.analysis.average import Average
from mcfusion.analysis.laws.molecules import MoleculeLaw
from mcfusion.analysis.molecules import MoleculeNetwork, molecule_network
from mcfusion.analysis.network import Network, network_of
from mcfusion.analysis.outcome import Errors
from mcfusion.analysis.rough_gap import rough_gap
from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop, warn_of_doubts
from mcfusion.detection.rules import NOutOfK
from mcfusion.detection.thresholds import Thresholds
from mcfusion.exceptions import AccuracyWarning, ModelWarning, ScenarioError, warn
from mcfusion.scenario import Scenario

TOLERATED_FACTOR = 1.14  # halfway between a gap of 8%, which is harmless, and one of 20%, which is not
ROUGHLY_HARMLESS = 0.09  # the rough gap would have to be less than half the true one to hide 20%
TOLERATED_UNCERTAINTY = 0.05


def left_out(network: Network, average: Average, thresholds: Thresholds, errors: Errors) -> Array:
    """A limit on what the model "molecules" leaves out of each total. docs/analysis.md gives the evidence."""
    if not isinstance(network, MoleculeNetwork):
        return np.zeros(thresholds.points)
    laws = [law for link in network.links for law in link.laws if isinstance(law, MoleculeLaw)]
    independent = average.of(Network(network.s, network.rule, network.links).errors_after, thresholds)
    log_errors = np.log(np.maximum(errors, 1e-300))
    sharing = log_errors - np.log(np.maximum(independent, 1e-300))  # it is right to first order
    forgetting = 1e-3 * max(law.repeats for law in laws) * -log_errors
    rounding = 0.01 * any(law.step == 0 for law in laws)
    return Errors(*((sharing**2 + forgetting + rounding) * errors)).total(network.s.p_one)


def _with_whole_weights(s: Scenario, point: Thresholds) -> tuple[Scenario, Thresholds]:
    """Weights from 0 to 8 are quick to work with, and serve as well for a ratio of two models."""
    for key, name in ("rx_weights", "xi_rx"), ("fc_weights", "xi_fc"):
        weights = getattr(s, key)
        if weights and getattr(point, name) is not None:
            shares = np.array(weights) / max(weights)
            parts = min(range(1, 9), key=lambda n: np.abs(np.round(n * shares) / n - shares).max())
            whole = np.round(parts * shares)
            s = s.replace(**{key: whole})
            point = replace(point, **{name: getattr(point, name) * whole.sum() / sum(weights)})
    return s, point


def _real_over_poisson(network: Network, average: Average, point: Thresholds) -> float:
    """The factor between the errors of the two models at one point. It is 1 if it is surely near that."""
    s, rule = network.s, network.rule
    sample = average if s.sequence_length <= 10 else replace(average, replicates=1, exact_length=10)
    plain_counts = all(len(law.sizes) == 1 for law in network.links[0].laws) and not rule.shares_molecule
    if plain_counts and isinstance(rule, NOutOfK):
        longest = sample.fixed_sample()[-1][0]
        if rough_gap(network, rule.n, longest, point) < ROUGHLY_HARMLESS:
            return 1.0
    s, point = _with_whole_weights(s, point)
    sample = replace(sample, s=s)
    point = sample.with_votes(rule, point)
    light = replace(molecule_network(s, rule), most_pairs=3, highest_order=max(2, 14 - s.receivers))
    real = sample.of(light.errors_after, point)
    poisson = sample.of(network_of(s, rule).errors_after, point)
    return (real.total(s.p_one).item() + 1e-300) / (poisson.total(s.p_one).item() + 1e-300)


def warn_if_model_is_poor(
    network: Network, average: Average, thresholds: Thresholds, total: ArrayLike, uncertainty: ArrayLike
) -> None:
    """Judge the model where it matters: at the best of the thresholds asked for."""
    hop = first_hop(network.s)
    warn_of_doubts(hop.exact())
    best = np.argmin(total, keepdims=True).ravel()
    if isinstance(network, MoleculeNetwork):
        doubt = np.take(uncertainty, best[0]) / max(np.take(total, best[0]), 1e-300)
        if doubt > TOLERATED_UNCERTAINTY:
            size = f"{doubt:.1%}" if doubt < 1 else "more than its own size"
            warn(f'model="molecules" is uncertain by {size} here. Use mc.simulate.', AccuracyWarning)
    elif hop.has_geometry:
        try:
            factor = _real_over_poisson(network_of(network.s, network.rule), average, thresholds.take(best))
        except ScenarioError as too_large:
            return warn(f"The Poisson model could not be checked: {too_large}", ModelWarning)
        if not 1 / TOLERATED_FACTOR <= factor <= TOLERATED_FACTOR:
            gap = f"Real molecules make about {factor:.3g} times the errors of the Poisson model."
            causes = hop.model.problems(hop) if hop.model != hop.model.exact() else []
            warn(" ".join([gap, 'Use model="molecules", or mc.simulate.', *causes]), ModelWarning)
