"""Checks that involve more than one key."""

from collections.abc import Mapping

import numpy as np

from mcfusion import limits
from mcfusion.arrays import Array
from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario.keys import KEYS, REQUIRED, REQUIRED_IF_NOISY, SECOND_HOP, Keys, read_value

_ROUNDING = 1 + 1e-9


def _check_present(s: Keys, given: Mapping[str, object]) -> None:
    if s.rx_response and s.rx_trace:
        raise ScenarioError("rx_response and rx_trace both describe the first hop. Keep one.")
    required = [key for key in REQUIRED if not (key == "rx_sample_step" and s.rx_sample_times)]
    if s.measured:  # only the reports then need a geometry
        timing = [key for key in required if key.startswith(("symbol_", "rx_sample")) and s.rx_trace]
        required = [*timing, "symbol_interval", "rx_positions", "report_diffusion"] if s.noisy else timing
    if missing := [key for key in KEYS if key in required and getattr(s, key) is None]:
        raise ScenarioError(f"missing {', '.join(missing)}. Add a value for each.")
    if s.noisy and (missing := [key for key in REQUIRED_IF_NOISY if getattr(s, key) is None]):
        raise ScenarioError(f"missing {', '.join(missing)}. Add each, or set reporting to 'perfect'.")
    for key in () if s.noisy or "reporting" in given else SECOND_HOP:
        if given.get(key, KEYS[key].default) != KEYS[key].default:
            advice = "has no effect without fc_position. Add that, or set reporting to 'perfect'."
            raise refuse(key, getattr(s, key), advice)


def _check_sizes(s: Keys) -> None:
    sizes = {"rx_radius": s.receivers, "rx_names": s.receivers, "rx_weights": s.rx_samples}
    sizes["rx_sample_times"] = s.rx_samples
    if s.noisy:
        sizes |= {"rx_positions": s.receivers, "report_molecules": s.receivers, "fc_weights": s.fc_samples}
    for key, size in sizes.items():
        value = getattr(s, key)
        if isinstance(value, tuple) and len(value) != size:
            each = "sample" if key.endswith(("weights", "times")) else "receiver"
            raise refuse(key, value, f"has {len(value)} items. Give {size}, one for each {each}.")
    samples = s.receivers * s.sequence_length * max(s.rx_samples, s.fc_samples if s.noisy else 0)
    read_value("sequence_length", s.sequence_length)  # it may have come from a table
    if samples > limits.SAMPLES_IN_SEQUENCE:
        advice = f"receivers x samples x length is {samples:,}. Keep it to {limits.SAMPLES_IN_SEQUENCE:,}."
        raise refuse("sequence_length", s.sequence_length, advice)


def _check_phase(s: Keys, key: str, times: Array, phase: str, length: float) -> None:
    """Refuse sample times, set by `key`, that run past their part of the symbol."""
    if times[-1] > length * _ROUNDING:
        cause = f"sample {len(times)}, at {times[-1]:g} s, runs past {phase} ({length:g} s)."
        advice = "Take fewer samples, sample earlier, lengthen the phase or add the unit."
        raise refuse(key, getattr(s, key), f"{cause} {advice}")


def _check_timing(s: Keys) -> None:
    if s.rx_sample_times and s.rx_sample_step:
        raise refuse("rx_sample_step", s.rx_sample_step, "rx_sample_times stands in its place. Keep one.")
    if s.noisy:
        if (rest := s.symbol_interval - s.report_time) <= 0:
            advice = f"must be less than symbol_interval ({s.symbol_interval:g} s). Report earlier."
            raise refuse("report_time", s.report_time, advice)
        times = s.fc_sample_step * np.arange(1, s.fc_samples + 1)
        _check_phase(s, "fc_sample_step", times, "symbol_interval - report_time", rest)
    key = "rx_sample_step" if s.rx_sample_step else "rx_sample_times"
    phase = "report_time" if s.noisy else "symbol_interval"
    _check_phase(s, key, s.rx_offsets, phase, getattr(s, phase) or np.inf)


def symbols_in_trace(s: Keys) -> int:
    """How many symbols have all their samples within the trace. 0 if there is none, or no timing yet."""
    if not (s.rx_trace and s.symbol_interval and s.rx_samples):
        return 0
    later = (s.rx_trace[-1][0] * _ROUNDING - s.rx_offsets[-1]) / s.symbol_interval
    return int(min(later, 1e18)) + 1 if later >= 0 else 0


