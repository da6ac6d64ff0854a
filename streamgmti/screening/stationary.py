"""Testing an echo against a point at rest, at whatever angle would give it the same Doppler."""

import numpy as np

from streamgmti.association.beam import Beam
from streamgmti.calibration.equalizer import HALO_BINS
from streamgmti.estimation.focus import calm_weights
from streamgmti.estimation.strip import Strip, cut_strip
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.model.geometry import Motion, ground_points
from streamgmti.pulses.history import History

# Both hypotheses get a complex envelope of this many terms, so neither rests on the exact pattern or speed.
_ENVELOPE_TERMS = 8
# How far the channels may differ for a stationary point, in the main lobe, and in sidelobes or at the borders.
_LEAK_MAIN_LOBE, _LEAK_ELSEWHERE = 0.04, 0.3
# A real antenna's sidelobes may lie this far from the ideal ones.
_LOBE_SHIFT_BEAMS = 0.05
# A vehicle must be the likelier by this log ratio, plus a share of its SNR for errors of the model.
_MARGIN, _MARGIN_SHARE, _MAX_MARGIN = 12.0, 0.03, 50.0
# A point one PRF away is tried if its slope is this near, and wins if it holds this much more.
_ALIAS_SWEEP_CYCLES, _ALIAS_EXCESS = 60.0, 0.1
# The log odds against a bright point in any one cell of the ground.
_POINT_COST = 3.5
_MANY_MARGIN, _UNEXPLAINED_SHARE = 40.0, 0.15


def stationary_twin(beam: Beam, motion: Motion, time_s: float) -> Motion | None:
    """The point at rest with a motion's range and range rate at one instant, if the ground has one."""
    pose = beam.flight.pose(time_s)
    sight = motion.seen_from(pose)
    cosine = -sight.range_rate_mps / np.linalg.norm(pose.velocity_mps)
    twin = Motion(time_s, np.append(ground_points(pose, sight.range_m, cosine), [0.0, 0.0]))
    return twin if abs(twin.seen_from(pose).range_m - sight.range_m) < 1e-6 * sight.range_m else None


def stationary_point(strip: Strip, motion: Motion, offset_bins: float) -> Motion | None:
    """The point at rest that explains a motion's echo as well as the motion does, if there is one."""
    beam, times, echo = strip.beam, strip.pose.time_s, strip.at_offset(offset_bins)
    phase, beams = strip.residual_phase(motion)
    twin = stationary_twin(beam, motion, float(times.mean()))
    # A point that would sweep through the whole band of the strip cannot pass for this motion.
    if twin is None or _sweep_hz(strip, twin, phase) * strip.interval_s > 1:
        return None
    envelopes = _envelopes(times)
    moving, moving_aft = _responses(strip, phase, beams)
    pattern = two_way_amplitude(beams)[:, None]
    columns = np.concatenate([envelopes * moving, moving_aft * pattern])
    root = np.sqrt(calm_weights(echo))[:, None]
    for _ in range(2):
        model = np.tensordot(_explained(columns * root, echo * root)[1], columns, 1)
        root = np.sqrt(calm_weights(echo - model))[:, None]
    echo, model = echo * root, model * root
    as_vehicle, lit = _explained(columns * root, echo)[0], np.sum(np.abs(model) ** 2, axis=1) + 1e-30
    twin = stationary_twin(beam, motion, float(lit @ times / lit.sum()))
    if twin is None:
        return None
    twin_phase, twin_beams = strip.residual_phase(twin)
    standing, standing_aft = (each * root for each in _responses(strip, twin_phase, twin_beams))
    places = beam.plan.bin_at(strip.range_m) + offset_bins
    balanced = (np.abs(twin_beams) < 0.9) & (places > HALO_BINS) & (places < beam.plan.bins - 1 - HALO_BINS)
    leaks = standing_aft * np.where(balanced, _LEAK_MAIN_LOBE, _LEAK_ELSEWHERE)[:, None]
    as_point = _with_leaks(envelopes, standing, leaks, echo, lit)
    margin = min(_MARGIN + _MARGIN_SHARE * as_vehicle, _MAX_MARGIN)
    # Power that the vehicle leaves unexplained marks a row of bright points, in which chance does better.
    unexplained = max(np.vdot(echo, echo).real - 0.75 * echo.shape[1] * np.sum(root**2) - as_vehicle, 0)
    needed = _MANY_MARGIN + _UNEXPLAINED_SHARE * unexplained
    if as_vehicle - as_point > margin and _over_many_points(strip, standing, echo, model) > needed:
        return None
    # The histories and phases agree. A vehicle may still show by filling the main lobe, twice a sidelobe's length.
    if np.ptp(beams) > 1.2 and np.abs(twin_beams).min() > 0.9:
        whole = _explained((moving * root * pattern)[None], echo)[0]
        lobes = two_way_amplitude(twin_beams + np.array([[-_LOBE_SHIFT_BEAMS], [_LOBE_SHIFT_BEAMS]]))[:, :, None]
        shapes = (envelopes[:2, None] * lobes / lobes.max()).reshape(-1, len(times), 1)
        as_lobes = _with_leaks(shapes, standing, leaks, echo, lit)
        if whole > 0.95 * max(as_vehicle, as_point) - _MARGIN and whole - as_lobes > 2 * _MARGIN + 0.05 * whole:
            return None
    return twin


