"""What is true of each vehicle, and the best that any processor could do with it."""

import math
from typing import Any

import numpy as np

from streamgmti.records import STATE
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.aperture import REACH_BEAMS, Aperture
from streamgmti.simulation.driving import Drive
from streamgmti.simulation.receiver import Receiver
from streamgmti.simulation.scene import Scene
from streamgmti.simulation.traffic import Mover

_SAMPLES = 600
# A vehicle's velocity in space is the difference of its places over this time.
_STEP_S = 0.01
# A track reaches this far to each side of the crossing. Its rows are this far apart, unless they would be too many.
_TRACK_DWELLS = 3.0
_TRACK_STEP_S = 0.1
_MAX_TRACK_ROWS = 400


def describe(scene: Scene, aircraft: Aircraft, receiver: Receiver, mover: Mover) -> dict[str, Any]:
    """Its state at time 0, and its track if it drives. If the beam meets it, its matched SINR and Cramér-Rao bounds.

    These hold for one point of constant strength in even clutter of the mean power, with the calibration known, and
    with every change of its velocity known too.
    """
    radar = scene.radar
    vehicle = mover.vehicle
    drive = mover.drive()
    aperture = receiver.aperture
    truth: dict[str, Any] = dict(zip(STATE, _states(drive, np.zeros(1))[0].tolist(), strict=True))
    truth["pulse_snr_db"] = vehicle.snr_db
    times = np.linspace(0, scene.duration_s, 2 + int(8 * scene.duration_s / scene.dwell_s))
    slant, beams = aircraft.sight(drive.place(times), times)
    misses = np.abs(beams) + np.abs(slant - scene.mid_range_m) / (scene.range_bins * radar.range_spacing_m)
    near_s = times[np.argmin(misses)]
    if mover.lane is not None and mover.lane.curve.id:
        truth["road_id"] = mover.lane.curve.id
    if mover.drives:
        truth |= _track(scene, aircraft, drive, near_s)
    times = np.linspace(max(near_s - 2 * scene.dwell_s, 0), min(near_s + 2 * scene.dwell_s, scene.duration_s), _SAMPLES)
    slant, beams = aircraft.sight(drive.place(times), times)
    center_s = float(times[np.argmin(np.abs(beams))])
    places = (slant - radar.near_range_m) / radar.range_spacing_m
    seen = (places >= 0) & (places < scene.range_bins) & (np.abs(beams) < 1.13)
    if seen.sum() < 10:
        return truth
    pulses = (times[1] - times[0]) * radar.prf_hz
    times = times[seen]
    whitening = np.linalg.inv(np.linalg.cholesky(_interference(scene, aircraft, aperture, drive, times)))
    path = drive.place(times)

    def echo(change: np.ndarray) -> np.ndarray:
        moved = path + complex(*change[:2]) + complex(*change[2:]) * (times - center_s)
        slant_now, beams_now = aircraft.sight(moved, times)
        path_m = (slant_now - slant[seen])[:, None] - np.outer(beams_now * radar.beamwidth_rad, radar.phase_centers_m)
        channels = aperture.two_way(beams_now)[:, None] * np.exp(-4j * np.pi / radar.wavelength_m * path_m)
        return np.einsum("tij,tj->ti", whitening, channels).ravel() * math.sqrt(10 ** (vehicle.snr_db / 10) * pulses)

    signal = echo(np.zeros(4))
    steps = np.diag([1e-2, 1e-2, 1e-3, 1e-3]) * radar.wavelength_m / 10
    slopes = np.array([*((echo(step) - echo(-step)) / (2 * step.sum()) for step in steps), signal, 1j * signal])
    sinr = float(np.vdot(signal, signal).real)
    # The envelope alone tells the range; as a row of the design it keeps the inverse well conditioned.
    outward = complex(drive.place(np.asarray(center_s)) - aircraft.place(np.asarray(center_s)))
    envelope = np.array([outward.real, outward.imag, 0, 0, 0, 0])
    envelope *= math.sqrt(sinr) * receiver.bandwidth_rad / radar.range_spacing_m / slant[seen].mean()
    design = np.vstack([slopes.real.T, slopes.imag.T, envelope])
    bounds = np.linalg.norm(np.linalg.inv(np.linalg.qr(design, mode="r")), axis=1) / math.sqrt(2)
    truth |= {"beam_center_time_s": center_s, "matched_sinr_db": 10 * math.log10(sinr)}
    return truth | {f"bound_{key}": float(bound) for key, bound in zip(STATE, bounds, strict=False)}


def _states(drive: Drive, times: np.ndarray) -> np.ndarray:
    """(time, state), in the order of `STATE`."""
    return np.column_stack([drive.place(times), drive.velocity(times)]).view(float)


def _track(scene: Scene, aircraft: Aircraft, drive: Drive, crossing_s: float) -> dict[str, Any]:
    reach_s = _TRACK_DWELLS * scene.dwell_s
    start_s = max(crossing_s - reach_s, 0)
    stop_s = min(crossing_s + reach_s, scene.duration_s)
    times = np.linspace(start_s, stop_s, min(2 + int((stop_s - start_s) / _TRACK_STEP_S), _MAX_TRACK_ROWS))
    slant_m = aircraft.sight(drive.place(times), times)[0]
    outward = drive.place(np.asarray(crossing_s)) - aircraft.place(np.asarray(crossing_s))
    rows = np.column_stack([times, _states(drive, times), slant_m])
    return {"sight_azimuth_rad": float(np.angle(outward)), "track": rows.round(4).tolist()}


def _interference(scene: Scene, aircraft: Aircraft, aperture: Aperture, drive: Drive, times: np.ndarray) -> np.ndarray:
    """(time, channel, channel) covariance of noise and of all the ground that has the vehicle's aliased Doppler."""
    radar = scene.radar
    velocity = aircraft.velocity(times)
    points = aircraft.world.surface(drive.place(times))
    own_mps = (aircraft.world.surface(drive.place(times) + drive.velocity(times) * _STEP_S) - points) / _STEP_S
    slant, beams = aircraft.sight(drive.place(times), times)
    speed = np.linalg.norm(velocity, axis=1)
    alias_beams = radar.wavelength_m * radar.prf_hz / (2 * speed * radar.beamwidth_rad)
    nearest = (
        beams - np.sum((points - aircraft.position(times)) * own_mps, axis=1) / slant / speed / radar.beamwidth_rad
    )
    nearest -= alias_beams * np.rint(nearest / alias_beams)
    reach = math.ceil(REACH_BEAMS / alias_beams.min())
    grounds = nearest[:, None] + np.outer(alias_beams, np.arange(-reach, reach + 1))
    powers = (
        10 ** (scene.ground.clutter_db / 10)
        * (alias_beams / aperture.energy_beams)[:, None]
        * aperture.two_way(grounds) ** 2
    )
    steering = np.exp(
        4j * np.pi / radar.wavelength_m * radar.beamwidth_rad * grounds[..., None] * radar.phase_centers_m
    )
    return np.asarray(np.eye(steering.shape[2]) + np.einsum("tk,tki,tkj->tij", powers, steering, steering.conj()))
