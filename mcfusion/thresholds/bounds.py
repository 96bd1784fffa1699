"""The Gaussian approximations and the upper bounds of Section IV."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mcfusion.analysis.averaging import Average
from mcfusion.analysis.counts import Link, links
from mcfusion.analysis.error import averaged_error, global_errors, with_vote_weights
from mcfusion.analysis.histories import Histories
from mcfusion.analysis.votes import with_either_bit
from mcfusion.arrays import Array
from mcfusion.channel.validity import warn_if_model_is_poor
from mcfusion.detection.thresholds import CHAIR_VARSHNEY, SOFT, Detector, Rule, read_detector
from mcfusion.exceptions import refuse
from mcfusion.results import ErrorProbability
from mcfusion.scenario import Scenario

SYMMETRY_TOLERANCE = 0.005  # Table II is rounded: its receivers differ by up to 0.2%
TOWARD_ERROR = np.array([1.0, -1.0])[:, None, None]  # a higher threshold misses more, and alarms less


class Means(NamedTuple):
    """U_1, U_0 and the constant V_1, V_0 of eq. (36), as [bit 1 or bit 0, 1, history, moment]."""

    rx: Array
    fc: Array | None


def means_after(link: Link, histories: Histories) -> Means:
    """The moments of one link's counts after every history."""
    moments = [with_either_bit(link.rx, histories.flat_interference(link.rx.response))]
    if link.fc is not None:
        # Eq. (36) takes every pattern of earlier decisions as equally likely.
        half_of_all = (np.cumsum(link.fc.response, axis=0) - link.fc.response[0]) / 2
        moments.append(with_either_bit(link.fc, half_of_all[histories.flat_lengths()]))
    rx, *fc = (each.transpose(1, 0, 2)[::-1, None] for each in moments)
    return Means(rx, fc[0] if fc else None)


class GaussianVote(NamedTuple):
    """A link's wrong vote in the Gaussian model, as logarithms: [miss or false alarm, point, history]."""

    chance: Array
    rx_slope: Array  # of the size of the derivative in xi_rx, whose sign is TOWARD_ERROR
    fc_slope: Array  # the same in xi_fc; for the joint bound only


def _log_density(z: Array, moments: Array) -> Array:
    return -(np.minimum(np.abs(z), 1e150) ** 2 + np.log(2 * np.pi * np.maximum(moments[..., 1], 1e-300))) / 2


def gaussian_vote(link: Link, means: Means, xi_rx: Array, xi_fc: Array | None, joint: bool) -> GaussianVote:
    """Eqs. (20)-(21) with perfect reporting, (37)-(38) with noisy, and (48)-(49) if `joint`.

    All three are: P(receiver errs) P(that reaches the FC) + P(receiver is right) P(the FC errs).
    """
    z = TOWARD_ERROR * link.rx.score(means.rx, xi_rx[:, None])
    rx_errs, rx_right, rx_slope = special.log_ndtr(z), special.log_ndtr(-z), _log_density(z, means.rx)
    if link.fc is None or means.fc is None or xi_fc is None:
        return GaussianVote(rx_errs, rx_slope, rx_slope - np.inf)
    z_fc = link.fc.score(means.fc, xi_fc[:, None])
    fc_errs = special.log_ndtr(TOWARD_ERROR * z_fc)
    passed_on = np.zeros(1) if joint else special.log_ndtr(TOWARD_ERROR * z_fc[::-1])  # (44)-(45) set it to 1
    with np.errstate(divide="ignore"):
        rx_slope = rx_slope + np.log(np.abs(np.exp(passed_on) - np.exp(fc_errs)))
    chance = np.logaddexp(rx_errs + passed_on, rx_right + fc_errs)
    return GaussianVote(chance, rx_slope, rx_right + _log_density(z_fc, means.fc))


