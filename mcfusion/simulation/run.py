"""`simulate` and `sample_counts`. They import the loop when called, because its compiler is slow to load."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mcfusion.analysis.histories import Average, read_average
from mcfusion.analysis.network import tuned
from mcfusion.arrays import Array
from mcfusion.channel.hop import first_hop, report_hops, warn_of_doubts
from mcfusion.exceptions import AccuracyWarning, choose, refuse, warn
from mcfusion.results import SimulatedError
from mcfusion.rules.average import read_bits
from mcfusion.rules.fusion import Rule, read_rule
from mcfusion.rules.thresholds import Threshold, Thresholds, read_thresholds
from mcfusion.scenario import limits
from mcfusion.scenario.record import Scenario, require_scenario
from mcfusion.scenario.units import read_seed, to_whole
from mcfusion.simulation import Function
from mcfusion.simulation.chunks import Run, usable_cores

if TYPE_CHECKING:
    from mcfusion.simulation.loop import Loop

FEW_WEIGHTS = 30  # with fewer effective errors, importance sampling's interval is itself in doubt


def _read_run(s: Scenario, engine: str, seed: int, workers: int | None, progress: bool | None) -> Run:
    engine = choose("engine", engine, ("particle", "poisson", "stepping"))
    workers = usable_cores() if workers is None else to_whole("workers", workers, 1, 1024)
    if engine != "poisson":
        first_hop(s).require_geometry(f"The {engine} engine", "Use engine='poisson'.")
    if engine != "stepping":  # the others draw from the chances of the absorbing spheres' solver
        warn_of_doubts(first_hop(s), *report_hops(s))
    return Run(engine, read_seed(seed), workers, progress)


def make_loop(
    rule: Rule,
    average: Average,
    thresholds: Thresholds,
    run: Run,
    detector: Function | None = None,
    own_rule: Function | None = None,
) -> "Loop":
    """The closed loop for arguments that have been checked."""
    from mcfusion.simulation.loop import Loop

    return Loop(average.s, rule, tuned(rule, average, thresholds), detector, own_rule, average, run)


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
    importance: bool = False,
    until_errors: int | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> SimulatedError:
    """Send random sequences through the whole system, and count the wrong decisions (Section V).

    Args:
        s: The system.
        rule: As for `error_probability`. Or a function from seen[sequence, receiver, symbol], the votes or
            the counts of their reports, to bits[sequence, symbol].
        xi_rx: The receivers' threshold, or an array of them, which all see the same molecules. Or a function
            from counts[sequence, receiver, symbol, sample] to votes[sequence, receiver, symbol], or to
            amounts: multiples of `report_molecules`.
        xi_fc: The fusion centre's threshold, with noisy reporting and a built-in rule.
        sequences: How many sequences to send. With `until_errors`, the most to send.
        seed: The same seed gives the same result.
        average: "all" counts every symbol, and "paper" those that have a "1" before them.
        engine: "particle" (Brownian molecules), "stepping" (the same, slowly) or "poisson" (the paper's
            model).
        importance: Make errors common, and weight each by how rare it really is. This is for errors too
            rare to count. Each point then costs draws of its own, and `.errors` is the number of counted
            errors that would give as narrow an interval.
        until_errors: Stop once every point has this many errors. 400 give an interval of about 10%.
        workers: The number of threads, by default one for each core. It does not change the result.
        progress: Whether to show a bar. By default a terminal or an open notebook gets one after 2 s.

    >>> from mcfusion import paper_scenario
    >>> run = simulate(paper_scenario(), "majority", 7, 3, sequences=20_000)
    >>> 3.5e-3 < run.low < run.total < run.high < 4.9e-3
    True
    """
    # Where a function takes over, any legal rule or threshold stands in for it during the checks.
    detector = xi_rx if callable(xi_rx) else None
    own_rule = rule if callable(rule) else None
    fusion = read_rule(s, "or" if own_rule else rule)
    if detector and (fusion.links < s.receivers or not fusion.is_monotonic):
        raise refuse("rule", rule, "needs thresholds as xi_rx. With a detector, give N or a function.")
    if own_rule and xi_fc is not None:
        raise refuse("xi_fc", xi_fc, "has no effect when the rule is a function. Leave it out.")
    thresholds = read_thresholds(s, fusion, 0 if detector else xi_rx, 0 if own_rule and s.noisy else xi_fc)
    over = read_average(s, average)
    sequences = to_whole("sequences", sequences, 1, 1e15)
    wanted = 0 if until_errors is None else to_whole("until_errors", until_errors, 1, 1e15)
    run = _read_run(s, engine, seed, workers, progress)
    if importance and (detector or own_rule):
        raise refuse(
            "importance", importance, "a function has no threshold to move a count to. Leave it out."
        )
    if importance and run.engine == "stepping":
        raise refuse("importance", importance, "the stepping engine tilts nothing. Use engine='particle'.")
    from mcfusion.simulation.importance import weighted_run
    from mcfusion.simulation.loop import Loop

    loop = make_loop(fusion, over, thresholds, run, detector, own_rule)
    send = weighted_run if importance else Loop.repeat
    tally = send(loop, sequences, wanted or math.inf)

    errors = tally.errors.astype(int)
    fewest, enough = errors.min(), max(wanted, FEW_WEIGHTS if importance else 0)
    if fewest < enough:
        found = "A few weights carry the estimate, worth only" if importance else "The run found only"
        warn(f"{found} {fewest} errors of the {enough} wanted. Raise `sequences`.", AccuracyWarning)
    total, miss, false_alarm = map(thresholds.shaped, tally.rates())
    low, high = map(thresholds.shaped, tally.interval())
    return SimulatedError(total, miss, false_alarm, low, high, thresholds.shaped(errors), tally.sequences)


def sample_counts(
    s: Scenario,
    bits: ArrayLike,
    seed: int = 0,
    engine: str = "particle",
    *,
    workers: int | None = None,
    progress: bool | None = None,
) -> Array:
    """Send `bits`, and return the receivers' counts as int[sequence, receiver, symbol, sample].

    Counts include background noise and have no weights.

    Args:
        s: The system. The sequences are as long as `bits` says, whatever its `sequence_length`.
        bits: Zeros and ones, as [sequence, symbol].
        seed: The same seed gives the same counts.
        engine: "particle", "stepping" or "poisson", as for `simulate`.
        workers: The number of threads, by default one for each core. It does not change the counts.
        progress: Whether to show a bar. By default a terminal or an open notebook gets one after 2 s.

    >>> from mcfusion import paper_scenario
    >>> sample_counts(paper_scenario(), [[1, 0], [0, 0]]).shape
    (2, 3, 2, 5)
    """
    require_scenario(s)
    sent = read_bits("bits", bits, dimensions=2)
    size = sent.size * s.receivers * s.rx_samples
    advice = "Split the bits over several calls, each with its own seed."
    if not 0 < size <= limits.RETURNED_COUNTS:
        raise refuse("bits.shape", sent.shape, f"ask for 1 to {limits.RETURNED_COUNTS:,} counts. {advice}")
    s = s.replace(sequence_length=sent.shape[1])
    run = _read_run(s, engine, seed, workers, progress)
    from mcfusion.simulation.engines import make_engine

    drawing = make_engine(run, first_hop(s), summed=False)
    try:
        counts = np.empty((len(sent), *drawing.shape), dtype=np.int64)
    except MemoryError:
        raise refuse("bits.shape", sent.shape, f"needs {8e-9 * size:.1f} GB of memory. {advice}") from None

    def fill(chunk: slice) -> None:
        counts[chunk] = drawing.receive(run.stream(chunk.start), sent[chunk])

    work = drawing.work * s.sequence_length + math.prod(drawing.shape)
    list(run.chunks(fill, len(sent), work))
    return counts
