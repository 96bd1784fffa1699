"""How far a computed error can be trusted, and what to do when it cannot: simulate, warn or refuse.

The *doubt* is an estimate of what the analysis of real molecules leaves out. The paper's model has none, so
nothing here changes its numbers.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.analysis.histories import Average
from mcfusion.analysis.network import Network
from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop, report_hops, warn_of_doubts
from mcfusion.detection.thresholds import PerReceiver, Threshold, Thresholds
from mcfusion.exceptions import AccuracyWarning, ScenarioError, warn
from mcfusion.model.fusion import total_error
from mcfusion.model.link import Errors
from mcfusion.results import ErrorProbability
from mcfusion.simulation.run import simulate

SMALLEST = 1e-300
TOLERATED = 0.05  # a greater doubt calls for particles, or else for a warning
UNCHECKABLE = 1e-30  # so rare an error is an order of magnitude at best, and no simulation would do better
ENOUGH_ERRORS = 20_000
MOST_OBSERVATIONS = 3e7  # in one simulation, which as a rule takes seconds
MISS, FALSE_ALARM, TOTAL = range(3)  # the rows of an Estimate
NAMES = ("The miss probability", "The false-alarm probability", "The error probability")


class Estimate(NamedTuple):
    """Each array is [miss or false alarm or total, point]."""

    errors: Array
    doubt: Array  # what the analysis of real molecules may leave out
    scatter: Array  # the half-width of a 95% interval, where histories or particles were drawn

    @property
    def is_doubtful(self) -> Array:
        """For each point, whether the analysis may be off in the total by more than is tolerated."""
        return self.doubt[TOTAL] > TOLERATED * self.errors[TOTAL] + SMALLEST


def with_total(both: ArrayLike, p_one: float) -> Array:
    """Put eq. (1) in a third row, under the miss and the false alarm."""
    return np.vstack([both, total_error(Errors(*np.asarray(both)), p_one)])


def most_sequences(network: Network, average: Average) -> int:
    """The longest simulation that we start unasked. One given history cannot be simulated."""
    if average.history is not None:
        return 0
    observations = sum(count.mean.sum() / count.sizes[-1] for link in network.links for count in link)
    observations += network.s.receivers * network.s.rx_samples / 2  # an empty sample costs time too
    return int(MOST_OBSERVATIONS / (network.s.sequence_length * observations))


def worth_simulating(network: Network, average: Average, estimate: Estimate) -> Array:
    """For each point, whether the analysis is in doubt and particles might make enough errors to count."""
    highest = np.minimum(estimate.errors[TOTAL] + estimate.doubt[TOTAL], 100 * estimate.errors[TOTAL])
    symbols = most_sequences(network, average) * network.s.sequence_length
    return estimate.is_doubtful & (highest * symbols > 100)


def simulated(network: Network, average: Average, thresholds: Thresholds) -> tuple[Array, Array]:
    """The miss and the false alarm of particles, and their 95% half-widths. The seed is fixed."""
    s = network.s

    def as_argument(rows: Array) -> Threshold:
        return PerReceiver(rows) if len(rows) > 1 else rows[0]

    xi_rx = as_argument(thresholds.xi_rx)
    xi_fc = None if thresholds.xi_fc is None else as_argument(thresholds.xi_fc)
    sequences = most_sequences(network, average)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # `checked` has the last word
        run = simulate(
            s, network.rule.name, xi_rx, xi_fc, sequences, 0, average.name, until_errors=ENOUGH_ERRORS
        )
    errors = np.nan_to_num([run.miss, run.false_alarm])
    sent = run.sequences * s.sequence_length * np.array([[s.p_one], [1 - s.p_one]]) + 1
    # Errors come in bursts, which widens an interval. That of the total says by how much.
    widening = np.maximum((run.high - run.low) / 4 * np.sqrt(run.errors) / (run.total + SMALLEST), 1)
    return errors, 2 * widening * np.sqrt((errors + 4 / sent) / sent)


def _simulated_where_doubtful(
    network: Network, average: Average, thresholds: Thresholds, estimate: Estimate
) -> Estimate:
    """Put particles in the place of the analysis wherever they give a smaller uncertainty."""
    points = np.flatnonzero(worth_simulating(network, average, estimate))
    if len(points) == 0:
        return estimate
    errors, half_widths = simulated(network, average, thresholds.take(points))
    merged = np.array(estimate)[:, :2]
    better = half_widths < estimate.doubt[:2, points]
    merged[..., points] = np.where(better, [errors, 0 * errors, half_widths], merged[..., points])
    return Estimate(*(with_total(each, network.s.p_one) for each in merged))


def _can_happen(network: Network, average: Average, thresholds: Thresholds) -> Array:
    """Whether a miss, and a false alarm, has any chance at all, as [miss or false alarm, point]."""
    counts = [count for link in network.links for count in link]
    earlier_ones = network.s.p_one > 0 if average.history is None else any(average.history)
    interference = earlier_ones and any(count.mean[1:].any() for count in counts)
    disturbed = interference or any(count.noise_mean for count in counts)
    may_miss, may_alarm = np.zeros((2, thresholds.points))  # the number of links that may
    for k, link in enumerate(network.links):
        own = thresholds.of(k).rows
        may_miss += (own > 0).all(axis=0)
        if disturbed and all(count.mean.any() for count in link):
            may_alarm += np.isfinite(own).all(axis=0)
    return np.array([may_miss > len(network.links) - network.rule.n, may_alarm >= network.rule.n])


def _underflowed(estimate: Estimate, can_happen: Array) -> bool:
    """Whether a miss or a false alarm shows as 0 though it can happen, unless the other one is certain."""
    shows_as_zero = (estimate.errors + estimate.scatter)[:TOTAL] < SMALLEST
    neither_is_certain = estimate.errors[:TOTAL].max(axis=0) < 1 - 1e-12
    return bool(np.any(can_happen & shows_as_zero & neither_is_certain))


def checked(
    network: Network, average: Average, thresholds: Thresholds, analysis: Estimate
) -> ErrorProbability:
    """The result for a user: simulated where the `analysis` is in doubt, and with any warning that is due.

    It has the shape in which the thresholds were given. Its doubt is judged at the best of them.
    """
    estimate = _simulated_where_doubtful(network, average, thresholds, analysis)
    warn_of_doubts(first_hop(network.s), *report_hops(network.s))
    uncertainty = estimate.doubt + estimate.scatter
    best = estimate.errors[TOTAL].argmin()
    shares = uncertainty[:, best] / np.maximum(estimate.errors[:, best], SMALLEST)
    if estimate.doubt[TOTAL, best] > estimate.errors[TOTAL, best] > UNCHECKABLE:
        raise ScenarioError(
            "the receivers share so many molecules that the analysis does not hold, and the errors are too "
            "rare for a quick simulation. Use mc.simulate, if need be with importance=True, or "
            "model='poisson' for the paper's approximation."
        )
    if _underflowed(estimate, _can_happen(network, average, thresholds)):
        message = f"A miss or false-alarm probability is below {SMALLEST:g}, so it may show as 0."
        warn(message, AccuracyWarning)
    if shares.max() > TOLERATED:
        worst = TOTAL if shares[TOTAL] > TOLERATED else shares.argmax()
        size = f"{shares[worst]:.1%}" if shares[worst] < 1 else "more than its own size"
        warn(f"{NAMES[worst]} is uncertain by {size} here. Check it with mc.simulate.", AccuracyWarning)
    miss, false_alarm, total = map(thresholds.shaped, estimate.errors)
    return ErrorProbability(total, miss, false_alarm, thresholds.shaped(uncertainty[TOTAL]), network.model)
