"""Which method gives the global error probability, eq. (1), and how surely? Notebooks 3 and 9.

The quick formulas for real molecules come with a *doubt*, an estimate of what they leave out. At each point
where that is too large, slower methods take over in turn, and their uncertainty is measured:

1. A sample of paths, for the distribution of a single count or for the joint one. Then more paths.
2. A simulation of the whole system. Then the same with importance sampling.

What is still uncertain after that gets a warning or a refusal. The paper's model has no doubt, so nothing
here changes its numbers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.analysis.histories import RAREST, SIDE_UNCERTAINTY, Average, mean_and_uncertainty, read_average
from mcfusion.analysis.molecules.joint import joint_errors, lattice_step
from mcfusion.analysis.molecules.network import molecule_network
from mcfusion.analysis.network import Network, poisson_network, tuned
from mcfusion.arrays import Array, blocks, underflow_is_zero
from mcfusion.channel.hop import first_hop, report_hops, warn_of_doubts
from mcfusion.channel.patterns import FIRST_BATCH, Batch
from mcfusion.exceptions import AccuracyWarning, ScenarioError, choose, progress, warn
from mcfusion.model.fusion import total_error
from mcfusion.model.link import Errors
from mcfusion.results import ErrorProbability
from mcfusion.rules.fusion import Rule, read_rule
from mcfusion.rules.thresholds import Threshold, Thresholds, read_thresholds
from mcfusion.scenario import Scenario
from mcfusion.simulation.chunks import Run
from mcfusion.simulation.run import make_loop

MODELS = {"molecules": molecule_network, "poisson": poisson_network}
MISS, FALSE_ALARM, TOTAL = range(3)  # the rows of an Estimate
NAMES = ("The miss probability", "The false-alarm probability", "The error probability")
TOLERATED = np.array([[SIDE_UNCERTAINTY], [SIDE_UNCERTAINTY], [0.05]])  # of each, as a share of it
WORTH_MEASURING = 0.025  # a doubt of one side, at a point that is in doubt
SMALLEST = 1e-300
BATCHES = 6
POSITIONS = FIRST_BATCH.positions, 2_500_000  # in a batch of paths: at first, and if that is too few
UNDERSTATED = 2  # a first, small sample may lack the rarest paths, so its scatter counts double
ENOUGH_ERRORS = 4_000  # counted ones, for an interval of about 3%
SHORT_RUN = 5_000  # sequences of importance sampling
FAR_OFF = 0.5  # a smaller doubt is not sure to be beaten by that run
WEIGHTED_SPREAD = 15  # a run's usual uncertainty, as a share, times the root of its sequences
MOST_OBSERVATIONS = 2e7  # in one simulation, which as a rule takes seconds


class Estimate(NamedTuple):
    """Each array is [miss or false alarm or total, point]."""

    errors: Array
    doubt: Array  # what a formula may leave out
    scatter: Array  # the half-width of a 95% interval, where histories, paths or particles were drawn

    @property
    def uncertainty(self) -> Array:
        return self.doubt + self.scatter

    def exceeds(self, uncertainty: Array, share: ArrayLike = TOLERATED) -> Array:
        """Where that `uncertainty` passes a `share` of the error, unless the error is surely too rare."""
        return (uncertainty > share * self.errors) & (self.errors + uncertainty > RAREST)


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
    quick = averaged_error(network, average, thresholds)
    return checked(network, average, thresholds, best_estimate(network, average, thresholds, quick))


def estimate_of(errors: ArrayLike, doubt: ArrayLike, scatter: ArrayLike, p_one: float) -> Estimate:
    """From the miss and the false alarm of each array. Eq. (1) goes in a third row, under them."""
    errors, doubt, scatter = sides = np.broadcast_arrays(errors, doubt, scatter)
    of_miss, of_alarm = scatter * [[p_one], [1 - p_one]]  # they are drawn apart, so their squares add up
    totals = (
        total_error(Errors(*errors), p_one),
        total_error(Errors(*doubt), p_one),
        np.hypot(of_miss, of_alarm),
    )
    return Estimate(*map(np.vstack, zip(sides, totals)))


def averaged_error(network: Network, average: Average, thresholds: Thresholds) -> Estimate:
    """The network's own formulas at each point, averaged over the histories."""
    distinct, which = network.distinct_points(thresholds)
    distinct = tuned(network.rule, average, distinct)
    parts = [
        average.refined(network.errors_after, distinct.take(each)) for each in blocks(distinct.points, 10_000)
    ]
    found, half_widths = map(np.hstack, zip(*parts))  # in blocks, since every replicate is kept for a while
    errors, of_the_links = np.split(found, [TOTAL])
    if network.model != "bound":
        errors = np.minimum(errors, 1)  # the weights may add up to 1 + 1e-16
    doubt = network.share_in_doubt * errors + (of_the_links if len(of_the_links) else 0)
    estimate = estimate_of(errors, doubt, 0, network.s.p_one)._replace(scatter=half_widths)
    return Estimate(*np.take(estimate, which, axis=2))


