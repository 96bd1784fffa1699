"""Checks that involve more than one key."""

from collections.abc import Mapping

import numpy as np

from mcfusion import limits
from mcfusion.exceptions import ScenarioError, refuse
from mcfusion.scenario.keys import KEYS, REQUIRED, REQUIRED_IF_NOISY, SECOND_HOP, Keys

_ROUNDING = 1 + 1e-9


def _check_present(s: Keys, given: Mapping[str, object]) -> None:
    required = [key for key in REQUIRED if not (key == "rx_sample_step" and s.rx_sample_times)]
    if s.rx_response:  # only the reports then need a geometry
        required = ["symbol_interval", "rx_positions", "report_diffusion"] if s.noisy else []
    if missing := [key for key in required if getattr(s, key) is None]:
        raise ScenarioError(f"missing {', '.join(missing)}. Add a value for each.")
    if s.noisy and (missing := [key for key in REQUIRED_IF_NOISY if getattr(s, key) is None]):
        raise ScenarioError(f"missing {', '.join(missing)}. Add each, or set reporting to 'perfect'.")
    for key in () if s.noisy or "reporting" in given else SECOND_HOP:
        if given.get(key, KEYS[key].default) != KEYS[key].default:
            mend = "has no effect without fc_position. Add that, or set reporting to 'perfect'."
            raise refuse(key, getattr(s, key), mend)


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
    if samples > limits.SAMPLES_IN_SEQUENCE:
        mend = f"receivers x samples x length is {samples:,}. Keep it to {limits.SAMPLES_IN_SEQUENCE:,}."
        raise refuse("sequence_length", s.sequence_length, mend)


def _check_phase(s: Keys, device: str, phase: str, length: float) -> None:
    """Refuse samples that run past their part of the symbol."""
    count = getattr(s, f"{device}_samples")
    step = getattr(s, f"{device}_sample_step")
    if step and count * step > length * _ROUNDING:
        cause = f"{device}_samples = {count} of them take {count * step:g} s, past {phase} ({length:g} s)."
        mend = "Take fewer samples, shorten the step or lengthen the phase."
        raise refuse(f"{device}_sample_step", step, f"{cause} {mend}")


def _check_timing(s: Keys) -> None:
    if s.noisy:
        if s.report_time >= s.symbol_interval:
            mend = f"must be less than symbol_interval ({s.symbol_interval:g} s). Report earlier."
            raise refuse("report_time", s.report_time, mend)
        _check_phase(s, "fc", "symbol_interval - report_time", s.symbol_interval - s.report_time)
    phase = "report_time" if s.noisy else "symbol_interval"
    length = getattr(s, phase)
    _check_phase(s, "rx", phase, length)
    if s.rx_sample_times and s.rx_sample_step:
        raise refuse("rx_sample_step", s.rx_sample_step, "rx_sample_times stands in its place. Keep one.")
    if s.rx_sample_times and s.rx_sample_times[-1] > length * _ROUNDING:
        mend = f"runs past {phase} ({length:g} s). Sample earlier, or add the unit."
        raise refuse("rx_sample_times", s.rx_sample_times, mend)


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
            mend = f"Move them apart or reduce {radius}."
            raise refuse(key, getattr(s, key), f"{pair} overlap: their centres are {sizes}. {mend}")


def _check_absorbing(s: Keys, source: str, paths: np.ndarray, radius: object, diffusion: float) -> None:
    distances = np.linalg.norm(paths, axis=1)
    if source == "tx_position" and s.receivers > limits.ABSORBING_RECEIVERS:
        raise refuse(
            "rx_model", "absorbing", f"takes up to {limits.ABSORBING_RECEIVERS} receivers, not {s.receivers}."
        )
    for k in np.flatnonzero(distances / _ROUNDING <= radius):
        raise ScenarioError(f"{source} is inside receiver {k + 1} or on its surface. Move it out.")
    peclet = np.linalg.norm(s.flow) * distances.max() / diffusion
    if peclet > limits.ABSORBING_PECLET:
        advice = f"absorbing spheres take up to {limits.ABSORBING_PECLET}. Slow the flow."
        raise refuse("flow", s.flow, f"the Peclet number v d / D is {peclet:.4g}, and {advice}")


def check_together(s: Keys, given: Mapping[str, object]) -> None:
    """Raise ScenarioError unless the keys of `s` describe a system that can exist."""
    _check_present(s, given)
    _check_sizes(s)
    _check_timing(s)
    if s.noisy or not s.rx_response:
        _check_metres(s)
        _check_overlap(s)
    if s.rx_model == "absorbing":
        _check_absorbing(
            s, "tx_position", np.subtract(s.rx_positions, s.tx_position), s.rx_radius, s.diffusion
        )
    if s.noisy and s.fc_model == "absorbing":
        _check_absorbing(
            s, "rx_positions", np.subtract(s.rx_positions, s.fc_position), s.fc_radius, s.report_diffusion
        )
