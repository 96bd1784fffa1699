"""Checks that involve more than one key."""

import math
from collections.abc import Mapping

import numpy as np

from mcfusion.arrays import Array, Numbers
from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario import limits
from mcfusion.scenario.keys import (
    KEYS,
    REQUIRED,
    REQUIRED_IF_NOISY,
    ROUNDING,
    SECOND_HOP,
    TIMING,
    Keys,
    read_value,
)
from mcfusion.scenario.measured import refuse_early_end, refuse_late_start


def check_together(s: Keys, given: Mapping[str, object]) -> None:
    """Raise ScenarioError unless the keys of `s`, of which the user wrote `given`, can all hold."""
    _check_present(s, given)
    _check_sizes(s)
    _check_timing(s)
    if s.rx_trace:
        refuse_late_start(s)
        # With the length unset, a short trace still has mean counts. It is its error that is refused.
        refuse_early_end(s, needed=s.sequence_length if "sequence_length" in given else 1)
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


def _refuse(s: Keys, key: str, mend: str) -> ScenarioError:
    """The error for one key, with the value that it has in `s`."""
    return refuse(key, getattr(s, key), mend)


def _require(s: Keys, keys: tuple[str, ...], advice: str) -> None:
    if missing := [key for key in KEYS if key in keys and getattr(s, key) is None]:
        raise ScenarioError(f"missing {', '.join(missing)}. {advice}")


def _check_present(s: Keys, given: Mapping[str, object]) -> None:
    """Refuse a key that is needed and missing, or one that is given and cannot be used."""
    if s.rx_response and s.rx_trace:
        raise ScenarioError("rx_response and rx_trace both describe the first hop. Keep one.")
    required: tuple[str, ...] = () if s.rx_response else TIMING
    if not s.measured:
        required = REQUIRED
    elif s.noisy:  # the reports still need a geometry
        required += ("symbol_interval", "rx_positions", "report_diffusion")
    if s.rx_sample_times:
        required = tuple(key for key in required if key != "rx_sample_step")
    _require(s, required, "Add a value for each.")
    if s.noisy:
        _require(s, REQUIRED_IF_NOISY, "Add each, or set reporting to 'perfect'.")
    elif "reporting" not in given:
        for key, value in given.items():
            if key in SECOND_HOP and value != KEYS[key].default:
                advice = "Add that, or set reporting to 'perfect'."
                raise refuse(key, value, f"has no effect without fc_position. {advice}")


def _check_sizes(s: Keys) -> None:
    """Refuse a list that has not one item for each receiver or sample, and a sequence that is too large."""
    for_each_receiver = s.receivers, "receiver"
    for_each_sample = s.rx_samples, "sample"
    sizes = {"rx_radius": for_each_receiver, "rx_names": for_each_receiver}
    sizes |= {"rx_weights": for_each_sample, "rx_sample_times": for_each_sample}
    samples = s.rx_samples
    if s.noisy:
        sizes |= {"rx_positions": for_each_receiver, "report_molecules": for_each_receiver}
        sizes |= {"fc_weights": (s.fc_samples, "sample")}
        samples = max(samples, s.fc_samples)
    for key, (size, each) in sizes.items():
        value = getattr(s, key)
        if isinstance(value, tuple) and (items := len(value)) != size:
            raise refuse(key, value, f"has {items} items. Give {size}, one for each {each}.")
    read_value("sequence_length", s.sequence_length)  # it may have come from a table
    samples *= s.receivers * s.sequence_length
    if samples > limits.SAMPLES_IN_SEQUENCE:
        advice = f"receivers x samples x length is {samples:,}. Keep it to {limits.SAMPLES_IN_SEQUENCE:,}."
        raise refuse("sequence_length", s.sequence_length, advice)


def _check_timing(s: Keys) -> None:
    """The receivers sample before `report_time`, and the fusion centre in the rest of the symbol interval."""
    if s.rx_sample_times and s.rx_sample_step:
        raise refuse("rx_sample_step", s.rx_sample_step, "rx_sample_times stands in its place. Keep one.")
    phase, length = "symbol_interval", s.symbol_interval
    if s.noisy:
        phase, length = "report_time", s.report_time
        rest = s.symbol_interval - s.report_time
        if rest <= 0:
            advice = f"must be less than symbol_interval ({s.symbol_interval:g} s). Report earlier."
            raise refuse("report_time", s.report_time, advice)
        keys = f"fc_sample_step = {s.fc_sample_step} and fc_samples = {s.fc_samples}"
        _check_phase(keys, s.fc_offsets, "symbol_interval - report_time", rest)
    if s.rx_sample_step:
        keys = f"rx_sample_step = {s.rx_sample_step} and rx_samples = {s.rx_samples}"
        _check_phase(keys, s.rx_offsets, phase, length)
    elif s.rx_sample_times:
        _check_phase("rx_sample_times", s.rx_offsets, phase, length)