def bound_terms(rule: Rule, receivers: int) -> list[dict[int, int]]:
    """The bounds on miss and on false alarm as polynomials in a link's error: {power: coefficient}.

    OR is (10) with (26), AND is (28) with (13), and the rest are (31) and (32).

    >>> bound_terms(1, 3), bound_terms(2, 3)
    ([{3: 1}, {1: 3}], [{2: 3, 3: 1}, {2: 3, 3: 1}])
    """
    n, k = (1, 1) if rule == SOFT else (int(rule), receivers)
    if n in (1, k):
        return [{k: 1}, {1: k}] if n == 1 else [{1: k}, {k: 1}]
    return [{power: math.comb(k, power) for power in range(least, k + 1)} for least in (k - n + 1, n)]


def symmetric_link(s: Scenario, rule: Rule) -> Link:
    """The link that all receivers share. Section IV holds only if there is one."""
    if rule == CHAIR_VARSHNEY:
        raise refuse("rule", rule, "the paper bounds only N-out-of-K rules. Use method='exact'.")
    every = links(s, rule == SOFT)
    means = np.array([[counter.response[:, 0] for counter in link.counters] for link in every])
    spread = np.ptp(means, axis=0).sum(axis=-1) / np.maximum(means.sum(axis=-1).max(axis=0), 1e-300)
    if spread.max() > SYMMETRY_TOLERANCE:
        place = ("the receivers", "the fusion centre")[spread.argmax()]
        raise refuse(
            "rx_positions",
            s.rx_positions,
            f"the layout is not symmetric: mean counts at {place} differ by {spread.max():.1%} between "
            "links, and the paper's bounds and convex problems assume identical links. Use method='exact'.",
        )
    return every[0]


def gaussian_error(
    s: Scenario, rule: str | int, xi_rx: Any, xi_fc: Any = None, average: str = "all", *, history: Any = None
) -> ErrorProbability:
    """`error_probability` with Gaussian counts: eqs. (20)-(21), or (37)-(38) with noisy reporting.

    The result is smooth in the thresholds, which need not be whole.
    """
    detector, over = read_detector(s, rule, xi_rx, xi_fc), Average.read(s, average, history)
    warn_if_model_is_poor(s, detector.rule == SOFT)

    def vote(link: Link, histories: Histories, xi_rx: Array, xi_fc: Array | None, _: int) -> Array:
        return np.exp(gaussian_vote(link, means_after(link, histories), xi_rx, xi_fc, joint=False).chance)

    errors_after = partial(global_errors, s, vote=vote)
    return averaged_error(over, with_vote_weights(over, detector), errors_after, "gaussian")


def error_bound(
    s: Scenario,
    rule: str | int,
    xi_rx: Any,
    xi_fc: Any = None,
    average: str = "all",
    *,
    history: Any = None,
    joint: bool = False,
) -> ErrorProbability:
    """The objective of the convex problems: (27), (29) and (33), or (58)-(60) if `joint`.

    It bounds `gaussian_error`, not the Poisson error, and it can pass 1.

    >>> from mcfusion import paper_scenario
    >>> print(f"{error_bound(paper_scenario(reporting='perfect'), 'or', 9, average='paper').total:.2e}")
    1.49e-03
    """
    detector, over = read_detector(s, rule, xi_rx, xi_fc), Average.read(s, average, history)
    link, terms = symmetric_link(s, detector.rule), bound_terms(detector.rule, s.receivers)
    if len(detector.xi_rx) > 1 or (detector.xi_fc is not None and len(detector.xi_fc) > 1):
        raise refuse("thresholds", (xi_rx, xi_fc), "the bounds assume shared thresholds. Drop per_receiver.")
    if joint and not s.noisy:
        raise refuse("joint", joint, "needs noisy reporting, with its second threshold. Leave it out.")
    warn_if_model_is_poor(s, detector.rule == SOFT)

    def bounds_after(histories: Histories, points: Detector) -> Array:
        fc = None if points.xi_fc is None else points.xi_fc[0]
        wrong = np.exp(gaussian_vote(link, means_after(link, histories), points.xi_rx[0], fc, joint).chance)
        return np.array(
            [sum(float(c) * p**power for power, c in side.items()) for p, side in zip(wrong, terms)]
        )

    return averaged_error(over, detector, bounds_after, "bound")
