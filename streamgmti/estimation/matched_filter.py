"""The maximum-likelihood state of one passage, with what is unknown of the radar and the vehicle as priors.

The unknowns are the echo's complex amplitude; outward velocity, sideways velocity and azimuth; the beam's
pointing and width; each aft channel's phase and gain; and smooth fading. Range comes from the envelope.
"""

from dataclasses import dataclass

import numpy as np

from streamgmti.antenna import two_way_amplitude
from streamgmti.detection.clusters import sub_cell
from streamgmti.estimation.beam import POLAR_STEPS
from streamgmti.estimation.focus import calm_weights
from streamgmti.estimation.strip import Strip
from streamgmti.geometry import Motion

# Fading is a smooth random function of the aspect, of one of these strengths, with these prior odds.
_FADING_SIGMAS, _FADING_ODDS = np.array([0.003, 0.08, 0.3]), np.array([0.6, 0.2, 0.2])
_FADING_ORDERS = np.arange(1, 9)
_FADING_SHAPE = np.exp(-((_FADING_ORDERS / 3.5) ** 2) / 2)
_BEAMWIDTH_SIGMA, _GAIN_SIGMA = 0.05, 0.004
# What the ground cannot tell of the pointing, in beamwidths, and of the phase between channels.
_POINTING_FLOOR, _PHASE_FLOOR_RAD = 0.001, 0.002
# Interpolation and an unknown range response leave this error, in bins.
_RANGE_FLOOR_BINS = 0.02
_OFFSETS = np.array([-0.4, 0.0, 0.4])
_MAX_ITERATIONS = 6


@dataclass(frozen=True)
class Fit:
    """`snr` is the matched filter's. `steady_snr` counts only what stands out of the local residual too."""

    motion: Motion
    covariance: np.ndarray
    offset_bins: float
    snr: float
    steady_snr: float
    amplitude: float
    echo: np.ndarray
    weights: np.ndarray


def fit_passage(strip: Strip, motion: Motion, offset_bins: float) -> Fit:
    """Gauss-Newton from a motion that is within the main peak of the likelihood."""
    beam, plan = strip.beam, strip.beam.plan
    pose = beam.flight.pose(motion.time_s)
    polar = motion.polar(pose)
    pointing, phases = beam.calibration.alignment.uncertainty(float(np.mean(strip.range_m)))
    nuisance = np.array([np.hypot(pointing / plan.beamwidth_rad, _POINTING_FLOOR), _BEAMWIDTH_SIGMA])
    nuisance = np.concatenate(
        [nuisance, np.hypot(phases, _PHASE_FLOOR_RAD), np.full(len(phases), _GAIN_SIGMA)]
    )
    weights = np.ones(len(strip.range_m))
    for iteration in range(_MAX_ITERATIONS):
        model, slopes = _linearize(strip, polar, motion.time_s)
        if iteration == 1:
            motion, offset_bins = _place(
                strip, Motion.from_polar(polar, pose), model * weights[:, None], offset_bins
            )
            polar = motion.polar(pose)
            model, slopes = _linearize(strip, polar, motion.time_s)
        echo = strip.at_offset(offset_bins)
        if iteration == 0:
            weights = calm_weights(echo)
        root = np.sqrt(2 * weights)[:, None]
        amplitude = np.vdot(model * root, echo * root) / (np.sum(np.abs(model * root) ** 2) + 1e-30)
        residual = echo - amplitude * model
        design = (amplitude * slopes * root).reshape(len(slopes), -1)
        step, covariance = _solve(design, (residual * root).ravel(), nuisance, plan.beamwidth_rad)
        weights = calm_weights(residual - amplitude * np.tensordot(step, slopes, 1))
        polar[1:] += step[:3]
        if iteration > 1 and np.all(step[:3] ** 2 < 0.25 * np.diag(covariance)):
            break
    power = np.abs(amplitude) ** 2 * np.sum(np.abs(model) ** 2, axis=1)
    steady_snr = float(
        abs(np.vdot(model * weights[:, None], echo)) ** 2
        / (weights @ np.sum(np.abs(model) ** 2, axis=1) + 1e-30)
    )
    motion = Motion.from_polar(polar, pose)
    range_sigma_m = plan.config.radar.range_spacing_m * np.hypot(
        _RANGE_FLOOR_BINS, 0.7 / np.sqrt(steady_snr + 1)
    )
    full = beam.covariance(motion, covariance, range_sigma_m)
    return Fit(
        motion, full, offset_bins, float(power.sum()), steady_snr, float(abs(amplitude)), echo, weights
    )


