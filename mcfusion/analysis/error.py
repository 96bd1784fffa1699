"""The expected global error probability, eq. (1): from the user's arguments to the result."""

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.analysis.accuracy import warn_if_inaccurate
from mcfusion.analysis.average import Average, read_average
from mcfusion.analysis.model_gap import left_out, warn_if_model_is_poor
from mcfusion.analysis.molecules import molecule_network
from mcfusion.analysis.network import Network, network_of
from mcfusion.analysis.outcome import Errors
from mcfusion.detection.rules import FusionRule, read_rule
from mcfusion.detection.thresholds import Threshold, Thresholds, read_thresholds
from mcfusion.exceptions import choose
from mcfusion.results import ErrorProbability
from mcfusion.scenario import Scenario

MODELS = {"poisson": network_of, "molecules": molecule_network}


def read_model(s: Scenario, rule: FusionRule, model: object) -> Network:
    return MODELS[choose("model", model, MODELS)](s, rule)


def averaged_error(
    network: Network, average: Average, thresholds: Thresholds, may_underflow: bool = False
) -> ErrorProbability:
    """Average the network's errors over histories, and shape them as the thresholds were given."""
    distinct, which = network.distinct_points(thresholds)
    distinct = average.with_votes(network.rule, distinct)
    errors, uncertainty = average.refined(network.errors_after, distinct)
    if network.model != "bound":
        errors = Errors(*np.minimum(errors, 1))  # the weights may add to 1 + 1e-16
    if not may_underflow:
        warn_if_inaccurate(network, average, thresholds, errors.take(which), uncertainty[which])
    uncertainty += left_out(network, average, distinct, errors)
    return ErrorProbability(
        total=thresholds.shaped(errors.total(network.s.p_one)[which]),
        miss=thresholds.shaped(errors.miss[which]),
        false_alarm=thresholds.shaped(errors.false_alarm[which]),
        uncertainty=thresholds.shaped(uncertainty[which]),
        model=network.model,
    )


def checked_error(network: Network, average: Average, thresholds: Thresholds) -> ErrorProbability:
    """The same, with a warning if the model is far from real molecules."""
    result = averaged_error(network, average, thresholds)
    warn_if_model_is_poor(network, average, thresholds, result.total, result.uncertainty)
    return result


def error_probability(
    s: Scenario,
    rule: str | int,
    xi_rx: Threshold,
    xi_fc: Threshold | None = None,
    average: str = "all",
    *,
    history: ArrayLike | None = None,
    model: str = "poisson",
) -> ErrorProbability:
    """The chance that the global decision is wrong: eqs. (1) and (5)-(16).

    `rule` is "or", "and", "majority", "soft", "sum", "chair-varshney" or N. A count at or above its
    threshold is a "1". Thresholds broadcast, so a curve or a surface is one call.

    `average` is "all", the error rate of random bits, or "paper", which leaves out histories that hold no
    "1". Give `history`, the earlier bits with the oldest first, for the error in the one symbol after them.

    `model` is "poisson", the paper's, or "molecules", which allows for a molecule being seen more than once.

    >>> from mcfusion import paper_scenario
    >>> error_probability(paper_scenario(), "majority", 7, 3, average="paper")
    ErrorProbability(total=0.002639, miss=0.004429, false_alarm=0.0008487)
    """
    fusion_rule = read_rule(s, rule)
    thresholds = read_thresholds(s, fusion_rule, xi_rx, xi_fc)
    over = read_average(s, average, history)
    return checked_error(read_model(s, fusion_rule, model), over, thresholds)
