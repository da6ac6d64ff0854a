"""The maximum-likelihood state of one passage, with what is unknown of the radar and the vehicle as priors.

The unknowns are azimuth, outward and sideways velocity; the beam's pointing and width; each aft channel's
phase and gain; and the echo's complex envelope. That is a constant, slow fading, and one tone for each
further scatterer that the passage resolves. Range comes from the peak of the range response.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamgmti.association.beam import POLAR_STEPS
from streamgmti.detection.clusters import sub_cell
from streamgmti.estimation.focus import calm_weights
from streamgmti.estimation.strip import Strip
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.model.geometry import Motion
from streamgmti.support.signals import phasors

# Slow fading is a smooth random function of the aspect, of one of these strengths, with these prior odds.
_FADING_SIGMAS, _FADING_ODDS = np.array([0.003, 0.06, 0.25, 0.8]), np.array([0.7, 0.1, 0.1, 0.1])
_FADING_ORDERS = np.arange(1, 9)
_FADING_SHAPE = np.exp(-((_FADING_ORDERS / 3.5) ** 2) / 2)
_FADING_SHAPE /= np.sqrt(_FADING_SHAPE @ _FADING_SHAPE / 2)
# Tones are sought in cycles per beamwidth, from where fading ends, and kept above this SNR.
_TONES = np.concatenate([-np.arange(1.4, 14, 0.2)[::-1], np.arange(1.4, 14, 0.2)])
_TONE_SNR, _MAX_TONES, _TONE_SIGMA = 11.0, 4, 0.15
_BEAMWIDTH_SIGMA, _GAIN_SIGMA = 0.05, 0.004
# What the ground cannot tell of the pointing, in beamwidths, and of the phase between channels, at least
# and at most. The model is linear in them only that far, so more doubt is added to the azimuth afterwards.
_POINTING_BEAMS, _PHASE_RAD = (0.001, 0.04), (0.003, 0.15)
# Interpolation and an unknown range response leave this error, in bins.
_RANGE_FLOOR_BINS = 0.02
_OFFSETS = np.linspace(-0.75, 0.75, 7)
_MAX_ITERATIONS = 8


@dataclass(frozen=True)
class Fit:
    """`snr` is that of the whole model. `steady_snr` is what a point of constant strength holds of it,
    against the local residual, so a burst counts little.
    """

    motion: Motion
    covariance: np.ndarray
    offset_bins: float
    snr: float
    steady_snr: float


def fit_passage(strip: Strip, motion: Motion, offset_bins: float) -> Fit:
    """Gauss-Newton from a motion that is within the main peak of the likelihood."""
    beam, plan = strip.beam, strip.beam.plan
    motion, offset_bins = _place(strip, motion, offset_bins)
    pose, echo = beam.flight.pose(motion.time_s), strip.at_offset(offset_bins)
    polar, aspect = motion.polar(pose), (motion.time_s - strip.pose.time_s) / beam.dwell_s(motion)
    pointing, phases = beam.calibration.alignment.uncertainty(float(np.mean(strip.range_m)))
    radar = [np.clip(pointing / plan.beamwidth_rad, *_POINTING_BEAMS), _BEAMWIDTH_SIGMA]
    radar += [*np.clip(phases, *_PHASE_RAD), *[_GAIN_SIGMA] * len(phases)]
    waves = _FADING_SHAPE[:, None] * np.cos(np.pi * np.outer(_FADING_ORDERS, np.clip(aspect / 2.4 + 0.5, 0, 1)))
    point, slopes = _linearize(strip, polar, motion.time_s)
    weights = _steady(point, echo)[1]
    tones, amplitudes = _find_tones(point, echo, np.sqrt(weights), aspect)
    envelope = amplitudes @ phasors(2 * np.pi * np.outer(tones, aspect))
    weights = calm_weights(echo - envelope[:, None] * point)
    for iteration in range(_MAX_ITERATIONS):
        carriers = phasors(2 * np.pi * np.outer(tones, aspect))
        strength = np.linalg.norm(amplitudes) + 1e-30
        parts = [strength * carriers, 2j * np.pi * aspect * (amplitudes[:, None] * carriers)[1:], strength * waves]
        shapes = np.concatenate([parts[0], 1j * parts[0], parts[1], parts[2], 1j * parts[2]])
        columns = np.concatenate([slopes * envelope[:, None], shapes[:, :, None] * point])
        priors = [3 * plan.beamwidth_rad, 10, 30, *radar, *[10] * (2 * len(tones)), *[_TONE_SIGMA] * (len(tones) - 1)]
        residual, root = echo - (amplitudes @ carriers)[:, None] * point, np.sqrt(2 * weights)[:, None]
        step, covariance = _solve((columns * root).reshape(len(columns), -1), (residual * root).ravel(), priors)
        weights = calm_weights(residual - np.tensordot(step, columns, 1))
        own = step[len(slopes) :]
        envelope = amplitudes @ carriers + own @ shapes
        amplitudes = amplitudes + strength * (own[: len(tones)] + 1j * own[len(tones) : 2 * len(tones)])
        tones[1:] += own[2 * len(tones) : 3 * len(tones) - 1]
        polar[1:] += step[:3]
        point, slopes = _linearize(strip, polar, motion.time_s)
        if iteration and np.all(step[:3] ** 2 < 0.1 * np.diag(covariance)):
            break
    model, motion = envelope[:, None] * point, Motion.from_polar(polar, pose)
    steady_snr = _steady(point, echo)[0]
    snr = max(float(np.vdot(model, 2 * echo - model).real), steady_snr)
    # Where the channels differ in delay, it is unknown which has the stated range.
    delay_bins = beam.calibration.equalizer.delay_bins / 2
    range_sigma_m = plan.config.radar.range_spacing_m * math.hypot(
        _RANGE_FLOOR_BINS, delay_bins, 0.8 / np.sqrt(snr + 1)
    )
    covariance[0, 0] += (
        max(pointing**2 - (radar[0] * plan.beamwidth_rad) ** 2, 0) * (np.mean(strip.range_m) / polar[0]) ** 2
    )
    full = beam.covariance(motion, covariance, range_sigma_m)
    # The vehicle's middle may lie anywhere among its scatterers.
    powers = np.abs(amplitudes) ** 2 + 1e-60
    extent_m = np.sqrt(np.average(tones**2, weights=powers)) * plan.wavelength_m / 2 / plan.beamwidth_rad
    full[:2, :2] += np.eye(2) * extent_m**2 / 2
    return Fit(motion, full, offset_bins, snr, steady_snr)


def _steady(point: np.ndarray, echo: np.ndarray) -> tuple[float, np.ndarray]:
    """The SNR of a constant amplitude, and the weights that its residual gives the blocks."""
    weights, gains = calm_weights(echo), np.sum(np.abs(point) ** 2, axis=1) + 1e-60
    matched = np.sum(point.conj() * echo, axis=1)
    for _ in range(3):
        weights = calm_weights(echo - weights @ matched / (weights @ gains) * point)
    return float(abs(weights @ matched) ** 2 / (weights @ gains)), weights


def _find_tones(
    point: np.ndarray, echo: np.ndarray, weights: np.ndarray, aspect: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and amplitudes of the scatterers, one after another. The first has frequency zero."""
    gains = np.sqrt(weights * np.sum(np.abs(point) ** 2, axis=1)) + 1e-30
    series = weights * np.sum(point.conj() * echo, axis=1) / gains
    atoms = gains * phasors(2 * np.pi * np.outer(_TONES, aspect))
    # The slopes of the first stand in for slow fading and for what the motion still lacks.
    chosen, tones = [gains * aspect**order + 0j for order in (2, 1, 0)], [0.0]
    while True:
        basis = np.array(chosen)
        normal = basis.conj() @ basis.T
        fitted = np.linalg.solve(normal + np.diag(1e-9 * normal.diagonal() + 1e-60), basis.conj() @ series)
        rest = series - fitted @ basis
        powers = np.abs(atoms.conj() @ rest) ** 2 / (gains @ gains)
        powers[np.abs(_TONES[:, None] - tones).min(axis=1) < 0.9] = 0
        if len(tones) > _MAX_TONES or powers.max() < _TONE_SNR * max(np.median(powers) / 0.7, 1):
            break
        tones.append(_TONES[np.argmax(powers)])
        chosen.append(atoms[np.argmax(powers)])
    fitted[2] = gains @ (fitted[:3] @ basis[:3]) / (gains @ gains)
    return np.array(tones), fitted[2:]


