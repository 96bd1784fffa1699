"""How far a model lies from real molecules: the ModelWarning, and the uncertainty of "molecules" itself."""


import numpy as np
from numpy.typing import ArrayLike

from mcfusion.analysis.average import Average
from mcfusion.analysis.laws.molecules import MoleculeLaw
from mcfusion.analysis.molecules import MoleculeNetwork
from mcfusion.analysis.network import Network
from mcfusion.analysis.outcome import Errors
from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop, warn_of_doubts
from mcfusion.detection.thresholds import Thresholds
from mcfusion.exceptions import AccuracyWarning, warn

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