def _by_batch(network: Network, positions: int) -> dict[Batch, Network]:
    """Independent batches of paths, each with the network that it gives."""
    batches = progress([Batch(seed, positions) for seed in range(BATCHES)], "batches")
    if not network.is_sampled:
        return dict.fromkeys(batches, network)
    return {batch: molecule_network(network.s, network.rule, batch) for batch in batches}


def _mean_of(found: Array, p_one: float) -> Estimate:
    """The mean of the batches' estimates [field, batch, row, point], with Student's interval."""
    errors, doubt, scatter = found.mean(axis=1)[:, :TOTAL]
    _, share = mean_and_uncertainty(found[0, :, :TOTAL])
    return estimate_of(errors, doubt, scatter + share * errors, p_one)


def by_paths(network: Network, average: Average, thresholds: Thresholds, positions: int) -> Estimate:
    """The quick formulas for each batch, where the distribution of a count comes from paths."""
    found = [averaged_error(each, average, thresholds) for each in _by_batch(network, positions).values()]
    return _mean_of(np.stack(found, axis=1), network.s.p_one)


def by_joint(
    network: Network, average: Average, thresholds: Thresholds, positions: int, side: int
) -> Estimate:
    """One `side`, the miss or the false alarm, from the joint distribution of the counts. The rest is NaN."""
    thresholds = tuned(network.rule, average, thresholds)
    errors, doubt, scatter = found = np.full((3, BATCHES, 2, thresholds.points), np.nan)
    errors[:, side], doubt[:, side] = joint_errors(_by_batch(network, positions), average, thresholds, side)
    scatter[:, side] = 0  # only the batches together show one
    return _mean_of(found, network.s.p_one)


def most_sequences(network: Network) -> int:
    """The longest plain simulation that we start unasked."""
    s = network.s
    observations = sum(count.mean.sum() / count.sizes[-1] for count in network.counts)
    observations += s.receivers * s.rx_samples / 2  # an empty sample costs time too
    return int(MOST_OBSERVATIONS / (s.sequence_length * observations))


def most_weighted_sequences(network: Network) -> int:
    """The same for importance sampling.

    It draws paths for its pools, lists every value that a molecule can add and, with noisy reports, needs a
    plain run as well.
    """
    s = network.s
    values = sum(len(count.jumps) for count in network.rx_counts)
    most = MOST_OBSERVATIONS // (10 * s.rx_samples + values + s.sequence_length + 50)
    return int(min(most, 3 * most_sequences(network)) if s.noisy else most)


def by_particles(network: Network, average: Average, thresholds: Thresholds) -> Estimate:
    """The errors that a plain simulation counts.

    Were they independent, x errors would be sure to 2 sqrt(x + 4), where the 4 allows for seeing none.
    """
    s = network.s
    loop = make_loop(network.rule, average, thresholds, Run())
    tally = loop.repeat(most_sequences(network), ENOUGH_ERRORS)
    total, *sides = np.nan_to_num(tally.rates())
    low, high = tally.interval()
    # Errors come in bursts, which widens an interval. That of the total says by how much.
    poisson_width = 4 * total / np.sqrt(tally.errors + 1)
    widening = np.maximum((high - low) / (poisson_width + SMALLEST), 1)
    sent = np.array([[tally.ones], [tally.zeros]]) + 1
    standard_errors = np.sqrt(sides * sent + 4) / sent
    return estimate_of(sides, 0, 2 * widening * standard_errors, s.p_one)


def by_importance(network: Network, average: Average, thresholds: Thresholds, sequences: int) -> Estimate:
    """The errors by importance sampling, in so many `sequences`."""
    from mcfusion.simulation.importance import weighted_run  # its compiler is slow to load

    loop = make_loop(network.rule, average, thresholds, Run())
    tally = weighted_run(loop, sequences, until_errors=np.inf)
    _, *sides = tally.rates()
    _, high = tally.limits()
    return estimate_of(sides, 0, high[1:] - sides, network.s.p_one)


def _surer(old: Estimate, new: Estimate, p_one: float) -> Estimate:
    """For each miss and false alarm, the `new` value if its uncertainty is smaller, in size or as a share.

    A method that saw next to no error gives only an upper limit. The old value is then kept, but cut to that.
    """
    is_seen = new.errors > new.scatter / 10  # or else the method says only that the error is small
    new = new._replace(errors=np.where(is_seen, new.errors, np.minimum(old.errors, new.scatter)))
    growth = np.maximum(new.errors / (old.errors + SMALLEST), 1)
    is_surer = new.uncertainty < (old.doubt + UNDERSTATED * old.scatter) * growth
    errors, doubt, scatter = np.where(is_surer, new, old)[:, :TOTAL]
    return estimate_of(errors, doubt, scatter, p_one)


