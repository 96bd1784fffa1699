"""Measured counts in place of the first hop's physics, and what they can and cannot tell. Notebook 16.

A trace is each receiver's mean count against the time since one release. A response holds those counts
at fixed samples. Either must be what *one* release leaves, since eq. (3) adds it up for every "1".
"""

import numpy as np

from mcfusion.arrays import Array
from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario.keys import ROUNDING, Keys

_NOTICEABLE = 0.01  # of the peak: ten releases would add a tenth of it to every sample
_LEVEL = 0.9  # even the slow tail of diffusion along a tube falls to 0.85 from one quarter to the next


def symbols_in_trace(s: Keys) -> int:
    """How many symbols have all their samples within the trace. 0 if there is none, or no timing yet."""
    has_samples = s.rx_sample_times or s.rx_samples and s.rx_sample_step
    if not (s.rx_trace and s.symbol_interval and has_samples):
        return 0
    spare_time = s.rx_trace[-1][0] * ROUNDING - s.rx_offsets[-1]
    return int(np.clip(spare_time // s.symbol_interval + 1, 0, 1e18))


def known_lags(s: Keys) -> int:
    """For how many symbols of the sequence a release's counts are known.

    Zeros follow a response, and a trace that has returned to zero. Nothing follows any other trace.
    """
    if s.rx_trace and any(s.rx_trace[-1][1:]):
        return min(s.sequence_length, symbols_in_trace(s))
    return s.sequence_length


def measured_counts(s: Keys) -> Array:
    """The mean counts as [receiver, lag, sample], for the lags that are known.

    Sample m of lag j is read from a trace at the time j T + t_m, on the straight line between two rows.
    """
    lags = known_lags(s)
    if s.rx_trace:
        times, *receivers = np.transpose(s.rx_trace)
        sample_times = s.times_since_release(s.rx_offsets)[:lags]
        return np.array([np.interp(sample_times, times, counts) for counts in receivers])
    padded = np.pad(np.array(s.rx_response), [(0, 0), (0, lags), (0, 0)])
    return padded[:, :lags]


def refuse_late_start(s: Keys) -> None:
    """Refuse a trace that misses the first sample, or has no row in the first symbol interval."""
    times = [row[0] for row in s.rx_trace or ()]
    first_row, second_row, *_ = times
    last_row = times[-1]
    first_sample = s.rx_offsets[0]
    lost_its_unit = not any(0 < time <= s.symbol_interval * ROUNDING for time in times)
    if lost_its_unit or not first_row / ROUNDING <= first_sample <= last_row * ROUNDING:
        raise ScenarioError(
            f"rx_trace has the times {first_row:g}, {second_row:g}, ... {last_row:g} s, so it misses the "
            f"sample at {first_sample:g} s. Count time from the release, and give its unit, as in 'time_ms'."
        )


def refuse_early_end(s: Keys, needed: int) -> None:
    """Refuse a trace that tells of fewer than the `needed` symbols, so that no count is made up."""
    symbols = known_lags(s)
    if s.rx_trace and symbols < needed:
        mend = (
            f"Or set sequence_length to {symbols}, if you send no more." if symbols else "Or sample earlier."
        )
        raise ScenarioError(
            f"rx_trace ends at {s.rx_trace[-1][0]:g} s, which covers {symbols} symbols, not "
            f"{s.sequence_length}. Record for longer, or end it with a zero if no molecule is left. {mend}"
        )


def _keeps_a_level(times: Array, counts: Array) -> bool:
    """Whether one receiver's counts rest on a floor above zero, at their end or from before the release."""
    noticeable = _NOTICEABLE * counts.max()
    second_half = np.interp(times[-1] * np.linspace(0.5, 1, 1000), times, counts)
    third_quarter, last_quarter = second_half.reshape(2, -1).mean(axis=1)
    ends_level = second_half.min() > noticeable and last_quarter > _LEVEL * third_quarter
    is_on_floor = noticeable < counts[0] < 1.5 * counts.min()
    return ends_level or is_on_floor and times[0] <= 0


def refuse_baseline(s: Keys) -> None:
    """Refuse a trace that holds more than one release leaves: a background, or a running total."""
    times, *receivers = np.transpose(s.rx_trace or ())
    for receiver, counts in enumerate(receivers, start=1):
        if _keeps_a_level(times, counts):
            raise ScenarioError(
                f"rx_trace does not fall toward zero: receiver {receiver} ends at {counts[-1]:g}, and that "
                "would be added again for every release. Take a baseline off, and give it as rx_noise. "
                "Turn a running total into the count of each sample. Record a pulse until it has passed. "
                "If the molecules really stay, give mean_counts(s) as rx_response."
            )


def refuse_chances(s: Keys, tx_molecules: object) -> None:
    """Refuse a table that comes with `tx_molecules` and is small enough to hold one molecule's chances."""
    if measured_counts(s).sum(axis=2).max() <= 1:
        advice = "Multiply the table by the molecules released if it holds chances, and leave this key out."
        raise refuse("tx_molecules", tx_molecules, f"a measured table is taken as mean counts. {advice}")
