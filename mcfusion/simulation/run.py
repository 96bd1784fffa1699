"""`simulate` and `sample_counts`. They check their arguments first, and only then load the compiler."""

import math
import os
from typing import TYPE_CHECKING, Any

from mcfusion import limits
from mcfusion.arrays import Array
from mcfusion.channel.validity import warn_if_model_is_poor
from mcfusion.detection.average import read_bits
from mcfusion.detection.rules import read_rule
from mcfusion.detection.thresholds import read_thresholds
from mcfusion.exceptions import AccuracyWarning, choose, refuse, warn
from mcfusion.results import SimulatedError
from mcfusion.scenario.record import Scenario, require_scenario
from mcfusion.scenario.units import to_whole

if TYPE_CHECKING:
    from mcfusion.simulation.trials import Run


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def read_seed(seed: Any) -> int:
    return to_whole("seed", seed, 0, 2**128)


def read_sequences(sequences: Any) -> int:
    return to_whole("sequences", sequences, 1, 1e15)


def _read_run(
    s: Scenario, engine: Any, seed: Any, workers: Any, progress: bool | None, pooled: bool
) -> "Run":
    engine, seed = choose("engine", engine, ("particle", "poisson", "stepping")), read_seed(seed)
    workers = usable_cores() if workers is None else to_whole("workers", workers, 1, 1024)
    if engine == "poisson":
        warn_if_model_is_poor(s, pooled)
    from mcfusion.simulation.trials import Run

    return Run(engine, seed, workers, progress)


def simulate(
    s: Scenario,
    rule: str | int,
    xi_rx: Any,
    xi_fc: Any = None,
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
    analysis's model). `until_errors` stops once every point has that many errors, with `sequences` as the
    ceiling. `workers` threads, all cores by default, give the same result. Long runs show `progress`.

    >>> from mcfusion import paper_scenario
    >>> run = simulate(paper_scenario(), "majority", 7, 3, sequences=20_000)
    >>> 3.5e-3 < run.low < run.total < run.high < 4.9e-3
    True
    """
    fusion = read_rule(s, rule)
    detector = read_thresholds(s, fusion, xi_rx, xi_fc)
    average = choose("average", average, ("all", "paper"))
    sequences = read_sequences(sequences)
    wanted = math.inf if until_errors is None else to_whole("until_errors", until_errors, 1, 1e15)
    run = _read_run(s, engine, seed, workers, progress, pooled=fusion.pools_counts)
    from mcfusion.simulation.tally import ERRORS
    from mcfusion.simulation.trials import run_trials

    tally = run_trials(s, fusion, detector, average, sequences, wanted, run)
    errors = tally.wrong[:, ERRORS].astype(int)
    if until_errors is not None and errors.min() < wanted:
        message = (
            f"Only {errors.min()} of {wanted} errors came in {sequences:,} sequences. Raise `sequences`."
        )
        warn(message, AccuracyWarning)
    total, miss, false_alarm, low, high = map(detector.shaped, (*tally.rates(), *tally.interval()))
    return SimulatedError(total, miss, false_alarm, low, high, detector.shaped(errors), tally.sequences)


def sample_counts(
    s: Scenario,
    bits: Any,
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
    if not 0 < sent.size * s.receivers * s.rx_samples <= limits.RETURNED_COUNTS:
        mend = (
            f"ask for between 1 and {limits.RETURNED_COUNTS:,} counts. Call again with another seed for more."
        )
        raise refuse("the shape of bits", sent.shape, mend)
    s = s.replace(sequence_length=sent.shape[1])
    run = _read_run(s, engine, seed, workers, progress, pooled=False)
    from mcfusion.simulation.trials import draw_counts

    return draw_counts(s, sent, run)