def aliased_point(strip: Strip, history: History, motion: Motion, offset_bins: float) -> Motion | None:
    """A point at rest whose Doppler is one PRF from a motion's, and which holds more of the echo.

    A bright point shows on such a line while their ranges cross, which is much of a short passage.
    """
    beam, times = strip.beam, strip.pose.time_s
    phase = strip.residual_phase(motion)[0]
    # The echo's middle is not known yet, but the slope of a point changes little along the strip.
    middle = motion.at(float(times.mean()))
    for step_mps in (-beam.plan.alias_mps, beam.plan.alias_mps):
        twin = stationary_twin(beam, beam.shifted(middle, 0, step_mps, 0), middle.time_s)
        if twin is None or _sweep_hz(strip, twin, phase) * (times[-1] - times[0]) > _ALIAS_SWEEP_CYCLES:
            continue
        own, lit = _energy(strip, motion, np.array([offset_bins]))
        time_s = float(lit @ times / lit.sum())
        twin = stationary_twin(beam, beam.shifted(motion.at(time_s), 0, step_mps, 0), time_s)
        other = cut_strip(beam, history, twin, times[0], times[-1]) if twin else None
        if twin and other and _energy(other, twin, np.arange(-3.0, 3.1, 0.5))[0] > (1 + _ALIAS_EXCESS) * own:
            return twin
    return None


def _energy(strip: Strip, motion: Motion, offsets_bins: np.ndarray) -> tuple[float, np.ndarray]:
    """The most that a range history gathers at any of these offsets, with free channels; and its share by block."""
    phase = strip.residual_phase(motion)[0]
    gains = np.linalg.norm(strip.whitening, axis=2).T[:, :, None]
    cells = (strip.at_offset(offsets_bins) * np.exp(-1j * phase)[:, None, None]).transpose(1, 0, 2)
    bases = np.linalg.qr(gains * _envelopes(strip.pose.time_s)[:, :, 0].T)[0]
    powers = np.sum(np.abs(bases @ (bases.transpose(0, 2, 1) @ cells)) ** 2, axis=0) + 1e-30
    best = powers[:, np.argmax(powers.sum(axis=0))]
    return float(best.sum()), best


def _sweep_hz(strip: Strip, twin: Motion, phase: np.ndarray) -> float:
    """How far a point's Doppler moves against that of the echo with this phase, from end to end of the strip."""
    return float(np.ptp(np.diff(strip.residual_phase(twin)[0] - phase) / np.diff(strip.pose.time_s)) / (2 * np.pi))


def _envelopes(times: np.ndarray) -> np.ndarray:
    span = (times - times[0]) / (times[-1] - times[0])
    return np.cos(np.pi * np.outer(np.arange(_ENVELOPE_TERMS), span))[:, :, None]


def _responses(strip: Strip, phase: np.ndarray, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whitened echo without the pattern, and each aft channel's part of it."""
    channels = strip.beam.steering(beams) * np.exp(1j * phase)[:, None]
    parts = strip.whiten(np.eye(channels.shape[1])[:, None, :] * channels)
    return parts.sum(axis=0), parts[1:]


def _with_leaks(
    shapes: np.ndarray, standing: np.ndarray, leaks: np.ndarray, echo: np.ndarray, lit: np.ndarray
) -> float:
    """The log ratio of a point whose aft channels may be off by `leaks` times its own amplitude."""
    amplitude = np.abs(_explained(shapes * standing, echo)[1] @ shapes[:, :, 0])
    scale = np.sqrt(lit @ amplitude**2 / lit.sum())
    columns = np.concatenate([shapes * standing, *(shapes * (scale * leak) for leak in leaks)])
    return _explained(columns, echo, np.arange(len(columns)) >= len(shapes))[0]


def _over_many_points(strip: Strip, standing: np.ndarray, echo: np.ndarray, model: np.ndarray) -> float:
    """The log ratio by which a vehicle beats any few points at rest in its range bin, focused in its place."""
    direction = standing.conj() / (np.linalg.norm(standing, axis=1, keepdims=True) + 1e-30)
    places = np.rint((strip.pose.time_s - strip.pose.time_s[0]) / strip.interval_s).astype(int)
    series = np.zeros((2, 2 * places[-1] + 2), complex)
    series[:, places] = np.sum(direction * np.array([echo, echo - model]), axis=2)
    focused = np.abs(np.fft.fft(series)) ** 2 / len(places)
    alone, beside = np.maximum(focused - _POINT_COST, 0).mean(axis=1) * len(places)
    return float(np.vdot(echo, echo).real - np.vdot(echo - model, echo - model).real + beside - alone)


def _explained(
    columns: np.ndarray, echo: np.ndarray, unit_prior: "np.ndarray | float" = 0.0
) -> tuple[float, np.ndarray]:
    """The log-likelihood ratio of the best sum of columns, and its coefficients."""
    flat = columns.reshape(len(columns), -1)
    normal, pull = flat.conj() @ flat.T, flat.conj() @ echo.ravel()
    ridge = unit_prior + 1e-7 * normal.diagonal().real + 1e-30
    coefficients = np.linalg.solve(normal + np.diag(ridge), pull)
    return float(np.vdot(pull, coefficients).real), coefficients
