"""The expected global error probability, eq. (1): from the user's arguments to a checked result."""

from numpy.typing import ArrayLike

from mcfusion.accuracy import best_estimate, checked
from mcfusion.analysis.histories import Average, read_average
from mcfusion.analysis.molecules.network import molecule_network
from mcfusion.analysis.network import Network, poisson_network
from mcfusion.arrays import underflow_is_zero
from mcfusion.channel.hop import first_hop
from mcfusion.detection.rules import Rule, read_rule
from mcfusion.detection.thresholds import Threshold, Thresholds, read_thresholds
from mcfusion.exceptions import choose
from mcfusion.results import ErrorProbability
from mcfusion.scenario import Scenario

MODELS = {"molecules": molecule_network, "poisson": poisson_network}


@underflow_is_zero
def error_probability(
    s: Scenario,
    rule: str | int,
    xi_rx: Threshold,
    xi_fc: Threshold | None = None,
    average: str = "all",
    *,
    history: ArrayLike | None = None,
    model: str | None = None,
) -> ErrorProbability:
    """The chance that the global decision is wrong: eqs. (1) and (5)-(16).

    Args:
        s: The system.
        rule: "or", "and", "majority", a number N, "soft", "sum" or "chair-varshney".
        xi_rx: The receivers' threshold. A count at or above it is a "1". Arrays broadcast, so a curve or a
            surface is one call, and `per_receiver(...)` gives each receiver its own.
        xi_fc: The same for the fusion centre, with noisy reporting only.
        average: "all" for the error rate of random bits, or "paper" to leave out histories with no "1".
        history: The earlier bits, oldest first, for the error in the one symbol after them.
        model: "molecules" for real molecules, or "poisson" for the paper's independent Poisson counts.
            The default is "molecules", unless only the mean counts are known, as of a measured channel.

    >>> from mcfusion import paper_scenario
    >>> print(f"{error_probability(paper_scenario(), 'majority', 7, 3, 'paper').total:.2e}")
    2.76e-03
    >>> error_probability(paper_scenario(), "majority", 7, 3, "paper", model="poisson")
    ErrorProbability(total=0.002639, miss=0.004429, false_alarm=0.0008487, model='poisson')
    """
    fusion_rule = read_rule(s, rule)
    thresholds = read_thresholds(s, fusion_rule, xi_rx, xi_fc)
    over = read_average(s, average, history)
    return checked_error(read_model(s, fusion_rule, model), over, thresholds)


def read_model(s: Scenario, rule: Rule, model: object) -> Network:
    """The system's links under the model that a user names, or under the best one that it allows."""
    if model is None:
        model = "molecules" if first_hop(s).has_geometry else "poisson"
    return MODELS[choose("model", model, MODELS)](s, rule)


@underflow_is_zero
def checked_error(network: Network, average: Average, thresholds: Thresholds) -> ErrorProbability:
    """The averaged error, as the result for a user."""
    return checked(network, average, thresholds, best_estimate(network, average, thresholds))