def _check_trace(s: Keys, times: list[float]) -> None:
    """Refuse a sample that the trace does not cover, so that no count is made up."""
    is_coarse = not any(0 < t <= s.symbol_interval * _ROUNDING for t in times)  # as if it lost its unit
    if is_coarse or times[0] > s.rx_offsets[0] * _ROUNDING:
        cause = f"rx_trace starts with the times {times[0]:g} s and {times[1]:g} s, so it misses the sample"
        advice = "Count time from the release, and give its unit, as in 'time_ms'."
        raise ScenarioError(f"{cause} at {s.rx_offsets[0]:g} s. {advice}")
    if s.sequence_length > (symbols := symbols_in_trace(s)):
        advice = "Leave sequence_length unset, or lower it" if symbols else "Sample earlier"
        cause = f"rx_trace ends at {times[-1]:g} s, which covers {symbols} symbols"
        raise ScenarioError(f"{cause}, not {s.sequence_length}. {advice}, or give a longer trace.")


def _check_metres(s: Keys) -> None:
    """Refuse a length far beyond any molecule's reach: its unit was left out."""
    spread = np.sqrt(2 * max(s.diffusion or 0, s.report_diffusion) * s.symbol_interval)
    reach = spread + np.linalg.norm(s.flow) * s.symbol_interval
    longest = max(100 * reach, 1e-3)
    # A measured response has no transmitter, so measure from a device that is surely not astray.
    origin = np.array(s.tx_position or min(s.fc_position, s.rx_positions[0], key=np.linalg.norm))
    astray = "tx_position" if np.abs(origin).max() > np.abs(s.rx_positions).max() else "rx_positions"
    lengths = {"rx_radius": np.max(s.rx_radius or 0), astray: np.abs(s.rx_positions - origin).max()}
    if s.noisy:
        lengths |= {"fc_radius": s.fc_radius, "fc_position": np.abs(s.fc_position - origin).max()}
    for key, length in lengths.items():
        if length > longest:
            cause = f"a bare length is in metres, and molecules travel about {reach:.1g} m in a symbol."
            raise refuse(key, getattr(s, key), f"{cause} Add or check the unit, as in '{length:g} um'.")


def _check_overlap(s: Keys) -> None:
    if s.rx_names and s.tx_position in s.rx_positions:
        name = s.rx_names[s.rx_positions.index(s.tx_position)]
        raise refuse("rx_names", name, "is at tx_position. If it is the transmitter, remove its row.")
    centres = np.array(s.rx_positions)
    radii = np.broadcast_to(s.rx_radius or 0, s.receivers)
    if s.noisy:
        centres = np.vstack([centres, s.fc_position])
        radii = np.append(radii, s.fc_radius)
    for k in range(1, len(centres)):
        distances = np.linalg.norm(centres[:k] - centres[k], axis=1)
        for other in np.flatnonzero(distances * _ROUNDING < radii[:k] + radii[k]):
            is_fc = k == s.receivers
            key, radius = ("fc_position", "fc_radius") if is_fc else ("rx_positions", "rx_radius")
            pair = f"receiver {other + 1} and {'the fusion centre' if is_fc else f'receiver {k + 1}'}"
            sizes = f"{distances[other]:.3g} m apart and their radii add to {radii[other] + radii[k]:.3g} m"
            advice = f"Move them apart or reduce {radius}."
            raise refuse(key, getattr(s, key), f"{pair} overlap: their centres are {sizes}. {advice}")


def _check_absorbing(s: Keys, source: str, paths: Array, radius: object, diffusion: float) -> None:
    """Refuse a hop that the solver cannot take. `paths` lead from the key `source` to the spheres."""
    distances = np.linalg.norm(paths, axis=1)
    for k in np.flatnonzero(distances / _ROUNDING <= radius):
        sphere = f"receiver {k + 1}" if source == "tx_position" else "the fusion centre"
        raise ScenarioError(f"{source} is inside {sphere} or on its surface, which absorbs. Move it out.")
    peclet = np.linalg.norm(s.flow) * distances.max() / diffusion
    if peclet > limits.ABSORBING_PECLET:
        advice = f"absorbing spheres take up to {limits.ABSORBING_PECLET}. Slow the flow."
        raise refuse("flow", s.flow, f"the Peclet number v d / D is {peclet:.4g}, and {advice}")


def check_together(s: Keys, given: Mapping[str, object]) -> None:
    """Raise ScenarioError unless the keys of `s`, of which the user wrote `given`, can all hold."""
    _check_present(s, given)
    _check_sizes(s)
    _check_timing(s)
    if s.rx_trace:
        _check_trace(s, [row[0] for row in s.rx_trace])
    if s.noisy or not s.measured:
        _check_metres(s)
        _check_overlap(s)
    if s.rx_model == "absorbing":
        if s.receivers > (most := limits.ABSORBING_RECEIVERS):
            raise refuse("rx_model", "absorbing", f"takes up to {most} receivers, not {s.receivers}.")
        paths = np.subtract(s.rx_positions, s.tx_position)
        _check_absorbing(s, "tx_position", paths, s.rx_radius, s.diffusion)
    if s.noisy and s.fc_model == "absorbing":
        paths = np.subtract(s.fc_position, s.rx_positions)
        _check_absorbing(s, "rx_positions", paths, s.fc_radius, s.report_diffusion)