def _check_phase(keys: str, times: Array, phase: str, length: float) -> None:
    """Refuse sample times, set by `keys`, that run past their part of the symbol interval."""
    if (last := times[-1]) > length * ROUNDING:
        raise ScenarioError(
            f"{keys}: sample {times.size}, at {last:g} s, runs past {phase} ({length:g} s). "
            "Take fewer samples, sample earlier, lengthen the phase or add the unit."
        )


def _largest(lengths: Numbers) -> float:
    return np.abs(lengths).max()


def _check_metres(s: Keys) -> None:
    """Refuse a length far beyond sqrt(2 D T) + v T, a molecule's reach. Its unit was left out."""
    diffusion = max(s.diffusion or 0, s.report_diffusion)
    spread = np.sqrt(2 * diffusion * s.symbol_interval)
    reach = spread + math.hypot(*s.flow) * s.symbol_interval
    longest = max(100 * reach, 1e-3)
    # A measured response has no transmitter, so measure from a device that is surely not astray.
    origin = np.array(s.tx_position or min(s.fc_position, s.rx_positions[0], key=np.linalg.norm))
    astray = "tx_position" if _largest(origin) > _largest(s.rx_positions) else "rx_positions"
    lengths = {"rx_radius": s.rx_radius or 0, astray: s.rx_positions - origin}
    if s.noisy:
        lengths |= {"fc_radius": s.fc_radius, "fc_position": s.fc_position - origin}
    for key, values in lengths.items():
        if (length := _largest(values)) > longest:
            cause = f"a bare length is in metres, and molecules travel about {reach:.1g} m in a symbol."
            raise _refuse(s, key, f"{cause} Add or check the unit, as in '{length:g} um'.")


def _check_overlap(s: Keys) -> None:
    """Refuse two spheres whose centres are nearer than the sum of their radii."""
    for name, position in zip(s.rx_names or (), s.rx_positions):
        if position == s.tx_position:
            raise refuse("rx_names", name, "is at tx_position. If it is the transmitter, remove its row.")
    centres = np.array(s.rx_positions)
    radii = np.broadcast_to(s.rx_radius or 0, s.receivers)
    if s.noisy:
        centres = np.vstack([centres, s.fc_position])
        radii = np.append(radii, s.fc_radius)
    apart = np.linalg.norm(centres[:, None] - centres, axis=-1)
    needed = np.add.outer(radii, radii)
    overlaps = np.tril(apart * ROUNDING < needed, k=-1)  # each pair once
    for k, other in np.argwhere(overlaps):
        key, radius, sphere = "rx_positions", "rx_radius", f"receiver {k + 1}"
        if k == s.receivers:
            key, radius, sphere = "fc_position", "fc_radius", "the fusion centre"
        sizes = f"{apart[k, other]:.3g} m apart and their radii add to {needed[k, other]:.3g} m"
        cause = f"receiver {other + 1} and {sphere} overlap: their centres are {sizes}."
        raise _refuse(s, key, f"{cause} Move them apart or reduce {radius}.")


def _check_absorbing(s: Keys, source: str, paths: Array, radius: object, diffusion: float) -> None:
    """Refuse a hop that the solver cannot take. `paths` lead from the key `source` to the spheres."""
    distances = np.linalg.norm(paths, axis=1)
    for k in np.flatnonzero(distances / ROUNDING <= radius):
        sphere = f"receiver {k + 1}" if source == "tx_position" else "the fusion centre"
        raise ScenarioError(f"{source} is inside {sphere} or on its surface, which absorbs. Move it out.")
    peclet = math.hypot(*s.flow) * distances.max() / diffusion
    if peclet > limits.ABSORBING_PECLET:
        advice = f"absorbing spheres take up to {limits.ABSORBING_PECLET}. Slow the flow."
        raise refuse("flow", s.flow, f"the Peclet number v d / D is {peclet:.4g}, and {advice}")
