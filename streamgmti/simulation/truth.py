"""What is true of each vehicle, and the best that any processor could do with it."""

import math

import numpy as np

from streamgmti.model.antenna import two_way_amplitude
from streamgmti.records import STATE
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.ground import PATTERN_ENERGY_BEAMS
from streamgmti.simulation.receiver import REACH_BEAMS, Receiver
from streamgmti.simulation.scene import Scene, Vehicle

_SAMPLES = 600


def random_traffic(scene: Scene, aircraft: Aircraft) -> list[Vehicle]:
    traffic, random = scene.traffic, np.random.default_rng([scene.seed, 4])
    swath_m, vehicles = scene.range_bins * scene.radar.range_spacing_m, []
    for _ in range(traffic.count):
        speed, course = random.uniform(min(traffic.speed_mps), max(traffic.speed_mps)), random.uniform(0, 2 * np.pi)
        velocity = speed * np.array([math.cos(course), math.sin(course)])
        half_s = 0.75 * scene.dwell_s / max(1 - velocity[0] / scene.platform.speed_mps, 0.25)
        # Where the scene is too short or narrow for a whole passage, the vehicle takes its middle.
        time_s = scene.duration_s / 2 + random.uniform(-1, 1) * max(scene.duration_s / 2 - half_s, 0)
        range_m = scene.mid_range_m + random.uniform(-1, 1) * max(0.47 * swath_m - abs(velocity[1]) * half_s / 2, 0)
        position = aircraft.ground_on_axis(time_s, np.asarray(range_m)) - velocity * time_s
        state = dict(zip(STATE, [*position, *velocity], strict=True))
        vehicles.append(
            Vehicle(
                **state, snr_db=random.uniform(min(traffic.snr_db), max(traffic.snr_db)), fading_db=traffic.fading_db
            )
        )
    return vehicles


def describe(scene: Scene, aircraft: Aircraft, receiver: Receiver, vehicle: Vehicle) -> dict[str, float]:
    """Its state at time 0; and, if the beam meets it, its matched SINR and Cramér-Rao bounds.

    These hold for a steady point in even clutter of the mean power, with the calibration known.
    """
    radar, state = scene.radar, np.array([getattr(vehicle, key) for key in STATE])
    truth = dict(zip(STATE, state.tolist(), strict=True)) | {"pulse_snr_db": vehicle.snr_db}
    times = np.linspace(0, scene.duration_s, 2 + int(8 * scene.duration_s / scene.dwell_s))
    slant, beams = _sight(scene, aircraft, state, times)
    misses = np.abs(beams) + np.abs(slant - scene.mid_range_m) / (scene.range_bins * radar.range_spacing_m)
    near_s = times[np.argmin(misses)]
    times = np.linspace(max(near_s - 2 * scene.dwell_s, 0), min(near_s + 2 * scene.dwell_s, scene.duration_s), _SAMPLES)
    slant, beams = _sight(scene, aircraft, state, times)
    center_s = float(times[np.argmin(np.abs(beams))])
    places = (slant - radar.near_range_m) / radar.range_spacing_m
    seen = (places >= 0) & (places < scene.range_bins) & (np.abs(beams) < 1.13)
    if seen.sum() < 10:
        return truth
    pulses = (times[1] - times[0]) * radar.prf_hz
    times = times[seen]
    whitening = np.linalg.inv(np.linalg.cholesky(_interference(scene, aircraft, state, times)))

    def echo(change: np.ndarray) -> np.ndarray:
        moved = state + np.append(change[:2] - change[2:] * center_s, change[2:])
        slant_now, beams_now = _sight(scene, aircraft, moved, times)
        path_m = (slant_now - slant[seen])[:, None] - np.outer(beams_now * radar.beamwidth_rad, radar.phase_centers_m)
        channels = two_way_amplitude(beams_now)[:, None] * np.exp(-4j * np.pi / radar.wavelength_m * path_m)
        return np.einsum("tij,tj->ti", whitening, channels).ravel() * math.sqrt(10 ** (vehicle.snr_db / 10) * pulses)

    signal, steps = echo(np.zeros(4)), np.diag([1e-2, 1e-2, 1e-3, 1e-3]) * radar.wavelength_m / 10
    slopes = np.array([*((echo(step) - echo(-step)) / (2 * step.sum()) for step in steps), signal, 1j * signal])
    sinr = float(np.vdot(signal, signal).real)
    # The envelope alone tells the range; as a row of the design it keeps the inverse well conditioned.
    outward = np.append(state[:2] + state[2:] * center_s - aircraft.position(np.asarray(center_s))[:2], [0] * 4)
    envelope = outward / slant[seen].mean() * math.sqrt(sinr) * receiver.bandwidth_rad / radar.range_spacing_m
    design = np.vstack([slopes.real.T, slopes.imag.T, envelope])
    bounds = np.linalg.norm(np.linalg.inv(np.linalg.qr(design, mode="r")), axis=1) / math.sqrt(2)
    truth |= {"beam_center_time_s": center_s, "matched_sinr_db": 10 * math.log10(sinr)}
    return truth | {f"bound_{key}": float(bound) for key, bound in zip(STATE, bounds, strict=False)}


def _sight(scene: Scene, aircraft: Aircraft, state: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Range, and offset from the beam's axis in beamwidths."""
    offset = np.column_stack([state[:2] + np.outer(times, state[2:]), np.zeros(len(times))]) - aircraft.position(times)
    slant = np.linalg.norm(offset, axis=1)
    cosine = np.sum(offset * aircraft.axis(times), axis=1) / slant
    return slant, (cosine - math.sin(math.radians(scene.radar.squint_deg))) / scene.radar.beamwidth_rad


def _interference(scene: Scene, aircraft: Aircraft, state: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(time, channel, channel) covariance of noise and of all the ground that has the vehicle's aliased Doppler."""
    radar, velocity = scene.radar, aircraft.velocity(times)
    offset = np.column_stack([state[:2] + np.outer(times, state[2:]), np.zeros(len(times))]) - aircraft.position(times)
    slant, beams = _sight(scene, aircraft, state, times)
    speed = np.linalg.norm(velocity, axis=1)
    alias_beams = radar.wavelength_m * radar.prf_hz / (2 * speed * radar.beamwidth_rad)
    nearest = beams - offset[:, :2] @ state[2:] / slant / speed / radar.beamwidth_rad
    nearest -= alias_beams * np.rint(nearest / alias_beams)
    reach = math.ceil(REACH_BEAMS / alias_beams.min())
    grounds = nearest[:, None] + np.outer(alias_beams, np.arange(-reach, reach + 1))
    powers = (
        10 ** (scene.ground.clutter_db / 10)
        * (alias_beams / PATTERN_ENERGY_BEAMS)[:, None]
        * two_way_amplitude(grounds) ** 2
    )
    steering = np.exp(
        4j * np.pi / radar.wavelength_m * radar.beamwidth_rad * grounds[..., None] * radar.phase_centers_m
    )
    return np.asarray(np.eye(steering.shape[2]) + np.einsum("tk,tki,tkj->tij", powers, steering, steering.conj()))
