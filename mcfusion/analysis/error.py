"""The expected global error probability, eq. (1)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mcfusion import limits
from mcfusion.analysis import fusion
from mcfusion.analysis.averaging import TARGET_UNCERTAINTY, Average, ErrorsAfter, total_error
from mcfusion.analysis.counts import Link, links
from mcfusion.analysis.histories import Histories
from mcfusion.analysis.votes import wrong_vote
from mcfusion.arrays import Array
from mcfusion.channel.validity import warn_if_model_is_poor
from mcfusion.detection.thresholds import CHAIR_VARSHNEY, SOFT, Detector, read_detector
from mcfusion.exceptions import AccuracyWarning, refuse, warn
from mcfusion.results import ErrorProbability
from mcfusion.scenario import Scenario

SMALLEST = 1e-300

WrongVote = Callable[[Link, Histories, Array, Array | None, int], Array]


def _wrong_votes(s: Scenario, vote: WrongVote, histories: Histories, detector: Detector) -> list[Array]:
    """Each link's [miss or false alarm, point, history]. Equal links share one array."""
    known: dict[Any, Array] = {}
    result = []
    for k, link in enumerate(links(s, detector.rule == SOFT)):
        xi_rx = detector.xi_rx[k % len(detector.xi_rx)]
        xi_fc = None if detector.xi_fc is None else detector.xi_fc[k % len(detector.xi_fc)]
        # Drawn decisions must be independent between receivers, so those links are never equal.
        own_draws = k if s.noisy and histories.old.size else None
        key = link, xi_rx.tobytes(), None if xi_fc is None else xi_fc.tobytes(), own_draws
        if key not in known:
            known[key] = vote(link, histories, xi_rx, xi_fc, k)
        result.append(known[key])
    return result


def global_errors(
    s: Scenario, histories: Histories, detector: Detector, vote: WrongVote = wrong_vote
) -> Array:
    """[miss or false alarm, point, history] of the fusion centre's decision."""
    wrong = _wrong_votes(s, vote, histories, detector)
    if detector.votes is None:
        return fusion.n_out_of_k(1 if detector.rule == SOFT else int(detector.rule), wrong)
    if len(wrong) > limits.WEIGHTED_VOTE_RECEIVERS and len(set(map(id, wrong))) > 1:
        mend = f"is exact for up to {limits.WEIGHTED_VOTE_RECEIVERS} unequal votes. Use mc.simulate for more."
        raise refuse("rule", CHAIR_VARSHNEY, mend)
    return fusion.weighted_vote(detector.votes, wrong)


def vote_patterns(s: Scenario, histories: Histories, detector: Detector, vote: WrongVote) -> Array:
    """The chance of each pattern of votes, as [after a "1" or after a "0", pattern, point, history]."""
    law = np.ones((2, 2**s.receivers, detector.points, len(histories.flat_weights)))
    for k, (miss, false_alarm) in enumerate(_wrong_votes(s, vote, histories, detector)):
        for chances, zero, one in ((law[0], miss, 1 - miss), (law[1], 1 - false_alarm, false_alarm)):
            np.multiply(chances[: 2**k], one, out=chances[2**k : 2 ** (k + 1)])
            chances[: 2**k] *= zero
    return law


def with_vote_weights(average: Average, detector: Detector, vote: WrongVote = wrong_vote) -> Detector:
    """Give a Chair-Varshney detector its weights, from each link's average errors at each point."""
    if detector.rule != CHAIR_VARSHNEY:
        return detector
    wrong = average.on_fixed_sample(lambda h, d: np.stack(_wrong_votes(average.s, vote, h, d)), detector)
    return replace(detector, votes=fusion.chair_varshney(average.s.p_one, wrong))


def count_model(s: Scenario) -> str:
    """The law of the counts: "poisson", or "gaussian" if unequal sample weights force it."""
    return "poisson" if all(counter.poisson for counter in links(s)[0].counters) else "gaussian"


def _underflowed(average: Average, detector: Detector, errors: Array) -> bool:
    """Whether an error is too small to trust, leaving out those that are truly zero."""
    s, tiny = average.s, errors < SMALLEST
    always_votes_one = (
        np.concatenate([detector.xi_rx, *([] if detector.xi_fc is None else [detector.xi_fc])]) == 0
    )
    silent_past = s.sequence_length == 1 or s.p_one == 0 if average.given is None else not average.given.any()
    tiny[0] &= ~always_votes_one.any(axis=0)
    tiny[1] &= not (silent_past and s.rx_noise == 0 and (s.fc_noise == 0 or not s.noisy))
    if detector.votes is not None:
        tiny &= (detector.votes.needed > 0) & (detector.votes.needed < detector.votes.weights.sum(axis=0))
    return bool(tiny.any())


def averaged_error(
    average: Average, detector: Detector, errors_after: ErrorsAfter, model: str, check_range: bool = True
) -> ErrorProbability:
    """Average `errors_after`, and warn of any number that is less accurate than promised."""
    errors, uncertainty = average.refined(errors_after, detector)
    errors = errors if model == "bound" else np.minimum(errors, 1)  # weights may add to 1 + 1e-16
    total = total_error(average.s.p_one, errors)
    if check_range and _underflowed(average, detector, errors):
        warn(
            f"A miss or false-alarm probability is below {SMALLEST:g}, so it may show as 0.", AccuracyWarning
        )
    if (worst := np.max(uncertainty / np.maximum(total, SMALLEST))) > TARGET_UNCERTAINTY:
        warn(f"Drawn histories leave an uncertainty of {worst:.1%}. See .uncertainty.", AccuracyWarning)
    total, miss, false_alarm, uncertainty = map(detector.shaped, (total, *errors, uncertainty))
    return ErrorProbability(total, miss, false_alarm, uncertainty, model)


def error_probability(
    s: Scenario, rule: str | int, xi_rx: Any, xi_fc: Any = None, average: str = "all", *, history: Any = None
) -> ErrorProbability:
    """The chance that the global decision is wrong: eqs. (1) and (5)-(16).

    `rule` is "or", "and", "majority", "soft", "chair-varshney" or N. A count at or above its threshold
    is a "1". Thresholds broadcast, so a curve or a surface is one call. `average` is "all", the error
    rate of random bits, or "paper", which leaves out histories that hold no "1". Give `history`, the
    earlier bits with the oldest first, for the error in the one symbol that follows them.

    >>> from mcfusion import paper_scenario
    >>> error_probability(paper_scenario(), "majority", 7, 3, average="paper")
    ErrorProbability(total=0.002639, miss=0.004429, false_alarm=0.0008487)
    """
    detector = read_detector(s, rule, xi_rx, xi_fc)
    over = Average.read(s, average, history)
    warn_if_model_is_poor(s, detector.rule == SOFT)
    return averaged_error(over, with_vote_weights(over, detector), partial(global_errors, s), count_model(s))
