"""`simulate` and `sample_counts`. They import the loop when called, because its compiler is slow to load."""

import math
import os
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mcfusion import limits
from mcfusion.analysis import chair_varshney
from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop, warn_of_doubts
from mcfusion.detection.average import AVERAGES, read_bits
from mcfusion.detection.rules import read_rule
from mcfusion.detection.thresholds import Threshold, VoteWeights, read_thresholds
from mcfusion.exceptions import AccuracyWarning, choose, refuse, warn
from mcfusion.results import SimulatedError
from mcfusion.scenario.record import Scenario, require_scenario
from mcfusion.scenario.units import read_seed, to_whole
from mcfusion.simulation.chunks import Run
from mcfusion.simulation.decide import FixedThresholds, Function, UserDetector


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _read_run(s: Scenario, engine: str, seed: int, workers: int | None, progress: bool | None) -> Run:
    engine = choose("engine", engine, ("particle", "poisson", "stepping"))
    workers = usable_cores() if workers is None else to_whole("workers", workers, 1, 1024)
    if engine != "poisson":
        first_hop(s).require_geometry(f"The {engine} engine", "Use engine='poisson'.")
    if engine == "poisson" or (engine == "particle" and first_hop(s).absorbs):
        warn_of_doubts(first_hop(s))  # these draw from the model's own chances
    return Run(engine, read_seed(seed), workers, progress)


def simulate(
    s: Scenario,
    rule: str | int | Function,
    xi_rx: Threshold | Function,
    xi_fc: Threshold | None = None,
    sequences: int = 50_000,
    seed: int = 0,
    average: str = "all",
    engine: str = "particle",
    *,
    until_errors: int | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> SimulatedError:
    """Send random sequences through the whole system, and count the wrong decisions (Section V).

    The arguments shared with `error_probability` mean the same, and all thresholds see the same molecules.
    `engine` is "particle" (Brownian molecules), "stepping" (the same law, slowly) or "poisson" (the
    paper's model). `until_errors` stops once every point has that many errors, with `sequences` as the
    ceiling. `workers` threads, all cores by default, give the same result. Long runs show `progress`.

    `xi_rx` may be a function from counts[sequence, receiver, symbol, sample] to votes[sequence, receiver,
    symbol], or to amounts: multiples of `report_molecules`. `rule` may be one from seen[sequence, receiver,
    symbol], the votes or the counts of their reports, to bits[sequence, symbol].

    >>> from mcfusion import paper_scenario
    >>> run = simulate(paper_scenario(), "majority", 7, 3, sequences=20_000)
    >>> 3.5e-3 < run.low < run.total < run.high < 4.9e-3
    True
    """
    # Where a function takes over, any legal rule or threshold stands in for it during the checks.
    fusion = read_rule(s, "or" if callable(rule) else rule)
    if callable(xi_rx) and (fusion.pools_counts or fusion.name == "chair-varshney"):
        raise refuse("rule", rule, "needs thresholds as xi_rx. With a detector, give N or a function.")
    if callable(rule) and xi_fc is not None:
        raise refuse("xi_fc", xi_fc, "has no effect when the rule is a function. Leave it out.")
    xi_fc = 0 if callable(rule) and s.noisy else xi_fc
    thresholds = read_thresholds(s, fusion, 0 if callable(xi_rx) else xi_rx, xi_fc)
    average = choose("average", average, AVERAGES)
    sequences = to_whole("sequences", sequences, 1, 1e15)
    wanted = math.inf if until_errors is None else to_whole("until_errors", until_errors, 1, 1e15)
    run = _read_run(s, engine, seed, workers, progress)
    from mcfusion.simulation.fuse import user_rule, weighted_vote
    from mcfusion.simulation.loop import Loop
    from mcfusion.simulation.tally import rate

    decide: FixedThresholds | UserDetector
    if callable(xi_rx):
        decide = UserDetector(s, xi_rx, thresholds.points, amounts=s.noisy or callable(rule))
    else:
        decide = FixedThresholds(s, thresholds.xi_rx, fusion.pools_counts)
    heard_at = np.ones((1, thresholds.points)) if thresholds.xi_fc is None else thresholds.xi_fc
    if fusion.name == "chair-varshney":
        votes = chair_varshney.vote_weights(s, thresholds, average)
    else:
        votes = VoteWeights(np.ones((fusion.k, thresholds.points)), np.full(thresholds.points, fusion.n))
    fuse = partial(weighted_vote, heard_at, votes.weights, votes.cut)
    if callable(rule):
        fuse = partial(user_rule, rule)
    tally = Loop(s, decide, fuse, fusion.shares_molecule, average, run).repeat(sequences, wanted)

    if until_errors is not None and tally.errors.min() < wanted:
        found = f"Only {tally.errors.min():.0f} of {wanted} errors came in {sequences:,} sequences."
        warn(f"{found} Raise `sequences`.", AccuracyWarning)
    low, high = tally.interval()
    return SimulatedError(
        total=thresholds.shaped(rate(tally.x, tally.w)),
        miss=thresholds.shaped(rate(tally.missed, tally.ones)),
        false_alarm=thresholds.shaped(rate(tally.x - tally.missed, tally.zeros)),
        low=thresholds.shaped(low),
        high=thresholds.shaped(high),
        errors=thresholds.shaped(tally.errors.astype(int)),
        sequences=tally.sequences,
    )


def sample_counts(
    s: Scenario,
    bits: ArrayLike,
    seed: int = 0,
    engine: str = "particle",
    *,
    workers: int | None = None,
    progress: bool | None = None,
) -> Array:
    """Send `bits` [sequence, symbol], and return the counts as int[sequence, receiver, symbol, sample].

    The sequences are as long as `bits` says. Counts include background noise and have no weights.

    >>> from mcfusion import paper_scenario
    >>> sample_counts(paper_scenario(), [[1, 0], [0, 0]]).shape
    (2, 3, 2, 5)
    """
    require_scenario(s)
    sent = read_bits("bits", bits, dimensions=2)
    size = sent.size * s.receivers * s.rx_samples
    mend = "Split the bits over several calls, each with its own seed."
    if not 0 < size <= limits.RETURNED_COUNTS:
        raise refuse("bits.shape", sent.shape, f"ask for 1 to {limits.RETURNED_COUNTS:,} counts. {mend}")
    s = s.replace(sequence_length=sent.shape[1])
    run = _read_run(s, engine, seed, workers, progress)
    from mcfusion.simulation.engines import make_engine

    drawing = make_engine(run, first_hop(s), summed=False)
    try:
        counts = np.empty((len(sent), *drawing.shape), dtype=np.int64)
    except MemoryError:
        raise refuse("bits.shape", sent.shape, f"needs {8e-9 * size:.1f} GB of memory. {mend}") from None

    def fill(chunk: slice) -> None:
        counts[chunk] = drawing.receive(run.stream(chunk.start), sent[chunk])

    list(run.chunks(fill, len(sent), drawing.work * s.sequence_length + math.prod(drawing.shape)))
    return counts