def _linearize(strip: Strip, polar: np.ndarray, time_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The whitened (block, output) echo of unit amplitude, and its derivatives by each unknown."""
    plan, pose = strip.beam.plan, strip.beam.flight.pose(time_s)
    phase, beams = strip.residual_phase(Motion.from_polar(polar, pose))
    steering = strip.beam.steering(beams) * np.exp(1j * phase)[:, None]
    pattern = two_way_amplitude(beams)[:, None]
    response, by_pointing = (
        steering * pattern,
        steering * (two_way_amplitude(beams + 1e-6)[:, None] - pattern) / 1e-6,
    )
    by_beams = by_pointing - 1j * plan.beamwidth_rad * plan.phase_slopes * response
    aft = np.eye(plan.channels)[1:, None, :] * response
    model, turning, pointing, *by_channel = strip.whiten(np.array([response, by_beams, by_pointing, *aft]))
    by_state = []
    for step in POLAR_STEPS:
        new_phase, new_beams = strip.residual_phase(Motion.from_polar(polar + step, pose))
        by_state.append(
            (1j * (new_phase - phase)[:, None] * model + (new_beams - beams)[:, None] * turning) / step.sum()
        )
    waves = np.cos(np.pi * np.outer(_FADING_ORDERS, np.clip(beams / 2.4 + 0.5, 0, 1)))
    fading = (waves * (_FADING_SHAPE / np.sqrt(_FADING_SHAPE @ _FADING_SHAPE / 2))[:, None])[
        :, :, None
    ] * model
    radar = [pointing, beams[:, None] * pointing, *(1j * column for column in by_channel), *by_channel]
    return model, np.array([*by_state, model, 1j * model, *radar, *fading])


def _solve(
    design: np.ndarray, residual: np.ndarray, nuisance: np.ndarray, beamwidth_rad: float
) -> tuple[np.ndarray, np.ndarray]:
    """The step of every unknown, and the covariance of the first three, averaged over the strengths of fading."""
    normal, pull = (design.conj() @ design.T).real, (design.conj() @ residual).real
    loose = np.array([3 * beamwidth_rad, 10.0, 30.0, 10.0, 10.0])
    priors = np.array([[*loose, *nuisance, *[sigma] * len(_FADING_ORDERS)] for sigma in _FADING_SIGMAS])
    scaled = normal * priors[:, :, None] * priors[:, None, :] + np.eye(len(pull))
    covariances = np.linalg.inv(scaled) * priors[:, :, None] * priors[:, None, :]
    steps = covariances @ pull
    log_odds = np.log(_FADING_ODDS) + (steps @ pull - np.linalg.slogdet(scaled)[1]) / 2
    odds = np.exp(log_odds - log_odds.max())
    odds /= odds.sum()
    step = odds @ steps
    apart = (steps - step)[:, :3]
    return step, np.tensordot(odds, covariances[:, :3, :3] + apart[:, :, None] * apart[:, None, :], 1)


def _place(strip: Strip, motion: Motion, matched: np.ndarray, offset_bins: float) -> tuple[Motion, float]:
    """Move to the top of the range response, with the same Doppler history."""
    sums = np.abs(np.einsum("bo,bor->r", matched.conj(), strip.at_offset(offset_bins + _OFFSETS)))
    change = float(sub_cell(*sums)) * _OFFSETS[-1]
    spacing_m = strip.beam.plan.config.radar.range_spacing_m
    return strip.beam.shifted(motion, change * spacing_m, 0, 0), offset_bins + change
