"""Other explanations of an echo: a stationary point at any angle, or a vehicle that is already known."""

from dataclasses import dataclass

import numpy as np

from streamgmti.antenna import two_way_amplitude
from streamgmti.estimation.beam import Beam
from streamgmti.estimation.matched_filter import Fit
from streamgmti.estimation.strip import Strip
from streamgmti.geometry import Motion, ground_points

# Both hypotheses get a complex envelope of this many terms, so neither rests on the exact pattern or speed.
_ENVELOPE_TERMS = 8
# How far the channels may differ for a stationary point, in the main lobe and in the sidelobes.
_LEAK_MAIN_LOBE, _LEAK_SIDELOBE = 0.04, 0.25
# A vehicle must be the likelier by this log ratio, plus a share of its SNR for errors of the model.
_MARGIN, _MARGIN_SHARE, _MAX_MARGIN = 12.0, 0.03, 50.0
# The log odds against a bright point in any one cell of the ground.
_POINT_COST = 3.5
# The longest lorries.
VEHICLE_LENGTH_M = 19.0


@dataclass(frozen=True)
class Known:
    """A reported vehicle, or with no `covariance` an open track. `snr` is a power ratio."""

    motion: Motion
    covariance: np.ndarray | None
    snr: float


def stationary_twin(beam: Beam, motion: Motion, time_s: float) -> Motion | None:
    """The point at rest with a motion's range and range rate at one instant, if the ground has one."""
    pose = beam.flight.pose(time_s)
    sight = motion.seen_from(pose)
    cosine = -sight.range_rate_mps / np.linalg.norm(pose.velocity_mps)
    twin = Motion(time_s, np.append(ground_points(pose, sight.range_m, cosine), [0.0, 0.0]))
    return twin if abs(twin.seen_from(pose).range_m - sight.range_m) < 1e-6 * sight.range_m else None


def is_stationary(strip: Strip, fit: Fit) -> bool:
    beam, times = strip.beam, strip.pose.time_s
    phase, beams = strip.residual_phase(fit.motion)
    moving = strip.whiten(beam.steering(beams)) * np.exp(1j * phase)[:, None]
    span = (times - times[0]) / (times[-1] - times[0])
    envelopes = np.cos(np.pi * np.outer(np.arange(_ENVELOPE_TERMS), span))[:, :, None]
    root = np.sqrt(fit.weights)[:, None]
    echo = fit.echo * root
    as_vehicle, shape = _explained(envelopes * moving * root, echo)
    lit = np.sum(np.abs(np.tensordot(shape, envelopes, 1) * moving * root) ** 2, axis=1) + 1e-30
    twin = stationary_twin(beam, fit.motion, float(np.average(times, weights=lit)))
    if twin is None:
        return False
    twin_phase, twin_beams = strip.residual_phase(twin)
    channels = beam.steering(twin_beams) * np.exp(1j * twin_phase)[:, None]
    standing = strip.whiten(channels) * root
    amplitude = np.abs(np.tensordot(_explained(envelopes * standing, echo)[1], envelopes, 1))
    leak = np.sqrt(np.average(amplitude[:, 0] ** 2, weights=lit)) * np.where(
        np.abs(twin_beams) < 0.9, _LEAK_MAIN_LOBE, _LEAK_SIDELOBE
    )
    leaks = strip.whiten(np.eye(beam.plan.channels)[1:, None, :] * channels) * root * leak[:, None]
    columns = np.concatenate([envelopes * standing, *(envelopes * one for one in leaks)])
    as_point = _explained(columns, echo, np.arange(len(columns)) >= _ENVELOPE_TERMS)[0]
    if as_vehicle - as_point > min(_MARGIN + _MARGIN_SHARE * as_vehicle, _MAX_MARGIN) and (
        _over_many_points(strip, standing, echo, fit.model * root) > 2 * _MARGIN
    ):
        return False
    # The histories and phases agree. A vehicle may still show by filling the main lobe, twice a sidelobe's length.
    whole = _explained((moving * root * two_way_amplitude(beams)[:, None])[None], echo)[0]
    lobes = _explained(envelopes[:3] * standing * two_way_amplitude(twin_beams)[:, None], echo)[0]
    fills = np.ptp(beams) > 1.2 and whole > 0.95 * max(as_vehicle, as_point) - _MARGIN
    return not (fills and np.abs(twin_beams).min() > 0.9 and whole - lobes > 2 * _MARGIN + 0.15 * whole)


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


def relation(
    beam: Beam, motion: Motion, covariance: np.ndarray | None, snr: float, others: list[Known]
) -> str | None:
    """ "piece" or "sidelobe" where an echo belongs to one of the other vehicles."""
    plan = beam.plan
    spacing_m, dwell_s = plan.config.radar.range_spacing_m, beam.dwell_s(motion)
    pose = beam.flight.pose(motion.time_s + dwell_s * np.array([-0.3, 0.0, 0.3]))
    own, middle = motion.seen_from(pose), pose.select(1)
    # The range rate of one cycle of phase over the passage.
    resolution_mps = plan.wavelength_m / 2 / dwell_s
    for other in others:
        sight = other.motion.seen_from(pose)
        apart_m, rates = own.range_m[1] - sight.range_m[1], own.range_rate_mps - sight.range_rate_mps
        same_cell = np.abs(rates).max() < plan.cell_hz * plan.wavelength_m / 2
        # An unweighted range response is the worst, and 6 dB are allowed for the noise on both.
        sidelobes = min(4 / (np.pi * max(abs(apart_m) / spacing_m / 1.3, 0.1)) ** 2 + 1e-3, 0.1)
        if same_cell and snr < other.snr * sidelobes:
            return "sidelobe"
        if other.covariance is None or abs(apart_m) > VEHICLE_LENGTH_M + spacing_m:
            continue
        if abs(apart_m) < 2 * spacing_m and np.abs(rates).max() < 3 * resolution_mps:
            return "piece"
        if (
            abs(apart_m) < 2 * spacing_m
            and abs(rates[2] - rates[0]) < 3 * resolution_mps
            and snr < 0.01 * other.snr
        ):
            return "sidelobe"
        # Another part of one rigid body has the same velocity, so its Doppler tells how far along it lies.
        body = other.motion.at(motion.time_s)
        steps = [Motion(body.time_s, body.state + step).seen_from(middle) for step in np.eye(4)[:2]]
        slopes = np.array(
            [
                [step.range_m - sight.range_m[1], step.range_rate_mps - sight.range_rate_mps[1]]
                for step in steps
            ]
        )
        shift = np.linalg.lstsq(slopes.T, np.array([apart_m, rates[1]]))[0]
        part = Motion(body.time_s, body.state + np.append(shift, [0, 0]))
        rigid = np.abs(part.seen_from(pose).range_rate_mps - own.range_rate_mps).max() < 1.5 * resolution_mps
        spread_m = (
            np.inf if covariance is None else np.sqrt(np.trace(covariance[:2, :2] + other.covariance[:2, :2]))
        )
        placed = np.hypot(*(motion.state - part.state)[:2]) < 4 * spread_m + VEHICLE_LENGTH_M
        if rigid and placed and np.hypot(*shift) < VEHICLE_LENGTH_M:
            return "piece"
    return None