def _linearize(strip: Strip, polar: np.ndarray, time_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The whitened (block, output) echo of a unit point, and its derivatives by the state and the radar."""
    plan, pose = strip.beam.plan, strip.beam.flight.pose(time_s)
    phase, beams = strip.residual_phase(Motion.from_polar(polar, pose))
    steering = strip.beam.steering(beams) * np.exp(1j * phase)[:, None]
    pattern = two_way_amplitude(beams)[:, None]
    response, by_pointing = (steering * pattern, steering * (two_way_amplitude(beams + 1e-6)[:, None] - pattern) / 1e-6)
    by_beams = by_pointing - 1j * plan.beamwidth_rad * plan.phase_slopes * response
    aft = np.eye(plan.channels)[1:, None, :] * response
    point, turning, pointing, *by_channel = strip.whiten(np.array([response, by_beams, by_pointing, *aft]))
    by_state = []
    for step in POLAR_STEPS:
        new_phase, new_beams = strip.residual_phase(Motion.from_polar(polar + step, pose))
        by_state.append(
            (1j * (new_phase - phase)[:, None] * point + (new_beams - beams)[:, None] * turning) / step.sum()
        )
    by_radar = [pointing, beams[:, None] * pointing, *(1j * column for column in by_channel), *by_channel]
    return point, np.array([*by_state, *by_radar])


def _solve(design: np.ndarray, residual: np.ndarray, sigmas: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """The step of every unknown, and the covariance of the first three, averaged over the strengths of fading."""
    normal, pull = (design.conj() @ design.T).real, (design.conj() @ residual).real
    priors = np.array([[*sigmas, *[sigma] * (len(pull) - len(sigmas))] for sigma in _FADING_SIGMAS])
    scaled = normal * priors[:, :, None] * priors[:, None, :] + np.eye(len(pull))
    covariances = np.linalg.inv(scaled) * priors[:, :, None] * priors[:, None, :]
    steps = covariances @ pull
    log_odds = np.log(_FADING_ODDS) + (steps @ pull - np.linalg.slogdet(scaled)[1]) / 2
    odds = np.exp(log_odds - log_odds.max())
    odds /= odds.sum()
    step = odds @ steps
    apart = (steps - step)[:, :3]
    return step, np.tensordot(odds, covariances[:, :3, :3] + apart[:, :, None] * apart[:, None, :], 1)


def _place(strip: Strip, motion: Motion, offset_bins: float) -> tuple[Motion, float]:
    """Move to the top of the range response, with the same Doppler history."""
    phase, beams = strip.residual_phase(motion)
    point = strip.whiten(strip.beam.response(beams)) * np.exp(1j * phase)[:, None]
    cells = strip.at_offset(offset_bins + _OFFSETS)
    weights = _steady(point, cells[:, :, len(_OFFSETS) // 2])[1]
    sums = np.abs(np.einsum("bo,bor->r", point.conj() * weights[:, None], cells))
    top = int(np.clip(np.argmax(sums), 1, len(sums) - 2))
    change = float(_OFFSETS[top] + sub_cell(*sums[top - 1 : top + 2]) * (_OFFSETS[1] - _OFFSETS[0]))
    spacing_m = strip.beam.plan.config.radar.range_spacing_m
    return strip.beam.shifted(motion, change * spacing_m, 0, 0), offset_bins + change