def best_estimate(
    network: Network, average: Average, thresholds: Thresholds, quick: Estimate, to_beat: float = np.inf
) -> Estimate:
    """The `quick` estimate and, at each point where that is in doubt, the slower methods in turn.

    A search gives the total `to_beat`, and a point that is surely worse then gets no further effort.

    Each call of `improve` changes `estimate` in place, so each condition below sees what is still uncertain.
    """
    estimate = Estimate(*np.array(quick))
    in_doubt = estimate.exceeds(estimate.doubt)
    if not in_doubt.any():
        return estimate
    in_doubt |= in_doubt[TOTAL]  # which takes both of its parts

    def improve(where: Array, method: Callable[..., Estimate], *effort: int) -> None:
        """Try `method` at the points `where` a row needs it, and keep the surer values in `estimate`."""
        least = (estimate.errors - estimate.uncertainty)[TOTAL]
        points = np.any(in_doubt & where, axis=0) & (least < to_beat)
        if points.any():
            old = Estimate(*np.compress(points, estimate, axis=2))
            new = method(network, average, thresholds.take(points), *effort)
            for whole, part in zip(estimate, _surer(old, new, network.s.p_one)):
                whole[:, points] = part

    few, many = POSITIONS
    if network.is_sampled:
        improve(estimate.exceeds(estimate.doubt), by_paths, few)
        improve(estimate.exceeds(UNDERSTATED * estimate.scatter), by_paths, many)
    if lattice_step(network):
        is_wanted = estimate.exceeds(estimate.doubt, WORTH_MEASURING)
        for side in MISS, FALSE_ALARM:
            improve(is_wanted[side], by_joint, few, side)
        for side in MISS, FALSE_ALARM:
            is_rough = estimate.exceeds(UNDERSTATED * estimate.scatter)
            is_rough |= is_rough[TOTAL]
            improve((is_wanted & is_rough)[side], by_joint, many, side)
    if average.history is None:
        is_common = estimate.errors * most_sequences(network) * network.s.sequence_length > ENOUGH_ERRORS / 4
        improve(estimate.exceeds(estimate.doubt) & is_common, by_particles)
    short, long = SHORT_RUN, most_weighted_sequences(network)
    if long > short:
        within_reach = max(TOLERATED[TOTAL, 0], WEIGHTED_SPREAD / long**0.5)
        improve(estimate.exceeds(estimate.doubt, FAR_OFF), by_importance, short)
        for sequences in long // 5, long:
            improve(estimate.exceeds(estimate.uncertainty, within_reach)[TOTAL], by_importance, sequences)
    else:  # so slow and so unsure that it is only better than a refusal
        improve(estimate.exceeds(estimate.uncertainty, 1)[TOTAL], by_importance, short)
    return estimate


def _can_happen(network: Network, average: Average, thresholds: Thresholds) -> Array:
    """Whether a miss, and a false alarm, has any chance at all, as [miss or false alarm, point]."""
    earlier_ones = network.s.p_one > 0 if average.history is None else any(average.history)
    interference = earlier_ones and any(count.mean[1:].any() for count in network.counts)
    disturbed = interference or any(count.noise_mean for count in network.counts)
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
    network: Network, average: Average, thresholds: Thresholds, estimate: Estimate
) -> ErrorProbability:
    """The result for a user, in the shape of the thresholds, with any warning that a point is due."""
    warn_of_doubts(first_hop(network.s), *report_hops(network.s))
    uncertainty = estimate.uncertainty
    shares = uncertainty / np.maximum(estimate.errors, SMALLEST)
    uncertain = estimate.exceeds(uncertainty)
    if np.any(uncertain[TOTAL] & (shares[TOTAL] > 1)):
        raise ScenarioError(
            "molecules are observed so often here that neither the analysis nor a short simulation can "
            "tell so rare an error. Use mc.simulate with importance=True, and a million sequences or more. "
            "That gives the average over all histories."
        )
    if _underflowed(estimate, _can_happen(network, average, thresholds)):
        message = f"A miss or false-alarm probability is below {SMALLEST:g}, so it may show as 0."
        warn(message, AccuracyWarning)
    uncertain[TOTAL] = shares[TOTAL] > TOLERATED[TOTAL]  # however rare it is
    for row in np.flatnonzero(uncertain.any(axis=1))[-1:]:
        share = shares[row, uncertain[row]].max()
        size = f"up to {share:.1%}" if share < 1 else "more than its own size"
        warn(f"{NAMES[row]} is uncertain by {size} here. Check it with mc.simulate.", AccuracyWarning)
    miss, false_alarm, total = map(thresholds.shaped, estimate.errors)
    return ErrorProbability(total, miss, false_alarm, thresholds.shaped(uncertainty[TOTAL]), network.model)
